"""A region's prior, as a worker holds it."""

from dataclasses import dataclass

import numpy as np

from paleocloud.analysis.linear.panes import Panes, Stripe
from paleocloud.analysis.linear.proxy_models import calibration_years
from paleocloud.analysis.linear.setup import Setup
from paleocloud.analysis.linear.updates import Rows
from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records.seasons import level_of


@dataclass(frozen=True)
class Band:
    """Whole chunks' `rows` of a field, by its number, and their valid `cells`.

    `level` is what each cell's departures count from, and `weights`, (area mean, cell), its share in
    the field's mean and in each index.
    """

    field: int
    rows: range
    cells: Ints
    prior: Rows
    level: Floats
    weights: Floats


def read(region: list[Stripe], setup: Setup, panes: Panes) -> list[Band]:
    bands = []
    for stripe in region:
        field = setup.fields[stripe.field]
        footing, steps = level_of(field, setup.cycles), _baseline(field, setup)
        weights = np.array([field.weights(own) for own in (None, *setup.settings.indices.values())])
        unit = panes.grids[stripe.field].chunk[0]
        for rows, cells, series in field.bands(unit, rows=stripe.rows):
            places = sphere.unit_vectors(field.lat[cells], field.lon[cells])
            prior = Rows(anomalies(series), stripe.field == 0, places)
            level = series[:, steps].mean(axis=1) + footing[cells]
            bands.append(Band(stripe.field, rows, cells, prior, level, weights[:, cells]))
    return bands


def _baseline(field: Field, setup: Setup) -> Bools:
    """The prior's steps that departures count from: with `calibrate`, any calibration years."""
    if setup.settings.calibrate and setup.instrumental:
        shared = np.isin(field.years, calibration_years(setup.settings, setup.calibration))
        if shared.any():
            return shared
    return np.ones(len(field.steps), bool)
