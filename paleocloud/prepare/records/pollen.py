"""Fossil and modern pollen as presences of the taxa that they share."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.time_slice import pitm
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.readers.pollen import PollenTable
from paleocloud.readers.tables.header import distinct, heading_key
from paleocloud.study.pollen import PollenSpec

LEAST_PRESENCES = 10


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
        return self.climate.std(axis=0)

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


def read_pollen(
    spec: PollenSpec,
    notes: Notes,
    fossil: pd.DataFrame | None = None,
    modern: pd.DataFrame | None = None,
) -> Pollen:
    old = PollenTable.read(spec.fossil if fossil is None else fossil, notes)
    new = PollenTable.read(spec.modern if modern is None else modern, notes, spec.climate)
    climates = {heading_key(column) for column in (*spec.climate, *(spec.score or ()))}
    shared = [key for key in old.taxa if key in new.taxa and key not in climates]
    if unknown := [heading for key, heading in old.taxa.items() if key not in shared]:
        notes.warn(
            f"{old.table.name}: {new.table.name} has no such taxa, so they are not used: "
            f"{listing(unknown, 30)}."
        )
    if not shared:
        raise InputError(
            f"{old.table.name} and {new.table.name} share no taxon. Give them the same headings."
        )
    present = new.amounts([new.taxa[key] for key in shared]) > spec.threshold
    taxa, common = (
        np.array([old.taxa[key] for key in shared]),
        present.sum(axis=0) >= LEAST_PRESENCES,
    )
    if not common.any():
        raise InputError(
            f"{new.table.name}: no taxon is present in {LEAST_PRESENCES} samples. Lower pollen.threshold."
        )
    if not common.all():
        notes.warn(
            f"{new.table.name}: too rare to calibrate (under {LEAST_PRESENCES} presences), and "
            f"not used: {listing(taxa[~common], 30)}."
        )
    calibration, scored = (
        _modern(new, columns, present[:, common], notes)
        for columns in (spec.climate, spec.score or spec.climate)
    )
    records, order = _records(old.table.name, old.table.names(), *old.table.places())
    seen = old.amounts(taxa[common].tolist())[order] > spec.threshold
    found = calibration.counted(seen, spec)
    notes.tell(
        f"Pollen: {counted(len(found), 'fossil sample')}, {len(calibration.climate):,} modern "
        f"ones and {common.sum()} taxa; "
        f"thinning keeps {found[:, : seen.shape[1]].sum():,} of {seen.sum():,} fossil presences."
    )
    return Pollen(spec, taxa[common].tolist(), records, found, calibration, scored)


def _modern(table: PollenTable, columns: tuple[str, str], present: Bools, notes: Notes) -> Modern:
    climate = np.transpose([table.values(column) for column in columns])
    whole = np.isfinite(climate).all(axis=1)
    if not whole.all():
        notes.warn(
            f"{table.table.name}: left out {counted((~whole).sum(), 'sample')} without "
            f"{' or '.join(columns)}."
        )
    if whole.sum() < 3 * LEAST_PRESENCES or not np.ptp(climate[whole], axis=0).all():
        raise InputError(
            f"{table.table.name}: {' and '.join(columns)} must vary over at least "
            f"{3 * LEAST_PRESENCES} samples. Check pollen.climate."
        )
    return Modern(columns, climate[whole], present[whole])


def _records(
    source: str, names: np.ndarray, lat: Floats, lon: Floats
) -> tuple[xr.Dataset, np.ndarray]:
    """Rows of one name and place are one record. Also gives the rows in the order of their records."""
    of_record, keys = pd.MultiIndex.from_arrays([names, lat, lon]).factorize()
    order, words = (
        np.argsort(of_record, kind="stable"),
        {"season": "annual", "proxy_type": "pollen", "units": "", "source": source},
    )
    variables = {key: ("record", np.full(len(keys), word, object)) for key, word in words.items()}
    variables |= {
        axis: ("record", keys.get_level_values(i).to_numpy())
        for i, axis in ((1, "lat"), (2, "lon"))
    }
    variables |= {
        "of_record": ("sample", of_record[order]),
        "year": ("sample", np.full(len(order), np.nan)),
    }
    coords = {"record": np.array(distinct(keys.get_level_values(0)), object)}
    return xr.Dataset(variables, coords, {"time_axis": "none", "dropped": json.dumps([])}), order
