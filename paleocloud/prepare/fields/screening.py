"""Telling a field's values from the markers among them, whether or not the file declares those."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import Notes
from paleocloud.prepare import units
from paleocloud.prepare.fields.possible import check_possible
from paleocloud.readers.fields.missing import Declared, declared

_NINES = (99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999,
          999999, 9999999, 8888, 32767, 32768, 1e9, 1e10, 1e15)  # fmt: skip
_USUAL_MARKERS = (*_NINES, *(-x for x in _NINES), -888, -777, -7777)
_SMALL_MARKERS = (-1, -9, -9.9, -9.99)
_COLDEST_SEA_K = 270.0
_SAMPLED_MAPS = 10


@dataclass(frozen=True)
class Screen:
    """What is missing, in the file's own units. `land` are cells that hold 0 at every time.

    With `ice`, the marker of sea ice is kept, to be converted.
    """

    markers: tuple[float, ...] = ()
    low: float = -np.inf
    high: float = np.inf
    land: Bools | None = None
    ice: bool = False

    def apply(
        self, values: Floats, marker_counts: Counter[str], cells: tuple[np.ndarray, ...] = ()
    ) -> None:
        """Blank maps in place. They are the whole grid, or its rows and columns `cells`."""
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)

        def blank(which: Bools, what: str) -> None:
            values[which] = np.nan
            marker_counts[f"{what} were counted as missing"] += int(which.sum())

        for marker in self.markers:
            if least - 1e-6 * abs(marker) <= marker <= most + 1e-6 * abs(marker):
                blank(_equal(values, marker), f"values of {marker:g}")
        if least < self.low or most > self.high:
            beyond = ((values < self.low) | (values > self.high)) & (abs(values) < 1e19)
            beyond &= (values != units.ICE_MARKER) | (not self.ice)
            blank(
                beyond,
                f"values outside the valid or possible range ({self.low:.4g} to {self.high:.4g})",
            )
        if self.land is not None:
            blank((values == 0) & self.land[np.ix_(*cells) if cells else ...], "values of 0")


def _equal(values: Floats, marker: float) -> Bools:
    """But for single precision."""
    return abs(values - marker) <= 2e-7 * abs(marker)


def sampled_steps(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _SAMPLED_MAPS).astype(int)).tolist()


def sample_of(maps: Iterable[Floats], quantity: units.Quantity) -> Floats:
    """(map, ...): the first that has a value, or all that do if one cannot tell enough. Zeros may
    be land, and in °F one cold season may look like anomalies."""
    kept: list[Floats] = []
    for values in maps:
        one = np.array(values, float)
        if ((abs(one) < 1e19).any() and np.nanmin(one) < np.nanmax(one)) or one.size == 1:
            kept.append(one)
        if kept and not ((kept[0] == 0).any() or units.is_fahrenheit(quantity.units)):
            break
    return np.array(kept or [one])


def screen_for(
    variable: xr.Variable,
    quantity: units.Quantity,
    sample: Floats,
    stated: Sequence[float],
    label: str,
    notes: Notes,
) -> Screen:
    """From the attributes, the `stated` markers and a sample of maps, which is blanked in place."""
    known = declared(variable)
    limits = _valid_range(known, sample, label, notes)
    screen = Screen((*known.markers, *stated), *limits, ice=quantity.temperature)
    screen.apply(sample, Counter())
    markers = (*screen.markers, *_packed_markers(sample, known))
    Screen(markers).apply(sample, Counter())
    markers += tuple(_undeclared(sample, quantity))
    Screen(markers).apply(sample, Counter())
    screen = _with_zeros(replace(screen, markers=markers), quantity, sample, known, label, notes)
    screen.apply(sample, Counter())
    low, high = _possible(sample, quantity)
    if low > screen.low or high < screen.high:
        screen = replace(screen, low=max(low, screen.low), high=min(high, screen.high))
        screen.apply(sample, Counter())
    return screen


def _with_zeros(
    screen: Screen,
    quantity: units.Quantity,
    sample: Floats,
    known: Declared,
    label: str,
    notes: Notes,
) -> Screen:
    """Ocean models write 0 over land, which no absolute temperature or salinity stays at."""
    values, always = sample[(abs(sample) < 900) & (sample != 0)], (sample == 0).all(axis=0)
    if not values.size or not (quantity.temperature or quantity.salinity):
        return screen
    every_zero, typical = replace(screen, markers=(*screen.markers, 0.0)), np.median(values)
    if quantity.temperature and typical > 150:
        # Regridding such a file leaves coastal cells that are means of sea and 0 K.
        blended = quantity.sea and always.any() and typical > _COLDEST_SEA_K
        return replace(every_zero, low=max(screen.low, _COLDEST_SEA_K)) if blended else every_zero
    # Salinity is in parts per thousand, or a fraction; anomalies of it have both signs.
    if quantity.salinity and (typical > 5 or (values.min() > 0 and typical > 0.02)):
        return every_zero
    if not always.any() or not _stand_out(sample, always, values):
        return screen
    if quantity.temperature and np.quantile(values, 0.9) > 5:
        rounded = known.step or np.allclose(values, values.round(3), rtol=2e-7, atol=0)
        return replace(screen, land=always) if rounded else every_zero
    notes.warn(
        f"{label}: {always.sum():,} cells hold exactly 0, and were kept. If they are land or have "
        "no data, set missing = 0."
    )
    return screen


def _possible(sample: Floats, quantity: units.Quantity) -> tuple[float, float]:
    """Limits for sea water, if the sample is of absolute values and does not run up to them.

    Anomalies, and a 'sea surface' that includes the top of the ice, are thus left alone.
    """
    distinct = np.unique(sample[abs(sample) < 900])
    sea = quantity.sea and not units.is_fahrenheit(quantity.units) and quantity.temperature
    if not distinct.size or not (sea or quantity.salinity):
        return -np.inf, np.inf
    zero = 273.15 if sea and np.median(distinct) > 150 else 0
    (low, high), distinct = (-3, 40) if sea else (0, 60), distinct - zero
    beyond = np.maximum(low - distinct, distinct - high)
    if np.median(distinct) < 5 or np.mean(beyond > 0) > 0.2 or ((beyond > 0) & (beyond < 4)).any():
        return -np.inf, np.inf
    return zero + low - 4, zero + high + 4


def _stand_out(sample: Floats, always: Bools, values: Floats) -> bool:
    """Whether the cells that are always 0 are too many to be chance."""
    if len(sample) > 3:
        return True
    near = np.unique(values[(values > 0) & (values < 3)], return_counts=True)[1]
    return bool(always.sum() * len(sample) > 3 * near.max(initial=0) and always.sum() > 1)


def _valid_range(known: Declared, sample: Floats, label: str, notes: Notes) -> tuple[float, float]:
    """Tools that convert units or take anomalies copy a range that no longer applies."""
    if np.isinf(known.low) and np.isinf(known.high):
        return known.low, known.high
    low, high = known.low - 1e-6 * abs(known.low), known.high + 1e-6 * abs(known.high)
    low, high = low - known.step / 2, high + known.step / 2
    distinct = np.unique(sample[abs(sample) < 1e19])
    if ((distinct < low) | (distinct > high)).sum() > max(len(distinct) / 2, 2):
        notes.warn(
            f"{label}: most values lie outside the stated valid range, {known.low:g} to "
            f"{known.high:g}, so it was not applied."
        )
        return -np.inf, np.inf
    return low, high


def _packed_markers(sample: Floats, known: Declared) -> list[float]:
    """A usual marker that unpacks to a likely number, but is repeated and apart from the rest."""
    distinct, counts = np.unique(
        sample[np.isfinite(sample)] if known.step else [], return_counts=True
    )
    if len(distinct) < 4:
        return []
    return [
        float(distinct[end])
        for end, inner in ((0, 1), (-1, -2))
        if counts[end] > 1
        and abs(distinct[end] - distinct[inner]) > 0.1 * np.ptp(distinct[1:-1])
        and min(abs(distinct[end] - marker) for marker in known.suspects) < known.step / 2
    ]


def _undeclared(sample: Floats, quantity: units.Quantity) -> list[float]:
    """The usual markers that lie far from the sample's values, or are far commoner than any."""
    distinct, counts = np.unique(sample[abs(sample) < 1e19], return_counts=True)
    positive = quantity.precipitation or quantity.salinity
    usual = (*_USUAL_MARKERS, *(_SMALL_MARKERS if positive else ()))
    matches = np.array([_equal(distinct, marker) for marker in usual])
    ice = (distinct == units.ICE_MARKER) & quantity.temperature
    other = ~matches.any(axis=0) & ~ice
    if not other.any():
        return [marker for marker in usual if marker <= -999]
    least, most = distinct[other][[0, -1]]
    size, commonest = max(abs(least), abs(most)), counts[other & (distinct != 0)].max(initial=1)
    markers = []
    for marker, match in zip(usual, matches, strict=True):
        count, gap = counts[match].sum(), max(least - marker, marker - most)
        if marker in _SMALL_MARKERS:
            marks = count > 1 and least >= 0 and count > commonest
        elif count:
            piled = count > max(5 * commonest, 0.01 * counts.sum()) and abs(marker) > 100
            cold = quantity.temperature and gap > 5
            far = gap > most - least and (abs(marker) > 100 or marker < 0)
            marks = far or piled or cold or (marker < 0 <= least)
        else:  # it may yet turn up in another map
            rare = marker <= -999 or marker >= 9999
            marks = (
                (marker < 0 and quantity.temperature and gap > 5)
                or (marker < 0 and positive and least >= 0)
                or (abs(marker) > 10 * size and (rare or marker < 0 or quantity.temperature))
            )
        if marks:
            markers.append(float(marker))
    return markers


def cleaned(
    variable: xr.Variable, name: str, label: str, notes: Notes, stated: Sequence[float] = ()
) -> tuple[Floats, units.Conversion]:
    """Maps along the first dimension, blanked and converted, and that conversion.

    The variable is left as it is, and a Dask array stays lazy.
    """
    values = variable.data
    quantity = units.Quantity.of(name, variable.attrs)
    sample = sample_of((values[step] for step in sampled_steps(len(values))), quantity)
    screen = screen_for(variable, quantity, sample, stated, label, notes)
    conversion = units.conversion(quantity.units, name, sample, quantity.description)
    check_possible(sample, quantity, conversion, label, notes)
    converts = conversion.offset or conversion.scale != 1
    dtype = np.dtype(float) if converts else np.result_type(values.dtype, np.float32)
    marker_counts = Counter[str]()

    def clean(maps: Floats, counts: Counter[str] | None = None) -> Floats:
        copy, counts = np.array(maps, dtype), Counter() if counts is None else counts
        screen.apply(copy, counts)
        return conversion.apply(copy, counts)

    if variable.chunks:
        values = values.rechunk(("auto", *values.shape[1:]))
        for block in values.blocks:
            clean(block, marker_counts)
        values = values.map_blocks(clean, meta=np.empty((0,) * values.ndim, dtype))
    else:
        result = clean(values, marker_counts)
        values = result if +marker_counts or converts or dtype != values.dtype else values
    conversion.note(label, notes)
    units.note_markers(marker_counts, label, notes)
    return values, conversion


def unpacked(array: xr.DataArray) -> xr.DataArray:
    """An array in memory with its scale and fill value applied, as if read from a file."""
    if not {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"} & set(
        array.attrs
    ):
        return array
    raw = xr.Dataset({"value": xr.Variable(array.dims, array.data, array.attrs)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "variable .* has multiple fill values")
        value = xr.decode_cf(raw, decode_times=False, decode_timedelta=False).variables["value"]
    result = xr.DataArray(value, array.coords, name=array.name)
    result.encoding = array.encoding | value.encoding
    return result
