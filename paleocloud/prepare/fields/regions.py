"""Cutting a region out of a grid."""

from dataclasses import dataclass, replace

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted
from paleocloud.prepare.fields.masks import unmasked
from paleocloud.readers.fields.grid import ROUNDING_DEG, Grid
from paleocloud.study.inputs import FieldSpec, Region


def inside(region: Region, lat: Floats, lon: Floats) -> Bools:
    """Which points lie in the region, allowing for coordinates stored in single precision."""
    slack = 1e-4
    west, east = region.lon
    width = 360 if abs(east - west) >= 360 else (east - west) % 360
    between = (region.lat[0] - slack <= lat) & (lat <= region.lat[1] + slack)
    return between & ((lon - west + slack) % 360 <= width + 2 * slack)


@dataclass(frozen=True)
class Cut:
    """The rows and columns of a source that are kept, their grid, and which of its cells count."""

    index: tuple[Ints, ...]
    grid: Grid
    inside: Bools


def cut(grid: Grid, spec: FieldSpec | None, label: str, notes: Notes) -> Cut:
    """The smallest part of `grid` that holds the region, in the source's own order."""
    region = (spec and spec.region) or Region()
    wanted = inside(region, grid.lat, grid.lon)
    if not wanted.any():
        raise InputError(
            f"{label}: the region ({region}) is empty: no cell centre lies in it. The cells span "
            f"{extent(grid.lat, grid.lon)}. Widen the region; lon runs eastward from its first value."
        )
    if grid.kind == "rectilinear":
        wanted &= ~_repeated(grid.lon[0], label, notes)
    axes = range(wanted.ndim)
    index = tuple(np.flatnonzero(wanted.any(axis=tuple(set(axes) - {axis}))) for axis in axes)
    if grid.kind == "curvilinear":
        index = (np.arange(index[0][0], index[0][-1] + 1), index[1])
    box = np.ix_(*index)
    part = {key: getattr(grid, key)[box] for key in ("lat", "lon", "area", "diagonal_km")}
    counts = wanted[box] & (part["area"] >= 0)
    if spec and spec.mask:
        kept = unmasked(spec.mask, part["lat"], part["lon"])
        notes.tell(f"{label}: the mask leaves out {counted((counts & ~kept).sum(), 'cell')}.")
        counts &= kept
    return Cut(index, replace(grid, **part), counts)


def extent(lat: Floats, lon: Floats) -> str:
    return (
        f"lat {np.nanmin(lat):.4g} to {np.nanmax(lat):.4g}, "
        f"lon {np.nanmin(lon):.4g} to {np.nanmax(lon):.4g}"
    )


def _repeated(lon: Floats, label: str, notes: Notes) -> Bools:
    """Columns that come round to longitudes already seen."""
    travelled = abs(np.unwrap(lon, period=360) - lon[0])
    repeated = travelled > 360 - ROUNDING_DEG
    if repeated.any():
        notes.tell(f"{label}: longitude {lon[repeated][0]:g} repeats {lon[0]:g}, and counts once.")
    return repeated
