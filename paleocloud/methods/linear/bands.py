"""A region's prior, as a worker holds it."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.methods.linear.panes import Panes, Stripe
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.updates import Rows
from paleocloud.prepare.fields.field import Field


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
        added, steps = setup.observations.priors[stripe.field].added, _baseline(field, setup)
        weights = np.array([field.weights(own) for own in setup.settings.regions.values()])
        unit = panes.grids[stripe.field].chunk[0]
        for rows, cells, series in field.bands(unit, rows=stripe.rows):
            places = sphere.unit_vectors(field.lat[cells], field.lon[cells])
            prior = Rows(anomalies(series), stripe.field, places)
            level = series[:, steps].mean(axis=1) + added[cells]
            bands.append(Band(stripe.field, rows, cells, prior, level, weights[:, cells]))
    return bands


def _baseline(field: Field, setup: Setup) -> Bools:
    """The prior's steps that departures count from: with `calibrate`, any calibration years."""
    if setup.settings.calibrate and setup.instrumental:
        shared = np.isin(field.years, setup.calibration_years)
        if shared.any():
            return shared
    return np.ones(len(field.steps), bool)
