"""What the files that hold no field are: sites, stations, proxies or pollen."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from paleocloud.messages import InputError, Notes
from paleocloud.readers.pollen.table import PollenTable
from paleocloud.readers.proxies.folders import is_folder
from paleocloud.readers.proxies.formats import open_proxy_file
from paleocloud.readers.proxies.layouts import Unplaced
from paleocloud.readers.proxies.records import Options, Record
from paleocloud.readers.proxies.table import tidy_records
from paleocloud.readers.sites import read_sites
from paleocloud.readers.station_columns import dated_headings
from paleocloud.readers.tables.table import PLACE, Table, heading_key
from paleocloud.remote import urls

CLIMATE = {
    "air": ("mat", "tann", "tas", "tavg", "temperature", "mtwa", "tjul", "mtco", "tjan"),
    "rain": ("map", "pann", "annp", "pr", "precipitation"),
}
"""Headings of a modern pollen table's climate, the preferred first."""
_OF_SITES = {"existing", "snr", "cost", "firstyear", "lastyear"}
_DATES = {"date", "time", "year", "yr", "month", "mon", "day"}
_LEAST_TAXA = 5


@dataclass
class Tables:
    """Paths by what they hold; with the headings of the `modern` pollen table and of `stations`."""

    sites: list[str] = field(default_factory=list)
    proxies: list[str] = field(default_factory=list)
    fossil: list[str] = field(default_factory=list)
    modern: dict[str, list[str]] = field(default_factory=dict)
    stations: dict[str, list[str]] = field(default_factory=dict)


def sort_tables(paths: list[str], *, need_field: bool) -> Tables:
    """With `need_field`, no other file holds one, so series without errors are stations'."""
    tables, contents = Tables(), dict[str, object]()
    for path in paths:
        url = urls.absolute(path)
        try:
            contents[path] = is_folder(url) or open_proxy_file(url, None, Options(), Notes())[1]
        except InputError as error:
            contents[path] = error  # it may yet be pollen, which has layouts of its own
    _take_pollen(contents, tables)
    joined = any(isinstance(content, Unplaced) for content in contents.values())
    for path, content in contents.items():
        if isinstance(content, InputError):
            raise content
        if not isinstance(content, Table) or joined:
            tables.proxies.append(path)
            continue
        keys, records = {heading_key(h).replace("_", "") for h in content.others}, _records(content)
        dated = any(record.samples.counts != "none" for record in records)
        errors = any(np.isfinite(record.samples.sd).any() for record in records)
        series = (
            {} if "month" in keys else dated_headings(list(content.others), bool(keys & _DATES))
        )
        if need_field and (series or keys & _DATES) and not errors:
            tables.stations[path] = list(series) or _measured(content)
        elif (keys & _OF_SITES or not (dated or errors or "value" in keys)) and _lists_sites(path):
            tables.sites.append(path)
        else:
            tables.proxies.append(path)
    return tables


def _records(table: Table) -> list[Record]:
    with contextlib.suppress(InputError):
        return tidy_records(table, table.name, Options(), Notes()).records
    return []


def _lists_sites(path: str) -> bool:
    with contextlib.suppress(InputError):
        return read_sites(urls.absolute(path), Notes()).sizes["site"] > 0
    return False


def _measured(table: Table) -> list[str]:
    """A station table's last headings, which follow those of its names and dates."""
    known = {"name", *PLACE["name"], *_DATES}
    headings = list(table.others)
    last = max((i for i, h in enumerate(headings) if heading_key(h) in known), default=-1)
    return headings[last + 1 :]


def _take_pollen(contents: dict[str, object], sorted_tables: Tables) -> None:
    """A modern table has a climate, and shares its other columns with the fossil ones."""
    climate = {heading for headings in CLIMATE.values() for heading in headings}
    tables = {p: c for p, c in contents.items() if isinstance(c, Table | Unplaced | InputError)}
    for path, table in tables.items():
        if not isinstance(table, Table) or len(table.others) < 2 * _LEAST_TAXA:
            continue
        if not (columns := [h for h in table.others if heading_key(h) in climate]):
            continue
        taxa = _taxa(path, columns)
        fossil = [p for p in tables if p != path and len(taxa & _taxa(p, [])) >= _LEAST_TAXA]
        if fossil:
            sorted_tables.modern, sorted_tables.fossil = {path: columns}, fossil
            for pollen_path in (path, *fossil):
                del contents[pollen_path]
            return


def _taxa(path: str, climate: list[str]) -> set[str]:
    with contextlib.suppress(InputError):
        return set(PollenTable.read(urls.absolute(path), Notes(), climate).taxa)
    return set()
