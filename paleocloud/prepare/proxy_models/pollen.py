"""Fossil and modern pollen in the taxa that they share, as amounts or as presences."""

import itertools
import json
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.time_slice import pitm
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.readers.pollen.sample_ages import sample_years
from paleocloud.readers.pollen.table import PollenTable
from paleocloud.readers.pollen.taxa import COUNTS, PERCENT, name_and_units
from paleocloud.readers.tables.header import distinct, heading_key
from paleocloud.remote import urls
from paleocloud.study.pollen import PollenSpec
from paleocloud.study.reconstruct import Reconstruct

LEAST_PRESENCES = 10
Settings = TypeVar("Settings", bound=Reconstruct)


@dataclass(frozen=True)
class Modern:
    """Two climate variables, (sample, 2), and the taxa present, (sample, taxon)."""

    columns: tuple[str, ...]
    climate: Floats
    present: Bools

    @property
    def centre(self) -> Floats:
        return self.climate.mean(axis=0)

    @property
    def scale(self) -> Floats:
        return np.where(np.ptp(self.climate, axis=0) > 0, self.climate.std(axis=0), 1)

    def standardised(self, climate: Floats) -> Floats:
        return (climate - self.centre) / self.scale

    def training(self) -> tuple[Floats, Bools]:
        """The regression's terms and outcomes; a coldest month above the warmest counts as absence."""
        keys, climate = [heading_key(column) for column in self.columns], self.climate
        if sorted(keys) == ["mtco", "mtwa"]:
            order = slice(None, None, 1 if keys[0] == "mtwa" else -1)
            climate = np.vstack([climate, pitm.impossible_climates(climate[:, order])[:, order]])
        return pitm.terms(self.standardised(climate)), np.pad(
            self.present, ((0, len(climate) - len(self.present)), (0, 0))
        )

    def counted(self, seen: Bools, spec: PollenSpec) -> Bools:
        """What counts of each sample after thinning: each taxon's presence, and then its absence."""
        niches = pitm.niche_distances(self.standardised(self.climate), self.present)
        kept = pitm.thinned(seen | spec.absences, *niches, spec.thin)
        return np.hstack([kept & seen, kept & ~seen])

    def responses(self, beta: Floats, sd: Floats) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The taxa's responses and what is needed to read them, as dimensions and values."""
        pair = ("climate_variable",)
        return {
            "taxon_response": (("taxon", "term"), beta),
            "taxon_response_sd": (("taxon", "term"), sd),
            "taxon_modern_count": (("taxon",), self.present.sum(axis=0)),
            "climate_centre": (pair, self.centre),
            "climate_scale": (pair, self.scale),
            "climate_limits": (("limit", *pair), np.quantile(self.climate, [0.001, 0.999], axis=0)),
        }


@dataclass(frozen=True)
class Pollen:
    """`records` is laid out as proxies are; `found` is as `Modern.counted` gives it.

    `scored` is the modern data in the variables on which local estimates are tested.
    """

    spec: PollenSpec
    taxa: list[str]
    records: xr.Dataset
    found: Bools
    modern: Modern
    scored: Modern

    def of_samples(self, kept: Bools) -> "Pollen":
        return replace(self, records=self.records.isel(sample=kept), found=self.found[kept])

    def as_dataset(self) -> xr.Dataset:
        """Everything but `spec`, for staging."""
        data = self.records.assign(found=(("sample", "evidence"), self.found))
        for key, part in (("modern", self.modern), ("scored", self.scored)):
            data[f"{key}_climate"] = (key, "variable"), part.climate
            data[f"{key}_present"] = (key, "taxon"), part.present
        return data.assign_coords(taxon=np.array(self.taxa, object))

    @classmethod
    def of(cls, spec: PollenSpec, data: xr.Dataset) -> "Pollen":
        modern, scored = (
            Modern(columns, data[f"{key}_climate"].values, data[f"{key}_present"].values)
            for key, columns in (("modern", spec.climate), ("scored", spec.score or spec.climate))
        )
        records = data.drop_dims(["evidence", "variable", "taxon"])
        return cls(
            spec, data["taxon"].values.tolist(), records, data["found"].values, modern, scored
        )


@dataclass(frozen=True)
class Assemblages:
    """`fossil` and `modern` are amounts, (sample, taxon), along `records` and the modern `table`."""

    taxa: list[str]
    records: xr.Dataset
    fossil: Floats
    modern: Floats
    table: PollenTable

    def climate(
        self, columns: tuple[str, ...], notes: Notes, usable: Bools | bool = True
    ) -> tuple[Floats, Bools]:
        """The climate of the `usable` modern samples that have all of it, and which those are."""
        name = self.table.table.name
        climate = np.transpose([self.table.values(column) for column in columns])
        whole = np.isfinite(climate).all(axis=1)
        if not whole.all():
            notes.warn(
                f"{name}: left out {counted((~whole).sum(), 'sample')} without "
                f"{' or '.join(columns)}."
            )
        whole &= usable
        if whole.sum() < 3 * LEAST_PRESENCES or not np.ptp(climate[whole], axis=0).all():
            raise InputError(
                f"{name}: {' and '.join(columns)} must vary over at least "
                f"{3 * LEAST_PRESENCES} samples. Check pollen.climate."
            )
        return climate[whole], whole


def read_pollen(
    spec: PollenSpec,
    notes: Notes,
    fossil: pd.DataFrame | None = None,
    modern: pd.DataFrame | None = None,
) -> Pollen:
    spec.note_unused(True, notes)
    pollen = read_assemblages(spec, notes, fossil, modern)
    seen, present = pollen.fossil > spec.threshold, pollen.modern > spec.threshold

    def modern_in(columns: tuple[str, ...]) -> Modern:
        climate, whole = pollen.climate(columns, notes)
        return Modern(columns, climate, present[whole])

    calibration, scored = modern_in(spec.climate), modern_in(spec.score or spec.climate)
    evidence = calibration.counted(seen, spec)
    notes.tell(
        f"Pollen: {counted(len(evidence), 'fossil sample')}, {len(calibration.climate):,} modern "
        f"ones and {len(pollen.taxa)} taxa; "
        f"thinning keeps {evidence[:, : seen.shape[1]].sum():,} of {seen.sum():,} fossil presences."
    )
    return Pollen(spec, pollen.taxa, pollen.records, evidence, calibration, scored)


def read_assemblages(
    spec: PollenSpec,
    notes: Notes,
    fossil: pd.DataFrame | None = None,
    modern: pd.DataFrame | None = None,
) -> Assemblages:
    olds = [
        PollenTable.read(
            source, notes, sheet=spec.sheet, encoding=spec.encoding, chronology=spec.age
        )
        for source in (urls.expand([spec.fossil]) if fossil is None else [fossil])
    ]
    new = PollenTable.read(
        spec.modern if modern is None else modern,
        notes,
        spec.climate,
        sheet=spec.modern_sheet,
        encoding=spec.encoding,
    )
    climates = {heading_key(column) for column in (*spec.climate, *(spec.score or ()))}
    names = _shared_taxa(olds, new, climates, notes)
    if spec.transfer != "pitm" or spec.threshold:  # a bare presence is the same in any units
        first = PERCENT if spec.transfer == "pitm" else COUNTS
        new, *olds = (table.in_one_unit(list(names), first, notes) for table in (new, *olds))
    amounts = new.amounts(list(names))
    if spec.transfer == "pitm":
        common = _common(amounts > spec.threshold, list(names.values()), new.table.name, notes)
        names = dict(itertools.compress(names.items(), common))
        amounts = amounts[:, common]
    records, order = _records(olds, spec, notes)
    fossil_amounts = np.empty((len(order), len(names)))
    for i, key in enumerate(names):  # a taxon at a time, so that the whole is never copied
        fossil_amounts[:, [i]] = np.vstack([old.amounts([key]) for old in olds])[order]
    return Assemblages(list(names.values()), records, fossil_amounts, amounts, new)


def dated(settings: Settings, records: xr.Dataset, notes: Notes) -> Settings:
    """A time slice's settings. A table without ages is taken to hold the slice's samples already."""
    if settings.years or settings.ages:
        if cause := records.attrs["undated"]:
            raise InputError(cause)
        if records.attrs["time_axis"] == "none":
            notes.warn("The fossil samples have no ages, so all count as within the period.")
            return settings.model_copy(update={"years": None, "ages": None})
        if undated := int(np.isnan(records["year"]).sum()):
            notes.warn(f"Fossil samples without an age count as outside the period: {undated:,}.")
    return settings


def require_absolute(label: str, typical: float, column: str, modern: Floats) -> None:
    """Stop if a field, whose value at the records is `typical`, cannot be the modern `column`."""
    low, high = np.quantile(modern, [0.005, 0.995])
    if not low <= typical <= high:
        raise InputError(
            f"{label} is typically {typical:.3g} at the records, but the modern {column} runs from "
            f"{low:.3g} to {high:.3g}. Pollen needs absolute climate in the same units: check "
            "their order, or add a `climatology` or, in space-time, `offsets`. If it is meant, set "
            "reconstruct.check_footing = false."
        )


def _common(present: Bools, taxa: list[str], where: str, notes: Notes) -> Bools:
    common = present.sum(axis=0) >= LEAST_PRESENCES
    if not common.any():
        raise InputError(
            f"{where}: no taxon is present in {LEAST_PRESENCES} samples. Lower pollen.threshold."
        )
    if not common.all():
        notes.warn(
            f"{where}: too rare to calibrate (under {LEAST_PRESENCES} presences), and "
            f"not used: {listing(itertools.compress(taxa, ~common), 30)}."
        )
    return common


def _shared_taxa(
    olds: list[PollenTable], new: PollenTable, climates: set[str], notes: Notes
) -> dict[str, str]:
    """The fossil tables' name for each taxon that the modern one has too, by its key."""
    names = {key: name_and_units(own[0])[0] for old in olds for key, own in old.taxa.items()}
    shared = {key: name for key, name in names.items() if key in new.taxa and key not in climates}
    files = listing((old.table.name for old in olds), 3)
    if unknown := [name for key, name in names.items() if key not in shared]:
        notes.warn(
            f"{files}: {new.table.name} has no such taxa, so they are not used: "
            f"{listing(unknown, 30)}."
        )
    if not shared:
        raise InputError(
            f"{files} and {new.table.name} share no taxon. Give them the same headings."
        )
    return shared


def _records(
    tables: list[PollenTable], spec: PollenSpec, notes: Notes
) -> tuple[xr.Dataset, np.ndarray]:
    """Rows of one name and place are one record. Also gives the rows in the order of their records."""
    sites = zip(*(table.sites(spec.places) for table in tables), strict=True)
    names, lat, lon = map(np.concatenate, sites)
    of_record = (
        pd.DataFrame({"lat": lat, "lon": lon})
        .groupby([names, "lat", "lon"], sort=False)
        .ngroup()
        .to_numpy()
    )
    firsts, order = np.unique(of_record, return_index=True)[1], np.argsort(of_record, kind="stable")
    sources = np.array([file.table.name for file in tables], object)
    years, undated = _years(tables, spec, notes)
    words = {"season": "annual", "proxy_type": "pollen", "units": ""}
    variables = {key: ("record", np.full(len(firsts), word, object)) for key, word in words.items()}
    variables |= {
        "source": ("record", sources.repeat([len(file.table) for file in tables])[firsts]),
        "lat": ("record", lat[firsts]),
        "lon": ("record", lon[firsts]),
        "of_record": ("sample", of_record[order]),
        "year": ("sample", years[order]),
    }
    axis = "age" if np.isfinite(years).any() else "none"
    attrs = {"time_axis": axis, "dropped": json.dumps([]), "undated": undated}
    return xr.Dataset(
        variables, {"record": np.array(distinct(names[firsts]), object)}, attrs
    ), order


def _years(tables: list[PollenTable], spec: PollenSpec, notes: Notes) -> tuple[Floats, str]:
    """Also why they could not be read, if so, which stops only a study that selects a period."""
    try:
        years = [sample_years(file.table, spec.age, spec.time_units, notes) for file in tables]
    except InputError as error:
        if spec.age:
            raise
        notes.warn(f"The fossil samples' ages are not used. {error}")
        return np.full(sum(len(file.table) for file in tables), np.nan), str(error)
    return np.concatenate(years), ""
