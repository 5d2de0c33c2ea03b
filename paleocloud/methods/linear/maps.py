"""Writing a linear reconstruction's maps, a task at a time, and the area means that come of them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Arrays, Output, precision
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.methods.linear.chunking import Chunking
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.prior_chunks import PriorChunk, added, area_rows
from paleocloud.methods.linear.rows import Rows, Update
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.smoothing import Smoothed
from paleocloud.methods.linear.updates import update_for
from paleocloud.store.runs import SERIES

_COPIED = ("mean", "sd")


def create(setup: Setup, chunking: Chunking, output: Output) -> None:
    steps = len(setup.steps)
    for number, grid in enumerate(chunking.grids):
        name, time = grid.field.name, dict.fromkeys(setup.steps.dims, (steps, chunking.chunk_steps))
        about = {"mean": f"reconstructed {name}", "sd": f"standard deviation of {name}"}
        if setup.scheme.modes:
            about["sd_modes"] = "the same within the kept EOFs alone"
        if setup.realisations:
            about["sd_realisations"] = f"the part of {name}_sd that lies between realisations"
        for key, long_name in about.items():
            grid.create(output, f"{name}_{key}", time, long_name)
        for key in _COPIED if chunking.series_grids else ():
            by_task = dict.fromkeys(time, (steps, chunking.task_steps))
            chunking.series_grids[number].create(
                output, f"{SERIES}/{name}_{key}", by_task, about[key]
            )
    if chunking.series_grids:
        coords = xr.merge(
            [grid.coords() for grid in chunking.grids], compat="override", join="exact"
        )
        output.add_group(SERIES, coords.assign_coords(setup.steps.coords()))


def summed(
    block: range, chunks: list[PriorChunk], innovations: Innovations, smoothed: Smoothed | None
) -> Floats:
    """The reconstruction of the chunks' cells, summed over the block's steps."""
    update = update_for(innovations, smoothed, block)
    return np.concatenate(
        [(b.baseline + update.moments(update.prepared(b.prior)).mean).sum(axis=0) for b in chunks]
    )


@dataclass(frozen=True)
class Task:
    """Some steps of one part of the grid, by its number.

    Area means are linear in the cells, so their terms are summed from part to part: `carried` is what
    the parts before have left.
    """

    part: int
    steps: range
    carried: Arrays


def write_task(
    task: Task,
    chunks: list[PriorChunk],
    innovations: Innovations,
    smoothed: Smoothed | None,
    errors: JointErrors,
    chunking: Chunking,
    output: Output,
) -> Arrays:
    """Write the task's maps. The last part's task gives its steps' area means and the amplitudes of any
    modes; any other's gives what the next is to carry."""
    writer = _TaskWriter(task, chunks, innovations, smoothed, errors, chunking, output)
    return output.remember(f"steps-{task.steps.start}-part-{task.part}", writer.write)


@dataclass(frozen=True)
class _TaskWriter:
    task: Task
    chunks: list[PriorChunk]
    innovations: Innovations
    smoothed: Smoothed | None
    errors: JointErrors
    chunking: Chunking
    output: Output

    def write(self) -> Arrays:
        steps, sums, by_solve = self.task.steps, dict(self.task.carried), list[Arrays]()
        waiting = [self._room_for_series(chunk) for chunk in self.chunks]
        for start in range(0, len(steps), self.chunking.solve_steps):
            block = steps[start : start + self.chunking.solve_steps]
            update = update_for(self.innovations, self.smoothed, block)
            for chunk, series in zip(self.chunks, waiting, strict=True):
                prepared = update.prepared(chunk.prior)
                maps = self._write_maps(chunk, block, update, prepared)
                for key, values in series.items():
                    values[start : start + len(block)] = maps[key]
                shares = chunk.area_sums(prepared).items()
                sums = added(sums, {f"{start}/{key}": share for key, share in shares})
            if self.task.part == len(self.chunking.parts) - 1:
                own = {k.split("/")[1]: v for k, v in sums.items() if k.startswith(f"{start}/")}
                by_solve.append(self._series(update, own))
        for chunk, series in zip(self.chunks, waiting, strict=True):
            for key, values in series.items():
                grid = self.chunking.series_grids[chunk.field]
                name = f"{SERIES}/{grid.field.name}_{key}"
                grid.write(self.output, name, [steps.start], values, chunk.rows, chunk.cells)
        return (
            {key: np.concatenate([one[key] for one in by_solve]) for key in by_solve[0]}
            if by_solve
            else sums
        )

    def _room_for_series(self, chunk: PriorChunk) -> Arrays:
        if not self.chunking.series_grids:
            return {}
        setup, shape = self.innovations.setup, (len(self.task.steps), len(chunk.cells))
        stored = precision(
            {"steps": len(setup.steps), "cells": setup.fields[chunk.field].valid.size}
        )
        return {key: np.empty(shape, stored) for key in _COPIED}

    def _write_maps(
        self, chunk: PriorChunk, block: range, update: Update, prepared: Rows
    ) -> Arrays:
        setup, grid = self.innovations.setup, self.chunking.grids[chunk.field]
        name, start = grid.field.name, [block.start] if setup.steps.dims else []
        moments, where = update.moments(prepared), (chunk.rows, chunk.cells)
        maps = {"mean": chunk.baseline + moments.mean, "sd": np.sqrt(moments.variance)}
        if setup.scheme.modes and moments.in_modes is not None:
            maps["sd_modes"] = np.sqrt(moments.in_modes)
        if setup.realisations:
            maps["sd_realisations"] = np.sqrt(moments.between)
        if chunk.reference_errors:
            fitted = self.innovations, self.smoothed, self.errors
            of_changes = chunk.reference_errors.sds(block, chunk.prior, *fitted)
            maps |= {key: sd for key, sd in of_changes.items() if key in maps}
        for key, values in maps.items():
            grid.write(self.output, f"{name}_{key}", start, values if start else values[0], *where)
        return maps

    def _series(self, update: Update, sums: Arrays) -> Arrays:
        setup, modes, series = self.innovations.setup, self.innovations.modes, Arrays()
        for number, field in enumerate(setup.fields):
            baseline, rows = area_rows(sums, number)
            moments = update.moments(rows)
            series[f"{field.name} mean"] = baseline + moments.mean
            series[f"{field.name} anomaly"] = moments.mean
            series[f"{field.name} variance"] = moments.variance
            if modes:
                series[f"{field.name} in modes"] = moments.in_modes
        if modes:
            in_time = (modes.amplitudes * np.sqrt(modes.variances * (len(modes.amplitudes) - 1))).T
            amplitudes = update.moments(update.prepared(Rows(in_time, None)))
            series |= {"amplitude": amplitudes.mean, "amplitude variance": amplitudes.in_modes}
        return series
