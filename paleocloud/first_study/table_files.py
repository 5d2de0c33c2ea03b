"""What the files that hold no field are: sites, stations, proxies or pollen."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from paleocloud.first_study.names import words_of
from paleocloud.first_study.overrides import Overrides, advising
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
_SST = re.compile(r"\b(d|delta)?sst|sea surface temp")
_LEAST_TAXA = 5


@dataclass
class Tables:
    """Paths by what they hold; with the headings of the `modern` pollen table and of `stations`.

    The `tidy` proxy files are plain tables, and the headings of the `marine` ones speak of the
    sea's temperature. `options` are those that each file was opened with.
    """

    sites: list[str] = field(default_factory=list)
    proxies: list[str] = field(default_factory=list)
    fossil: list[str] = field(default_factory=list)
    modern: dict[str, list[str]] = field(default_factory=dict)
    stations: dict[str, list[str]] = field(default_factory=dict)
    tidy: list[str] = field(default_factory=list)
    marine: list[str] = field(default_factory=list)
    options: dict[str, Options] = field(default_factory=dict)

    def sites_in(self, path: str) -> xr.Dataset:
        way = self.options[path]
        return read_sites(urls.absolute(path), Notes(), sheet=way.sheet, encoding=way.encoding)

    def pollen_in(self, path: str, climate: Sequence[str] = ()) -> PollenTable:
        way, url = self.options[path], urls.absolute(path)
        return PollenTable.read(url, Notes(), climate, sheet=way.sheet, encoding=way.encoding)


def sort_tables(paths: list[str], overrides: Overrides, *, need_field: bool) -> Tables:
    """With `need_field`, no other file holds one, so series without errors are stations'."""
    tables, contents = Tables(), dict[str, object]()
    for path in paths:
        tables.options[path], contents[path] = _opened(urls.absolute(path), overrides)
    _take_pollen(contents, tables)
    joined = any(isinstance(content, Unplaced) for content in contents.values())
    for path, content in contents.items():
        if isinstance(content, InputError):
            with advising("proxies"):
                raise content
        if not isinstance(content, Table) or joined:
            tables.proxies.append(path)
            continue
        keys = {heading_key(h).replace("_", "") for h in content.others}
        records = _records(content, tables.options[path])
        valued = "value" in keys or (overrides.describes_proxies and bool(records))
        dated = any(record.samples.counts != "none" for record in records)
        errors = any(np.isfinite(record.samples.sd).any() for record in records)
        series = (
            {} if "month" in keys else dated_headings(list(content.others), bool(keys & _DATES))
        )
        if need_field and (series or keys & _DATES) and not errors:
            tables.stations[path] = list(series) or _measured(content)
        elif (keys & _OF_SITES or not (dated or errors or valued)) and _lists_sites(path, tables):
            tables.sites.append(path)
        else:
            tables.proxies.append(path)
            tables.tidy.append(path)
            headings = [*content.headings.values(), *content.others]
            tables.marine += [path] * bool(_SST.search(words_of(" ".join(headings))))
    return tables


def _opened(url: str, overrides: Overrides) -> tuple[Options, object]:
    """The first options that open a file, and its content; or else the first, and their error."""
    form = overrides.proxies([url]).format
    ways, errors = overrides.table_options(), []
    for way in ways:
        try:
            return way, is_folder(url) or open_proxy_file(url, form, way, Notes())[1]
        except InputError as error:
            errors.append(error)  # it may yet be pollen, which has layouts of its own
    return ways[0], errors[0]


def _records(table: Table, options: Options) -> list[Record]:
    with contextlib.suppress(InputError):
        return tidy_records(table, table.name, options, Notes()).records
    return []


def _lists_sites(path: str, tables: Tables) -> bool:
    with contextlib.suppress(InputError):
        return tables.sites_in(path).sizes["site"] > 0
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
        taxa = _taxa(path, columns, sorted_tables)
        fossil = [
            p
            for p in tables
            if p != path and len(taxa & _taxa(p, [], sorted_tables)) >= _LEAST_TAXA
        ]
        if fossil:
            sorted_tables.modern, sorted_tables.fossil = {path: columns}, fossil
            for pollen_path in (path, *fossil):
                del contents[pollen_path]
            return


def _taxa(path: str, climate: list[str], tables: Tables) -> set[str]:
    with contextlib.suppress(InputError):
        return set(tables.pollen_in(path, climate).taxa)
    return set()
