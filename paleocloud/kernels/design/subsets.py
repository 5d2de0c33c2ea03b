"""Whole networks at once, without localisation.

With C and M as in `unlocalised`, the network A removes the variance tr((C_AA + diag(r_A))⁻¹ M_AA).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.bootstrap import sample_variance
from paleocloud.kernels.compiled import on_first_call
from paleocloud.kernels.design.greedy import TIED
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.unlocalised import site_covariances


def worth(problem: Problem, drawn: Bools, records: Sequence[int]) -> Floats:
    """The explained fraction lost if one of `records` is left out: (realisation, record)."""
    index = list(records)
    correlated = problem.correlated and problem.correlated.at(np.array(index))
    network = replace(problem, proxies=problem.proxies[index], correlated=correlated)
    c, m = site_covariances(network, drawn)
    inverse = np.linalg.pinv(c + np.diag(problem.noise[index]), hermitian=True)
    lost = ratio(np.einsum("rab,rab->ra", inverse @ m, inverse), np.einsum("raa->ra", inverse))
    return ratio(lost, sample_variance(problem.target, drawn).sum(axis=1, keepdims=True))


def networks(sites: int, size: int, replicates: bool) -> int:
    """How many different networks of `size` records there are."""
    return math.comb(sites + size - 1 if replicates else sites, size)


def conditioned(
    problems: Sequence[Problem], existing: Sequence[int], candidates: Ints
) -> tuple[Floats, Floats, Floats]:
    """C, M and the noise at `candidates`, over the whole record, once `existing` are assimilated."""
    (problem,) = problems
    (c,), (m,) = site_covariances(problem, np.ones((1, problem.steps), bool))
    old, keep = list(existing), np.eye(len(c))
    keep[:, old] -= c[:, old] @ np.linalg.pinv(c[np.ix_(old, old)] + np.diag(problem.noise[old]))
    keep = keep[candidates]
    return keep @ c[:, candidates], keep @ m @ keep.T, problem.noise[candidates]


@on_first_call()
def best_network(
    first: int, moments: tuple[Floats, Floats, Floats], size: int, replicates: bool
) -> tuple[float, Ints]:
    """The most variance that `size` records can remove, of the networks whose lowest site is `first`.

    Depth first, so that networks share the updates of their common start.
    """
    c, m, noise = moments
    sites, step = len(noise), 0 if replicates else 1
    cs, ms = np.empty((size, sites, sites)), np.empty((size, sites, sites))
    cs[0], ms[0] = c, m
    chosen, removed = np.full(size, first), np.zeros(size + 1)
    best, most, depth = chosen.copy(), -1.0, 0
    while chosen[0] == first:
        p = chosen[depth]
        if p >= sites:
            depth -= 1
            chosen[depth] += 1
            continue
        innovation = cs[depth, p, p] + noise[p]
        precision = 1 / innovation if innovation > 0 else 0.0
        removed[depth + 1] = removed[depth] + ms[depth, p, p] * precision
        if depth == size - 1:
            if removed[size] > most * (1 + TIED):
                best[:], most = chosen, removed[size]
            chosen[depth] += 1
            continue
        for a in range(p + step, sites):
            ka = cs[depth, p, a] * precision
            stop = a + 1 if depth == size - 2 else sites  # the last pick needs only the diagonals
            for b in range(a, stop):
                kb = cs[depth, p, b] * precision
                cs[depth + 1, a, b] = cs[depth, a, b] - ka * cs[depth, p, b]
                mixed = ka * ms[depth, p, b] + kb * ms[depth, p, a]
                ms[depth + 1, a, b] = ms[depth, a, b] - mixed + ka * kb * ms[depth, p, p]
        depth += 1
        chosen[depth] = p + step
    return most, best
