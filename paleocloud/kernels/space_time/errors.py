"""The records' errors: as they are stated, or with what is unknown of them sampled beside the field.

A sample less the field is the sum of effects that records share, its record's offset, an error that
persists down the core, and white noise. The field's likelihood has all of them integrated out.
"""

from dataclasses import dataclass, replace

import numpy as np

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.space_time.filters import compiled
from paleocloud.kernels.space_time.samples import Samples


@dataclass(frozen=True)
class Effects:
    """Errors that records share. Effect j adds a standard normal times `loading[record, j]` times
    `curves[curve[j], step]`, at the samples' given steps; the first curve is all ones. Those of one
    `family` have a factor on their precision with the prior of a Student-t weight, but for family 0,
    whose size is known."""

    loading: Floats
    curves: Floats
    curve: Ints
    family: Ints


@dataclass(frozen=True)
class Calibration:
    """What is inferred for each `group` of records.

    Three sizes are log-normal with σ = 1 about `medians`: a factor on the stated errors; the
    persistent error as a share of the record's `sd`; and its memory in steps. Records that have no
    free offset get one, of variance `offset_sd`² over a factor with the prior of a Student-t weight.
    Heavy tails have inferred degrees of freedom: one number for errors, and one for offsets.
    """

    group: Ints
    sd: Floats
    medians: Floats
    offset_sd: float


@dataclass(frozen=True)
class ErrorModel:
    """Along records. One that is not `direct` measures shared effects alone, and not the field.

    With a `calibration`, a record's samples must stand together, in the order of their steps.
    """

    effects: Effects
    direct: Bools
    heavy_tails: bool = False
    calibration: Calibration | None = None

    def in_multiples_of(self, unit: float) -> "ErrorModel":
        effects, fit = replace(self.effects, loading=self.effects.loading / unit), self.calibration
        fit = fit and replace(fit, sd=fit.sd / unit, offset_sd=fit.offset_sd / unit)
        return replace(self, effects=effects, calibration=fit)


class StatedErrors:
    """Independent normal errors, and the offsets that the samples ask for."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.state = samples, dict[str, Floats]()
        self.precision = self.information = samples.precision
        self.sees = np.ones(len(samples.step))

    def pull(self, residuals: Floats) -> Floats:
        """The inverse of the errors' covariance, times the residuals."""
        samples = self.samples
        return _pull(residuals, samples.precision, samples.record, samples.offset_variance)

    def update(
        self, residuals: Floats, rng: np.random.Generator, *, tune: bool = False
    ) -> tuple[Floats, dict[str, Floats]]:
        """Draw all but the white noise, given the field: its sum at each sample, and its parts."""
        samples = self.samples
        offsets = samples.offsets(residuals)
        offsets += np.sqrt(samples.offset_variance) * rng.standard_normal(len(offsets))
        lasting = offsets[samples.record]
        misfits = samples.precision * (residuals - lasting) ** 2
        squares = np.bincount(samples.record, misfits, len(offsets)).astype(float)
        count = np.bincount(samples.record, minlength=len(offsets))
        return lasting, {"offset": offsets, "weight": student_t.expected_weights(squares, count)}

    def predicted(self, others: Samples, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For the samples of unseen records: a draw of all but their white noise, and the factor
        on their stated errors. Free offsets count as zero."""
        return np.zeros(len(others.step)), np.ones(len(others.step))


@compiled
def _pull(residuals: Floats, precision: Floats, record: Ints, offset_variance: Floats) -> Floats:
    sums, found = np.zeros(len(offset_variance)), np.empty(len(residuals))
    for i in range(len(residuals)):
        sums[record[i]] += precision[i] * residuals[i]
    for i in range(len(residuals)):
        found[i] = precision[i] * (residuals[i] - offset_variance[record[i]] * sums[record[i]])
    return found
