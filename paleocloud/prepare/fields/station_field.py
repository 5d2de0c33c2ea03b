"""A field from station tables with gaps. Mauger et al. (2013), §2.2."""

import json
import math
import re
from collections import Counter
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud import urls
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.averaging import season
from paleocloud.readers.fields.grid import points
from paleocloud.readers.stations import read_stations
from paleocloud.study.inputs import FieldSpec

_ENDINGS = re.compile(r"\.(csv|tsv|txt|tab|dat|xlsx?|ods)(\.gz)?$", re.IGNORECASE)


def is_table(url: str) -> bool:
    return bool(_ENDINGS.search(urls.file_name(url)))


def station_field(label: str, files: list[str], spec: FieldSpec) -> xr.Dataset:
    """Everything that a staged field holds, along `station`."""
    notes = Notes()
    frames, headings = zip(
        *(read_stations(url, spec.variable, notes) for url in files), strict=True
    )
    rows = pd.concat(frames, ignore_index=True)
    if len(files) > 1 and (twice := rows.duplicated(["name", "year", "month", "day"])).any():
        name, year = rows.loc[twice.idxmax(), ["name", "year"]]
        raise InputError(
            f"{label}: two files have {name} in {year}. Name files that do not overlap."
        )
    in_heading = re.search(r"[(\[](.*)[)\]]", headings[0])
    values, found = rows["value"].to_numpy(copy=True), Counter[str]()
    conversion = units.conversion(spec.units or (in_heading[1] if in_heading else ""), "", values)
    conversion.note(label, notes)
    rows["value"] = conversion.apply(values, found)
    units.note_markers(found, label, notes)
    places = rows.groupby("name", sort=False)[["lat", "lon"]].first()
    cut = regions.cut(
        points(places["lat"].to_numpy(), places["lon"].to_numpy()), spec, label, notes
    )
    names = places.index[cut.index[0]]
    steps = _steps(rows[rows["name"].isin(names)], spec, label, notes).reindex(columns=names)
    valid = _complete(steps, cut.inside, label, notes)
    years, months = (
        np.divmod(steps.index.to_numpy(), 12)
        if spec.average == "monthly"
        else (steps.index.to_numpy(), -1)
    )
    notes.tell(
        f"{label}: '{headings[0]}' in {conversion.units or 'unstated units'}; "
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
        "units": conversion.units,
        "average": spec.average,
        "notes": json.dumps(asdict(notes)),
    }
    return data.assign_coords({"station": names.to_numpy(object), **dates}).assign_attrs(attrs)


def _steps(rows: pd.DataFrame, spec: FieldSpec, label: str, notes: Notes) -> pd.DataFrame:
    """Steps by stations, NaN where a station has too few days or months."""
    a_year, a_month = (
        rows.groupby(["name", *keys]).size().max() for keys in (["year"], ["year", "month"])
    )
    if a_year == 1:
        if spec.average != "annual":
            raise InputError(
                f"{label}: the table has a value a year, so `average` cannot apply. Remove it."
            )
        return _within(rows.pivot(index="year", columns="name", values="value"), 1, spec, label)
    by_month = rows.groupby([12 * rows["year"] + rows["month"] - 1, "name"])["value"]
    months = (
        by_month.mean().where(by_month.count() >= (spec.min_days if a_month > 1 else 1)).unstack()
    )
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
