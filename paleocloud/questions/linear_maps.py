"""A linear reconstruction's maps of every step, as Dask arrays that are made on demand."""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.joint.errors import Baseline, Draws, JointErrors
from paleocloud.kernels.joint.normals import DRAWS_A_BLOCK
from paleocloud.kernels.joint.rows import Cells
from paleocloud.posterior.joint_variables import from_variables
from paleocloud.questions.linear_cells import StoredCells
from paleocloud.questions.reconstruction import VALUES_AT_ONCE, Tile


def of_sd(grid: StoredCells, variables: xr.Dataset, less: Floats | None) -> dask.array.Array:
    """Of each step `less` a mean of steps. `variables` are those of the joint errors."""
    graph = _Graph(grid, variables, 1)
    for row, tile in enumerate(graph.tiles):
        baseline = graph.add(partial(_baseline, less), graph.errors, graph.cells[row])
        for step, steps in enumerate(graph.steps):
            sd = partial(_sd_in_tile, tile, steps)
            graph.chunk((step, row), sd, graph.errors, graph.cells[row], baseline)
    return graph.array()


def drawn(grid: StoredCells, variables: xr.Dataset, count: int, seed: int) -> dask.array.Array:
    """Whole blocks are drawn and then cut, so that a draw does not depend on how many there are."""
    graph, mean = _Graph(grid, variables, DRAWS_A_BLOCK), grid.reconstruction.variable("mean")
    mean = mean if grid.reconstruction.time else mean.set_dims(("step", *mean.dims))
    stored, numbers = (
        graph.add(lambda: mean),
        blocks(-(-count // DRAWS_A_BLOCK) * DRAWS_A_BLOCK, DRAWS_A_BLOCK),
    )
    draws = [
        graph.add(partial(JointErrors.draws, draws=block, seed=seed), graph.errors)
        for block in numbers
    ]
    for row, tile in enumerate(graph.tiles):
        baselines = [graph.add(Draws.baseline, block, graph.cells[row]) for block in draws]
        for step, steps in enumerate(graph.steps):
            in_tile = graph.add(partial(_read_steps, tile, steps), stored)
            for number, block in enumerate(draws):
                function = partial(_drawn_in_tile, tile, steps)
                graph.chunk(
                    (number, step, row),
                    function,
                    in_tile,
                    block,
                    graph.cells[row],
                    baselines[number],
                )
    return graph.array(numbers)[:count]


class _Graph:
    """Dask's tasks for maps of every step. A chunk has some `steps` of one of the `tiles`, which
    cover the grid. `errors` and each tile's `cells` are keys that tasks may take."""

    def __init__(self, grid: StoredCells, variables: xr.Dataset, draws: int) -> None:
        self._name, self._tasks = f"paleocloud-{uuid.uuid4().hex}", dict[Any, Any]()
        reconstruction = grid.reconstruction
        valid, self._shape = ~np.isnan(reconstruction.area), reconstruction.grid.shape
        self.tiles = [
            replace(
                tile,
                cells=tile.cells[valid[tile.cells]],
                positions=tile.positions[valid[tile.cells]],
            )
            for tile in grid.tiles(np.ones(len(valid), bool))
        ]
        at_once = max(VALUES_AT_ONCE // (draws * math.prod(self.tiles[0].shape)), 1)
        self.steps = blocks(len(reconstruction.years), at_once)
        self.errors, held = self.add(partial(from_variables, variables)), self.add(lambda: grid)
        self.cells = [
            self.add(partial(_cells_in_tile, tile), held, self.errors) for tile in self.tiles
        ]

    def add(self, function: Callable[..., Any], *keys: Any) -> tuple[str, int]:
        key = f"coefficients-{self._name}", len(self._tasks)
        self._tasks[key] = (function, *keys)
        return key

    def chunk(self, index: tuple[int, ...], function: Callable[..., Floats], *keys: Any) -> None:
        self._tasks[self._name, *index, *[0] * (len(self._shape) - 1)] = (function, *keys)

    def array(self, *leading: Sequence[range]) -> dask.array.Array:
        chunks = [tuple(map(len, ranges)) for ranges in (*leading, self.steps)]
        chunks += [
            tuple(tile.shape[0] for tile in self.tiles),
            *((n,) for n in self._shape[1:]),
        ]
        return dask.array.Array(self._tasks, self._name, tuple(chunks), float)


def _cells_in_tile(tile: Tile, grid: StoredCells, errors: JointErrors) -> Cells:
    return grid.cells(tile, errors)


def _baseline(less: Floats | None, errors: JointErrors, cells: Cells) -> Baseline | None:
    return errors.baseline(cells, less)


def _sd_in_tile(
    tile: Tile, steps: range, errors: JointErrors, cells: Cells, baseline: Baseline | None
) -> Floats:
    return tile.filled(np.sqrt(errors.in_steps(cells, steps, baseline).whole))


def _read_steps(tile: Tile, steps: range, variable: xr.Variable) -> Floats:
    return tile.read(variable, slice(steps.start, steps.stop))


def _drawn_in_tile(
    tile: Tile, steps: range, mean: Floats, draws: Draws, cells: Cells, baseline: Floats | float
) -> Floats:
    return tile.filled(mean + draws.of(cells, steps, baseline))
