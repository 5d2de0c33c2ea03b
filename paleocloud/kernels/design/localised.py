"""Serial assimilation with localisation, on B = cov(Y, J) and C = cov(Y, Y) in place of J and Y.

Comboul et al. (2015), eq. 10 and 11. A record turns J into J − a·y and Y into Y − b·y, which
changes B and C by rank 2. One pass over B applies that change and sums the next scores. Memory
bandwidth bounds the pass, so changes are applied on the fly and written back two records at a time.
"""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, ratio
from paleocloud.kernels.bootstrap import centre, sample_variance
from paleocloud.kernels.compiled import on_first_call
from paleocloud.kernels.design.problem import Localisation, Problem

TILE = 512  # target rows: a tile's taper stays in the core's cache while B streams past
PENDING = 4  # rank-1 changes held back, two for each record


def square_root_step(variance: Floats, noise: Floats) -> Floats:
    """β / E of eq. 11: times a covariance, the multiple of the record to take from a series."""
    innovation = variance + noise
    return ratio(np.ones(1), innovation + np.sqrt(np.maximum(noise * innovation, 0)))


def _tiled(values: Floats, dtype: type) -> Floats:
    """(site, row) as (tile, site, row in tile), padded with zeros."""
    padded = np.zeros((len(values), -(-values.shape[1] // TILE) * TILE), dtype)
    padded[:, : values.shape[1]] = values
    return padded.reshape(len(values), -1, TILE).swapaxes(0, 1)


@dataclass(frozen=True)
class TiledTaper:
    """A localisation laid out for the pass over B, in the precision that B is kept in."""

    to_target: Floats
    to_sites: Floats

    @classmethod
    def of(cls, localisation: Localisation, dtype: type) -> "TiledTaper":
        tiled = np.ascontiguousarray(_tiled(localisation.to_target, dtype))
        return cls(tiled, localisation.to_sites)


@on_first_call(fastmath={"reassoc", "contract"})
def _overlap(cross: Floats, taper: Floats, left: Floats, right: Floats, write: bool) -> Floats:
    """Σ (ρB)² over the target's rows, (realisation, site), where B = cross − left·right."""
    tiles, realisations, sites, _ = cross.shape
    overlap = np.zeros((realisations, sites))
    zero = np.zeros(1, cross.dtype)[0]
    for tile in range(tiles):
        for r in range(realisations):
            v = right[tile, r]
            for s in range(sites):
                row, rho, total = cross[tile, r, s], taper[tile, s], zero
                u0, u1, u2, u3 = left[r, s, 0], left[r, s, 1], left[r, s, 2], left[r, s, 3]
                if write:
                    for g in range(TILE):
                        value = row[g] - u0 * v[0, g] - u1 * v[1, g] - u2 * v[2, g] - u3 * v[3, g]
                        row[g] = value
                        total += (rho[g] * value) * (rho[g] * value)
                else:
                    for g in range(TILE):
                        value = row[g] - u0 * v[0, g] - u1 * v[1, g]
                        total += (rho[g] * value) * (rho[g] * value)
                overlap[r, s] += total
    return overlap


class Localised:
    """A block of realisations that holds rows × sites numbers for each."""

    def __init__(self, problem: Problem, held: Bools, taper: TiledTaper) -> None:
        self._noise, self._taper = problem.noise, taper
        tiles, sites, _ = taper.to_target.shape
        dtype = taper.to_target.dtype
        proxies = centre(problem.proxies, held[:, None, :])
        scaled = proxies / (held[0].sum() - 1)
        self._c = scaled @ proxies.mT + (problem.shared.rows() if problem.shared else 0)
        self._cross = np.zeros((tiles, len(held), sites, TILE), dtype)
        for tile, cross in enumerate(self._cross):
            target = problem.target[tile * TILE : (tile + 1) * TILE]
            product = scaled.reshape(-1, problem.steps) @ target.T
            cross[..., : len(target)] = product.reshape(len(held), sites, -1)
        self._left = np.zeros((len(held), sites, PENDING), dtype)
        self._right = np.zeros((tiles, len(held), PENDING, TILE), dtype)
        self._pending = 0
        self._total = sample_variance(problem.target, held).sum(axis=1)
        self._removed = np.zeros(len(held))
        self._score()

    def gains(self) -> Floats:
        return ratio(self._overlap, np.einsum("rss->rs", self._c) + self._noise)

    def explained(self) -> Floats:
        return ratio(self._removed, self._total)

    def assimilate(self, site: int) -> None:
        c = self._c[:, site].copy()
        variance = c[:, site]
        step = square_root_step(variance, self._noise[site])
        b = step[:, None] * self._taper.to_sites[site] * c
        after = c - variance[:, None] * b
        self._c -= np.stack([b, c], axis=2) @ np.stack([after, b], axis=1)

        picked = self._cross[:, :, site] - (self._left[:, None, site] @ self._right)[:, :, 0]
        tapered = self._taper.to_target[:, None, site] * picked  # a, but for the factor `step`
        shared = np.vecdot(tapered, picked).sum(axis=0, dtype=np.float64)
        self._removed += 2 * step * shared - step**2 * variance * self._overlap[:, site]
        for left, right in ((step[:, None] * after, tapered), (b, picked)):
            self._left[..., self._pending], self._right[:, :, self._pending] = left, right
            self._pending += 1
        self._score()

    def _score(self) -> None:
        write = self._pending == PENDING
        self._overlap = _overlap(self._cross, self._taper.to_target, self._left, self._right, write)
        if write:
            self._left[:], self._pending = 0, 0
