"""Serial assimilation without localisation. Comboul et al. (2015), eq. 10 and 11.

    C = cov(Y, Y),    M = cov(Y, J) cov(J, Y),    gain[s] = M[s, s] / (C[s, s] + r[s])

A record changes C by rank 1 and M by rank 2. Only their diagonals, `variance` and `squared_cov`, are
kept up to date. See `problem` for the symbols.
"""

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.bootstrap import centre, sample_variance
from paleocloud.kernels.design.problem import Problem

_FIRST_CAPACITY = 16  # vectors; it doubles when full, so that few picks cause a copy


class Factors:
    """A growing stack of vectors for each realisation."""

    def __init__(self, realisations: int, length: int) -> None:
        self._buffer = np.empty((realisations, self.capacity(0), length))
        self._count = 0

    @staticmethod
    def capacity(count: int) -> int:
        """The vectors that are allocated once `count` have been appended."""
        return max(_FIRST_CAPACITY, 1 << max(count - 1, 0).bit_length())

    @property
    def rows(self) -> Floats:
        """(realisation, factor, length)."""
        return self._buffer[:, : self._count]

    def append(self, vectors: Floats) -> None:
        if self._count == self._buffer.shape[1]:
            self._buffer = np.concatenate([self._buffer, np.empty_like(self._buffer)], axis=1)
        self._buffer[:, self._count] = vectors
        self._count += 1

    def combine(self, weights: Floats) -> Floats:
        """Each realisation's vectors summed with `weights`, which is (realisation, factor)."""
        return (weights[:, None, :] @ self.rows)[:, 0]


def site_covariances(problem: Problem, drawn: Bools) -> tuple[Floats, Floats]:
    """C and M, each (realisation, site, site), before any record is assimilated. C includes any
    correlated error."""
    dof = drawn[0].sum() - 1
    proxies = centre(problem.proxies, drawn[:, None, :])
    # Centred proxies are zero outside the sample, so the target needs neither mask nor centring.
    cross = (proxies.reshape(-1, problem.steps) @ problem.target.T).reshape(*proxies.shape[:2], -1)
    correlated = problem.correlated.rows() if problem.correlated else 0
    return proxies @ proxies.mT / dof + correlated, cross @ cross.mT / dof**2


class _Diagonals:
    """What the two forms share: the diagonals of C and M, and the variance removed so far."""

    def __init__(
        self, problem: Problem, drawn: Bools, variance: Floats, squared_cov: Floats
    ) -> None:
        self._noise = problem.noise
        self._variance, self._squared_cov = variance, squared_cov
        self._total = sample_variance(problem.target, drawn).sum(axis=1)
        self._removed = np.zeros(len(drawn))

    def gains(self) -> Floats:
        return ratio(self._squared_cov, self._variance + self._noise)

    def explained(self) -> Floats:
        return ratio(self._removed, self._total)

    def _downdate(self, first: Floats, second: Floats, removed: Floats) -> None:
        """C loses first·firstᵀ, and M loses first·secondᵀ + second·firstᵀ."""
        self._variance -= first**2
        self._squared_cov -= 2 * first * second
        self._removed += removed


class SiteSpace(_Diagonals):
    """For fewer sites than time steps: C and M as their first values less low-rank factors."""

    def __init__(self, problem: Problem, drawn: Bools) -> None:
        self._c, self._m = site_covariances(problem, drawn)
        variance, squared_cov = (np.einsum("rss->rs", full).copy() for full in (self._c, self._m))
        super().__init__(problem, drawn, variance, squared_cov)
        self._first, self._second = Factors(*variance.shape), Factors(*variance.shape)

    def assimilate(self, site: int) -> None:
        first_here, second_here = self._first.rows[..., site], self._second.rows[..., site]
        c = self._c[:, site] - self._first.combine(first_here)
        m = self._m[:, site] - self._first.combine(second_here) - self._second.combine(first_here)
        precision = ratio(np.ones(1), c[:, [site]] + self._noise[site])
        removed = m[:, [site]] * precision
        first = c * np.sqrt(precision)
        second = m * np.sqrt(precision) - first * removed / 2
        self._first.append(first)
        self._second.append(second)
        self._downdate(first, second, removed[:, 0])


class TimeCovariance:
    """For each realisation the time × time matrix P with cov(a, b) = aᵀ P b, given its records.

    P is the centring of the realisation's sample less one outer product a record. The series
    themselves are never updated, so all realisations share them.
    """

    def __init__(self, drawn: Bools) -> None:
        self.drawn = drawn
        self.dof = int(drawn[0].sum()) - 1
        self.directions = Factors(*drawn.shape)

    def times(self, series: Floats) -> Floats:
        """P applied to one series a realisation, or to one for all: (realisation, time)."""
        along = (self.directions.rows @ series[..., None])[..., 0]
        return centre(series, self.drawn) / self.dof - self.directions.combine(along)

    def observe(self, series: Floats, noise: Floats) -> Floats:
        """Assimilate a record of `series`; return the direction d for which P has lost d·dᵀ."""
        gain = self.times(series)
        innovation = (gain * series).sum(axis=1) + noise
        direction = gain * np.sqrt(ratio(np.ones(1), innovation))[:, None]
        self.directions.append(direction)
        return direction


class EnsembleSpace(_Diagonals):
    """For more sites than time steps: a pick costs two products with the shared proxies."""

    def __init__(self, problem: Problem, drawn: Bools) -> None:
        self._problem, self._posterior = problem, TimeCovariance(drawn)
        squared_cov = np.empty((len(drawn), len(problem.noise)))
        for row, sample in zip(squared_cov, drawn, strict=True):
            target = centre(problem.target, sample)[:, sample] / self._posterior.dof
            row[:] = ((target @ problem.proxies[:, sample].T) ** 2).sum(axis=0)
        super().__init__(problem, drawn, sample_variance(problem.proxies, drawn), squared_cov)

    def assimilate(self, site: int) -> None:
        target, proxies = self._problem.target, self._problem.proxies
        direction = self._posterior.observe(proxies[site], self._noise[site])
        cross = direction @ target.T
        removed = (cross**2).sum(axis=1)
        # P has already lost d·dᵀ; half of it is put back to make the update of M symmetric.
        second = self._posterior.times(cross @ target) + direction * removed[:, None] / 2
        self._downdate(direction @ proxies.T, second @ proxies.T, removed)


class CorrelatedErrorSpace(EnsembleSpace):
    """The same for correlated errors, and where each realisation may take a site of its own.

    The state is augmented with the error u at the picked sites. So a direction has a part in time,
    and weights on those sites' rows of the covariance of u.
    """

    def __init__(self, problem: Problem, drawn: Bools) -> None:
        super().__init__(problem, drawn)
        assert problem.correlated
        self._correlated = problem.correlated
        self._variance += self._correlated.sd**2
        self._rows: list[Floats] = []
        self._weights = np.zeros((len(drawn), 0, 0))  # (realisation, direction, pick)

    def assimilate(self, site: int | Ints) -> None:
        target, proxies, posterior = self._problem.target, self._problem.proxies, self._posterior
        sites, directions = np.atleast_1d(site), posterior.directions
        series, realisations = proxies[sites], np.arange(len(sites))
        along = np.vecdot(directions.rows, series[:, None])
        for weights, row in zip(np.moveaxis(self._weights, 2, 0), self._rows, strict=True):
            along += weights * row[realisations % len(row), sites][:, None]
        prior = centre(series, posterior.drawn) / posterior.dof
        variance = np.vecdot(prior, series) + self._correlated.sd[sites] ** 2
        variance = variance - np.vecdot(along, along)
        scale = np.sqrt(ratio(np.ones(1), variance + self._noise[sites]))[:, None]
        direction = scale * (prior - directions.combine(along))
        on_picks = scale * np.column_stack([-self._combined(along), np.ones(len(along))])
        directions.append(direction)
        self._rows.append(self._correlated.rows(sites))
        self._weights = np.concatenate(
            [np.pad(self._weights, [(0, 0), (0, 0), (0, 1)]), on_picks[:, None]], axis=1
        )

        cross = direction @ target.T
        removed, cross_in_time = (cross**2).sum(axis=1), cross @ target
        first = self._at_sites(direction, on_picks)
        cross_on_picks = -self._combined(np.vecdot(directions.rows, cross_in_time[:, None]))
        second = self._at_sites(posterior.times(cross_in_time), cross_on_picks)
        second += first * removed[:, None] / 2
        self._downdate(first, second, removed)

    def _combined(self, along: Floats) -> Floats:
        return (along[:, None] @ self._weights)[:, 0]

    def _at_sites(self, in_time: Floats, on_picks: Floats) -> Floats:
        covariance = in_time @ self._problem.proxies.T
        for weights, row in zip(on_picks.T, self._rows, strict=True):
            covariance += weights[:, None] * row
        return covariance
