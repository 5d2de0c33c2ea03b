"""The proxy system models (PSMs) of the linear methods, and which of them each record takes.

    y[i, t] = a[i] + b[i] x[cell(i), t] + c[i] m[cell(i), t] + e[i, t]

`x` is the record's field in its season, and `m` any field of moisture. A "direct" record has a = 0 and
b = 1. The coefficients are otherwise "given" by the study, "calibrated" on instruments, or
"borrowed" from the calibrated records of their kind. A caller's "function" replaces the
whole equation but for `e`.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted, suggestion
from paleocloud.observations import units
from paleocloud.observations.preparing import any_spelling
from paleocloud.observations.proxy_models import DirectModels
from paleocloud.observations.records import Records
from paleocloud.observations.time_steps import whole_years
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records import placing
from paleocloud.study.proxy_models import LinearModel, ProxyModels
from paleocloud.study.reconstruct import Linear

FEWEST_LENDERS = 3  # calibrated records; fewer cannot show how their kind's slopes differ
_NO_UNITS = re.compile(
    r"|unitless|dimensionless|none|n/?a|1|index|z.?scores?|s(t?)d.*|.*standardi[sz]ed.*"
)


class LinearModels(DirectModels):
    """Records are calibrated in the `years` of the `instruments`, or else of their own fields. With
    `direct_only` they must measure those fields, unless there is a `function`."""

    models_seasons = True

    def __init__(
        self,
        settings: Linear,
        instruments: Sequence[Field],
        years: Ints,
        function: bool,
        direct_only: bool,
    ) -> None:
        super().__init__(
            "Leave them out with proxies.drop (by archive or proxy) or proxies.exclude (by name), "
            "or set reconstruct.calibrate = true."
        )
        self._settings, self._instruments, self._years = settings, instruments, years
        self._function, self._direct_only = function, direct_only

    def keeps_raw(self, records: Records) -> Bools:
        if self._function or self._direct_only:
            return np.full(len(records.used), self._function)
        labels = [records["record"], records["proxy_type"]]
        has_coefficients = np.isin(labels, list(self._settings.linear)).any(axis=0)
        overlapping = self._overlapping(records)
        raw = has_coefficients | bool(self._settings.proxy_model) | overlapping
        if self._settings.calibrate and "marine_problem" in records.data:
            # No marine model fits a fossil coral, but it may borrow the slope of living ones.
            raw |= (records["marine_problem"] != "") & _has_lenders(records, overlapping)
        return raw

    def assigned(
        self, records: Records, direct: Bools, fields: Sequence[Field], notes: Notes
    ) -> Records:
        """All but the calibrated records end up with errors."""
        settings = self._settings
        if self._direct_only and not self._function:
            records = super().assigned(records, direct, fields, notes)
        records, has_coefficients = _with_coefficients(settings, records)
        lacks_errors = records.per_record(np.isnan(records["sd"])) > 0
        direct = direct & ~(units.unlabelled(records) & lacks_errors)
        if self._function:
            fitted = np.zeros(len(direct), bool)
        elif settings.proxy_model:
            fitted = ~has_coefficients & (settings.proxy_model != "direct")
        else:
            asked = bool(settings.calibration or settings.calibration_years)
            fitted = ~has_coefficients & (~direct | settings.calibrate & (asked | lacks_errors))
        borrowed = np.zeros(len(direct), bool)
        if fitted.any():
            records, fitted, borrowed = self._calibratable(records, fitted, direct, fields, notes)
        default = "function" if self._function else "direct"
        models = np.select(
            [borrowed, fitted, has_coefficients], ["borrowed", "calibrated", "given"], default
        )
        # Beside records that count from the calibration years, the others' baselines are unknown.
        unanchored = settings.calibrate and (fitted & records.used).any()
        records = records.with_columns(
            model=models.astype(object),
            offset=(records["offset"] | unanchored) & (borrowed | ~fitted),
        )
        if settings.calibrate:
            records = _with_own_spread(records, ~fitted & lacks_errors, notes)
        for number, field in enumerate(() if settings.proxy_model else fields):
            measuring = (models == "direct") & (records["field"] == number)
            units.note_assumed_units(records, measuring, field, notes)
        return units.with_errors(records, ~fitted, notes)

    def _overlapping(self, records: Records) -> Bools:
        years = sample_years(records)
        within = np.isin(years, self._years)
        pairs = np.unique([records["of_record"][within], years[within].astype(int)], axis=1)
        return np.bincount(pairs[0], minlength=len(records.used)) >= self._settings.min_overlap

    def _calibratable(
        self, records: Records, wanted: Bools, direct: Bools, fields: Sequence[Field], notes: Notes
    ) -> tuple[Records, Bools, Bools]:
        """The records whose model is fitted, and those of them that borrow it. With `calibrate`, one
        that cannot be calibrated keeps any stated calibration, or else borrows if it can."""
        settings, long_enough = self._settings, self._overlapping(records)
        label = (self._instruments if settings.calibration else fields)[0].label
        near = np.ones(len(wanted), bool)
        for field in self._instruments:
            near &= placing.place(
                field, records["lat"], records["lon"], settings.max_distance_km
            ).near
        fitted = wanted & long_enough & near
        stated = wanted & ~fitted & direct & settings.calibrate & (settings.proxy_model is None)
        has_units = [not _NO_UNITS.fullmatch(name.lower()) for name in records["units"]]
        borrowed = wanted & ~fitted & ~stated & has_units & _has_lenders(records, fitted)
        borrowed &= settings.calibrate
        unmodelled = wanted & ~fitted & ~stated & ~borrowed
        remedy = (
            "Give their models in reconstruct.linear, or a `calibration` field that they overlap."
        )
        remedy += units.units_advice(records, unmodelled & records.used)
        for number, field in enumerate(fields):
            if (other := unmodelled & ~direct & records.used & (records["field"] == number)).any():
                remedy = f"{units.mismatch(records, other, field)} {remedy}"
        too_short = f"under {settings.min_overlap} years of overlap with {label} to calibrate on"
        too_far = f"too far from a valid cell of {label} to calibrate on"
        for bad, reason in ((~long_enough, too_short), (~near, too_far)):
            records = records.dropping(unmodelled & bad, reason, notes, remedy)
        if count := int((fitted & records.used).sum()):
            notes.tell(f"{counted(count, 'record')} calibrated on {label}.")
        if count := int((stated & records.used).sum()):
            notes.tell(
                f"{counted(count, 'record')} cannot be calibrated, and keep their stated calibration."
            )
        if count := int((borrowed & records.used).sum()):
            notes.tell(
                f"{counted(count, 'record')} cannot be calibrated. They borrow the slope of their "
                "kind where that is known, and tell of change only."
            )
        return records, wanted & ~stated, borrowed


def slope_groups(records: Records) -> Ints:
    """Records that may share a slope: of one field, archive, kind, units and stated direction."""
    keys = [records[key] for key in ("field", "kind", "units", "direction")]
    return pd.factorize(pd.MultiIndex.from_arrays([any_spelling(records["archive"]), *keys]))[0]


def _has_lenders(records: Records, calibrated: Bools) -> Bools:
    groups = slope_groups(records)
    return np.bincount(groups, calibrated & records.used)[groups] >= FEWEST_LENDERS


def sample_years(records: Records) -> Floats:
    """The whole year of each sample; infinite if it has none."""
    return whole_years(np.nan_to_num(records["year"], nan=np.inf))


def _with_coefficients(settings: ProxyModels, records: Records) -> tuple[Records, Bools]:
    known = {*records["record"], *records["proxy_type"]} - {""}
    for key in settings.linear.keys() - known:
        raise InputError(
            f"reconstruct.linear: no record or proxy type is called '{key}'. {suggestion(key, sorted(known))}"
        )
    stated = [
        settings.linear.get(name) or settings.linear.get(kind)
        for name, kind in zip(records["record"], records["proxy_type"], strict=True)
    ]
    models = [model or LinearModel(slope=1) for model in stated]
    errors = np.array([model.error for model in models], float)[records["of_record"]]
    seasons = [
        model.season or season for model, season in zip(models, records["season"], strict=True)
    ]
    columns = {
        key: np.array([getattr(model, key) for model in models], float)
        for key in ("slope", "moisture_slope", "intercept")
    }
    records = records.with_values(sd=np.where(np.isnan(errors), records["sd"], errors))
    records = records.with_columns(season=np.array(seasons, object), **columns)
    return records, np.array([model is not None for model in stated])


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
