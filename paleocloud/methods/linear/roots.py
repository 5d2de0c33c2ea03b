"""The root of each cell's prior, which designs and questions read. This runs on a worker."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from paleocloud.analysis.output import Output
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.kernels.joint.rows import GridCells, Means
from paleocloud.methods.linear.chunking import Chunking
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.joint_model import grid_cells
from paleocloud.methods.linear.prior_chunks import PriorChunk
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.smoothing import Smoothed
from paleocloud.posterior.covariance import STORED
from paleocloud.posterior.joint_variables import map_names


def store(
    chunks: list[PriorChunk],
    innovations: Innovations,
    smoothed: Smoothed | None,
    errors: JointErrors,
    chunking: Chunking,
    output: Output,
) -> list[tuple[int, Means]]:
    """Gives each chunk's field, and its share of that field's area means."""
    shares = []
    for chunk in chunks:
        grid, cells = chunking.grids[chunk.field], grid_cells(chunk.prior, innovations, smoothed)
        names = map_names(grid.field.name)
        maps = {names.root: (cells.root.T, "for designs and questions: a root of the prior")}
        if innovations.modes:
            maps[names.kept] = cells.kept.T, "for questions: its part within the kept EOFs"
        if errors.independent and errors.has_remainder:
            remainder = errors.independent.remainder(replace(errors, slow=None).cells(cells))
            maps[names.remainder] = remainder, "for questions: the remainder's sd"
        for name, (values, long_name) in maps.items():
            columns = {f"{STORED}column": (len(values), len(values))} if values.ndim > 1 else {}
            if chunk.rows.start == 0:
                grid.create(output, name, columns, long_name)
            grid.write(output, name, [0] * len(columns), values, chunk.rows, chunk.cells)
        shares.append((chunk.field, errors.means(cells, chunk.weights)))
    return shares


class StoredRows(NamedTuple):
    """Whole chunks' `rows` of a `field`, by its number, on its `grid`."""

    field: int
    grid: ResultGrid
    rows: range

    @classmethod
    def of(cls, chunking: Chunking) -> list["StoredRows"]:
        return [
            cls(field, grid, rows)
            for field, grid in enumerate(chunking.grids)
            for rows in blocks(grid.field.shape[0], grid.chunk[0])
        ]

    @property
    def cells(self) -> Ints:
        """The valid ones."""
        first, end = (row * self.grid.width for row in (self.rows.start, self.rows.stop))
        return first + np.flatnonzero(self.grid.field.valid[first:end])

    def read(self, output: Output, name: str, *leading: slice) -> Floats:
        """(the leading dimension or 1, valid cell)."""
        values = output.read(name, (*leading, slice(self.rows.start, self.rows.stop)))
        by_cell = values.reshape(-1, len(self.rows) * self.grid.width)
        return by_cell[:, self.cells - self.rows.start * self.grid.width].astype(float)

    def grid_cells(self, output: Output, setup: Setup, errors: JointErrors) -> GridCells:
        field, names = self.grid.field, map_names(self.grid.field.name)
        root = self.read(output, names.root, slice(None)).T
        return GridCells(
            self.field,
            root,
            self.read(output, names.kept, slice(None)).T if setup.scheme.modes else root,
            sphere.unit_vectors(field.lat[self.cells], field.lon[self.cells]),
            self.read(output, names.remainder)[0] if errors.has_remainder else np.zeros(len(root)),
        )


def with_stored_means(
    errors: JointErrors, means: Means, setup: Setup, chunking: Chunking, output: Output
) -> JointErrors:
    """The cells' remainders depend on those means, so their sums take another pass over the roots."""
    regions = setup.observations.regions.values()
    # Without `calibrate` the indices keep the variances that the updates give them.
    settled = [True, *[not setup.settings.calibrate] * (len(regions) - 1)]
    errors = replace(errors, stored=means, settled=np.tile(settled, len(setup.fields)))
    remainders = np.split(np.zeros(means.remainder.shape), len(setup.fields))
    for part in StoredRows.of(chunking) if errors.has_remainder else ():
        weights = np.array([part.grid.field.weights(region)[part.cells] for region in regions])
        remainders[part.field] += weights @ errors.remainder_root(
            part.grid_cells(output, setup, errors)
        )
    return replace(errors, stored=replace(means, remainder=np.concatenate(remainders)))
