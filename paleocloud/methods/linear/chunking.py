"""How a linear reconstruction is cut up: into parts of the grid, and each into chunks of steps.

A part's prior is read once and held while its steps are done. The cut follows the job alone, and
never the cluster.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from paleocloud.analysis.output import precision
from paleocloud.analysis.result_grid import STEPS_A_CHUNK, ResultGrid
from paleocloud.kernels.bootstrap import blocks
from paleocloud.methods.linear.setup import Setup

LARGE_VALUES = 2**23
"""Past this, no one chunking makes both a map and a cell's series cheap to read."""
PRIOR_VALUES = 2**24  # of one part
_TASK_VALUES = 2**24  # of one task, which wait in memory to be written as series
_BLOCK_BYTES = 2**27
_READ_BYTES, _READ_REQUESTS = 3e6, 8  # what one map, or one cell's series, should cost a reader
_SMALL_GRID = 5000  # cells: there, setting a block up costs as much as a chunk's update


@dataclass(frozen=True)
class RowRange:
    """Some rows of the grid of one of the fields, by its number."""

    field: int
    rows: range


@dataclass(frozen=True)
class Chunking:
    """A task does `task_steps` of one part, `solve_steps` at a time, and stores `chunk_steps` together.

    `grids` have the chunks for maps. A large result also has `series_grids`, with those of its copy.
    """

    parts: list[list[RowRange]]
    task_steps: int
    solve_steps: int
    chunk_steps: int
    grids: list[ResultGrid]
    series_grids: list[ResultGrid]

    def most_cells(self) -> int:
        """In one part."""
        return max(
            sum(len(span.rows) * self.grids[span.field].width for span in part)
            for part in self.parts
        )


def chunking_of(setup: Setup) -> Chunking:
    grids, steps = ResultGrid.of_fields(setup.fields), len(setup.steps)
    cells = max(field.valid.size for field in setup.fields)
    chunk = _steps_at_once(setup)
    block = chunk * (2 if setup.settings.calibrate and cells < _SMALL_GRID else 1)
    most_cells = PRIOR_VALUES // len(setup.first_field.steps)
    if cells * steps <= LARGE_VALUES or not setup.steps.dims:
        return Chunking(_parts(grids, most_cells), block, block, chunk, grids, [])
    a_read = _READ_BYTES / np.dtype(precision({"values": cells * steps})).itemsize
    chunk = int(np.clip(a_read // cells, 1, chunk))
    block -= block % chunk
    # More tasks cost a series more requests. More parts cost a map more, and repeat the solves.
    tasks = max(_READ_REQUESTS, math.sqrt(cells * steps / _TASK_VALUES))
    task_steps = block * math.ceil(steps / tasks / block)
    most_cells = min(most_cells, _TASK_VALUES // task_steps)
    series_grids = [_for_series(grid, int(a_read // steps), most_cells) for grid in grids]
    grids = [_for_maps(grid, most_cells) for grid in series_grids]
    return Chunking(_parts(grids, most_cells), task_steps, block, chunk, grids, series_grids)


def _steps_at_once(setup: Setup) -> int:
    scheme = setup.scheme
    columns = scheme.modes or len(setup.first_field.steps)
    a_map = 8 * min(max(f.valid.size for f in setup.fields), 2**16)
    among_columns = setup.realisations > 1 and not setup.settings.calibrate
    moving = a_map * len(setup.records.used) * bool(scheme.prior_window and not setup.running_mean)
    a_step = max(16 * columns**2 * among_columns, a_map, moving)
    return int(np.clip(_BLOCK_BYTES // a_step, 1, STEPS_A_CHUNK))


def _for_series(grid: ResultGrid, cells: int, most_cells: int) -> ResultGrid:
    cells = int(np.clip(cells, 1, min(most_cells, grid.field.valid.size)))
    chunk = (max(cells // grid.width, 1), min(cells, grid.width))
    return replace(grid, chosen_chunk=chunk[: len(grid.field.shape)])


def _for_maps(for_series: ResultGrid, most_cells: int) -> ResultGrid:
    """Whole rows, and whole chunks of the copy, so that whoever has the rows can write both."""
    shape, unit = for_series.field.shape, for_series.chunk[0]
    units = min(
        math.ceil(shape[0] / _READ_REQUESTS / unit), most_cells // (for_series.width * unit)
    )
    return replace(for_series, chosen_chunk=(max(units, 1) * unit, *shape[1:]))


def _parts(grids: list[ResultGrid], most_cells: int) -> list[list[RowRange]]:
    """Each field in rows of whole chunks. Small fields share a part, and so its solves."""
    parts: list[list[RowRange]] = []
    room = 0
    for number, grid in enumerate(grids):
        height = max(most_cells // (grid.width * grid.chunk[0]), 1) * grid.chunk[0]
        whole = grid.field.valid.size <= most_cells
        for rows in blocks(grid.field.shape[0], grid.field.shape[0] if whole else height):
            if len(rows) * grid.width > room:
                parts.append([])
                room = most_cells
            parts[-1].append(RowRange(number, rows))
            room -= len(rows) * grid.width
    return parts
