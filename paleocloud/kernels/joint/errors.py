"""The error of a linear reconstruction's mean, in any cells or regions and any steps.

    e[t] = independent[t] + slow[t] + (mean[r, t] − mean[t]) + g η mean[t]

The first two terms are Gaussian, and are in `independent_steps.py` and `slow_bands.py`. The third is how
far a realisation r of the ages, offsets or records departs from the mean of all. The last is the error
that all slopes share, with one standard normal η for each of the first two terms in all years.

With `reference_years` the error of their mean is taken from every step's.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from paleocloud.kernels.arrays import Bools, Floats, ratio
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.joint.independent_steps import IndependentSteps, Term
from paleocloud.kernels.joint.normals import Normals
from paleocloud.kernels.joint.rows import Cells, GridCells, Means
from paleocloud.kernels.joint.slow_bands import SlowBands, SlowDraws
from paleocloud.kernels.joint.step_draws import StepDraws
from paleocloud.kernels.kalman import row_variance

_ORDER_STREAM = 28
_LEAST_LOCAL = 0.01  # of a cell's variance. Less is not scaled up, as it may be only rounding
_VALUES_AT_ONCE, _REFERENCE_STEPS_AT_ONCE = 2**22, 50  # they bound the memory


class Variance(NamedTuple):
    """The whole variance, and the part of it that lies `between` realisations."""

    whole: Floats
    between: Floats


class Baseline(NamedTuple):
    """A weighted mean of steps that a series counts from, and some rows' independent `term` there."""

    weights: Floats
    term: Term | None


@dataclass(frozen=True)
class JointErrors:
    """`reference` is each step's weight in the reference years, and all zero if there are none.

    `stored` are the area means that the result holds. Those that are `settled` have no remainder.
    Variances of cells need neither.
    """

    independent: IndependentSteps | None
    slow: SlowBands | None
    reference: Floats
    stored: Means | None = None
    settled: Bools | None = None

    @property
    def realisations(self) -> int:
        if self.independent:
            return len(self.independent.samples.uses)
        assert self.slow
        return len(self.slow.means)

    @property
    def has_remainder(self) -> bool:
        return bool(self.independent and self.independent.has_remainder)

    def cells(self, cells: GridCells) -> Cells:
        arrays, taper = self._arrays(cells, None)
        return Cells(**arrays, taper=taper, field=cells.field)

    def means(self, cells: GridCells, weights: Floats) -> Means:
        """The cells' share of some means, whose `weights` are (mean, cell). Shares add up."""
        arrays, tapered = self._arrays(cells, weights)
        return Means(**arrays, tapered=np.asarray(tapered))

    def within_modes(self, means: Means) -> Means:
        """The part of the means that the kept EOFs hold."""
        unresolved = means.unresolved * (self.slow.within_modes if self.slow else 1)
        return replace(means, root=means.kept, remainder=0 * means.remainder, unresolved=unresolved)

    def variance(self, rows: Cells | Means, weights: Floats) -> Floats:
        """(row,), of a sum over the steps with these `weights`."""
        terms = []
        if self.independent:
            counted = weights - weights.sum() * self.reference
            means, variance = self.independent.summed(rows, counted)
            shares = counted @ self.independent.correlated(counted)
            terms.append(Term(means, variance + shares * self.remainder(rows)))
        if self.slow:
            terms.append(self.slow.summed(rows, weights))
        return self._total(rows, terms).whole

    def baseline(self, rows: Cells | Means, weights: Floats | None = None) -> Baseline | None:
        """A mean of steps for `in_steps`; by default that of the reference years, if there are any."""
        weights = self.reference if weights is None else weights
        if not weights.any():
            return None
        return Baseline(
            weights, self.independent.summed(rows, weights) if self.independent else None
        )

    def in_steps(self, rows: Cells | Means, steps: range, less: Baseline | None) -> Variance:
        """(step, row), of each step `less` a baseline."""
        at_once, parts = max(_VALUES_AT_ONCE // (self.realisations * max(len(rows), 1)), 1), []
        for start in range(0, len(steps), at_once):
            some = steps[start : start + at_once]
            terms = [self._independent_in_steps(rows, some, less)] if self.independent else []
            if self.slow:
                terms.append(self.slow.in_steps(rows, some, less.weights if less else None))
            parts.append(self._total(rows, terms))
        return Variance(*map(np.concatenate, zip(*parts, strict=True)))

    def remainder(self, rows: Cells | Means) -> Floats:
        """Its variance in one step. That of cells is part of their stated variance already."""
        if isinstance(rows, Cells) or not rows.remainder.size:
            return np.zeros(len(rows))
        left_out = self._without_remainder
        return row_variance(rows.remainder - rows.remainder @ left_out @ left_out.T)

    def draws(self, draws: range, seed: int, *, whole: bool = True) -> "Draws":
        """Unless they are `whole`, they serve only the stored means, and cost far less."""
        assert self.stored is not None
        normals, order = (
            Normals(seed, draws),
            generator(seed, _ORDER_STREAM).permutation(self.realisations),
        )
        realisations = order[np.array(draws) % len(order)]
        independent = slow = None
        if self.independent:
            left_out = self._without_remainder
            independent = StepDraws(self.independent, self.stored, left_out, normals, realisations)
        if self.slow:
            slow = self.slow.draws(normals, realisations, self.stored, whole)
        return Draws(independent, slow, self.reference)

    def remainder_root(self, cells: GridCells) -> Floats:
        """L: the prior's root less its regression on the settled means, scaled to each cell's remainder.

        The scaling leaves those means a little of it, which is taken from ζ. Until the stored means are
        known, it is zero.
        """
        if not (self.independent and self.has_remainder):
            return cells.root[:, :0]
        root = cells.root[:, slice(*self.independent.columns)]
        if self.stored is None:
            return 0 * root
        of_means = orth(self.stored.root[self.settled].T)
        local = root - root @ of_means @ of_means.T
        variance = np.maximum(row_variance(local), _LEAST_LOCAL * row_variance(root))
        return local * ratio(cells.remainder, np.sqrt(variance))[:, None]

    @cached_property
    def _without_remainder(self) -> Floats:
        assert self.stored is not None
        settled = self.stored.remainder[self.settled]
        return orth(settled.T) if settled.size else settled.T

    def _arrays(
        self, cells: GridCells, weights: Floats | None
    ) -> tuple[dict[str, Floats], Floats | float]:
        count = len(cells.root if weights is None else weights)
        keys = ("root", "kept", "cross", "remainder", "loadings", "unresolved")
        arrays: dict[str, Floats] = {key: np.zeros((count, 0)) for key in keys}
        localisation: Floats | float = np.zeros((count, 0, 0))
        if self.independent:
            of_steps, localisation = self.independent.rows(cells, weights)
            remainder = self.remainder_root(cells)
            arrays |= of_steps | {
                "remainder": remainder if weights is None else weights @ remainder
            }
        return arrays | (self.slow.rows(cells, weights) if self.slow else {}), localisation

    def _independent_in_steps(
        self, rows: Cells | Means, steps: range, less: Baseline | None
    ) -> Term:
        assert self.independent
        model = self.independent
        covered = model.whole_windows(steps) if less else steps
        means, variance = model.in_steps(rows, np.array(covered))
        variance += self.remainder(rows)
        if less and less.term:
            correlated = model.correlated(less.weights)
            # Two steps of a window covary by their correlation times the mean of their variances.
            twice_shared = correlated[covered, None] * variance
            twice_shared += model.correlated(less.weights[covered, None] * variance, covered)
            of_baseline = less.term.variance + less.weights @ correlated * self.remainder(rows)
            means, variance = (
                means - less.term.means[:, None],
                variance - twice_shared + of_baseline,
            )
        wanted = slice(steps.start - covered.start, steps.stop - covered.start)
        return Term(means[:, wanted], variance[wanted])

    def _total(self, rows: Cells | Means, terms: list[Term]) -> Variance:
        scaling_variances = []
        if self.independent:
            correction = self.independent.correction
            factor = correction.factor if isinstance(rows, Cells) else correction.of_means
            scaling_variances.append(factor * self.independent.scaling_error**2)
        if self.slow:
            scaling_variances.append(self.slow.scaling_error**2)
        between = np.sum([term.means for term in terms], axis=0).var(axis=0)
        within = sum(
            term.variance + scaling * term.means.mean(axis=0) ** 2
            for term, scaling in zip(terms, scaling_variances, strict=True)
        )
        return Variance(np.maximum(within, 0) + between, between)


@dataclass(frozen=True)
class Draws:
    """Some draws' coefficients, which give their errors in any rows and steps."""

    independent: StepDraws | None
    slow: SlowDraws | None
    reference: Floats

    def baseline(self, rows: Cells | Means) -> Floats | float:
        """(draw, 1, row): what `of` is to take away. The slow bands count from it already."""
        if not (self.independent and self.reference.any()):
            return 0
        first, last = np.flatnonzero(self.reference)[[0, -1]]
        total: Floats | float = 0
        for start in range(first, last + 1, _REFERENCE_STEPS_AT_ONCE):
            steps = range(start, min(start + _REFERENCE_STEPS_AT_ONCE, last + 1))
            total = total + self.reference[None, steps] @ self.independent.of(rows, steps)
        return total

    def of(self, rows: Cells | Means, steps: range, baseline: Floats | float) -> Floats:
        """(draw, step, row)."""
        terms = (term.of(rows, steps) for term in (self.independent, self.slow) if term)
        return np.asarray(sum(terms) - baseline)
