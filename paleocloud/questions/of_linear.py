"""The uncertainty of `kalman` and `reduced-space`, from their joint errors. It is exact, and not sampled."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.kernels.joint.normals import DRAWS_A_BLOCK
from paleocloud.kernels.joint.rows import Means
from paleocloud.posterior.joint_variables import JOINT, MARKER, from_variables
from paleocloud.questions import linear_maps, means
from paleocloud.questions.linear_cells import StoredCells
from paleocloud.questions.question import Area, Question
from paleocloud.questions.reconstruction import Reconstruction
from paleocloud.questions.uncertainty import of_normal

# Of a stored mean and of any other. More share their solves, and take more memory.
_DRAWS_AT_ONCE = {True: 40 * DRAWS_A_BLOCK, False: 8 * DRAWS_A_BLOCK}
_latest: list[tuple[object, JointErrors]] = []
"""The errors of the result that was last asked, after what identifies it: building them takes a second."""


@dataclass(frozen=True)
class OfLinear:
    reconstruction: Reconstruction

    def __post_init__(self) -> None:
        if self.reconstruction.result[MARKER].size != len(self.reconstruction.years):
            raise self.reconstruction.not_whole()

    @property
    def independent_steps(self) -> bool:
        return JOINT + "slow_means" not in self.reconstruction.result

    def spread(self, question: Question, mean: xr.DataArray) -> dict[str, xr.DataArray]:
        sd = means.stored_sd(self.reconstruction, question)
        return of_normal(mean, mean.copy(data=self._sd(question)) if sd is None else sd)

    def draws(self, area: Area | None, count: int, seed: int) -> xr.DataArray:
        if area is None:
            return self.reconstruction.labelled(
                linear_maps.drawn(self._grid, self._variables, count, seed),
                "draw",
                "step",
                on_grid=True,
            )
        (rows, row), steps = self._means(area), range(len(self.reconstruction.years))
        stored, parts = area.stored is not None, []
        for block in blocks(count, _DRAWS_AT_ONCE[stored]):
            draws = self._errors.draws(block, seed, whole=not stored)
            parts.append(draws.of(rows, steps, draws.baseline(rows))[..., row])
        mean = means.regional(self.reconstruction, area, np.array(steps))
        return xr.DataArray(mean + np.concatenate(parts), dims=("draw", "step"))

    def _sd(self, question: Question) -> Any:
        weights, steps = question.weights, range(len(self.reconstruction.years))
        if question.area:
            rows, row = self._means(question.area)
            if weights is not None:
                return np.sqrt(self._errors.variance(rows, weights)[row])
            baseline = self._errors.baseline(rows, question.less)
            return np.sqrt(self._errors.in_steps(rows, steps, baseline).whole[:, row])
        if weights is None:
            return linear_maps.of_sd(self._grid, self._variables, question.less)
        variance = np.full(self.reconstruction.area.size, np.nan)
        for tile in self._grid.tiles(~np.isnan(self.reconstruction.area)):
            variance[tile.cells] = self._errors.variance(
                self._grid.cells(tile, self._errors), weights
            )
        return np.sqrt(variance).reshape(self.reconstruction.grid.shape)

    def _means(self, area: Area) -> tuple[Means, int]:
        """Some means, and which of them is the area's."""
        errors, grid = self._errors, self._grid
        if area.stored is not None:
            assert errors.stored is not None
            return errors.stored, grid.field * (1 + len(self.reconstruction.indices)) + area.stored
        assert area.weights is not None
        shares = (
            errors.means(grid.read(tile), area.weights[None, tile.cells])
            for tile in grid.tiles(area.weights > 0)
        )
        return reduce(add, shares), 0

    @cached_property
    def _variables(self) -> xr.Dataset:
        """Those of the joint errors, without any map."""
        result = self.reconstruction.result
        dims = {name: variable.dims for name, variable in result.data_vars.items()}
        return result[
            [
                name
                for name in dims
                if dims[name] and all(str(dim).startswith(JOINT) for dim in dims[name])
            ]
        ]

    @cached_property
    def _errors(self) -> JointErrors:
        """A published result is known by its run, and one in memory by an array of its own."""
        result = self.reconstruction.result
        run = result.attrs.get("run_id")
        identity = run or result.variables[MARKER].values
        for known, errors in _latest:
            if known is identity or (isinstance(known, str) and known == run):
                return errors
        errors = from_variables(self._variables)
        _latest[:] = [(identity, errors)]
        return errors

    @cached_property
    def _grid(self) -> StoredCells:
        return StoredCells(self.reconstruction)
