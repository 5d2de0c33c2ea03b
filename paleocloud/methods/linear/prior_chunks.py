"""A part's prior, as a worker holds it."""

from dataclasses import dataclass, replace

import numpy as np

from paleocloud.analysis.output import Arrays
from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.methods.linear.chunking import Chunking, RowRange
from paleocloud.methods.linear.patterns import SlowRows
from paleocloud.methods.linear.referenced import ReferenceErrors
from paleocloud.methods.linear.rows import Rows
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.smoothing import Smoothed
from paleocloud.prepare.fields.field import Field


@dataclass(frozen=True)
class PriorChunk:
    """Whole chunks' `rows` of a field, by its number, and their valid `cells`.

    `baseline` is what each cell's anomalies count from, and `weights`, (area mean, cell), its share in
    the field's mean and in each index. `slow_sums` are those means' share of the slow bands' terms.
    `reference_errors` are there if the steps' errors must be counted from reference years.
    """

    field: int
    rows: range
    cells: Ints
    prior: Rows
    baseline: Floats
    weights: Floats
    slow_sums: list[Floats]
    reference_errors: ReferenceErrors | None = None

    def area_sums(self, prepared: Rows) -> Arrays:
        """The cells' share of the area means' rows, which `area_rows` puts together."""
        linear = (self.baseline, prepared.anomalies, *prepared.terms)
        return {f"{self.field} term {i}": self.weights @ term for i, term in enumerate(linear)} | {
            f"{self.field} slow {i}": term for i, term in enumerate(self.slow_sums)
        }


def area_rows(sums: Arrays, field: int) -> tuple[Floats, Rows]:
    """The baseline and the rows of a field's area means, from the sums of all its chunks."""

    def numbered(name: str) -> list[Floats]:
        count = sum(key.startswith(f"{field} {name} ") for key in sums)
        return [sums[f"{field} {name} {i}"] for i in range(count)]

    (baseline, series, *terms), slow = numbered("term"), numbered("slow")
    return baseline, Rows(series, field, None, tuple(terms), SlowRows.of(slow) if slow else None)


def added(sums: Arrays, more: Arrays) -> Arrays:
    return sums | {key: sums.get(key, 0) + values for key, values in more.items()}


def read(
    part: list[RowRange], setup: Setup, chunking: Chunking, smoothed: Smoothed | None
) -> list[PriorChunk]:
    chunks = []
    for span in part:
        field = setup.fields[span.field]
        climatology, steps = setup.observations.priors[span.field].added, _baseline(field, setup)
        weights = np.array([field.weights(region) for region in setup.settings.regions.values()])
        unit = chunking.grids[span.field].chunk[0]
        for rows, cells, series in field.row_chunks(unit, rows=span.rows):
            places = sphere.unit_vectors(field.lat[cells], field.lon[cells])
            prior = Rows(anomalies(series), span.field, places)
            baseline = series[:, steps].mean(axis=1) + climatology[cells]
            slow = smoothed.patterns.terms(prior.anomalies, places, span.field) if smoothed else []
            prior = replace(prior, slow=SlowRows.of(slow) if slow else None)
            shares = weights[:, cells]
            slow_sums = [shares @ term for term in slow]
            chunks.append(PriorChunk(span.field, rows, cells, prior, baseline, shares, slow_sums))
    return chunks


def _baseline(field: Field, setup: Setup) -> Bools:
    """The prior's steps that anomalies count from: with `calibrate`, any calibration years."""
    if setup.settings.calibrate and setup.instrumental:
        shared = np.isin(field.years, setup.calibration_years)
        if shared.any():
            return shared
    return np.ones(len(field.steps), bool)
