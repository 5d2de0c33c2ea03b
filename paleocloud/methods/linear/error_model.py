"""The model of `calibrate = true`, in which the climate and the records' errors have memory.

    x[t] = m[t] + k + short[t] + long[t] + f[t]
    y[i, t] = a[i] + H[i] (m[t] + g[i] (k + short[t] + long[t]) + h[i] f[t]) + u[i, t] + e[i, t]

`m` is the prior's mean, and the constant field `k` says how the whole period differs from it. `short`
and `long` are AR(1) fields, linear between the centres of windows of 11 years. The fast band `f` is
white, with a mean of zero in each window. A record has an offset `a`, AR(1) noise `u`, white noise `e`,
and scalings g and h on its slope.

The records' means in the windows therefore tell of all but `f`, and one Kalman smoother solves for that
(`smoothing.py`). What is left of the records updates `f` step by step. The two posteriors add.

`fit_on_instruments.py` has the parameters of calibrated records, whose results count from the calibration
years, and `fit_on_records.py` those of records in the field's units.
"""

from dataclasses import dataclass, field

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.error_inflation import VarianceCorrection
from paleocloud.kernels.linear.memory import Memory
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.linear.windows import WindowMeans, Windows
from paleocloud.methods.linear.bands import FrequencyBand
from paleocloud.methods.linear.innovations import Innovations

_WINDOWS_AT_ONCE = 100  # bounds the memory


@dataclass(frozen=True)
class FastModel:
    """`error_correlation` is that between records, and `inflation` a factor on all their errors."""

    band: FrequencyBand
    error_correlation: Floats | None = None
    inflation: float = 1
    correction: VarianceCorrection = field(default_factory=VarianceCorrection)

    def with_errors(self, innovations: Innovations, stated: Realisation) -> Realisation:
        """With the errors that each record has by itself."""
        prior = self.band.prior
        noise = stated.noise * self.band.errors * prior.errors
        return Realisation(stated.values, noise + prior.nugget * innovations.sensitivity**2)

    def inflated(self, data: Realisation) -> Realisation:
        """As the update takes them: a record whose error n others share counts as one in n + 1."""
        if self.error_correlation is None:
            return data
        # Rounded, so that steps with the same records get the same errors, and share a solve.
        correlated_records = (~np.isnan(data.noise) @ self.error_correlation).round(6)
        return Realisation(data.values, data.noise * correlated_records * self.inflation)


@dataclass(frozen=True)
class Split:
    """The records' slow and fast parts. `slow_variance` and `fast_variance` are the prior's at each."""

    windows: Windows
    slow_variance: Floats
    fast_variance: Floats

    @classmethod
    def of(
        cls, innovations: Innovations, bands: list[FrequencyBand], window: int, steps: range
    ) -> "Split":
        slow, *fast = (row_variance(band.filtered(innovations.signal)) for band in bands)
        return cls(Windows.covering(steps, window), slow, sum(fast, 0 * slow))

    def means(self, innovations: Innovations, row: int = 0) -> WindowMeans:
        return WindowMeans.joined(
            [
                WindowMeans.of(innovations.binned(self.windows.steps(some), row), self.windows)
                for some in blocks(self.windows.count, _WINDOWS_AT_ONCE)
            ]
        )

    def slow_noise(self, innovations: Innovations, means: WindowMeans) -> Floats:
        """The stated errors of the windows' means, with the climate that is not the window's: the fast
        part that gaps leave in, and the other windows that a long sample spans."""
        beyond = np.maximum(1 - self.windows.length / innovations.sample_lengths, 0)
        return means.noise + self._left_by_gaps(means.steps) + beyond * self.slow_variance

    def fast(
        self, innovations: Innovations, splines: Floats, block: range, row: int = 0
    ) -> Realisation:
        """The records less their own `splines`, with their stated errors. Coarse ones have none."""
        window = self.windows.of_steps(block)
        steps = self.windows.steps(range(window[0], window[-1] + 1))
        binned = innovations.binned(steps, row)
        means = WindowMeans.of(binned, self.windows)
        binned, window = binned.at(np.asarray(block) - steps.start), window - window[0]
        noise = binned.noise - means.noise[window] + self._left_by_gaps(means.steps)[window]
        tells = (means.steps[window] > 1) & (innovations.sample_lengths < 2)
        values = binned.values - self.windows.interpolation(block) @ splines
        return Realisation(values, np.where(tells, noise, np.nan))

    def _left_by_gaps(self, steps: Floats) -> Floats:
        length = self.windows.length
        return self.fast_variance * (length / np.maximum(steps, 1) - 1) / max(length - 1, 1)


@dataclass(frozen=True)
class SlowErrors:
    """Each record's factor on the stated variance of its `white` noise, the variance of its `red` noise
    and of its `offsets`; the red noise's `autocorrelation`; and the errors' `correlation` between records."""

    white: Floats
    red: Floats
    offsets: Floats
    autocorrelation: float
    correlation: Floats


@dataclass(frozen=True)
class ErrorModel:
    """`slow` has the short and the long band, and any constant one."""

    split: Split
    slow: list[FrequencyBand]
    errors: SlowErrors
    fast: FastModel | None
    memory: Memory

    @property
    def windows(self) -> Windows:
        return self.split.windows

    @property
    def bands(self) -> list[FrequencyBand]:
        """In the order of a result's `time_scale`."""
        short, long, *constant = self.slow
        return [short, *([self.fast.band] if self.fast else []), *constant, long]
