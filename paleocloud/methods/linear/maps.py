"""Writing a linear reconstruction's maps, a pane at a time, and the area means that come of them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Arrays, Output, precision
from paleocloud.kernels.arrays import Floats
from paleocloud.methods.linear.bands import Band
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.panes import Panes
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.updates import Rows, Update, update_for
from paleocloud.store.runs import SERIES

_COPIED = ("mean", "sd")


def create(setup: Setup, panes: Panes, output: Output) -> None:
    steps, members = len(setup.steps), setup.scheme.members
    for number, grid in enumerate(panes.grids):
        name, time = grid.field.name, dict.fromkeys(setup.steps.dims, (steps, panes.chunk))
        about = {"mean": f"reconstructed {name}", "sd": f"standard deviation of {name}"}
        if setup.scheme.modes:
            about["sd_modes"] = "the same within the kept EOFs alone"
        if setup.realisations:
            about["sd_realisations"] = f"the part of {name}_sd that lies between realisations"
        for key, long_name in about.items():
            grid.create(output, f"{name}_{key}", time, long_name)
        if members:
            leading = {"member": (members, 1)} | time
            grid.create(output, f"{name}_member", leading, f"posterior members of {name}")
        for key in _COPIED if panes.series_grids else ():
            slabs = dict.fromkeys(time, (steps, panes.slab))
            panes.series_grids[number].create(output, f"{SERIES}/{name}_{key}", slabs, about[key])
    if panes.series_grids:
        coords = xr.merge([grid.coords() for grid in panes.grids], compat="override", join="exact")
        output.add_group(SERIES, coords.assign_coords(setup.steps.coords()))


def summed(
    block: range, bands: list[Band], innovations: Innovations, model: ErrorModel | None
) -> Floats:
    """The reconstruction of the bands' cells, summed over the block's steps."""
    update = update_for(innovations, model, block)
    return np.concatenate(
        [(b.level + update.moments(update.prepared(b.prior)).mean).sum(axis=0) for b in bands]
    )


@dataclass(frozen=True)
class Pane:
    """A slab of one region, by its number.

    Area means are linear in the cells, so their terms are summed from region to region: `carried` is
    what the regions before have left.
    """

    region: int
    steps: range
    carried: Arrays


def write_pane(
    pane: Pane,
    bands: list[Band],
    innovations: Innovations,
    model: ErrorModel | None,
    panes: Panes,
    output: Output,
) -> Arrays:
    """Write the pane's maps. The last region's gives the slab's area means and the amplitudes of any
    modes; any other's gives what the next is to carry."""
    writer = _PaneWriter(pane, bands, innovations, model, panes, output)
    return output.remember(f"steps-{pane.steps.start}-region-{pane.region}", writer.write)


@dataclass(frozen=True)
class _PaneWriter:
    pane: Pane
    bands: list[Band]
    innovations: Innovations
    model: ErrorModel | None
    panes: Panes
    output: Output

    def write(self) -> Arrays:
        steps, sums, found = self.pane.steps, dict(self.pane.carried), list[Arrays]()
        waiting = [self._room_for_series(band) for band in self.bands]
        for start in range(0, len(steps), self.panes.block):
            block = steps[start : start + self.panes.block]
            update = update_for(self.innovations, self.model, block)
            for band, series in zip(self.bands, waiting, strict=True):
                prepared = update.prepared(band.prior)
                maps = self._write_maps(band, block, update, prepared)
                for key, values in series.items():
                    values[start : start + len(block)] = maps[key]
                for i, term in enumerate((band.level, prepared.anomalies, *prepared.terms)):
                    key = f"{start} {band.field} {i}"
                    sums[key] = sums.get(key, 0) + band.weights @ term
            if self.pane.region == len(self.panes.regions) - 1:
                found.append(self._series(update, sums, start))
        for band, series in zip(self.bands, waiting, strict=True):
            for key, values in series.items():
                grid = self.panes.series_grids[band.field]
                name = f"{SERIES}/{grid.field.name}_{key}"
                grid.write(self.output, name, [steps.start], values, band.rows, band.cells)
        return {key: np.concatenate([f[key] for f in found]) for key in found[0]} if found else sums

    def _room_for_series(self, band: Band) -> Arrays:
        if not self.panes.series_grids:
            return {}
        setup, shape = self.innovations.setup, (len(self.pane.steps), len(band.cells))
        stored = precision(
            {"steps": len(setup.steps), "cells": setup.fields[band.field].valid.size}
        )
        return {key: np.empty(shape, stored) for key in _COPIED}

    def _write_maps(self, band: Band, block: range, update: Update, prepared: Rows) -> Arrays:
        setup, grid = self.innovations.setup, self.panes.grids[band.field]
        name, start = grid.field.name, [block.start] if setup.steps.dims else []
        moments, where = update.moments(prepared), (band.rows, band.cells)
        maps = {"mean": band.level + moments.mean, "sd": np.sqrt(moments.variance)}
        if setup.scheme.modes and moments.in_modes is not None:
            maps["sd_modes"] = np.sqrt(moments.in_modes)
        if setup.realisations:
            maps["sd_realisations"] = np.sqrt(moments.between)
        for key, values in maps.items():
            grid.write(self.output, f"{name}_{key}", start, values if start else values[0], *where)
        if setup.scheme.members:
            members = band.level + (moments.members if start else moments.members[:, 0])
            grid.write(self.output, f"{name}_member", [0, *start], members, *where)
        return maps

    def _series(self, update: Update, sums: Arrays, start: int) -> Arrays:
        setup, modes, found = self.innovations.setup, self.innovations.modes, Arrays()
        for number, field in enumerate(setup.fields):
            count = sum(key.startswith(f"{start} {number} ") for key in sums)
            level, anomalies, *terms = (sums[f"{start} {number} {i}"] for i in range(count))
            moments = update.moments(Rows(anomalies, number, None, tuple(terms)))
            found[f"{field.name} mean"] = level + moments.mean
            found[f"{field.name} departure"] = moments.mean
            found[f"{field.name} variance"] = moments.variance
            if modes:
                found[f"{field.name} in modes"] = moments.in_modes
        if modes:
            series = (modes.amplitudes * np.sqrt(modes.variances * (len(modes.amplitudes) - 1))).T
            amplitudes = update.moments(update.prepared(Rows(series, None)))
            found |= {"amplitude": amplitudes.mean, "amplitude variance": amplitudes.in_modes}
        return found
