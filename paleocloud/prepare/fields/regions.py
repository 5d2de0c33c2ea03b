"""Cutting a region out of a grid."""

from dataclasses import dataclass, replace

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted
from paleocloud.prepare.fields import geography
from paleocloud.prepare.fields.masks import covers, unmasked
from paleocloud.readers.fields.grid import ROUNDING_DEG, Grid
from paleocloud.study.inputs import FieldSpec, Region

_SLACK_DEG = 1e-4  # coordinates may have been stored in single precision


def inside(region: Region, lat: Floats, lon: Floats) -> Bools:
    """Which points lie in the region. One without coordinates lies in none."""
    within = np.array(_in_box(region, lat, lon))
    if region.omits_equator:
        within &= lat < -_SLACK_DEG
    if region.is_box or not within.any():
        return within
    lat, lon = lat[within], lon[within]
    kept = covers(region.mask, lat, lon) if region.mask else np.ones(len(lat), bool)
    if region.continent:
        kept &= geography.on_continent(region.continent, lat, lon)
    elif region.surface:
        kept &= geography.at_sea(lat, lon) == (region.surface == "sea")
    within[within.copy()] = kept
    return within


def _in_box(region: Region, lat: Floats, lon: Floats) -> Bools:
    west, east = region.lon
    width = 360 if abs(east - west) >= 360 else (east - west) % 360
    between = (region.lat[0] - _SLACK_DEG <= lat) & (lat <= region.lat[1] + _SLACK_DEG)
    return between & ((lon - west + _SLACK_DEG) % 360 <= width + 2 * _SLACK_DEG)


def _box_round(lat: Floats, lon: Floats) -> Region:
    """The smallest box that holds the points: it leaves out their widest gap in longitude."""
    lons = np.unique(lon % 360)
    before_gap = np.diff(lons, append=lons[0] + 360).argmax()
    south, north = np.clip([lat.min(), lat.max()], -90, 90)
    return Region(lat=(south, north), lon=(lons[(before_gap + 1) % len(lons)], lons[before_gap]))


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
    frame = wanted
    if not region.is_box and grid.kind != "points":  # keep the rows and columns between its parts
        box = _box_round(grid.lat[wanted], grid.lon[wanted])
        frame = _in_box(box, grid.lat, grid.lon) & _in_box(region, grid.lat, grid.lon)
    if grid.kind == "rectilinear":
        frame = frame & ~_repeated(grid.lon[0], label, notes)
    elif grid.kind == "curvilinear":
        frame = frame & ~(halo := _halo(grid, label, notes))
    axes = range(frame.ndim)
    index = tuple(np.flatnonzero(frame.any(axis=tuple(set(axes) - {axis}))) for axis in axes)
    if grid.kind == "curvilinear":
        index = (np.arange(index[0][0], index[0][-1] + 1), index[1])
    part, counts = grid.part(index), (wanted & frame)[np.ix_(*index)]
    if grid.kind == "curvilinear" and halo.any():
        part = replace(part, area=np.where(halo[np.ix_(*index)], 0, part.area))
    if spec and spec.mask:
        kept = unmasked(spec.mask, part.lat, part.lon)
        notes.tell(f"{label}: the mask leaves out {counted((counts & ~kept).sum(), 'cell')}.")
        counts &= kept
    return Cut(index, part, counts)


def widened(region: Region, degrees: float) -> Region:
    """A box that holds the region with a margin, whatever its surface or mask."""
    (south, north), (west, east) = region.lat, region.lon
    whole = abs(east - west) >= 360 or (east - west) % 360 + 2 * degrees >= 360
    return Region(
        lat=(max(south - degrees, -90), min(north + degrees, 90)),
        lon=(0, 360) if whole else ((west - degrees) % 360, (east + degrees) % 360),
    )


def extent(lat: Floats, lon: Floats) -> str:
    return (
        f"lat {np.nanmin(lat):.4g} to {np.nanmax(lat):.4g}, "
        f"lon {np.nanmin(lon):.4g} to {np.nanmax(lon):.4g}"
    )


def _halo(grid: Grid, label: str, notes: Notes) -> Bools:
    """Cells at the edges that repeat others, round the globe or across a tripolar grid's fold.

    The outermost copy goes, since that is the one that models leave empty.
    """
    if np.median(grid.diagonal_km) < 0.5:  # places are compared to a thousandth of a degree
        return np.zeros(grid.lat.shape, bool)
    rows, columns = np.meshgrid(*map(np.arange, grid.lat.shape), indexing="ij")
    inward = np.minimum(columns, columns[:, ::-1]), rows[::-1]
    near = np.flatnonzero(((inward[0] < 6) | (inward[1] < 6)) & np.isfinite(grid.lat + grid.lon))
    order: Ints = np.lexsort([-np.minimum(depth, 3).ravel()[near] for depth in inward])
    near = near[order]
    lat, lon = (np.round(1000 * degrees.ravel()[near]) for degrees in (grid.lat, grid.lon))
    first = np.unique(1e6 * lat + lon % 360_000, return_index=True)[1]
    repeated = np.zeros(grid.lat.shape, bool)
    repeated.flat[np.delete(near, first)] = True
    if repeated.any():
        notes.tell(f"{label}: left out {counted(repeated.sum(), 'halo cell')} that repeat others.")
    return repeated


def _repeated(lon: Floats, label: str, notes: Notes) -> Bools:
    """Columns that come round to longitudes already seen."""
    travelled = abs(np.unwrap(lon, period=360) - lon[0])
    repeated = travelled > 360 - ROUNDING_DEG
    if repeated.any():
        notes.tell(f"{label}: longitude {lon[repeated][0]:g} repeats {lon[0]:g}, and counts once.")
    return repeated
