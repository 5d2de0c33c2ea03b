"""What the records of a first study measure, when and where; and their section."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.first_study.draft import Draft
from paleocloud.first_study.field_sets import Box, box_around
from paleocloud.first_study.gridded_files import Kind, period_of, words_of
from paleocloud.first_study.table_files import CLIMATE, Tables
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes
from paleocloud.observations.baseline import FAR_APART
from paleocloud.prepare import units
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.readers.pollen.table import PollenTable
from paleocloud.readers.tables.table import heading_key
from paleocloud.remote import urls
from paleocloud.study.proxies import ProxiesSpec

_MARINE = re.compile(r"sst|marine|coral|\buk|alkenone|tex|\bmg|foram|delo", re.IGNORECASE)
_EXTREME = re.compile(r"\b(mtwa|mtco|warm|cold|summer|winter)")


@dataclass(frozen=True)
class Evidence:
    """`period` is the age that the files' names state. Pollen has no `proxies`."""

    kind: Kind
    anomalies: bool
    period: int | None
    box: Box | None
    proxies: xr.Dataset | None = None

    @property
    def spans(self) -> Floats | None:
        """(2, record): the first and last year CE, if the records are series through time."""
        if self.proxies is None or self.proxies.attrs["time_axis"] == "none":
            return None
        years = self.proxies["year"].to_series().groupby(self.proxies["of_record"].values)
        return np.array([years.min(), years.max()]) if years.nunique().max() > 1 else None


def of_proxies(draft: Draft, paths: list[str], kinds: set[Kind]) -> Evidence:
    """Files are left out that measure something else than most do, or than the fields hold."""
    proxies = _read(paths)
    rain = np.isin(proxies["units"].values, units.alike("mm/yr"))
    of_rain = "rain" in kinds and bool(rain.all() or not kinds & {"air", "sea"})
    extreme = [bool(_EXTREME.search(words_of(name))) for name in proxies["source"].values]
    seasonal = (proxies["season"].values != "annual") | extreme
    unwanted = [(rain != of_rain, "the field is another quantity")]
    if proxies.attrs["time_axis"] == "none":
        unwanted.append((seasonal, "the field is annual, and these records are not"))
    sources, kept = proxies["source"].values, paths
    for records, why in unwanted:
        whole = set(sources[records]) - set(sources[~records])
        left = [path for path in kept if urls.file_name(path) in whole]
        if len(left) < len(kept):
            draft.leave_out(left, why)
            kept = [path for path in kept if path not in left]
    proxies = proxies if kept == paths else _read(kept)
    count = proxies.sizes["record"]
    draft.set_paths("proxies", "path", kept, f"Values at places: {count:,} proxy records.")
    about = zip(
        *(proxies[key].values for key in ("quantity", "proxy_type", "archive")), strict=True
    )
    marine = np.mean([bool(_MARINE.search(" ".join(words))) for words in about]) > 0.5
    values = proxies["value"].values
    small = np.mean(values < 0) > 0.05 if of_rain else np.median(abs(values)) < FAR_APART
    return Evidence(
        "rain" if of_rain else "sea" if marine else "air",
        bool(small or proxies["offset"].all()),
        _period(kept),
        box_around(proxies["lat"].values, proxies["lon"].values),
        proxies,
    )


def of_pollen(draft: Draft, tables: Tables) -> Evidence:
    draft.set_paths("pollen", "fossil", tables.fossil, "It shares its taxa with the modern table.")
    draft.set("pollen", "modern", next(iter(tables.modern)), "It has taxa and a climate.")
    try:
        places = [PollenTable.read(urls.absolute(p), Notes()).sites({})[1:] for p in tables.fossil]
    except InputError:  # the study's own check says what is lacking
        return Evidence("air", False, _period(tables.fossil), None)
    return Evidence("air", False, _period(tables.fossil), box_around(*np.hstack(places)))


def climate_column(tables: Tables, kind: str) -> str | None:
    """The modern pollen table's heading for a kind of field."""
    (headings,) = tables.modern.values()
    known = {heading_key(heading): heading for heading in headings}
    return next((known[key] for key in CLIMATE.get(kind, ()) if key in known), None)


def _read(paths: list[str]) -> xr.Dataset:
    return read_proxies(ProxiesSpec(path=[urls.absolute(path) for path in paths]), Notes())


def _period(paths: list[str]) -> int | None:
    return period_of(words_of(" ".join(map(urls.file_name, paths))))
