"""Station design, where each realisation makes its own picks. Mauger et al. (2013), eq. 5 to 7.

    score[s] = priority[s] cov(J, x[s])² / (var(x[s]) + noise[s])

J is an area mean (`index`), x a candidate's `series`, and the priority its weight over its cost.
The series are never updated. Each realisation keeps cov(J, x) and var(x) in single precision, and a
pick costs one sum over its own time steps. Those numbers only screen: every candidate that rounding
could have hidden is scored again in double precision, so the picks are those of the exact calculation.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from scipy.special import ndtri

from paleocloud.kernels.arrays import CACHE_LINE, Bools, Floats, Ints, aligned_zeros, ratio, tiled
from paleocloud.kernels.design.greedy import TIED, Rules
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.row_sums import WIDTH, prefetch, sum_rows
from paleocloud.kernels.design.unlocalised import TimeCovariance

_AHEAD = 4  # realisations by which a prefetch leads, so that memory has time to answer
_LINES = 4 * WIDTH // CACHE_LINE  # cache lines in a row of a tile, at 4 bytes a value
_ROUNDING = 2e-6  # bounds the single-precision error of a covariance of standardised series
_USED = 1e30  # a variance that takes a candidate out of the running
_MARGIN = 1 - 1e-5  # lowers a threshold by more than the single-precision rounding of a score


def gaussianised(series: Floats) -> Floats:
    """Each row's ranks as normal quantiles, with the row's own variance. Tied values stay tied."""
    from scipy.stats import rankdata

    normal = ndtri((rankdata(series, axis=1) - 0.5) / series.shape[1])
    normal -= normal.mean(axis=1, keepdims=True)
    return normal * ratio(series.std(axis=1), normal.std(axis=1))[:, None]


@dataclass(frozen=True)
class Candidates:
    """A problem with a one-row target, standardised; `tiles` is (tile, time, candidate in tile)."""

    index: Floats
    series: Floats
    noise: Floats
    tiles: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Candidates":
        spread = problem.proxies.std(axis=1, ddof=1)
        series = ratio(problem.proxies, spread[:, None])
        noise = np.where(spread > 0, ratio(problem.noise, spread**2), 1)
        index = problem.target[0] / problem.target[0].std(ddof=1)
        return cls(index, series, noise, tiled(series.T, np.float32, WIDTH))


def _in_tiles(values: Floats) -> Floats:
    return tiled(values[None], np.float32, WIDTH)[:, 0]


@numba.njit(inline="always")
def _ceiling(cross: float, variance: float, noise: float, priority: float, slack: float) -> float:
    """An upper bound on a candidate's exact score, if rounding errors are within `slack`."""
    top = abs(cross) + slack
    zero = slack - slack  # a literal 0 would turn the sum into double precision
    return priority * top * top / (max(variance - slack, zero) + noise)


@numba.njit(inline="always")
def _fetch_ahead(tiles: Floats, state: Floats, tile: int, r: int) -> None:
    """Ask memory for a later realisation's state, and this one's share of the next tile."""
    for line in range(2 * _LINES):
        prefetch(state, (tile * state.shape[1] + r + _AHEAD) * 2 * _LINES + line)
    for step in range(r, tiles.shape[1], state.shape[1]):
        for line in range(_LINES):
            prefetch(tiles, ((tile + 1) * tiles.shape[1] + step) * _LINES + line)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _start(tiles: Floats, steps: Ints, target: Floats, state: Floats) -> None:
    """Fill `state`, (tile, realisation, 2 × candidate in tile), with cov(J, x) and then var(x), the
    latter about zero."""
    weights = np.full(steps.shape, 1 / (steps.shape[1] - 1), np.float32)
    for tile in range(len(tiles)):
        series, squares = tiles[tile], tiles[tile] ** 2
        for r in range(len(steps)):
            _fetch_ahead(tiles, state, tile, r)
            sum_rows(series, steps[r], target[r], state[tile, r, :WIDTH])
            sum_rows(squares, steps[r], weights[r], state[tile, r, WIDTH:])


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _update(
    tiles: Floats,
    steps: Ints,
    direction: Floats,
    along: Floats,
    state: Floats,
    noise: Floats,
    priority: Floats,
    slack: float,
) -> Floats:
    """Apply a record to `state`; give each tile's highest ceiling, (tile, realisation)."""
    highest = np.empty((len(tiles), len(steps)), np.int32)
    x = np.empty(WIDTH, np.float32)
    for tile in range(len(tiles)):
        series, n, w = tiles[tile], noise[tile], priority[tile]
        for r in range(len(steps)):
            _fetch_ahead(tiles, state, tile, r)
            sum_rows(series, steps[r], direction[r], x)
            moments, a, top = state[tile, r], along[r], np.int32(0)
            for g in range(WIDTH):
                cross, variance = moments[g] - a * x[g], moments[WIDTH + g] - x[g] * x[g]
                moments[g], moments[WIDTH + g] = cross, variance
                # Positive floats sort as their bits, whose maximum vectorises.
                ceiling = np.float32(_ceiling(cross, variance, n[g], w[g], slack))
                top = max(top, ceiling.view(np.int32))
            highest[tile, r] = top
    return highest.view(np.float32)


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _exact(x: Floats, noise: float, drawn: Floats, directions: Floats, target: Floats) -> float:
    """A candidate's gain, in double precision."""
    size = drawn.sum()
    mean = np.dot(x, drawn) / size
    variance = 0.0
    for t in range(len(x)):
        variance += drawn[t] * (x[t] - mean) ** 2 / (size - 1)
    for k in range(len(directions)):
        along = 0.0
        for t in range(len(x)):
            along += directions[k, t] * x[t]
        variance -= along * along
    return np.dot(x, target) ** 2 / (max(variance, 0.0) + noise)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _choose(
    highest: Floats,
    state: Floats,
    slack: float,
    series: Floats,
    noise: Floats,
    priority: Floats,
    drawn: Floats,
    directions: Floats,
    target: Floats,
) -> Ints:
    """Each realisation's best candidate, scoring exactly all whose ceiling could win."""
    picks = np.zeros(len(highest), np.int64)
    for r in range(len(highest)):
        floor = 0.0
        # First the highest ceiling alone, for a floor; then all that reach it, in their order.
        for settling in (False, True):
            best = -1.0
            threshold = floor if settling else highest[r].max() * _MARGIN
            for tile in range(highest.shape[1]):
                if highest[r, tile] < threshold:
                    continue
                for s in range(tile * WIDTH, min((tile + 1) * WIDTH, len(noise))):
                    c, v = state[tile, r, s % WIDTH], state[tile, r, WIDTH + s % WIDTH]
                    if (
                        _ceiling(c, v, noise[s], priority[s], slack) < threshold
                        or v > _USED / 2
                        or priority[s] == 0
                    ):
                        continue
                    score = priority[s] * _exact(
                        series[s], noise[s], drawn[r], directions[r], target[r]
                    )
                    if score > best * (1 + TIED):
                        picks[r], best = s, score
            floor = max(best, 0.0) * _MARGIN
    return picks


class Screened:
    """One variable in a block of realisations, where the stations' errors are independent."""

    def __init__(self, candidates: Candidates, drawn: Bools, rules: Rules) -> None:
        priority, self._replicates = rules.weight / rules.cost, rules.replicates
        priority = priority / priority.max()
        self._candidates, self._priority = candidates, priority
        self._posterior = TimeCovariance(drawn)
        self._tiled = _in_tiles(candidates.noise), _in_tiles(priority)
        self._tiled[0][self._tiled[0] == 0] = 1  # the padding
        dof, tiles = self._posterior.dof, candidates.tiles
        self._slack: Any = np.float32(
            _ROUNDING * np.sqrt(drawn.shape[1]) * (drawn.shape[1] - 1) / dof / 2
        )
        target = self._posterior.times(candidates.index)
        self._total = self._remaining = target @ candidates.index
        self._steps = np.nonzero(drawn)[1].astype(np.int32).reshape(len(drawn), -1)
        self._state = aligned_zeros((len(tiles), len(drawn), 2 * WIDTH), np.float32)
        _start(tiles, self._steps, self._sampled(target), self._state)
        # Taking away the sample's mean has the form of a record that says nothing of the target.
        self._pending = [(drawn / np.sqrt(dof * (dof + 1)), np.zeros(len(drawn)))]

    def _sampled(self, series: Floats) -> Floats:
        return series[self._posterior.drawn].astype(np.float32).reshape(self._steps.shape)

    def explained(self) -> Floats:
        return ratio(self._total - self._remaining, self._total)

    def choose(self) -> Ints:
        candidates, posterior = self._candidates, self._posterior
        for direction, along in self._pending:
            step = self._steps, self._sampled(direction), along.astype(np.float32)
            highest = _update(candidates.tiles, *step, self._state, *self._tiled, self._slack)
        self._pending = []
        state = (highest.T.copy(), self._state, self._slack)
        target = posterior.times(candidates.index)
        exact = posterior.drawn.astype(float), posterior.directions.rows, target
        return _choose(*state, candidates.series, candidates.noise, self._priority, *exact)

    def assimilate(self, site: int | Ints) -> None:
        candidates, sites = self._candidates, np.full(len(self._steps), site)
        direction = self._posterior.observe(candidates.series[sites], candidates.noise[sites])
        along = direction @ candidates.index
        self._remaining = self._remaining - along**2
        if not self._replicates:
            self._state[sites // WIDTH, np.arange(len(sites)), WIDTH + sites % WIDTH] = _USED
        self._pending.append((direction, along))  # the last is never needed
