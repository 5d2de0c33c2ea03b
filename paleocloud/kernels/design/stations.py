"""Station design, where each realisation makes its own picks. Mauger et al. (2013), eq. 5 to 7.

The series are never updated. Each realisation keeps cov(J, x) and var(x) for every candidate, in
single precision, and a pick costs one sum over its own time steps of the series that the whole block
shares. Those numbers only screen: every candidate that rounding could have hidden is scored again in double
precision, so the picks are those of the exact calculation.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from scipy.special import ndtri

from paleocloud.kernels.arrays import Bools, Floats, Ints, aligned_zeros, ratio, tiled
from paleocloud.kernels.design.greedy import TIED, Rules
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.row_sums import WIDTH, prefetch, sum_rows
from paleocloud.kernels.design.unlocalised import Posterior

_AHEAD = 4  # realisations
_ROUNDING = 2e-6  # bounds the single-precision error of a covariance of standardised series
_USED = 1e30  # a variance that takes a candidate out of the running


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
    """The most that a candidate's exact score can be."""
    top = abs(cross) + slack
    return priority * top * top / (max(variance - slack, slack - slack) + noise)


@numba.njit(inline="always")
def _fetch_ahead(tiles: Floats, state: Floats, tile: int, r: int) -> None:
    """Ask memory for a later realisation's state, and this one's share of the next tile."""
    lines = WIDTH // 16
    for line in range(2 * lines):
        prefetch(state, (tile * state.shape[1] + r + _AHEAD) * 2 * lines + line)
    for step in range(r, tiles.shape[1], state.shape[1]):
        for line in range(lines):
            prefetch(tiles, ((tile + 1) * tiles.shape[1] + step) * lines + line)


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
            own, a, top = state[tile, r], along[r], np.int32(0)
            for g in range(WIDTH):
                cross, variance = own[g] - a * x[g], own[WIDTH + g] - x[g] * x[g]
                own[g], own[WIDTH + g] = cross, variance
                # Positive floats sort as their bits, whose maximum vectorises.
                ceiling = np.float32(_ceiling(cross, variance, n[g], w[g], slack))
                top = max(top, ceiling.view(np.int32))
            highest[tile, r] = top
    return highest.view(np.float32)


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _exact(x: Floats, noise: float, held: Floats, directions: Floats, target: Floats) -> float:
    size = held.sum()
    mean = np.dot(x, held) / size
    variance = 0.0
    for t in range(len(x)):
        variance += held[t] * (x[t] - mean) ** 2 / (size - 1)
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
    held: Floats,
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
            bar = floor if settling else highest[r].max() * (1 - 1e-5)
            for tile in range(highest.shape[1]):
                if highest[r, tile] < bar:
                    continue
                for s in range(tile * WIDTH, min((tile + 1) * WIDTH, len(noise))):
                    c, v = state[tile, r, s % WIDTH], state[tile, r, WIDTH + s % WIDTH]
                    if (
                        _ceiling(c, v, noise[s], priority[s], slack) < bar
                        or v > _USED / 2
                        or priority[s] == 0
                    ):
                        continue
                    score = priority[s] * _exact(
                        series[s], noise[s], held[r], directions[r], target[r]
                    )
                    if score > best * (1 + TIED):
                        picks[r], best = s, score
            floor = max(best, 0.0) * (1 - 1e-5)
    return picks


class Screened:
    """One variable in a block of realisations, where the stations' errors are independent."""

    def __init__(self, candidates: Candidates, held: Bools, rules: Rules) -> None:
        priority, self._replicates = rules.weight / rules.cost, rules.replicates
        priority = priority / priority.max()
        self._of, self._priority, self._posterior = candidates, priority, Posterior(held)
        self._tiled = _in_tiles(candidates.noise), _in_tiles(priority)
        self._tiled[0][self._tiled[0] == 0] = 1  # the padding
        freedom, tiles = self._posterior.freedom, candidates.tiles
        self._slack: Any = np.float32(
            _ROUNDING * np.sqrt(held.shape[1]) * (held.shape[1] - 1) / freedom / 2
        )
        target = self._posterior.times(candidates.index)
        self._total = self._left = target @ candidates.index
        self._steps = np.nonzero(held)[1].astype(np.int32).reshape(len(held), -1)
        self._state = aligned_zeros((len(tiles), len(held), 2 * WIDTH), np.float32)
        _start(tiles, self._steps, self._sampled(target), self._state)
        # Taking away the sample's mean has the form of a record that says nothing of the target.
        self._pending = [(held / np.sqrt(freedom * (freedom + 1)), np.zeros(len(held)))]

    def _sampled(self, series: Floats) -> Floats:
        return series[self._posterior.held].astype(np.float32).reshape(self._steps.shape)

    def explained(self) -> Floats:
        return ratio(self._total - self._left, self._total)

    def choose(self) -> Ints:
        of, posterior = self._of, self._posterior
        for direction, along in self._pending:
            step = self._steps, self._sampled(direction), along.astype(np.float32)
            highest = _update(of.tiles, *step, self._state, *self._tiled, self._slack)
        self._pending = []
        state = (highest.T.copy(), self._state, self._slack)
        exact = (posterior.held.astype(float), posterior.directions.rows, posterior.times(of.index))
        return _choose(*state, of.series, of.noise, self._priority, *exact)

    def assimilate(self, site: int | Ints) -> None:
        sites = np.full(len(self._steps), site)
        direction = self._posterior.observe(self._of.series[sites], self._of.noise[sites])
        along = direction @ self._of.index
        self._left = self._left - along**2
        if not self._replicates:
            self._state[sites // WIDTH, np.arange(len(sites)), WIDTH + sites % WIDTH] = _USED
        self._pending.append((direction, along))  # the last is never needed
