"""Localised scores along a whole list of records, in one pass that keeps nothing.

Once the records are known, each row of the target evolves by itself. So a tile of B = cov(Y, J) is
made, taken through all the records while it is in the core's cache, and dropped. The list comes from
a search on a `thinned` target; these scores then confirm each of its picks, or correct it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints, aligned_zeros, ratio, tiled
from paleocloud.kernels.bootstrap import sample_variance
from paleocloud.kernels.compiled import on_first_call
from paleocloud.kernels.design.localised import TILE, AmongSites
from paleocloud.kernels.design.problem import Problem

_GROUP = 4  # records for each visit to a row of B; `_pass` is unrolled for exactly this many


def thinned(problem: Problem, thinning: int, part: int) -> Problem:
    """One of `thinning` lattices that share out the grid, weighted to stand for all of it."""
    assert problem.localisation
    local = problem.localisation
    row, column = local.on_grid
    # Nearly square, and with some of every row and column, so that it is fair to the grid's edges.
    slant = next(k for k in count(math.isqrt(thinning)) if math.gcd(k, thinning) == 1)
    kept = (row < 0) | ((row + slant * column - part) % thinning == 0)
    kept[0] |= not kept.any()
    return replace(
        problem,
        target=problem.target[kept] * np.sqrt(np.where(row[kept] < 0, 1, thinning))[:, None],
        localisation=replace(
            local, to_target=local.to_target[:, kept], on_grid=local.on_grid[:, kept]
        ),
    )


@dataclass(frozen=True)
class Streamed:
    """A localised problem in compact patches of the grid, so that many lie beyond a site's taper.

    `target` is (tile, time, row) and `taper` (tile, site, row). `same_as` is the first site with the
    same series as each, whose rounding it takes, so that their scores tie.
    """

    problem: Problem
    target: Floats
    taper: Floats
    same_as: Ints

    @classmethod
    def of(cls, problem: Problem) -> "Streamed":
        assert problem.localisation
        row, column = problem.localisation.on_grid
        order = np.lexsort((column, row // math.isqrt(TILE)))
        _, first, which = np.unique(problem.proxies, axis=0, return_index=True, return_inverse=True)
        target, taper = (
            tiled(values.astype(np.float32)[:, order], np.float32, TILE)
            for values in (problem.target.T, problem.localisation.to_target)
        )
        return cls(problem, target, taper, first[which.ravel()])

    def along(self, drawn: Bools, records: Sequence[int], first: int) -> tuple[Floats, Floats]:
        """Gains, (count, realisation, site), and the variance explained, (count, realisation), for
        each count of the `records` from `first` to all."""
        problem, sites = self.problem, AmongSites(self.problem, drawn)
        # Records that change nothing come first, for the scores before any, and fill the last group.
        length = _GROUP * (len(records) // _GROUP + 1)
        padded = np.array([-1, *records, *[-1] * _GROUP][:length])
        left = np.zeros((len(drawn), length, len(problem.noise), 2), np.float32)
        innovations, changes = [sites.innovation], []
        for k, site in enumerate(records, 1):
            changes.append(change := sites.assimilate(site))
            left[:, k, :, 0], left[:, k, :, 1] = change.on_tapered, change.on_plain
            innovations.append(sites.innovation)
        steps = np.nonzero(drawn)[1].reshape(len(drawn), -1)
        scaled = np.empty((len(drawn), len(problem.noise), steps.shape[1]), np.float32)
        for anomalies, sample in zip(scaled, steps, strict=True):
            series = problem.proxies[:, sample]
            anomalies[:] = (series - series.mean(axis=1, keepdims=True)) / (len(sample) - 1)
        work = [
            aligned_zeros((rows, TILE), np.float32)
            for rows in (steps.shape[1], len(problem.noise) + 1, 2 * _GROUP)
        ]
        squared_cov, sums = _pass(
            self.target, self.taper, self.same_as, scaled, steps, padded, left, first, *work
        )
        removed = [change.removed(*sums[k]) for k, change in enumerate(changes, 1)]
        total = sample_variance(problem.target, drawn).sum(axis=1)
        explained = ratio(np.cumsum([0 * total, *removed], axis=0), total)
        squared_cov = squared_cov.swapaxes(0, 1)[first : len(records) + 1]
        return ratio(squared_cov, np.array(innovations[first:])), explained[first:]


@on_first_call(fastmath={"reassoc", "contract"})
def _pass(
    target: Floats,
    taper: Floats,
    same_as: Ints,
    scaled: Floats,
    steps: Ints,
    records: Ints,
    left: Floats,
    first: int,
    sample: Floats,
    cross: Floats,
    v: Floats,
) -> tuple[Floats, Floats]:
    """Σ (ρB)² after each record from the `first`, (realisation, record, site), and each record's
    Σ a·p and Σ a·a, (record, 2, realisation). `sample`, `cross` and `v` are work arrays."""
    realisations, length, sites, _ = left.shape
    squared_cov, sums = np.zeros((realisations, length, sites)), np.zeros((length, 2, realisations))
    zero, last = np.float32(0), np.full(sites, -1)
    for k in range(length):
        if records[k] >= 0:
            last[records[k]] = k

    def coefficients(r: int, site: int, k: int) -> Any:
        u = left[r, k:, site]
        return u[0, 0], u[0, 1], u[1, 0], u[1, 1], u[2, 0], u[2, 1], u[3, 0], u[3, 1]

    def stages(value: float, u: Any, g: int) -> Any:
        """An element of B after each record of the group."""
        x0 = value - u[0] * v[0, g] - u[1] * v[1, g]
        x1 = x0 - u[2] * v[2, g] - u[3] * v[3, g]
        x2 = x1 - u[4] * v[4, g] - u[5] * v[5, g]
        return x0, x1, x2, x2 - u[6] * v[6, g] - u[7] * v[7, g]

    def added(t: Any, rho: float, x: Any) -> Any:
        x0, x1, x2, x3 = rho * x[0], rho * x[1], rho * x[2], rho * x[3]
        return t[0] + x0 * x0, t[1] + x1 * x1, t[2] + x2 * x2, t[3] + x3 * x3

    place = np.empty(sites, np.int64)
    for tile in range(len(target)):
        reaches = np.array([taper[tile, s].any() for s in range(sites)])
        near = np.flatnonzero(reaches)
        if not len(near):
            continue
        # A site that does not reach this tile matters only until its last record.
        pairs = len(near) + len(near) % 2
        wanted = np.concatenate(
            (near, near[-1:][: pairs - len(near)], np.flatnonzero(~reaches & (last >= 0)))
        )
        place[:] = -1
        place[wanted] = np.arange(len(wanted))
        for r in range(realisations):
            for t in range(len(sample)):
                into, source = sample[t], target[tile, steps[r, t]]
                for g in range(TILE):
                    into[g] = source[g]
            np.dot(scaled[r][wanted], sample, cross[: len(wanted)])
            for i, s in enumerate(wanted):
                if place[same_as[s]] >= 0 and place[same_as[s]] != i:
                    cross[i] = cross[place[same_as[s]]]
            for k in range(0, length, _GROUP):
                for j in range(_GROUP):  # each record's a and p, as they are at its turn
                    site, a, p = records[k + j], v[2 * j], v[2 * j + 1]
                    if site < 0:
                        continue
                    row, rho, a_p, a_a = cross[place[site]], taper[tile, site], zero, zero
                    for g in range(TILE):
                        p[g] = row[g]
                    for i in range(j):
                        ui, bi = left[r, k + i, site, 0], left[r, k + i, site, 1]
                        earlier_a, earlier_p = v[2 * i], v[2 * i + 1]
                        for g in range(TILE):
                            p[g] -= ui * earlier_a[g] + bi * earlier_p[g]
                    for g in range(TILE):
                        a[g] = rho[g] * p[g]
                        a_p += a[g] * p[g]
                        a_a += a[g] * a[g]
                    sums[k + j, 0, r] += a_p
                    sums[k + j, 1, r] += a_a
                scored = pairs if k + _GROUP > first else 0
                for i in range(0, scored, 2):  # two sites share each load of v
                    s, z = wanted[i], wanted[i + 1]
                    row, rho, u = cross[i], taper[tile, s], coefficients(r, s, k)
                    other, sigma, w = cross[i + 1], taper[tile, z], coefficients(r, z, k)
                    x_sums = y_sums = (zero, zero, zero, zero)
                    for g in range(TILE):
                        x, y = stages(row[g], u, g), stages(other[g], w, g)
                        x_sums, y_sums = added(x_sums, rho[g], x), added(y_sums, sigma[g], y)
                        row[g], other[g] = x[3], y[3]
                    for j in range(_GROUP):
                        squared_cov[r, k + j, s] += x_sums[j]
                        squared_cov[r, k + j, z] += y_sums[j] if z != s else 0
                for i in range(scored, len(wanted)):
                    if i < pairs or last[wanted[i]] >= k + _GROUP:
                        row, u = cross[i], coefficients(r, wanted[i], k)
                        for g in range(TILE):
                            row[g] = stages(row[g], u, g)[3]
    return squared_cov, sums
