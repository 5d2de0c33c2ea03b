"""A first reconstruction: the method follows from whether the records and the fields have time."""

import glob
import re
from dataclasses import replace

import numpy as np

from paleocloud.first_study import evidence as records
from paleocloud.first_study.draft import Draft
from paleocloud.first_study.evidence import Evidence
from paleocloud.first_study.field_sets import FieldSet, limit_size
from paleocloud.first_study.gridded_files import Gridded
from paleocloud.first_study.overrides import Overrides
from paleocloud.first_study.table_files import Tables
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.observations.time_steps import time_steps
from paleocloud.readers.fields.time_axis import PRESENT

_MOST_CELLS, _MOST_CELLS_THROUGH_TIME = 2_600, 650
_LEAST_OVERLAP, _STEPS, _SLICE_YEARS, _USUAL_ERROR = 15, 15, 1000, 2
_CHEMICAL = re.compile(r"(?i)\b(sr|ba|mn|u)\W?_?ca|\b(d|δ|delta)[ _]?(d\b|2h|13c|15n)")


def draft_reconstruction(
    draft: Draft,
    fields: list[FieldSet],
    tables: Tables,
    climatologies: list[Gridded],
    overrides: Overrides,
) -> Evidence:
    if tables.fossil:
        evidence = records.of_pollen(draft, tables)
    else:
        evidence = records.of_proxies(draft, tables, fields, overrides)
    fields = sorted(fields, key=lambda field: _misfit(field, evidence))
    if not evidence.anomalies:
        today = [f.control for f in fields if f.control and f.first.kind == fields[0].first.kind]
        fields = [replace(field, control=None) for field in fields] + today
    lead = fields[0]
    if lead.years and (evidence.spans is not None or not lead.members):
        chosen = _kalman(draft, lead, fields[1:], evidence)
    elif not lead.members:
        raise InputError(
            f"{listing(lead.paths, 3)}: one map shows neither variability nor the spread of models. "
            "Add a field through time, or other models' files of that period."
        )
    elif evidence.spans is not None and (ends := _ends(fields, evidence.spans)):
        chosen = _space_time(draft, *ends, evidence)
    else:
        chosen = _time_slice(draft, fields, tables, evidence)
    if tables.fossil:
        _pollen_keys(draft, tables, chosen)
    elif "calibration" not in draft.sections["reconstruct"]:
        _stated_errors(draft, evidence)
    _warn_of_marine_records(draft, chosen, evidence)
    climatologies = [file for file in lead.files if file.holds_climatology] or climatologies
    if climatologies and not (lead.first.absolute or evidence.anomalies):
        why = "The records look absolute, and the field like anomalies."
        draft.set(f"fields.{next(iter(chosen))}", "climatology", climatologies[0].path, why)
    return evidence


def _misfit(field: FieldSet, evidence: Evidence) -> tuple[bool, ...]:
    """The field that suits the records best has the least."""
    first, temperatures = field.first, {"air", "sea"}
    return (
        first.kind != evidence.kind and not {first.kind, evidence.kind} <= temperatures,
        evidence.period is not None and first.period not in (None, evidence.period),
        first.period is not None and not evidence.reaches(first.period),
        first.observed,
        evidence.spans is not None and not field.years,
        first.role == "control",
        first.kind != evidence.kind,
    )


def _sea_and_air(lead: FieldSet, fields: list[FieldSet], evidence: Evidence) -> dict[str, FieldSet]:
    """The lead, and for marine records the same runs' other temperature, of the sea or the air."""

    def runs(field: FieldSet) -> tuple[object, ...]:
        first, controlled = field.first, field.control is not None
        return _age(field), first.observed, field.members, len(field.files), field.years, controlled

    partners = [
        field
        for field in fields
        if evidence.marine
        and {field.first.kind, lead.first.kind} == {"sea", "air"}
        and runs(field) == runs(lead)
    ]
    partners.sort(key=lambda field: field.paths != lead.paths)
    return {field.name: field for field in (lead, *partners[:1])}


def _warn_of_marine_records(draft: Draft, chosen: dict[str, FieldSet], evidence: Evidence) -> None:
    """A few marine records among many are no matter if each is calibrated on instruments."""
    calibrated = "calibration" in draft.sections["reconstruct"] and evidence.kind != "sea"
    if evidence.marine and not calibrated and {f.first.kind for f in chosen.values()} == {"air"}:
        variable = next(iter(chosen.values())).first.variable
        draft.warnings.append(
            f"The study takes {counted(evidence.marine, 'marine record')} to measure '{variable}', "
            "which looks like air temperature. The air changes more than the sea, above all over sea "
            "ice, so the result will be biased. Add the same runs' sea surface temperature."
        )


def _both(draft: Draft, chosen: dict[str, FieldSet], evidence: Evidence) -> None:
    if len(chosen) > 1:
        why = "Marine records observe the sea, and the air follows by the models' covariance."
        draft.set("reconstruct", "field", list(chosen), why if evidence.marine else "")
    if len(chosen) > 1 and (files := evidence.files):
        observes = {name: glob.escape(files[field.first.kind]) for name, field in chosen.items()}
        why = "One file's records are marine, and the other's are taken to be from land."
        draft.set("reconstruct", "observes", observes, why)


def _calibrated(draft: Draft, method: str, why: str) -> None:
    draft.set("reconstruct", "method", method, why)
    draft.set(
        "reconstruct", "calibrate", True, "Errors are fitted to the data, as real records need."
    )
    draft.sections["validate"] = {}


def _kalman(
    draft: Draft, prior: FieldSet, others: list[FieldSet], evidence: Evidence
) -> dict[str, FieldSet]:
    chosen = _sea_and_air(prior, others, evidence)
    for name, field in chosen.items():
        field.write(draft, name, "The prior: how the climate varies from year to year.")
    limit_size(draft, chosen, _MOST_CELLS, evidence.box)
    _calibrated(draft, "kalman", "The field runs through time.")
    _both(draft, chosen, evidence)
    if (spans := evidence.spans) is None:
        return chosen
    last = _period(draft, evidence, spans)
    rain = prior.first.kind == "rain"
    alike = (f for f in (*others, prior) if f.years and (f.first.kind == "rain") == rain)
    known = next((field for field in alike if field.first.observed), None)
    first, last = (known.years[0], min(known.years[1], last)) if known and known.years else (0, 0)
    if known and last - first >= _LEAST_OVERLAP:
        name = prior.name if known is prior else "observed"
        if known is not prior:
            known.write(draft, name, "Its name or title says that it is from instruments.")
        draft.set("reconstruct", "calibration", name, "Records are calibrated on the instruments.")
        if last - first >= 4 * _LEAST_OVERLAP:
            middle = (first + last) // 2
            why = "The later half of the years that they share."
            draft.set("reconstruct", "calibration_years", [middle, last], why)
            draft.set("validate", "field", name)
            draft.set("validate", "years", [first, middle - 1], "The earlier half is held out.")
    return chosen


def _period(draft: Draft, evidence: Evidence, spans: Floats) -> int:
    """Set the period that enough records cover, and give its last year CE."""
    assert evidence.proxies is not None
    first = int(np.floor(np.quantile(spans[0], 0.05, method="lower")))
    last = int(np.floor(np.quantile(spans[1], 0.75, method="higher")))
    why = "From when a twentieth of the records have begun, until all but a quarter have ended."
    if np.median(spans[0]) > 0:
        draft.set("reconstruct", "years", [max(first, 1), last], why)
        return last
    ages = PRESENT - first, PRESENT - last
    step = time_steps(evidence.proxies, None, ages, None, Notes()).step
    draft.set("reconstruct", "ages", [round(age / step) * step for age in ages], why)
    draft.set("reconstruct", "step", step, "The typical record's spacing.")
    return last


def _age(field: FieldSet) -> int | None:
    return 0 if field.first.role == "control" else field.first.period


def _ends(fields: list[FieldSet], spans: Floats) -> tuple[FieldSet, FieldSet] | None:
    """The oldest and the youngest ensemble, if the records reach from the one towards the other."""
    first, last = PRESENT - np.median(spans, axis=1)
    margin = (first - last) / 2
    by_age = {
        age: field
        for field in reversed(fields)
        if field.members
        and field.first.variable == fields[0].first.variable
        and (age := _age(field)) is not None
        and last - margin <= age <= first + margin
    }
    return (by_age[max(by_age)], by_age[min(by_age)]) if len(by_age) > 1 else None


def _space_time(
    draft: Draft, start: FieldSet, end: FieldSet, evidence: Evidence
) -> dict[str, FieldSet]:
    ages, chosen = [_age(start) or 0, _age(end) or 0], {"start": start, "end": end}
    for (name, field), age in zip(chosen.items(), ages, strict=True):
        field.write(draft, name, f"By its name, an ensemble of {age:,} BP.")
    limit_size(draft, chosen, _MOST_CELLS_THROUGH_TIME, evidence.box)
    _calibrated(draft, "space-time", "The records are dated, and lie between two ensembles.")
    for key, value in {"field": start.name, "start": "start", "end": "end", "ages": ages}.items():
        draft.set("reconstruct", key, value)
    step = 500 * -(-(ages[0] - ages[1]) // (500 * _STEPS))
    step = next(s for s in range(step, ages[0] + 1, 500) if (ages[0] - ages[1]) % s == 0)
    draft.set("reconstruct", "step", step, "Few steps, so that a first run is quick.")
    draft.set("validate", "draws", 100, "Short chains for the withheld records.")
    return chosen


def _time_slice(
    draft: Draft, fields: list[FieldSet], tables: Tables, evidence: Evidence
) -> dict[str, FieldSet]:
    lead = fields[0]
    chosen, most = _sea_and_air(lead, fields, evidence), _MOST_CELLS
    if tables.fossil and lead.first.kind != "rain" and records.climate_column(tables, "rain"):
        alike = (f for f in fields if f.first.kind == "rain" and _age(f) == _age(lead))
        chosen |= {field.name: field for field in list(alike)[:1]}
        most //= len(chosen) ** 2
    for name, field in chosen.items():
        field.write(draft, name, "The prior: several models of one period.")
    limit_size(draft, chosen, most, evidence.box)
    _calibrated(draft, "time-slice", "The field is an ensemble of one period.")
    _both(draft, chosen, evidence)
    if evidence.spans is not None and (age := lead.first.period):
        ages = [age + _SLICE_YEARS, age - _SLICE_YEARS]
        draft.set("reconstruct", "ages", ages, "Around the period that the ensemble's name states.")
    why = "Only records are withheld. Without this key, each model also serves as the truth."
    draft.set("validate", "twins", 0, why)
    return chosen


def _pollen_keys(draft: Draft, tables: Tables, fields: dict[str, FieldSet]) -> None:
    (headings,) = tables.modern.values()
    columns = [records.climate_column(tables, f.first.kind) or headings[0] for f in fields.values()]
    draft.set("pollen", "climate", columns, f"Of the modern table's {listing(headings)}.")
    if len(columns) != 2:
        draft.set("pollen", "transfer", "analogues", "Indicator taxa would need two fields.")


def _stated_errors(draft: Draft, evidence: Evidence) -> None:
    """Records that cannot be calibrated need units and errors."""
    proxies = evidence.proxies
    assert proxies is not None
    raw = np.zeros(proxies.sizes["record"], bool)
    if "marine_model" in proxies:
        raw = (proxies["marine_model"].values != "") | (proxies["marine_problem"].values != "")
    if evidence.kind == "rain" or raw.mean() > 0.5:
        return
    quantities = proxies["quantity"].values
    # `units` would hold for every record, also for a few that are called isotopes or ratios.
    chemical = (raw & (quantities != "")).any() or any(map(_CHEMICAL.search, quantities))
    if not (proxies["units"].values.any() or chemical):
        draft.set("proxies", "units", "degC", "They state none, and are taken as temperatures.")
    if proxies["sd"].isnull().any() and draft.sections["reconstruct"]["method"][0] != "kalman":
        draft.set("proxies", "sd", _USUAL_ERROR, "A guess, for samples that state no error.")
