"""The terms that a record's error may have, and what happens to those that a solver cannot model.

    y[i, t] = x[cell(i), t + a[i, t]] + s[i] + b[kind(i)] + o[i] + e[i, t]

`a` is the age error, `s` the departure of the record's season from the field, `b` an error that a
kind of proxy shares, and `o` an offset with a flat prior. Every solver models the independent `e`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from paleocloud.messages import Notes, counted
from paleocloud.observations.records import Records
from paleocloud.observations.table import Observations


class ErrorTerm(Enum):
    AGE = auto()
    SEASON = auto()
    SHARED = auto()
    OFFSET = auto()


@dataclass(frozen=True)
class ErrorSpec:
    """The `terms` that a solver models, and for others a sentence of `advice`."""

    terms: frozenset[ErrorTerm] = frozenset()
    advice: Mapping[ErrorTerm, str] = field(default_factory=dict)

    def __contains__(self, term: ErrorTerm) -> bool:
        return term in self.terms


def without_unknown_offsets(observations: Observations, notes: Notes) -> Records:
    """For a solver without offsets, or a single step, in which an offset would leave nothing.

    Anomalies are compared with a field of anomalies as they are, and cannot be with an absolute one.
    """
    records = observations.records
    for number, prior in enumerate(observations.priors):
        marked = (records["field"] == number) & records["offset"]
        if prior.baseline.absolute:
            records = records.dropping(
                marked & (records["baseline"] == "anomaly"),
                f"marked as an anomaly, while {prior.field.label} is absolute",
                notes,
                "Give the field a `control`, or the records absolute values.",
            )
    if (unsure := records.used & records["offset"] & (records["baseline"] == "")).any():
        notes.warn(
            f"No offset can be fitted here, so {counted(unsure.sum(), 'record')} that may need one "
            f"are taken as they are: {records.names(unsure)}."
        )
    return records.with_columns(offset=np.zeros(len(records.used), bool))


def warn_of_unsupported(observations: Observations, errors: ErrorSpec, notes: Notes) -> None:
    records, steps = observations.records, observations.steps
    timed = steps.axis != "none" or steps.window is not None
    blind = np.array([not prior.has_seasons for prior in observations.priors])[records["field"]]
    uncertain_ages = records["age_sd"] > 0
    if "year_ensemble" in records.data:
        uncertain_ages |= np.isfinite(records["year_ensemble"][:, 0])
    for term, present, consequence in (
        (
            ErrorTerm.AGE,
            timed & (records.per_record(uncertain_ages) > 0),
            "This method leaves out the age errors of {}, and takes their ages as exact",
        ),
        (
            ErrorTerm.SEASON,
            blind & (records["other_season"] != ""),
            "The field has no monthly values or climatology, so its own average "
            "stands for the season of {}",
        ),
        (
            ErrorTerm.SHARED,
            records["shared_sd"] > 0,
            "This method leaves out the error that {} share with their proxy type, so its "
            "intervals are too narrow",
        ),
    ):
        if term not in errors and (affected := present & records.used).any():
            said = consequence.format(counted(affected.sum(), "record"))
            notes.warn(f"{said}: {records.names(affected)}. {errors.advice.get(term, '')}".strip())
