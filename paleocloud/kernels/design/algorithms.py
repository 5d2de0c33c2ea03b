"""Which algorithm of serial assimilation a problem takes, and what that costs in memory.

Every choice here depends on the problem alone, never on the cluster, so neither does the answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design.localised import Localised, TiledTaper
from paleocloud.kernels.design.problem import Ensembles, Problem
from paleocloud.kernels.design.short_records import ShortRecords
from paleocloud.kernels.design.unlocalised import EnsembleSpace, SharedErrorSpace, SiteSpace

DOUBLE_PRECISION_BYTES = 2**30  # past this, localised covariances are kept in float32
_BLOCK_BYTES = 2**27
_LARGEST_BLOCK = 50


@dataclass(frozen=True)
class Algorithm:
    """An algorithm's name, the bytes it keeps for each realisation, and their precision."""

    name: str
    bytes_each: int
    dtype: type = np.float64

    @property
    def ordered(self) -> bool:
        """Whether the order of the records changes what they explain."""
        return self.name in ("localised", "short-records")

    @property
    def block_size(self) -> int:
        return int(np.clip(_BLOCK_BYTES // self.bytes_each, 1, _LARGEST_BLOCK))


def choose_algorithm(
    rows: int,
    sites: int,
    steps: int,
    records: int,
    bootstrap: Bootstrap,
    *,
    localised: bool,
    short: bool,
    error_columns: int = 0,
) -> Algorithm:
    """The fastest exact algorithm for a target of `rows` × `steps` that will take `records` records.

    `error_columns` are those that short records need for the error that they share.
    """
    if short:
        kept = rows if localised else min(rows, steps)
        return Algorithm("short-records", 8 * (kept + 2 * sites) * (bootstrap.size + error_columns))
    if localised:
        double = 8 * rows * sites * bootstrap.count <= DOUBLE_PRECISION_BYTES
        each = (8 if double else 4) * rows * sites + 8 * sites**2
        return Algorithm("localised", each, np.float64 if double else np.float32)
    if sites <= steps:
        return Algorithm("site-space", 8 * sites * (2 * sites + 3 * records))
    return Algorithm("ensemble-space", 8 * (4 * sites + 2 * steps * records))


def builder(problem: Problem, algorithm: Algorithm) -> Callable[[Bools], Ensembles]:
    """A function from a block's samples, (realisation, time), to its ensembles."""
    if problem.covered is not None:
        return partial(ShortRecords, problem, covered=problem.covered)
    if problem.localisation is not None:
        return partial(
            Localised, problem, taper=TiledTaper.of(problem.localisation, algorithm.dtype)
        )
    if algorithm.name == "site-space":
        return partial(SiteSpace, problem)
    return partial(SharedErrorSpace if problem.shared else EnsembleSpace, problem)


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
