"""The records' samples in the steps and cells of the model, with the steps that each may belong to."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.space_time.samples import Samples
from paleocloud.messages import InputError, Notes, counted
from paleocloud.methods.space_time.settings import Settings
from paleocloud.observations.records import Records
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.prepare.fields.field import Field

_LEAST_CHANCE = 1e-4  # of a step that a sample must be offered; a choice that bounds the cost


@dataclass(frozen=True)
class Binned:
    """The `records` in use, with the samples that count. Each of those is in one `group` of
    `samples`, which holds their mean."""

    records: Records
    group: Ints
    samples: Samples


def binned(
    settings: Settings,
    records: Records,
    field: Field,
    steps: TimeSteps,
    exposed: Bools,
    notes: Notes,
) -> Binned:
    kept = records.kept()
    step = steps.index(kept["year"])
    cell = (np.cumsum(field.valid) - 1)[kept["cell"]][kept["of_record"]]
    use = (step >= 0) & exposed[step, cell]
    if hidden := int(((step >= 0) & ~use).sum()):
        notes.warn(f"Left out {counted(hidden, 'sample')} in cells that are masked at their time.")
    if not use.any():
        raise InputError("reconstruct.mask: it covers every sample. Check it, or set invert.")
    if empty := int((np.bincount(step[use], minlength=len(steps)) == 0).sum()):
        notes.tell(f"{counted(empty, 'step')} without a sample follow from their neighbours.")
    kept, step, cell = kept.of_samples(use), step[use].astype(int), cell[use]
    record, precision = kept["of_record"], kept["sd"] ** -2.0
    # Neighbours in a core that share their error share their age error too, and so move as one.
    shared = kept["shared_error"][record]
    keys = np.where(
        shared | settings.calibrate, record * len(steps) + step, -len(step) + np.arange(len(step))
    )
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    total = np.bincount(group, precision)
    averaging = sparse.csr_array((precision / total[group], (group, np.arange(len(group)))))
    choices, log_odds = (
        _likely(averaging @ _age_chances(kept, steps, exposed[:, cell].T))
        if settings.age_uncertainty
        else (None, None)
    )
    if choices is not None:
        notes.tell(
            "Each sample measures the mean of the steps that its age error allows."
            if settings.calibrate
            else "Each sample's step is inferred from its age error."
        )
    offsets = np.where(kept["offset"] & (kept.per_record(precision) > 0), 0, np.inf)
    samples = Samples(
        cell[first],
        step[first],
        averaging @ kept["value"],
        total / np.where(shared[first], np.bincount(group), 1),
        record[first],
        offsets,
        choices,
        log_odds,
    )
    return Binned(kept, group, samples)


def _age_chances(records: Records, steps: TimeSteps, exposed: Bools) -> Floats:
    """The prior probability of each step, (sample, step)."""
    sd = np.maximum(np.nan_to_num(records["age_sd"]) / steps.step, 1e-9)[:, None]
    edges = np.arange(len(steps) + 1) - 0.5 - 1e-6
    chance = np.diff(ndtr((edges - steps.position(records["year"])[:, None]) / sd), axis=1)
    if "year_ensemble" in records.data:
        drawn = steps.index(records["year_ensemble"])
        counts = np.transpose([(drawn == step).sum(axis=1) for step in range(len(steps))])
        chance = np.where((counts * exposed).any(axis=1, keepdims=True), counts, chance)
    return chance * exposed / (chance * exposed).sum(axis=1, keepdims=True)


def _likely(chance: Floats) -> tuple[Ints | None, Floats | None]:
    """The steps that each sample may be in and their log probabilities, unless all are certain."""
    width = int((chance > _LEAST_CHANCE).sum(axis=1).max())
    if width < 2:
        return None, None
    choices = np.argsort(-chance, axis=1, kind="stable")[:, :width]
    with np.errstate(divide="ignore"):
        return choices, np.log(np.take_along_axis(chance, choices, axis=1))
