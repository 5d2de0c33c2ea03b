"""Which algorithm of serial assimilation a problem takes, and what that costs in memory.

Every choice here depends on the problem alone, never on the cluster, so neither does the answer.
Sizes are 8 bytes a value, or 4 in single precision, times the lengths of the arrays that are kept.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design.localised import TILE, Localised, tiled_taper
from paleocloud.kernels.design.problem import Ensembles, Problem
from paleocloud.kernels.design.short_records import ShortRecords
from paleocloud.kernels.design.streamed import thinned
from paleocloud.kernels.design.unlocalised import (
    CorrelatedErrorSpace,
    EnsembleSpace,
    Factors,
    SiteSpace,
)

KEPT_BYTES = 2**30  # past this, localised covariances are streamed, in single precision
_BLOCK_BYTES = 2**27  # limits the memory of one task's block of realisations
_LARGEST_BLOCK = 50  # realisations, so that small problems too have blocks for several workers
STATIONS_BLOCK = 100  # realisations that share a tile while it is in the core's cache


@dataclass(frozen=True)
class Algorithm:
    """An algorithm's name, and the bytes it keeps for each realisation.

    With `thinning`, a realisation keeps one in so many of the target's rows, which only guess the picks.
    """

    name: str
    bytes_each: int
    thinning: int = 1
    largest_block: int = _LARGEST_BLOCK

    @property
    def ordered(self) -> bool:
        """Whether the order of the records changes what they explain."""
        return self.name in ("localised", "short-records")

    @property
    def block_size(self) -> int:
        return int(np.clip(_BLOCK_BYTES // self.bytes_each, 1, self.largest_block))


def choose_algorithm(
    rows: int,
    sites: int,
    steps: int,
    records: int,
    bootstrap: Bootstrap,
    *,
    localised: bool,
    short: bool,
    error_columns: int,
) -> Algorithm:
    """The fastest exact algorithm for a target of `rows` × `steps` that will take `records` records.

    `error_columns` are those that short records need for their correlated error.
    """
    if short:
        kept = rows if localised else min(rows, steps)
        return Algorithm("short-records", 8 * (kept + 2 * sites) * (bootstrap.size + error_columns))
    if localised:
        return _localised(rows, sites, records, bootstrap.count)
    if sites <= steps:
        return Algorithm("site-space", 8 * sites * (2 * sites + 3 * records))
    return Algorithm("ensemble-space", 8 * (4 * sites + 2 * steps * records))


def _localised(rows: int, sites: int, records: int, realisations: int) -> Algorithm:
    among_sites = 8 * sites * Factors.capacity(2 * records)
    if 8 * rows * sites * realisations <= KEPT_BYTES:
        return Algorithm("localised", 8 * rows * sites + among_sites)
    fitting_rows = max(KEPT_BYTES // 2 // (4 * sites * realisations * TILE), 1) * TILE
    thinning = max(math.ceil(rows / fitting_rows), 2)
    # Each block keeps other rows, and there are enough blocks for all the rows if possible.
    largest = min(math.ceil(realisations / thinning), _LARGEST_BLOCK)
    size = 4 * math.ceil(rows / thinning) * sites + among_sites
    return Algorithm("localised", size, thinning, largest)


def builder(problem: Problem, algorithm: Algorithm) -> Callable[[Bools, int], Ensembles]:
    """A function from a block's samples, (realisation, time), and its number to its ensembles."""
    if algorithm.thinning > 1:
        return partial(_thinned, problem, algorithm.thinning)
    build: Callable[[Bools], Ensembles]
    if problem.covered is not None:
        build = partial(ShortRecords, problem)
    elif problem.localisation is not None:
        build = partial(Localised, problem, taper=tiled_taper(problem, np.float64))
    elif algorithm.name == "site-space":
        build = partial(SiteSpace, problem)
    else:
        build = partial(CorrelatedErrorSpace if problem.correlated else EnsembleSpace, problem)
    return lambda drawn, _: build(drawn)


def _thinned(problem: Problem, thinning: int, drawn: Bools, number: int) -> Ensembles:
    part = thinned(problem, thinning, number)
    return Localised(part, drawn, tiled_taper(part, np.float32))


class AlternatingTargets:
    """Variables that every record measures, whose targets take turns to choose after `existing` records."""

    def __init__(self, variables: Sequence[Ensembles], existing: int) -> None:
        self._variables, self._turn = variables, -existing

    def gains(self) -> Floats:
        return self._variables[self._turn % len(self._variables)].gains()

    def assimilate(self, site: int) -> None:
        self._turn += 1
        for variable in self._variables:
            variable.assimilate(site)

    def explained(self) -> Floats:
        return np.mean([variable.explained() for variable in self._variables], axis=0)
