"""The records' error model. Sample i belongs to record r, of group g, and its stated step is s:

    value[i] = direct[r] C[step[i], cell[i]] + Σⱼ loading[r, j] curves[curve[j], s] z[j]
               + a[r] + (u[i] + e[i]) / √error_weight[r]

    z[j] ~ N(0, 1 / family_weight[component[j]])    random effects, which records share
    a[r] ~ N(0, 1 / offset_precision[r])            the record's offset
    u    ~ AR(1), with sd share[g] sd[r] and correlation exp(−|s − s′| / memory[g]) within a record
    e[i] ~ N(0, factor[g]² / precision[i])          white noise

Below, W(n) is Gamma(n/2, rate n/2); a normal whose precision has such a weight is Student-t with n
degrees of freedom. An unknown that is not mentioned is 1, except `share`, which is 0.

- `StatedErrors` has only a and e.
- An `ErrorModel` adds z. Each variance component has family_weight ~ W(4), but the first is known.
- With a `Calibration`, log((factor, share, memory) / medians) ~ N(0, I), cut off below at −5. A record
  that had no offset gets one of variance offset_sd² / (group_weight[g] offset_weight[r]), where
  group_weight ~ W(4). In place of C[step[i]], a sample of uncertain age has C's mean over its steps.
- With `heavy_tails`, error_weight ~ W(4). With a calibration too, error_weight ~ W(n₁) and
  offset_weight ~ W(n₂), where log((n − 1) / 3) ~ N(0, 1).

The field's likelihood has z, a and u integrated out. R is the covariance of all the errors together.
"""

from dataclasses import dataclass, replace

import numpy as np

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.space_time.filters import compiled
from paleocloud.kernels.space_time.samples import Samples


@dataclass(frozen=True)
class RandomEffects:
    """The design of the random effects z.

    `loading` is (record, effect), and `curves` (curve, step), of which the first is all ones. Each
    effect has a `curve` and a variance `component`.
    """

    loading: Floats
    curves: Floats
    curve: Ints
    component: Ints


@dataclass(frozen=True)
class Calibration:
    """The priors of the errors' sizes, which are inferred for each `group` of records.

    `group` and the typical stated error `sd` are (record,). `medians` are those of the factor, the
    share and the memory, which is in steps.
    """

    group: Ints
    sd: Floats
    medians: Floats
    offset_sd: float


@dataclass(frozen=True)
class ErrorModel:
    """A record that is not `direct`, (record,), measures the random effects and not the field.

    With a `calibration`, a record's samples must stand together, in the order of their steps.
    """

    effects: RandomEffects
    direct: Bools
    heavy_tails: bool = False
    calibration: Calibration | None = None

    def in_multiples_of(self, unit: float) -> "ErrorModel":
        effects, fit = replace(self.effects, loading=self.effects.loading / unit), self.calibration
        fit = fit and replace(fit, sd=fit.sd / unit, offset_sd=fit.offset_sd / unit)
        return replace(self, effects=effects, calibration=fit)


class StatedErrors:
    """Independent normal errors of the stated size, and any offsets.

    Along the samples, `precision` is that of the white noise, `information` is roughly what a sample
    tells of the field, and `direct` is 1 if it measures the field and otherwise 0.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.state = samples, dict[str, Floats]()
        self.precision = self.information = samples.precision
        self.direct = np.ones(len(samples.step))

    def solve(self, residuals: Floats) -> Floats:
        """Give the precision-weighted residuals, R⁻¹ times `residuals`."""
        samples = self.samples
        return _solve(residuals, samples.precision, samples.record, samples.offset_variance)

    def update(
        self, residuals: Floats, rng: np.random.Generator, *, tune: bool = False
    ) -> tuple[Floats, dict[str, Floats]]:
        """Draw the errors given the field. Give each sample's less its white noise, and named parts."""
        samples = self.samples
        offsets = samples.offsets(residuals)
        offsets += np.sqrt(samples.offset_variance) * rng.standard_normal(len(offsets))
        correlated = offsets[samples.record]
        misfits = samples.precision * (residuals - correlated) ** 2
        squares = np.bincount(samples.record, misfits, len(offsets)).astype(float)
        count = np.bincount(samples.record, minlength=len(offsets))
        return correlated, {"offset": offsets, "weight": student_t.expected_weights(squares, count)}

    def predicted(self, unseen: Samples, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the errors of `unseen` records less their white noise, and give the factor on their
        stated errors. Free offsets count as zero."""
        return np.zeros(len(unseen.step)), np.ones(len(unseen.step))


@compiled
def _solve(residuals: Floats, precision: Floats, record: Ints, offset_variance: Floats) -> Floats:
    sums, weighted = np.zeros(len(offset_variance)), np.empty(len(residuals))
    for i in range(len(residuals)):
        sums[record[i]] += precision[i] * residuals[i]
    for i in range(len(residuals)):
        weighted[i] = precision[i] * (residuals[i] - offset_variance[record[i]] * sums[record[i]])
    return weighted
