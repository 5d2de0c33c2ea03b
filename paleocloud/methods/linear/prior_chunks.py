"""A part's prior, as a worker holds it."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.methods.linear.chunking import Chunking, RowRange
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.updates import Rows
from paleocloud.prepare.fields.field import Field


@dataclass(frozen=True)
class PriorChunk:
    """Whole chunks' `rows` of a field, by its number, and their valid `cells`.

    `baseline` is what each cell's anomalies count from, and `weights`, (area mean, cell), its share in
    the field's mean and in each index.
    """

    field: int
    rows: range
    cells: Ints
    prior: Rows
    baseline: Floats
    weights: Floats


def read(part: list[RowRange], setup: Setup, chunking: Chunking) -> list[PriorChunk]:
    chunks = []
    for span in part:
        field = setup.fields[span.field]
        added, steps = setup.observations.priors[span.field].added, _baseline(field, setup)
        weights = np.array([field.weights(region) for region in setup.settings.regions.values()])
        unit = chunking.grids[span.field].chunk[0]
        for rows, cells, series in field.row_chunks(unit, rows=span.rows):
            places = sphere.unit_vectors(field.lat[cells], field.lon[cells])
            prior = Rows(anomalies(series), span.field, places)
            baseline = series[:, steps].mean(axis=1) + added[cells]
            chunks.append(PriorChunk(span.field, rows, cells, prior, baseline, weights[:, cells]))
    return chunks


def _baseline(field: Field, setup: Setup) -> Bools:
    """The prior's steps that anomalies count from: with `calibrate`, any calibration years."""
    if setup.settings.calibrate and setup.instrumental:
        shared = np.isin(field.years, setup.calibration_years)
        if shared.any():
            return shared
    return np.ones(len(field.steps), bool)
