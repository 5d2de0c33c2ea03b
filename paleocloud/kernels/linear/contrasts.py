"""Differences between neighbouring runs of windows: a Haar wavelet transform that allows for gaps.

They are free of the records' offsets, and nearly independent of each other even if the series have
long memory. The variance at each scale therefore shows how much memory there is, at little cost.
"""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints, ratio
from paleocloud.kernels.linear.posteriors import Realisation

_LEAST_COVERAGE = 0.6  # of each run; with less, the variances below would not be the contrast's


@dataclass(frozen=True)
class Contrasts:
    """At each of the `scales`, in windows, the mean of a run of that many less that of the next."""

    scales: list[int]
    data: list[Realisation]

    @classmethod
    def of(cls, values: Floats, noise: Floats, spans: Floats) -> "Contrasts":
        """From (window, record). A record has none at scales that its samples' `spans` exceed."""
        count, data = len(values), []
        scales = [count // 2**halvings for halvings in range(count.bit_length() - 1, 0, -1)]
        for scale in scales:
            pairs = count // (2 * scale)
            # The windows that are left over lie between the pairs, so that both ends count.
            starts = np.linspace(count - 2 * scale, 0, pairs).round().astype(int)
            runs = (starts[:, None] + np.arange(2 * scale)).reshape(pairs, 2, scale)
            present = (~np.isnan(noise[runs])).sum(axis=2)
            means = ratio(np.nansum(values[runs], axis=2), present)
            variance = ratio(np.nansum(noise[runs], axis=2), present**2).sum(axis=1)
            known = (present.min(axis=1) >= _LEAST_COVERAGE * scale) & (spans < 1.5 * scale)
            data.append(Realisation(means[:, 0] - means[:, 1], np.where(known, variance, np.nan)))
        return cls(scales, data)

    def sample(self, records: Ints, most: int) -> "Contrasts":
        """Of some records, and at each scale at `most` so many, spread over where the records are."""
        data = []
        for at_scale in (at_scale.of(records) for at_scale in self.data):
            counts = (~np.isnan(at_scale.noise)).sum(axis=1)
            rows = np.flatnonzero(counts)
            if len(rows) > most:
                shares = (np.arange(most) + 0.5) / most
                rows = np.unique(np.cumsum(counts).searchsorted(shares * counts.sum()))
            data.append(at_scale.at(rows))
        return Contrasts(self.scales, data)

    def variances(self, autocorrelation: float, knot_weights: Floats | None = None) -> Floats:
        """At each scale, for an AR(1) series of unit variance in the windows or else at the knots."""
        smoothing = np.ones(1) if knot_weights is None else knot_weights
        runs = (np.repeat([1 / scale, -1 / scale], scale) for scale in self.scales)
        return np.array(
            [ar1_variance(np.convolve(run, smoothing), autocorrelation) for run in runs]
        )


def ar1_variance(weights: Floats, autocorrelation: float) -> float:
    """That of a weighted sum of an AR(1) series of unit variance."""
    products = np.correlate(weights, weights, "full")[len(weights) - 1 :]
    return float(2 * products @ autocorrelation ** np.arange(len(weights)) - products[0])
