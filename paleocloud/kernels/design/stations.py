"""Station design, where each realisation makes its own picks. Mauger et al. (2013), eq. 5 to 7.

The series are never updated. Each realisation keeps cov(J, x) and var(x) for every candidate, in
single precision, and a pick costs one product with the series that the whole block shares. Those
numbers only screen: every candidate that rounding could have hidden is scored again in double
precision, so the picks are those of the exact calculation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from scipy.special import ndtri

from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.design.greedy import TIED, Rules
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.unlocalised import Posterior

BLOCK = 100  # realisations that share a product
_TILE = 512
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
    squares: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Candidates":
        spread = problem.proxies.std(axis=1, ddof=1)
        series = ratio(problem.proxies, spread[:, None])
        noise = np.where(spread > 0, ratio(problem.noise, spread**2), 1)
        tiles = np.ascontiguousarray(_in_tiles(series.T).swapaxes(0, 1))
        return cls(
            problem.target[0] / problem.target[0].std(ddof=1), series, noise, tiles, tiles**2
        )


def _in_tiles(values: Floats) -> Floats:
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % _TILE)])
    return padded.astype(np.float32).reshape(*values.shape[:-1], -1, _TILE)


@numba.njit(inline="always")
def _ceiling(cross: float, variance: float, noise: float, priority: float, slack: float) -> float:
    """The most that a candidate's exact score can be."""
    top = abs(cross) + slack
    return priority * top * top / (max(variance - slack, slack - slack) + noise)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _update(
    tiles: Floats,
    direction: Floats,
    along: Floats,
    cross: Floats,
    variance: Floats,
    noise: Floats,
    priority: Floats,
    slack: float,
) -> Floats:
    """Apply a record to `cross` and `variance`; give each tile's highest ceiling, (realisation, tile)."""
    highest = np.empty((len(direction), len(tiles)), np.float32)
    product = np.empty((len(direction), _TILE), np.float32)
    ceilings = np.empty(_TILE, np.float32)
    bits = ceilings.view(np.int32)  # positive floats sort as their bits, whose maximum vectorises
    for tile in range(len(tiles)):
        np.dot(direction, tiles[tile], product)
        n, w = noise[tile], priority[tile]
        for r in range(len(direction)):
            c, v, x, a = cross[tile, r], variance[tile, r], product[r], along[r]
            for g in range(_TILE):
                new_cross, new_variance = c[g] - a * x[g], v[g] - x[g] * x[g]
                c[g], v[g] = new_cross, new_variance
                ceilings[g] = _ceiling(new_cross, new_variance, n[g], w[g], slack)
            top = np.int32(0)
            for g in range(_TILE):
                top = max(top, bits[g])
            bits[0] = top
            highest[r, tile] = ceilings[0]
    return highest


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
    cross: Floats,
    variance: Floats,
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
                for s in range(tile * _TILE, min((tile + 1) * _TILE, len(noise))):
                    c, v = cross[tile, r, s % _TILE], variance[tile, r, s % _TILE]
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


class _Variable:
    """One variable's state in a block of realisations."""

    def __init__(self, candidates: Candidates, held: Bools, priority: Floats) -> None:
        self._of, self._priority, self._posterior = candidates, priority, Posterior(held)
        self._tiled = _in_tiles(candidates.noise), _in_tiles(priority)
        self._tiled[0][self._tiled[0] == 0] = 1  # the padding
        freedom, tiles = self._posterior.freedom, candidates.tiles
        self._slack: Any = np.float32(
            _ROUNDING * np.sqrt(held.shape[1]) * (held.shape[1] - 1) / freedom / 2
        )
        target = self._posterior.times(candidates.index)
        self._total = self._left = target @ candidates.index
        self._cross = target.astype(np.float32) @ tiles
        self._variance = (held / freedom).astype(np.float32) @ candidates.squares
        # Taking away the sample's mean has the form of a record that says nothing of the target.
        self._pending = [(held / np.sqrt(freedom * (freedom + 1)), np.zeros(len(held)))]

    def explained(self) -> Floats:
        return ratio(self._total - self._left, self._total)

    def choose(self) -> Ints:
        of, posterior = self._of, self._posterior
        for direction, along in self._pending:
            step = direction.astype(np.float32), along.astype(np.float32)
            highest = _update(
                of.tiles, *step, self._cross, self._variance, *self._tiled, self._slack
            )
        self._pending = []
        state = (highest, self._cross, self._variance, self._slack)
        exact = (posterior.held.astype(float), posterior.directions.rows, posterior.times(of.index))
        return _choose(*state, of.series, of.noise, self._priority, *exact)

    def assimilate(self, sites: Ints, *, again: bool) -> None:
        direction = self._posterior.observe(self._of.series[sites], self._of.noise[sites])
        along = direction @ self._of.index
        self._left = self._left - along**2
        if not again:
            self._variance[sites // _TILE, np.arange(len(sites)), sites % _TILE] = _USED
        self._pending.append((direction, along))  # the last is never needed


def own_picks(
    variables: Sequence[Candidates], held: Bools, rules: Rules, count: int
) -> tuple[Ints, Floats]:
    """Each realisation's picks, (realisation, pick), and what it explains of each variable with the
    existing stations and after each pick, (realisation, variable, 1 + pick).

    The variables choose in turn, and every station measures them all.
    """
    priority = rules.weight / rules.cost
    states = [_Variable(candidates, held, priority / priority.max()) for candidates in variables]

    def add(sites: Ints) -> list[Floats]:
        for state in states:
            state.assimilate(sites, again=rules.replicates)
        return [state.explained() for state in states]

    picks, explained = [], [[state.explained() for state in states]]
    for site in rules.existing:
        explained[0] = add(np.full(len(held), site))
    for turn in range(count):
        picks.append(states[turn % len(states)].choose())
        explained.append(add(picks[-1]))
    return np.transpose(picks), np.transpose(explained)
