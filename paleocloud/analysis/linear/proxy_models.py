"""Which proxy model each record takes: "direct", "given", "function" or "calibrated"."""

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, suggestion
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records import placing
from paleocloud.prepare.records import records as checks
from paleocloud.prepare.records.records import Records
from paleocloud.study.proxy_models import LinearModel, ProxyModels
from paleocloud.study.reconstruct import Linear


def with_models(
    settings: Linear,
    records: Records,
    direct: Bools,
    calibration: list[Field],
    function: bool,
    notes: Notes,
) -> Records:
    """`direct` records are in the field's units. All but calibrated ones end up with errors."""
    records, given = _with_given(settings, records)
    lacks_errors = records.per_record(np.isnan(records["sd"])) > 0
    direct = direct & ~(checks.unlabelled(records) & lacks_errors)
    if function:
        fitted = np.zeros(len(given), bool)
    elif settings.proxy_model:
        fitted = ~given & (settings.proxy_model != "direct")
    else:
        has_instruments = bool(settings.calibration or settings.calibration_years)
        fitted = ~given & (~direct | settings.calibrate & (has_instruments | lacks_errors))
    if fitted.any():
        records, fitted = _calibratable(settings, records, fitted, direct, calibration, notes)
    models = np.select(
        [fitted, given], ["calibrated", "given"], "function" if function else "direct"
    )
    records = records.with_columns(model=models.astype(object))
    if settings.calibrate:
        records = _with_own_spread(records, ~fitted & lacks_errors, notes)
    return checks.with_errors(records, ~fitted, notes)


def has_other_model(settings: Linear, records: Records, calibration: list[Field]) -> Bools:
    """The records that are given a model or can be calibrated, which comes before a built-in one."""
    given = np.isin([records["record"], records["proxy_type"]], list(settings.linear)).any(axis=0)
    return given | bool(settings.proxy_model) | _overlapping(settings, records, calibration)


def _overlapping(settings: Linear, records: Records, fields: list[Field]) -> Bools:
    years = sample_years(records)
    within = np.isin(years, calibration_years(settings, fields))
    pairs = np.unique([records["of_record"][within], years[within].astype(int)], axis=1)
    return np.bincount(pairs[0], minlength=len(records.used)) >= settings.min_overlap


def calibration_years(settings: ProxyModels, fields: list[Field]) -> np.ndarray:
    first, last = settings.calibration_years or (-np.inf, np.inf)
    years = np.intersect1d(fields[0].years, fields[-1].years)
    return years[(first <= years) & (years <= last)]


def sample_years(records: Records) -> Floats:
    """The whole year of each sample; infinite if it has none."""
    return np.floor(np.nan_to_num(records["year"], nan=np.inf) + 1e-6)


def _with_given(settings: ProxyModels, records: Records) -> tuple[Records, Bools]:
    known = {*records["record"], *records["proxy_type"]} - {""}
    for key in settings.linear.keys() - known:
        raise InputError(
            f"reconstruct.linear: no record or proxy type is called '{key}'. {suggestion(key, sorted(known))}"
        )
    given = [
        settings.linear.get(name) or settings.linear.get(kind)
        for name, kind in zip(records["record"], records["proxy_type"], strict=True)
    ]
    models = [model or LinearModel(slope=1) for model in given]
    errors = np.array([model.error for model in models], float)[records["of_record"]]
    seasons = [model.season or own for model, own in zip(models, records["season"], strict=True)]
    columns = {
        key: np.array([getattr(model, key) for model in models], float)
        for key in ("slope", "moisture_slope", "intercept")
    }
    records = records.with_values(sd=np.where(np.isnan(errors), records["sd"], errors))
    records = records.with_columns(season=np.array(seasons, object), **columns)
    return records, np.array([model is not None for model in given])


def _calibratable(
    settings: Linear,
    records: Records,
    wanted: Bools,
    direct: Bools,
    fields: list[Field],
    notes: Notes,
) -> tuple[Records, Bools]:
    """With `calibrate`, a record in the field's units that is too short keeps its stated calibration."""
    label, long_enough = fields[0].label, _overlapping(settings, records, fields)
    limit_km = settings.max_distance_km
    near = np.all(
        [placing.place(f, records["lat"], records["lon"], limit_km).near for f in fields], axis=0
    )
    fitted = wanted & long_enough & near
    stated = wanted & ~fitted & direct & settings.calibrate & (settings.proxy_model is None)
    remedy = (
        "If they are in the field's units, set proxies.units. Otherwise give their models in "
        "reconstruct.linear, or a `calibration` field that they overlap."
    )
    for bad, reason in (
        (
            ~long_enough,
            f"under {settings.min_overlap} years of overlap with {label} to calibrate on",
        ),
        (~near, f"too far from a valid cell of {label} to calibrate on"),
    ):
        records = records.dropping(wanted & bad & ~stated, reason, notes, remedy)
    if count := int((fitted & records.used).sum()):
        notes.tell(f"{counted(count, 'record')} calibrated on {label}.")
    if count := int((stated & records.used).sum()):
        notes.tell(
            f"{counted(count, 'record')} cannot be calibrated, and keep their stated calibration."
        )
    return records, wanted & ~stated


def _with_own_spread(records: Records, lacking: Bools, notes: Notes) -> Records:
    """A record's spread bounds its error, and so can stand in where it states none."""
    spread = pd.Series(records["value"]).groupby(records["of_record"]).transform("std").to_numpy()
    filled = lacking[records["of_record"]] & np.isnan(records["sd"]) & (spread > 0)
    if count := int((records.used & (records.per_record(filled) > 0)).sum()):
        notes.warn(
            f"{counted(count, 'record')} state no error, and take their own standard deviation as "
            "one; proxies.sd sets another."
        )
    records = records.with_values(sd=np.where(filled, spread, records["sd"]))
    unknown = lacking & (records.per_record(np.isnan(records["sd"])) > 0)
    return records.dropping(
        unknown, "no error, and no spread to take for one", notes, "Set proxies.sd."
    )
