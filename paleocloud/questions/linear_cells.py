"""The roots of a linear reconstruction's cells, as its result holds them."""

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.kernels.joint.rows import Cells, GridCells
from paleocloud.posterior.joint_variables import map_names
from paleocloud.questions.reconstruction import Reconstruction, Tile


class StoredCells:
    def __init__(self, reconstruction: Reconstruction) -> None:
        self.reconstruction, variables = reconstruction, reconstruction.result.variables
        self.field = reconstruction.result.attrs["variables"].split().index(reconstruction.field)
        self._names = map_names(reconstruction.field)
        self.root = variables[self._names.root]

    def tiles(self, wanted: Bools) -> list[Tile]:
        sizes = self.reconstruction.result.sizes
        return list(self.reconstruction.tiles(wanted, self.root, len(self.root) + sizes["record"]))

    def read(self, tile: Tile) -> GridCells:
        variables = self.reconstruction.result.variables
        root, kept, remainder = (
            tile.read(variables[name]).T.astype(float) if name in variables else None
            for name in self._names
        )
        assert root is not None
        places = sphere.unit_vectors(
            *(degrees[tile.cells] for degrees in self.reconstruction.centres)
        )
        remainder = np.zeros(len(root)) if remainder is None else remainder
        return GridCells(self.field, root, root if kept is None else kept, places, remainder)

    def cells(self, tile: Tile, errors: JointErrors) -> Cells:
        return errors.cells(self.read(tile))
