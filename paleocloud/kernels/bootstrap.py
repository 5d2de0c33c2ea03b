"""Realisations: which time steps each one holds, whatever cluster computes it."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints


def generator(seed: int, *place: int) -> np.random.Generator:
    """The stream at `place` in the tree that `SeedSequence(seed).spawn` grows."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def blocks(count: int, size: int) -> list[range]:
    """`range(count)` cut into runs of `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


@dataclass(frozen=True)
class Bootstrap:
    """`realisations` draws of `size` time steps without replacement; 0 means the whole record."""

    realisations: int
    size: int
    seed: int

    @property
    def count(self) -> int:
        return max(self.realisations, 1)

    def samples(self, block: range, steps: int) -> Bools:
        """Which of `steps` time steps each realisation in `block` holds: (realisation, time)."""
        sampled = np.full((len(block), steps), self.realisations == 0)
        if self.realisations:
            for row, number in zip(sampled, block, strict=True):
                row[generator(self.seed, number).choice(steps, self.size, replace=False)] = True
        return sampled


def centre(series: Floats, sampled: Bools) -> Floats:
    """`series` less its mean over the `sampled` steps of the last axis, and zero at the others."""
    kept = series * sampled
    count = np.maximum(sampled.sum(axis=-1, keepdims=True), 1)
    return (kept - kept.sum(axis=-1, keepdims=True) / count) * sampled


def sample_variance(series: Floats, sampled: Bools) -> Floats:
    """The variance (realisation, row) of each row of `series` over each realisation's steps."""
    weights = sampled.astype(series.dtype)
    size = int(sampled[0].sum())
    return (weights @ (series**2).T - (weights @ series.T) ** 2 / size) / (size - 1)


def spread_over(count: int, most: int) -> Ints:
    """At most `most` of `range(count)`, evenly spaced."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
