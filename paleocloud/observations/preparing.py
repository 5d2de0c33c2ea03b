"""From staged records to `Observations`, by the same steps for every method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, suggestion
from paleocloud.observations import baseline, error_terms, observed_fields, units
from paleocloud.observations.baseline import Baseline
from paleocloud.observations.error_terms import ErrorSpec, ErrorTerm
from paleocloud.observations.marine import as_temperatures
from paleocloud.observations.proxy_models import DirectModels
from paleocloud.observations.records import Records
from paleocloud.observations.table import Observations, PriorField, of_own_field
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.proxy_models import marine
from paleocloud.prepare.proxy_models.measurements import measurement
from paleocloud.prepare.records import seasons
from paleocloud.readers.fields.time_axis import PRESENT
from paleocloud.study.reconstruct import Reconstruct, Stepped

_SUBANNUAL_GAP = 0.9  # years; annual samples may be a little closer than one


def prepare(
    settings: Reconstruct,
    priors: Sequence[PriorField],
    steps: TimeSteps,
    proxies: xr.Dataset,
    errors: ErrorSpec,
    notes: Notes,
    models: DirectModels | None = None,
) -> Observations:
    """The records for a solver that supports these `errors`, and has these proxy system `models`."""
    fields, models = [prior.field for prior in priors], models or DirectModels()
    records = located(settings, fields, steps, proxies, notes)
    records = as_temperatures(records, fields, notes, models.keeps_raw(records))
    records = units.in_celsius(records, notes)
    direct = np.choose(records["field"], [units.in_units_of(records, field) for field in fields])
    records = _with_stated_errors(records, settings, notes)
    records = models.assigned(records, direct, fields, notes)
    records = _with_seasons(records, priors, not models.models_seasons, notes)
    observed_fields.warn_of_other_realm(records, fields, notes)

    observations = _with_baselines(Observations(priors, steps, records, settings.regions), notes)
    observations = replace(observations, records=_with_offsets(observations, errors, notes))
    if settings.check_footing:
        check_baselines(observations, ErrorTerm.OFFSET in errors and len(steps) > 1)
    error_terms.warn_of_unsupported(observations, errors, notes)
    return observations


def located(
    settings: Reconstruct,
    fields: Sequence[Field],
    steps: TimeSteps,
    proxies: xr.Dataset,
    notes: Notes,
) -> Records:
    """The records in their fields, cells and steps. Nothing here depends on their values."""
    count = proxies.sizes["record"]
    defaults = dict.fromkeys(
        ("reason", "proxy_type", "archive", "species"), np.full(count, "", object)
    )
    defaults |= {"shared_sd": np.zeros(count), "model": np.full(count, "direct", object)}
    records = Records(proxies).with_columns(
        **{k: v for k, v in defaults.items() if k not in proxies}
    )
    if "field" not in proxies:
        patterns = getattr(settings, "observes", {})
        records = records.with_columns(
            field=observed_fields.assigned(records, fields, patterns, notes)
        )
    records = records.with_columns(kind=kinds_of(records["proxy_type"], records["species"]))
    records = observed_fields.placed(records, fields, settings.max_distance_km, notes)
    return _in_period(_in_years_of(records, fields[0]), steps, notes)


def any_spelling(names: np.ndarray) -> np.ndarray:
    """Names of proxies or archives, as keys that are equal however each is spelt."""
    return np.array(list(map(marine.proxy_named, names)), object)


def kinds_of(proxy_types: np.ndarray, species: np.ndarray) -> np.ndarray:
    """Each record's proxy type and species. Of several spellings, the first in the alphabet serves."""
    spellings = pd.Series([" ".join(words.split()) for words in proxy_types + " " + species])
    meanings = ["/".join(each.kind) for each in map(measurement, proxy_types, species)]
    return spellings.groupby(np.array(meanings)).transform("min").to_numpy(object)


def _in_years_of(records: Records, field: Field) -> Records:
    """Samples finer than a year count towards the field's own years, such as April to March."""
    months = seasons.months_of(field.data.attrs["average"], 0, peak=False, august=False)
    if len(months) < 12 or months[0] == 0 or records.data.attrs["time_axis"] == "none":
        return records
    follows = np.diff(records["of_record"], prepend=-1) == 0
    close = follows & (np.diff(records["year"], prepend=np.nan) < _SUBANNUAL_GAP)
    subannual = records.per_record(close) > records.per_record(follows) / 2
    shift = months[0] / 12 * subannual[records["of_record"]]
    data = records.with_values(year=records["year"] - shift).data
    if "year_ensemble" in data:
        data = data.assign(year_ensemble=data["year_ensemble"] - shift[:, None])
    return Records(data)


def _in_period(records: Records, steps: TimeSteps, notes: Notes) -> Records:
    """Samples outside the period stay in the table, since their ages may be drawn into it."""
    inside, years = steps.index(records["year"]) >= 0, records["year"][np.isfinite(records["year"])]
    records = records.with_columns(samples=records.per_record(inside).astype(int))
    if steps.axis == "none" and not steps.window:
        if years.size and np.ptp(years):
            notes.warn(
                f"The samples span {np.ptp(years):,.0f} years and all count as one slice; "
                "reconstruct.ages narrows it."
            )
        return records
    remedy = "The samples have no time. Remove reconstruct.years or ages."
    if years.size:
        span = f"{years.min():.0f} to {years.max():.0f} CE"
        if "age" in (steps.axis, records.data.attrs["time_axis"]) and steps.axis != "year":
            span = f"{PRESENT - years.min():.0f} to {PRESENT - years.max():.0f} BP"
        remedy = f"The samples run from {span}. Change the period, or check proxies.time_units."
    reason = f"no sample in the period, {steps}"
    records = records.dropping(records["samples"] == 0, reason, notes, remedy)
    if outside := int((~inside).sum()):
        notes.warn(
            f"{outside:,} of {counted(len(inside), 'sample')} lie outside the period, {steps}."
        )
    return records


def _with_stated_errors(records: Records, settings: Reconstruct, notes: Notes) -> Records:
    """With `shared_error` and `offset` as the study asks, or else as each record's format implies."""
    if not isinstance(settings, Stepped):
        return records
    count, offsets = len(records.used), settings.offsets
    if settings.bin_errors:
        records = records.with_columns(shared_error=np.full(count, settings.bin_errors == "shared"))
    elif sharing := int((records["shared_error"] & records.used).sum()):
        notes.tell(f"In {counted(sharing, 'record')}, samples that share a step share their error.")
    if isinstance(offsets, list):
        for name in set(offsets) - set(records["record"]):
            advice = suggestion(name, records["record"])
            raise InputError(f"reconstruct.offsets: no record is called '{name}'. {advice}")
        return records.with_columns(offset=np.isin(records["record"], offsets))
    return records if offsets is None else records.with_columns(offset=np.full(count, offsets))


def _with_seasons(
    records: Records, priors: Sequence[PriorField], shifted: bool, notes: Notes
) -> Records:
    """An annual record is never shifted, since that is also what one is that states no season."""
    lat, lon, season = records["lat"], records["lon"], records["season"]
    other, shift = np.full(len(lat), "", object), np.zeros(len(lat))
    for number, prior in enumerate(priors):
        for row in np.flatnonzero(records["field"] == number):
            part = seasons.part_of_year(season[row], lat[row])
            other[row] = part if part != observed_fields.season_of(prior.field, lat[row]) else ""
        seasonal = records.used & (records["field"] == number) & ~np.isin(other, ["", "annual"])
        if not (prior.has_seasons and (rows := np.flatnonzero(seasonal)).size):
            continue
        cycles = prior.seasonal_cycle(lat[rows], lon[rows]).T if shifted else ()
        for row, cycle in zip(rows, cycles, strict=False):
            months = seasons.months_of(season[row], lat[row], peak=False, august=False)
            usual = seasons.usual_level(cycle, prior.field.data.attrs["average"])
            shift[row] = seasons.seasonal_mean(cycle, months) - usual
        notes.tell(
            f"{counted(len(rows), 'seasonal record')} are compared with {prior.field.name} in "
            "their own season."
        )
    return records.with_columns(other_season=other, season_shift=shift)


def _compared(records: Records, number: int) -> Bools:
    """The records in use that measure a field itself."""
    return records.used & (records["field"] == number) & (records["model"] == "direct")


def _with_baselines(observations: Observations, notes: Notes) -> Observations:
    """A field that does not state its baseline takes that of records that do, if they are alike."""
    records, priors = observations.records, list(observations.priors)
    expected = of_own_field(records, [prior.mean for prior in priors])
    for number, prior in enumerate(priors):
        if prior.baseline.stated:
            continue
        if baseline.said_to_be_alike(records, _compared(records, number), expected):
            priors[number] = replace(prior, baseline=Baseline.anomaly(prior.field))
        else:
            judged = "absolute" if prior.baseline.absolute else "like anomalies"
            notes.tell(f"{prior.field.label}: no baseline is stated, and its values look {judged}.")
    return replace(observations, priors=priors)


def _with_offsets(observations: Observations, errors: ErrorSpec, notes: Notes) -> Records:
    if ErrorTerm.OFFSET not in errors or len(observations.steps) == 1:
        return error_terms.without_unknown_offsets(observations, notes)
    records = observations.records
    # A season's departure that is inferred has an unknown mean.
    offset = records["offset"] | ((records["other_season"] != "") & (ErrorTerm.SEASON in errors))
    if count := int((offset & records.used).sum()):
        notes.tell(
            f"{counted(count, 'record')} have an offset of their own, and so tell only of change."
        )
    return records.with_columns(offset=offset)


def check_baselines(
    observations: Observations, offsets: bool, site_offsets: Floats | float = 0
) -> None:
    """`offsets` says whether the solver could give records offsets. `site_offsets` are how far
    each record is known to lie from its cell."""
    records = observations.records
    expected = of_own_field(records, [prior.mean for prior in observations.priors])
    expected += records["season_shift"] + site_offsets
    for number, prior in enumerate(observations.priors):
        field = prior.field
        if prior.baseline.has_climatology and baseline.needs_no_climatology(field):
            raise InputError(
                f"{field.label}: it looks absolute, but `climatology` is for a field of anomalies. "
                "Remove that key."
            )
        compared = _compared(records, number) & ~records["offset"]
        baseline.require_same(records, compared, expected, field, prior.baseline, offsets)
