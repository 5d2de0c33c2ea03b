"""A space-time covariance: stored as some draws of its hyperparameters, and rebuilt for a design."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.posterior import Posterior, selecting
from paleocloud.kernels.space_time.model import BOUNDARY_MATERN
from paleocloud.kernels.space_time.operator import EvolutionPrior
from paleocloud.kernels.space_time.samples import Samples
from paleocloud.messages import InputError
from paleocloud.methods.space_time.setup import Evolution
from paleocloud.posterior import covariance
from paleocloud.posterior.covariance import STORED, Gaussian, Part, Question

_DRAWS = (6, 24)  # the fewest and most that are stored; a choice, as each slows a design
_MOST_SAMPLES = 8000  # a design holds dense matrices of this size, of 0.5 GB each
_FREE = 1e4  # the variance of an offset that is not known at all, over that of the start


def store(setup: Evolution, samples: Samples, draws: Arrays) -> xr.Dataset:
    """Samples keep their given steps, and those of one record and step are merged."""
    model = setup.model()
    chosen = spread_over(draws["alpha"].size, covariance.draws_for(len(samples.step), *_DRAWS))
    _, first, group = np.unique(
        [samples.record, samples.step], axis=1, return_index=True, return_inverse=True
    )
    index, offsets = np.flatnonzero(setup.records.used), np.zeros(len(setup.records.used))
    offsets[index] = 1 / np.maximum(samples.offset_precision, 1 / (_FREE * setup.sds[0] ** 2))
    variances = [sd**2 * setup.lattice.spectrum(*BOUNDARY_MATERN).ravel() for sd in setup.sds]

    def few(key: str) -> np.ndarray:
        return draws[key].reshape(-1, *draws[key].shape[2:])[chosen]

    variables: dict[str, Any] = {
        "ends": (("end", "mode"), variances, "the modes' variances at each boundary"),
        "patterns": (
            ("edge", "mode"),
            setup.lattice.to_modes(model.patterns()).reshape(2, -1),
            "of the shifts",
        ),
        "step_sd": (("draw", "change"), few("step_sd"), "of the local changes"),
        "matern": (
            ("draw", "parameter"),
            np.column_stack([few("range_deg"), few("angle_deg")]),
            "their range and angle",
        ),
        "eta": (("draw", "edge"), few("eta"), "variance of the shifts"),
        "entry": (
            ("sample",),
            (samples.step * len(setup.lattice.rows) + samples.cell)[first],
            "what it measures",
        ),
        "noise": (
            ("sample",),
            1 / np.bincount(group.ravel(), samples.precision),
            "its error variance",
        ),
        "sample_record": (("sample",), index[samples.record[first]], "its record"),
        "unit": ((), setup.unit, "in which the priors count"),
        "exposed": (("cell",), setup.exposed.all(axis=0), "whether it is never masked"),
        "offset": (("record",), offsets, "variance of its offset"),
    }
    return covariance.stored(variables | covariance.lattice_variables(setup.lattice))


def parts(result: xr.Dataset, question: Question) -> list[Part]:
    """One for each draw."""
    covariance.require(result, "noise")
    if (count := result.sizes[STORED + "sample"]) > _MOST_SAMPLES:
        raise InputError(
            f"design.given: its records have {count:,} steps with a sample, and a design can hold "
            f"{_MOST_SAMPLES:,}. Reconstruct with longer steps, or a shorter period."
        )
    model = _Stored(result, question)
    return [partial(model.part, draw) for draw in range(result.sizes[STORED + "draw"])]


class _Stored(covariance.StoredCovariance):
    def part(self, draw: int) -> Gaussian:
        stored, question = self._arrays, self._question
        lattice, steps = covariance.lattice_from(stored), question.covered.shape[1]
        (start, end), change = stored["ends"], lattice.spectrum(*stored["matern"][draw]).ravel()
        prior = EvolutionPrior(
            lattice,
            start,
            end,
            change,
            stored["step_sd"][draw] ** 2,
            stored["patterns"],
            stored["eta"][draw],
            float(stored.get("unit", 1)),
        )
        record = stored["sample_record"]
        posterior = Posterior(
            prior, selecting(stored["entry"], prior.size), stored["noise"], record, stored["offset"]
        )
        cells = np.arange(prior.size).reshape(steps, -1)[:, stored["exposed"]]
        in_time = (
            np.eye(steps) / np.sqrt(steps) if question.weights is None else question.weights[None]
        )
        return Gaussian(
            posterior,
            cells,
            cells,
            in_time / np.sqrt(len(stored["eta"])),
            question.covered,
            covariance.median_of(stored["noise"][question.like[record]]),
            offset=float(np.nan_to_num(covariance.median_of(stored["offset"][question.like]))),
        )
