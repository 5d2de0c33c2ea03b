"""The records' innovations in each realisation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.linear import ages
from paleocloud.kernels.linear.posteriors import Realisation


@dataclass(frozen=True)
class Samples:
    """Each sample's `record`, and its `step`, `value` and error `variance`, (realisation, sample),
    with one row if all realisations agree. A sample without a variance is absent.

    A realisation `uses` some records, takes its `biases` from them, both (realisation, record), and
    may have `sampled` some members of the prior. A record's samples in a step may have a `shared_error`.
    """

    record: Ints
    step: Ints
    value: Floats
    variance: Floats
    shared_error: Bools
    uses: Bools
    biases: Floats
    sampled: Bools | None = None

    @cached_property
    def alike(self) -> list[Ints]:
        """The realisations in groups that differ only in their biases, and so share their solves."""
        if max(len(self.step), len(self.value)) > 1:
            return list(np.arange(len(self.uses))[:, None])
        choices = self.uses if self.sampled is None else np.hstack([self.uses, self.sampled])
        group = np.unique(choices, axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(group == number) for number in range(group.max() + 1)]

    def binned(self, realisation: int, steps: Ints) -> Realisation:
        """In some rising `steps`, and with the biases left in."""
        step, value, variance = (
            rows[realisation % len(rows)] for rows in (self.step, self.value, self.variance)
        )
        taken = np.flatnonzero((step >= steps[0]) & (step <= steps[-1]))
        taken = taken[self.uses[realisation, self.record[taken]] & ~np.isnan(variance[taken])]
        values, noise = ages.binned(
            step[taken] - steps[0],
            self.record[taken],
            value[taken],
            variance[taken],
            (steps[-1] + 1 - steps[0], len(self.shared_error)),
            shared_error=self.shared_error,
        )
        sampled = None if self.sampled is None else self.sampled[realisation]
        return Realisation(values, noise, sampled).at(steps - steps[0])
