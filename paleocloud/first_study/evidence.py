"""What the records of a first study measure, when and where; and their section."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.first_study.draft import Draft
from paleocloud.first_study.field_sets import Box, FieldSet, box_around
from paleocloud.first_study.gridded_files import Kind
from paleocloud.first_study.names import period_of, title_of, words_of
from paleocloud.first_study.overrides import Overrides, advising
from paleocloud.first_study.periods import SAME_PERIOD_YEARS, SEASONAL, paths_and_controls
from paleocloud.first_study.table_files import CLIMATE, Tables
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes
from paleocloud.observations.baseline import FAR_APART
from paleocloud.observations.observed_fields import realm_of_record
from paleocloud.prepare import units
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.readers.fields.time_axis import PRESENT
from paleocloud.readers.tables.table import heading_key
from paleocloud.remote import urls

_MARINE = re.compile(r"sst|marine|coral|\buk|alkenone|tex|\bmg|foram|delo", re.IGNORECASE)
_MARINE_FILE = re.compile(r"\b(sst|marine|ocean)")
_FROST_FREE_DEG = 45  # nearer the equator than this, few places average below 0 °C


@dataclass(frozen=True)
class Evidence:
    """`period` is the age that the files' names state. Pollen has no `proxies`.
    `marine` counts the records of the sea. `files` are by realm, if one holds the sea's records
    and another all the rest."""

    kind: Kind
    anomalies: bool
    period: int | None
    box: Box | None
    proxies: xr.Dataset | None = None
    marine: int = 0
    files: Mapping[str, str] | None = None

    def reaches(self, age: int) -> bool:
        """Whether an age BP is among those of the samples, or they have none."""
        if self.proxies is None or self.proxies.attrs["time_axis"] == "none":
            return True
        ages = PRESENT - self.proxies["year"].values
        return bool(ages.min() - SAME_PERIOD_YEARS <= age <= ages.max() + SAME_PERIOD_YEARS)

    @property
    def spans(self) -> Floats | None:
        """(2, record): the first and last year CE, if the records are series through time."""
        if self.proxies is None or self.proxies.attrs["time_axis"] == "none":
            return None
        years = self.proxies["year"].to_series().groupby(self.proxies["of_record"].values)
        return np.array([years.min(), years.max()]) if years.nunique().max() > 1 else None


def of_proxies(
    draft: Draft, tables: Tables, fields: list[FieldSet], overrides: Overrides
) -> Evidence:
    """Files are left out that measure something else than most do, or than the fields hold."""
    kinds = {field.first.kind for field in fields}
    paths, controls = paths_and_controls(draft, tables, fields, overrides)
    proxies = _read(paths, controls, overrides)
    rain = np.isin(proxies["units"].values, units.alike("mm/yr"))
    of_rain = "rain" in kinds and bool(rain.all() or not kinds & {"air", "sea"})
    extreme = [bool(SEASONAL.search(words_of(name))) for name in proxies["source"].values]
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
    proxies = proxies if kept == paths else _read(kept, controls, overrides)
    count = proxies.sizes["record"]
    draft.set_paths("proxies", "path", kept, f"Values at places: {count:,} proxy records.")
    draft.tables.append("proxies")
    if controls:
        why = "The same cores in a recent period. Each record is taken less its own core's there."
        draft.set_paths("proxies", "control", controls, why)
    marine = _marine(proxies, set(map(urls.file_name, tables.marine)))
    sea, land = (set(proxies["source"].values[which]) for which in (marine, ~marine))
    apart = len(sea) == len(land) == 1 and sea != land
    return Evidence(
        "rain" if of_rain else "sea" if marine.mean() > 0.5 else "air",
        _are_anomalies(proxies, of_rain),
        _period(kept),
        box_around(proxies["lat"].values, proxies["lon"].values),
        proxies,
        0 if of_rain else int(marine.sum()),
        {"sea": sea.pop(), "air": land.pop()} if apart else None,
    )


def _marine(proxies: xr.Dataset, marine_files: set[str]) -> Bools:
    """Looser words count only for records that a run would place neither at sea nor on land."""
    keys = ("proxy_type", "archive", "species", "quantity", "source")
    marine = []
    for proxy, archive, species, quantity, file in zip(
        *(proxies[k].values for k in keys), strict=True
    ):
        hinted = _MARINE.search(f"{quantity} {proxy} {archive}") or _MARINE_FILE.search(
            words_of(file)
        )
        realm = realm_of_record(proxy, archive, species)
        marine.append(realm == "sea" if realm else bool(hinted) or file in marine_files)
    return np.array(marine)


def _are_anomalies(proxies: xr.Dataset, of_rain: bool) -> bool:
    """They are said to be, or are too small or too cold for absolute values."""
    if proxies["offset"].all() or np.mean(proxies["baseline"].values == "anomaly") > 0.5:
        return True
    values = proxies["value"].values
    if of_rain:
        return bool(np.mean(values < 0) > 0.05)
    one_time = proxies.sizes["sample"] == proxies.sizes["record"]
    if one_time and "degrees" in proxies:  # a raw UK'37 or δ18O is small, however warm the sea
        values = proxies["degrees"].fillna(proxies["value"]).values
    if np.median(abs(values)) < FAR_APART:
        return True
    mild = abs(proxies["lat"].values[proxies["of_record"].values]) < _FROST_FREE_DEG
    return bool(one_time and mild.any() and np.median(values[mild]) < 0)


def of_pollen(draft: Draft, tables: Tables) -> Evidence:
    draft.set_paths("pollen", "fossil", tables.fossil, "It shares its taxa with the modern table.")
    draft.set("pollen", "modern", next(iter(tables.modern)), "It has taxa and a climate.")
    draft.tables.append("pollen")
    try:
        places = [tables.pollen_in(p).sites({})[1:] for p in tables.fossil]
    except InputError:  # the study's own check says what is lacking
        return Evidence("air", False, _period(tables.fossil), None)
    return Evidence("air", False, _period(tables.fossil), box_around(*np.hstack(places)))


def climate_column(tables: Tables, kind: str) -> str | None:
    """The modern pollen table's heading for a kind of field."""
    (headings,) = tables.modern.values()
    known = {heading_key(heading): heading for heading in headings}
    return next((known[key] for key in CLIMATE.get(kind, ()) if key in known), None)


def _read(paths: list[str], controls: list[str], overrides: Overrides) -> xr.Dataset:
    with advising("proxies"):
        return read_proxies(overrides.proxies(paths, controls), Notes())


def _period(paths: list[str]) -> int | None:
    return period_of(words_of(" ".join(map(title_of, paths))))
