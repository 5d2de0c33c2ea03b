"""A field from station tables with gaps. Mauger et al. (2013), §2.2."""

import json
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.kernels.arrays import Ints
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.averaging import season
from paleocloud.prepare.fields.possible import check_possible
from paleocloud.prepare.fields.station_markers import PRECIPITATION, markers
from paleocloud.prepare.fields.station_outliers import screened
from paleocloud.readers.fields.grid import points
from paleocloud.readers.stations import joined, read_stations
from paleocloud.readers.tables.text import TABLE_ENDING
from paleocloud.remote import urls
from paleocloud.study.inputs import FieldSpec


def is_table(url: str) -> bool:
    return bool(TABLE_ENDING.search(urls.file_name(url)))


def station_field(label: str, files: list[str], spec: FieldSpec) -> xr.Dataset:
    """Everything that a staged field holds, along `station`."""
    notes = Notes()
    rows, places, heading, in_units = _joined(label, files, spec, notes)
    cut = regions.cut(
        points(places["lat"].to_numpy(), places["lon"].to_numpy()), spec, label, notes
    )
    names = places.index[cut.index[0]]
    if len(names) < len(places):
        rows = rows[rows["name"].isin(names)]
    steps = _steps(rows, spec, label, notes).reindex(columns=names)
    valid = _complete(steps, cut.inside, label, notes)
    years, months = (
        np.divmod(steps.index.to_numpy(), 12)
        if spec.average == "monthly"
        else (steps.index.to_numpy(), -1)
    )
    notes.tell(
        f"{label}: '{heading}' in {in_units or 'unstated units'}; "
        f"{counted(len(years), spec.average + ' step')}, {years[0]} to {years[-1]}; "
        f"{valid.sum():,} complete of {counted(len(names), 'station')}."
    )
    data = cut.grid.labels().assign(
        value=(("time", "station"), steps.to_numpy()),
        valid=("station", valid),
        mean=("station", steps.mean().to_numpy()),
    )
    dates = {"year": ("time", years), "month": ("time", np.broadcast_to(months + 1, years.shape))}
    attrs = {
        "label": label,
        "units": in_units,
        "average": spec.average,
        "precipitation": "rate" if PRECIPITATION.match(heading) else "",
        "notes": json.dumps(asdict(notes)),
    }
    return data.assign_coords({"station": names.to_numpy(object), **dates}).assign_attrs(attrs)


def _joined(
    label: str, files: list[str], spec: FieldSpec, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame, str, str]:
    """All files' rows, without markers and converted; the places; the values' heading and units."""
    tables = [
        read_stations(url, spec.variable, notes, sheet=spec.sheet, encoding=spec.encoding)
        for url in files
    ]
    (rows, places), headings = joined(tables, label, notes), [table.heading for table in tables]
    del tables  # their rows take memory
    stated, values = spec.units or _units(headings, label), rows["value"].to_numpy(copy=True)
    values[np.isin(values, spec.missing)] = np.nan
    if (marked := markers(values, headings[0], stated)).any():
        spelt = listing((f"{x:g}" for x in np.unique(values[marked])), 5)
        notes.warn(
            f"{label}: {counted(marked.sum(), 'value')} of {spelt} "
            f"can only mark gaps, and counted as missing, at {listing(rows['name'][marked].unique(), 6)}."
        )
        values[marked] = np.nan
    if spec.screen:
        values = screened(rows.assign(value=values), headings[0], stated, label, notes).to_numpy(
            copy=True
        )
    quantity, marker_counts = units.Quantity.of(headings[0], {}, stated), Counter[str]()
    conversion = units.conversion(stated, "", values, quantity.description)
    _check_possible(rows.assign(value=values), quantity, conversion, label, notes)
    conversion.note(label, notes)
    rows["value"] = conversion.apply(values, marker_counts)
    units.note_markers(marker_counts, label, notes)
    return rows, places, headings[0], conversion.units


def _check_possible(
    rows: pd.DataFrame,
    quantity: units.Quantity,
    conversion: units.Conversion,
    label: str,
    notes: Notes,
) -> None:
    """The whole table, and if that passes each station, which may have come in other units."""
    said = len(notes.warnings)
    check_possible(rows["value"].unique(), quantity, conversion, label, notes)
    if len(notes.warnings) == said:
        for name, values in rows.groupby("name", observed=True)["value"]:
            check_possible(values.to_numpy(), quantity, conversion, f"{label}, {name}", notes)


def _units(headings: Sequence[str], label: str) -> str:
    """Those in the headings' last brackets."""
    matches = (
        re.search(r"[(\[]((?:[^()\[\]]|\(.*?\))*)[)\]][^(\[]*$", heading) for heading in headings
    )
    stated = [match[1] for match in matches if match]
    if len({units.temperature_scale(unit) or unit.lower() for unit in stated}) > 1:
        raise InputError(
            f"{label}: its files are in {listing(dict.fromkeys(stated))}. Convert them to one, or "
            "set `units` if the headings are wrong."
        )
    return stated[0] if stated else ""


def _steps(rows: pd.DataFrame, spec: FieldSpec, label: str, notes: Notes) -> pd.DataFrame:
    """Steps by stations, NaN where a station has too few days or months."""
    if _most_in_one(rows, rows["year"].to_numpy()) == 1:
        if spec.average != "annual":
            raise InputError(
                f"{label}: the table has a value a year, so `average` cannot apply. Remove it."
            )
        return _within(_means(rows, rows["year"].to_numpy(), 1), 1, spec, label)
    month = 12 * rows["year"].to_numpy() + rows["month"].to_numpy() - 1
    a_month = _most_in_one(rows, month)
    months = _means(rows, month, spec.min_days if a_month > 1 else 1)
    if a_month > 1:
        notes.tell(f"{label}: a month is the mean of its days, if it has at least {spec.min_days}.")
    if spec.average == "monthly":
        return _within(months, 12, spec, label)
    first, length = season(spec)
    year, place = np.divmod(months.index.to_numpy() - first, 12)
    keep = (place < length) & (
        (spec.years[0] <= year) & (year <= spec.years[1]) if spec.years else True
    )
    months, year, place = months[keep], year[keep], place[keep]
    if spec.average.endswith("-month"):
        extreme = months.groupby(year).agg("max" if spec.average == "warmest-month" else "min")
        return _within(extreme.where(months.groupby(year).count() == 12), 1, spec, label)
    # A year that lacks its winter would look warm, so average departures from each month's usual value.
    departures = (months - months.groupby(place).transform("mean")).groupby(year)
    needed = math.ceil(spec.min_months * length / 12)
    notes.tell(
        f"{label}: a year needs {needed} of {length} months; one that is missing departs from its "
        "usual value as the others do."
    )
    means = (
        departures.mean().where(departures.count() >= needed) + months.groupby(place).mean().mean()
    )
    return _within(means, 1, spec, label)


def _slots(rows: pd.DataFrame, step: Ints) -> tuple[Ints, Ints]:
    """Each row's position in a flat table of steps by stations, and the steps."""
    steps, name = np.unique(step), rows["name"].cat
    return np.searchsorted(steps, step) * len(
        name.categories
    ) + name.codes.to_numpy(), steps.astype(int)


def _most_in_one(rows: pd.DataFrame, step: Ints) -> int:
    return int(np.bincount(_slots(rows, step)[0]).max())


def _means(rows: pd.DataFrame, step: Ints, needed: int) -> pd.DataFrame:
    """Steps by stations, NaN where there are fewer than `needed` values."""
    (slots, steps), names = _slots(rows, step), rows["name"].cat.categories
    values, size = rows["value"].to_numpy(), len(steps) * len(names)
    counts = np.bincount(slots, ~np.isnan(values), size)
    means = np.bincount(slots, np.nan_to_num(values), size) / np.where(
        counts < needed, np.nan, counts
    )
    return pd.DataFrame(means.reshape(len(steps), -1), steps, names, copy=False)


def _within(steps: pd.DataFrame, a_year: int, spec: FieldSpec, label: str) -> pd.DataFrame:
    steps = steps.dropna(how="all")
    if spec.years:
        steps = steps.loc[a_year * spec.years[0] : a_year * spec.years[1] + a_year - 1]
    if steps.empty:
        raise InputError(
            f"{label}: no station has a value in the period. Change `years` or `min_months`."
        )
    return steps.rename_axis("month" if a_year == 12 else "year")


def _complete(steps: pd.DataFrame, inside: np.ndarray, label: str, notes: Notes) -> np.ndarray:
    present = steps.notna().to_numpy() & inside
    valid = present.all(axis=0)
    years = steps.index.to_numpy() // (12 if steps.index.name == "month" else 1)
    if valid.sum() < inside.sum():
        span = max(len(present) // 3, 1)
        gaps = np.cumsum(np.vstack([np.zeros(len(valid)), ~present]), axis=0)
        whole = (gaps[span:] == gaps[:-span]).sum(axis=1)
        start = int(whole.argmax())
        advice = f"years = [{years[start]}, {years[start + span - 1]}] would keep {whole[start]:,}"
        if not valid.any():
            raise InputError(
                f"{label}: no station has a value in every step from {years[0]} to {years[-1]}. "
                f"Narrow the period: {advice}."
            )
        dropped = steps.columns[inside & ~valid]
        notes.warn(
            f"{label}: left out {counted(len(dropped), 'station')} with gaps "
            f"({listing(dropped, 6)}); {advice}."
        )
    return valid
