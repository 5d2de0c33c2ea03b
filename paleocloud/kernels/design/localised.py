"""Serial square-root filter with localisation. Comboul et al. (2015), eq. 10 and 11.

    x ← x − step ρ cov(x, y) y,    step = 1 / (E + √(r E)),    E = var(y) + r

A record y with `innovation` variance E updates every series x of J and Y. Only B = cov(Y, J)
and C = cov(Y, Y) are kept, which change by rank 2. One pass over B applies that change and sums the
next gains. Memory bandwidth bounds the pass, so changes are written back two records at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, aligned_zeros, ratio, tiled
from paleocloud.kernels.bootstrap import centre, sample_variance
from paleocloud.kernels.compiled import on_first_call
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.unlocalised import Factors

TILE = 512  # target rows: a tile's taper stays in the core's cache while B streams past
PENDING = 4  # rank-1 changes held back, two for each record
_VECTOR_RUN = 64  # a tile's width is a multiple of this, so that vector loops leave no remainder


def square_root_step(variance: Floats, noise: Floats) -> Floats:
    """`step`, which is β / E in eq. 11."""
    innovation = variance + noise
    return ratio(np.ones(1), innovation + np.sqrt(np.maximum(noise * innovation, 0)))


def tiled_taper(problem: Problem, dtype: type) -> Floats:
    """ρ as (tile, site, row), in the fewest tiles that hold the target's rows."""
    assert problem.localisation
    taper, rows = problem.localisation.to_target, len(problem.target)
    width = _VECTOR_RUN * math.ceil(rows / math.ceil(rows / TILE) / _VECTOR_RUN)
    return tiled(taper, dtype, width)


class Change(NamedTuple):
    """What a record does to B, given its own row p of B and a = ρp: B loses on_tapered·a + on_plain·p.

    Those are (realisation, site). The record's `step` and `variance` are (realisation,).
    """

    on_tapered: Floats
    on_plain: Floats
    step: Floats
    variance: Floats

    def removed(self, a_p: Floats, a_a: Floats) -> Floats:
        """The target's variance that goes, from the sums of a·p and a·a over its rows."""
        return 2 * self.step * a_p - self.step**2 * self.variance * a_a


class AmongSites:
    """C, as its first value less two outer products a record. The target has no part in it."""

    def __init__(self, problem: Problem, drawn: Bools) -> None:
        assert problem.localisation
        self._problem, self._drawn, self._taper = problem, drawn, problem.localisation.to_sites
        correlated = problem.correlated.sd**2 if problem.correlated else 0
        self.innovation = sample_variance(problem.proxies, drawn) + correlated + problem.noise
        self._factors = Factors(*self.innovation.shape)

    def assimilate(self, site: int) -> Change:
        problem, drawn, here = self._problem, self._drawn, self._factors.rows[..., site]
        c = centre(problem.proxies[site], drawn) / (drawn[0].sum() - 1) @ problem.proxies.T
        if problem.correlated:
            c += problem.correlated.rows(np.array([site]))
        c -= self._factors.combine(here[:, np.arange(here.shape[1]) ^ 1])  # each with its partner
        variance = c[:, site]
        step = square_root_step(variance, problem.noise[site])
        b = step[:, None] * self._taper[site] * c
        partner = c - variance[:, None] * b / 2
        self._factors.append(b)
        self._factors.append(partner)
        self.innovation = self.innovation - 2 * b * partner
        return Change(step[:, None] * (2 * partner - c), b, step, variance)


@on_first_call(fastmath={"reassoc", "contract"})
def _squared_cov(cross: Floats, taper: Floats, left: Floats, right: Floats, write: bool) -> Floats:
    """Σ (ρB)² over the target's rows, (realisation, site), where B = cross − left·right."""
    tiles, realisations, sites, width = cross.shape
    squared_cov = np.zeros((realisations, sites))
    zero = np.zeros(1, cross.dtype)[0]
    for tile in range(tiles):
        for r in range(realisations):
            v = right[tile, r]
            for s in range(sites):
                row, rho, total = cross[tile, r, s], taper[tile, s], zero
                u0, u1, u2, u3 = left[r, s, 0], left[r, s, 1], left[r, s, 2], left[r, s, 3]
                if write:
                    for g in range(width):
                        value = row[g] - u0 * v[0, g] - u1 * v[1, g] - u2 * v[2, g] - u3 * v[3, g]
                        row[g] = value
                        total += (rho[g] * value) * (rho[g] * value)
                else:
                    for g in range(width):
                        value = row[g] - u0 * v[0, g] - u1 * v[1, g]
                        total += (rho[g] * value) * (rho[g] * value)
                squared_cov[r, s] += total
    return squared_cov


class Localised:
    """A block of realisations that holds rows × sites numbers for each."""

    def __init__(self, problem: Problem, drawn: Bools, taper: Floats) -> None:
        self._taper, self._sites = taper, AmongSites(problem, drawn)
        (tiles, sites, width), dtype = taper.shape, taper.dtype
        self._cross = aligned_zeros((tiles, len(drawn), sites, width), dtype)
        for r, sample in enumerate(drawn):
            scaled = centre(problem.proxies, sample) / (sample.sum() - 1)
            for tile, cross in enumerate(self._cross):
                target = problem.target[tile * width : (tile + 1) * width]
                cross[r, :, : len(target)] = scaled @ target.T
        self._left = np.zeros((len(drawn), sites, PENDING), dtype)
        self._right = aligned_zeros((tiles, len(drawn), PENDING, width), dtype)
        self._pending = 0
        self._total = sample_variance(problem.target, drawn).sum(axis=1)
        self._removed = np.zeros(len(drawn))
        self._score()

    def gains(self) -> Floats:
        return ratio(self._squared_cov, self._sites.innovation)

    def explained(self) -> Floats:
        return ratio(self._removed, self._total)

    def assimilate(self, site: int) -> None:
        change = self._sites.assimilate(site)
        picked = self._cross[:, :, site] - (self._left[:, None, site] @ self._right)[:, :, 0]
        tapered = self._taper[:, None, site] * picked
        a_p = np.vecdot(tapered, picked).sum(axis=0, dtype=np.float64)
        self._removed += change.removed(a_p, self._squared_cov[:, site])
        for left, right in ((change.on_tapered, tapered), (change.on_plain, picked)):
            self._left[..., self._pending], self._right[:, :, self._pending] = left, right
            self._pending += 1
        self._score()

    def _score(self) -> None:
        write = self._pending == PENDING
        self._squared_cov = _squared_cov(self._cross, self._taper, self._left, self._right, write)
        if write:
            self._left[:], self._pending = 0, 0
