"""What a solver is given: the fields to reconstruct, the steps in time, and the records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paleocloud.analysis.job import MONTHLY, Inputs
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.linear import ages
from paleocloud.observations.baseline import Baseline
from paleocloud.observations.records import Records
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.gaps import from_nearest
from paleocloud.prepare.records import placing
from paleocloud.prepare.records.seasons import MonthlySeries, usual_level
from paleocloud.study.inputs import Region


@dataclass(frozen=True)
class PriorField:
    """A field with what the study says of it. `climatology`, (month, cell), is added to a field of
    anomalies, and has one row if it is annual or zero. `monthly` has each member's monthly values."""

    field: Field
    baseline: Baseline
    climatology: Floats
    monthly: Sequence[Field] = ()

    @classmethod
    def of(cls, field: Field, inputs: Inputs) -> "PriorField":
        stated = inputs.climatologies.get(field.name)
        climatology = np.zeros((1, field.valid.size)) if stated is None else stated.copy()
        for month in climatology:  # it was read at the first member's cells
            month[field.valid] = from_nearest(field, month, np.flatnonzero(field.valid))
        baseline = Baseline.of(field, stated is not None)
        return cls(field, baseline, climatology, inputs.fields.get(field.name + MONTHLY, ()))

    @property
    def added(self) -> Floats:
        """(cell,): what the climatology adds to the field, in the field's own season."""
        return usual_level(self.climatology, self.field.data.attrs["average"])

    @property
    def mean(self) -> Floats:
        """(cell,), on the records' baseline. A monthly field is used without its seasonal cycle."""
        return self.added + (0 if self.field.monthly else self.field.flat("mean"))

    @property
    def has_seasons(self) -> bool:
        return bool(self.monthly) or len(self.climatology) == 12

    def seasonal_cycle(self, lat: Floats, lon: Floats) -> Floats:
        """(month, site): the climatology plus the members' mean seasonal cycle."""

        def cells(field: Field) -> Ints:
            return placing.place(field, lat, lon, None).cell

        members = () if self.field.monthly else self.monthly
        cycles = [MonthlySeries(member, cells(member)).cycle for member in members]
        return self.climatology[:, cells(self.field)] + (np.mean(cycles, axis=0) if cycles else 0)


@dataclass(frozen=True)
class Observations:
    """`records` has every record that was read, used or not. `regions` are those whose area means
    the result gives, with None for the whole field first."""

    priors: Sequence[PriorField]
    steps: TimeSteps
    records: Records
    regions: dict[str, Region | None]

    @property
    def fields(self) -> list[Field]:
        return [prior.field for prior in self.priors]

    def in_use(self) -> Records:
        """The records in use, numbered afresh, with their samples in the period."""
        kept = self.records.kept()
        return kept.of_samples(self.steps.index(kept["year"]) >= 0)

    def without(self, withheld: Bools) -> "Observations":
        """Without some of the records in use."""
        hidden = self.records.along_all(withheld) == 1
        reasons = np.where(hidden, "withheld", self.records["reason"])
        return replace(self, records=self.records.with_columns(reason=reasons))

    def binned(self, records: Records | None = None) -> tuple[Floats, Floats]:
        """Each record's inverse-variance mean in each step, and its error variance: (step, record),
        NaN where there is no sample. They are those in use, unless `records` stand in for them."""
        records = records or self.in_use()
        return ages.binned(
            np.where(records["sd"] > 0, self.steps.index(records["year"]), -1),
            records["of_record"],
            records["value"],
            records["sd"] ** 2,
            (len(self.steps), len(records.used)),
            shared_error=records["shared_error"],
        )

    def valid_cell(self, records: Records) -> Ints:
        """Each record's position among the valid cells of its field."""
        return of_own_field(records, [np.cumsum(field.valid) - 1 for field in self.fields])


def of_own_field(records: Records, maps: Sequence[np.ndarray]) -> np.ndarray:
    """For each record, the value at its cell in the map of its field. Maps are flat."""
    values = np.zeros(len(records.used), np.result_type(*maps))
    for number, flat in enumerate(maps):
        observing = records["field"] == number
        values[observing] = flat[records["cell"][observing]]
    return values
