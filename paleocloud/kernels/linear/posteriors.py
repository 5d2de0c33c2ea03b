"""Offline assimilation of a run of time steps into one prior, over any number of realisations.

Comboul et al. (2015), §3e; Chen (2025), §2. A realisation may have its own ages, records and prior
members. The answer is the mean and variance of the mixture of their posteriors.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks, centre
from paleocloud.kernels.kalman import TaperedUpdate, Update, error_variance, row_variance

_ROWS_IN_CACHE = 512


@dataclass(frozen=True)
class Realisation:
    """Records' innovations, or `values` less their prior mean, and their error variances, (step,
    record), NaN where there are none; and the prior members that are `sampled`, if not all."""

    values: Floats
    noise: Floats
    sampled: Bools | None = None

    def patterns(self) -> Iterator[tuple[Bools, Floats, Ints]]:
        """The records present and their noise, with the steps that share them and so one solve."""
        steps: dict[bytes, list[int]] = {}
        marked = np.nan_to_num(self.noise, nan=-1)
        for step, noise in enumerate(marked):
            steps.setdefault(noise.tobytes(), []).append(step)
        for at in steps.values():
            noise = marked[at[0]]
            yield noise >= 0, noise[noise >= 0], np.array(at)

    def at(self, steps: Ints | slice) -> "Realisation":
        return Realisation(self.values[steps], self.noise[steps], self.sampled)

    def of(self, records: Bools | Ints) -> "Realisation":
        return Realisation(self.values[:, records], self.noise[:, records], self.sampled)

    def narrowed(self, root: Floats) -> Floats:
        """A root of the whole ensemble as that of the members sampled. The map is symmetric."""
        if self.sampled is None:
            return root
        return centre(root, self.sampled) * np.sqrt(
            (len(self.sampled) - 1) / (self.sampled.sum() - 1)
        )

    def shift(self, columns: int) -> Floats:
        """The weights that move the whole ensemble's mean to that of the members sampled."""
        return (
            np.zeros(columns)
            if self.sampled is None
            else self.sampled * np.sqrt(columns - 1) / self.sampled.sum()
        )


@dataclass(frozen=True)
class Moments:
    """Anomalies from the prior mean, (step, row); the whole variance, and the part of it that lies
    between realisations. For a reduced prior, `in_modes` is the variance within the modes alone."""

    mean: Floats
    variance: Floats
    between: Floats
    in_modes: Floats | None = None


class Unlocalised:
    """Posteriors as weights on the columns of a root, which then serve for any rows.

    Rows have the first `columns` of those that `observed`, (record, column), has.
    """

    def __init__(self, observed: Floats, realisations: Sequence[Realisation], columns: int) -> None:
        count, steps, width = len(realisations), len(realisations[0].noise), observed.shape[1]
        weights = np.zeros((count, steps, columns))
        self._reduction_roots: list[tuple[Ints, Floats]] = []
        within = np.zeros((steps, columns, columns) if count > 1 else 0)
        self._coupling = np.zeros((steps, columns, width - columns))
        for r, realisation in enumerate(realisations):
            narrowed, shift = realisation.narrowed(observed), realisation.shift(width)
            if count > 1:
                prior = realisation.narrowed(realisation.narrowed(np.eye(columns)))
            for has, noise, at in realisation.patterns():
                update = Update(narrowed[has], noise)
                innovations = realisation.values[at][:, has] - observed[has] @ shift
                weights[r, at] = (shift + realisation.narrowed(update.weights(innovations.T).T))[
                    :, :columns
                ]
                reduction_root = realisation.narrowed(update.reduction_root.T).T[:columns]
                self._coupling[at] += reduction_root @ update.reduction_root[columns:].T / count
                if count > 1:
                    within[at] += (prior - reduction_root @ reduction_root.T) / count
                else:
                    self._reduction_roots.append((at, reduction_root))
        self._narrowed = realisations[0].narrowed
        self._mean, self._within = weights.mean(axis=0), within
        # xᵀWx needs only one triangle of W, with the diagonal halved and the sum doubled.
        if count > 1:
            within[:, range(columns), range(columns)] /= 2
        spread = (weights - self._mean).swapaxes(0, 1) / np.sqrt(count)
        self._spread = np.linalg.qr(spread, "r") if count > columns else spread

    def moments(self, root: Floats) -> Moments:
        mean = self._mean @ root.T
        variance, between = np.empty_like(mean), np.zeros_like(mean)
        if self._reduction_roots:
            prior = row_variance(self._narrowed(root))
            for at, reduction_root in self._reduction_roots:
                variance[at] = prior - row_variance(root @ reduction_root)
        for rows in [] if self._reduction_roots else blocks(len(root), _ROWS_IN_CACHE):
            some = slice(rows.start, rows.stop)
            row_root = np.ascontiguousarray(root[some])
            for step, (within, spread) in enumerate(zip(self._within, self._spread, strict=True)):
                between[step, some] = row_variance(row_root @ spread.T)
                half = np.vecdot(blas.dtrmm(1, within.T, row_root.T).T, row_root)
                variance[step, some] = 2 * half + between[step, some]
        return Moments(mean, np.maximum(variance, 0), between)

    def truncation(self, root: Floats, rest: Floats) -> Floats:
        """What the rows' other columns, which are not estimated, add to their error variance.

        Near a record, the estimate of the leading columns has taken up some of the rest.
        """
        distinct = {coupling.tobytes(): coupling for coupling in self._coupling}
        taken_up = {key: np.vecdot(root, rest @ coupling.T) for key, coupling in distinct.items()}
        return row_variance(rest) - 2 * np.array([taken_up[c.tobytes()] for c in self._coupling])


class Localised:
    """Posteriors in the space of the records; `taper` is that between them, or 1."""

    def __init__(
        self,
        observed: Floats,
        realisations: Sequence[Realisation],
        taper: Floats | float,
    ) -> None:
        self._observed = observed
        self._realisations = realisations
        self._taper = taper

    def crosses(self, root: Floats, taper: Floats | float) -> Iterator[Floats]:
        """Each realisation's tapered covariance of the rows with the records."""
        cross = None
        for realisation in self._realisations:
            if cross is None or realisation.sampled is not None:
                # With each record's column contiguous, since every step picks its own records.
                cross = (realisation.narrowed(realisation.narrowed(self._observed)) @ root.T).T
                cross *= taper
            yield cross

    def moments(
        self, root: Floats, crosses: Iterable[Floats], *, of_means: bool = False
    ) -> Moments:
        """The taper between all pairs of cells is out of reach for rows that are area means, so
        their variance is that of the tapered estimate's error under the untapered prior."""
        count, shape = len(self._realisations), (len(self._realisations[0].noise), len(root))
        sums = np.zeros((3, *shape))
        for realisation, cross in zip(self._realisations, crosses, strict=True):
            row_root, observed = realisation.narrowed(root), realisation.narrowed(self._observed)
            shift = realisation.shift(root.shape[1])
            covariance = observed @ observed.T * self._taper
            prior, moved = row_variance(row_root), root @ shift
            for has, noise, at in realisation.patterns():
                update, part = TaperedUpdate(covariance[np.ix_(has, has)], noise), cross.T[has].T
                innovations = realisation.values[at][:, has] - self._observed[has] @ shift
                mean = moved + update.solve(innovations.T).T @ part.T
                if of_means:
                    variance = error_variance(
                        update.solve(part.T).T, row_root, observed[has], noise
                    )
                else:
                    variance = prior - update.removed(part)
                sums[0, at] += mean
                sums[1, at] += mean**2
                sums[2, at] += variance
        mean, square, within = sums / count
        between = np.maximum(square - mean**2, 0)
        return Moments(mean, np.maximum(within, 0) + between, between)


def withheld_predictions(
    covariance: Floats, realisation: Realisation, folds: Ints
) -> tuple[Floats, Floats]:
    """Each record's signal from the records of the other folds: its mean and variance, (step, record).
    Those in a fold below zero are not predicted.

    One inverse serves all folds: Rasmussen and Williams (2006), eq. 5.12.
    """
    mean, variance = np.full((2, *realisation.noise.shape), np.nan)
    for has, noise, at in realisation.patterns():
        precision = TaperedUpdate(covariance[np.ix_(has, has)], noise).precision()
        values = realisation.values[np.ix_(at, has)]
        solved = values @ precision
        for fold in np.unique(folds[has & (folds >= 0)]):
            in_fold, hidden = folds[has] == fold, np.ix_(at, has & (folds == fold))
            spread = np.linalg.inv(precision[np.ix_(in_fold, in_fold)])
            mean[hidden] = values[:, in_fold] - solved[:, in_fold] @ spread
            variance[hidden] = np.maximum(np.diag(spread) - noise[in_fold], 0)
    return mean, variance
