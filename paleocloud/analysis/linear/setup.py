"""The inputs of a reduced-space or Kalman reconstruction, put together and checked."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from paleocloud.analysis.job import MONTHLY, Inputs, field_named
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field, aligned
from paleocloud.prepare.records import placing
from paleocloud.prepare.records import records as checks
from paleocloud.prepare.records.records import Records
from paleocloud.prepare.records.seasons import level_of, months_of
from paleocloud.prepare.records.time_steps import TimeSteps, time_steps
from paleocloud.study.proxy_models import ProxyModels
from paleocloud.study.reconstruct import Linear

_USUAL_REALISATIONS = 100


@dataclass(frozen=True)
class Scheme:
    """What a method decides about the update.

    With `modes`, the prior is reduced to that many EOFs. Without `models`, records must measure the
    field itself. With `follows_seasons` a record sees its season from year to year, and otherwise
    only that season's usual offset.
    """

    modes: int | None = None
    localisation_km: float | None = None
    sample_size: int | None = None
    members: int = 0
    models: ProxyModels | None = None
    follows_seasons: bool = False


@dataclass(frozen=True)
class Setup:
    """`fields` are the priors, the observed one first. `monthly` and `cycles` hold, by name, the
    fields' monthly values and their climatologies, (month, cell), where there are any.

    Each record has a `model`: "direct", "given" (with its slope and intercept) or "calibrated".
    """

    settings: Linear
    scheme: Scheme
    fields: list[Field]
    calibration: Field
    monthly: Mapping[str, Field]
    cycles: Mapping[str, Floats]
    records: Records
    steps: TimeSteps
    realisations: int
    seed: int

    @property
    def observed(self) -> Field:
        return self.fields[0]

    @property
    def models(self) -> ProxyModels:
        return self.scheme.models or ProxyModels()


def set_up(settings: Linear, scheme: Scheme, inputs: Inputs, notes: Notes) -> Setup:
    fields, proxies, models = inputs.fields, inputs.proxies, scheme.models or ProxyModels()
    names = settings.field or [next(iter(fields))]
    priors = {
        name: pooled(field_named(fields, name, "reconstruct.field"), notes, climatological=False)
        for name in names
    }
    observed, *_ = ordered = list(aligned(priors, notes).values())
    _check_prior(scheme, observed)
    for region in settings.indices.values():
        for field in ordered:
            field.weights(region)
    calibration = (
        field_named(fields, models.calibration, "reconstruct.calibration")[0]
        if models.calibration
        else observed
    )
    steps = time_steps(proxies, settings.years, settings.ages, settings.step, notes)
    records = checks.placed(proxies, observed, settings.max_distance_km, notes)
    records = checks.in_period(_in_season_years(records, observed), steps, notes)
    records, direct = checks.in_units_of(records, observed, notes)
    if scheme.models is None:
        remedy = 'Leave them out with proxies.exclude, or calibrate them with method = "kalman".'
        checks.require_direct(records, direct, observed, remedy)
    records = _with_models(models, records, direct, calibration, settings.max_distance_km, notes)
    records = checks.with_bin_errors(records, settings.bin_errors, notes)
    records = checks.with_errors(records, records["model"] != "calibrated", notes)
    monthly = {
        name.removesuffix(MONTHLY): members[0]
        for name, members in fields.items()
        if name.endswith(MONTHLY)
    }
    setup = Setup(
        settings,
        scheme,
        ordered,
        calibration,
        monthly,
        inputs.cycles,
        records,
        steps,
        _realisations(settings, scheme, records, steps, notes),
        inputs.seed,
    )
    _check_footing(setup, notes)
    return setup


def _check_prior(scheme: Scheme, field: Field) -> None:
    count = len(field.steps)
    if count < 3:
        raise InputError(
            f"{field.label}: {counted(count, 'time step')} cannot give covariances. Use a longer record."
        )
    for key in ("sample_size", "members"):
        if (getattr(scheme, key) or 0) > count:
            raise InputError(
                f"reconstruct.{key}: it is more than the {count} time steps of {field.label}. Lower it."
            )


def _in_season_years(records: Records, field: Field) -> Records:
    """Samples finer than a year count towards the field's own years, such as April to March."""
    months = months_of(field.data.attrs["average"], 0, peak=False, august=False)
    if len(months) < 12 or months[0] == 0 or records.data.attrs["time_axis"] == "none":
        return records
    same = np.diff(records["of_record"], prepend=-1) == 0
    close = same & (np.diff(records["year"], prepend=np.nan) < 0.9)
    shift = (
        months[0]
        / 12
        * (records.per_record(close) > records.per_record(same) / 2)[records["of_record"]]
    )
    data = records.with_values(year=records["year"] - shift).data
    if "year_ensemble" in data:
        data = data.assign(year_ensemble=data["year_ensemble"] - shift[:, None])
    return Records(data)


def _with_models(
    settings: ProxyModels,
    records: Records,
    direct: Bools,
    calibration: Field,
    limit_km: float | None,
    notes: Notes,
) -> Records:
    known = {*records["record"], *records["proxy_type"]} - {""}
    for key in settings.linear.keys() - known:
        raise InputError(
            f"reconstruct.linear: no record or proxy type is called '{key}'. {suggestion(key, sorted(known))}"
        )
    given = [
        settings.linear.get(name) or settings.linear.get(kind)
        for name, kind in zip(records["record"], records["proxy_type"], strict=True)
    ]
    fitted = (
        ~direct
        if settings.proxy_model is None
        else np.full(len(direct), settings.proxy_model == "calibrated")
    )
    errors = np.array([model and model.error for model in given], float)[records["of_record"]]
    records = records.with_values(
        sd=np.where(np.isnan(errors), records["sd"], errors)
    ).with_columns(
        model=np.array(
            [
                "given" if g else "calibrated" if f else "direct"
                for g, f in zip(given, fitted, strict=True)
            ],
            object,
        ),
        slope=np.array([model.slope if model else 1.0 for model in given]),
        intercept=np.array([model.intercept if model else 0.0 for model in given]),
        season=np.array(
            [
                (model and model.season) or own
                for model, own in zip(given, records["season"], strict=True)
            ],
            object,
        ),
    )
    if not (fitted := records["model"] == "calibrated").any():
        return records
    at = placing.place(calibration, records["lat"], records["lon"], limit_km)
    years = calibration_years(settings, calibration)
    pairs = np.unique(
        np.array(
            [records["of_record"], np.floor(np.nan_to_num(records["year"], nan=np.inf) + 1e-6)]
        ),
        axis=1,
    )
    overlap = np.bincount(pairs[0].astype(int), np.isin(pairs[1], years), len(fitted))
    reason = (
        f"under {settings.min_overlap} years of overlap with {calibration.label} to calibrate on"
    )
    remedy = 'Give their models in reconstruct.linear, or set proxy_model = "direct".'
    records = records.dropping(
        fitted & ((overlap < settings.min_overlap) | ~at.near), reason, notes, remedy
    )
    notes.tell(
        f"{counted((fitted & records.used).sum(), 'record')} calibrated on {calibration.label}."
    )
    return records.with_columns(calibration_cell=at.cell)


def calibration_years(settings: ProxyModels, field: Field) -> np.ndarray:
    first, last = settings.calibration_years or (-np.inf, np.inf)
    return np.unique(field.years[(first <= field.years) & (field.years <= last)])


def _realisations(
    settings: Linear, scheme: Scheme, records: Records, steps: TimeSteps, notes: Notes
) -> int:
    kept = records.kept()
    uncertain = {
        "ages": steps.axis != "none"
        and ("year_ensemble" in kept.data or bool((kept["age_sd"] > 0).any())),
        "records": settings.proxy_fraction < 1,
        "prior members": scheme.sample_size is not None,
    }
    drawn = [what for what, differs in uncertain.items() if differs]
    count = (
        (_USUAL_REALISATIONS if settings.realisations is None else settings.realisations)
        if drawn
        else 0
    )
    if count:
        notes.tell(f"{counted(count, 'realisation')} draw their own {listing(drawn)}.")
    elif drawn:
        notes.warn(f"With realisations = 0 the uncertainty of the {listing(drawn)} is left out.")
    elif settings.realisations:
        notes.warn(
            "reconstruct.realisations is not used: there is no age error, proxy_fraction or "
            "sample_size to draw."
        )
    return count


def _check_footing(setup: Setup, notes: Notes) -> None:
    field, records = setup.observed, setup.records
    own = np.zeros(field.valid.size) if field.monthly else field.flat("mean")
    if (
        field.name in setup.cycles
        and np.median(own[field.valid]) > 8
        and setup.settings.check_footing
    ):
        raise InputError(
            f"{field.label}: it looks absolute, but `climatology` is for a field of anomalies. "
            "Remove that key."
        )
    if setup.settings.check_footing:
        expected = (own + level_of(field, setup.cycles))[records["cell"]]
        checks.check_footing(
            records, records["model"] == "direct", expected, field, field.name in setup.cycles
        )
    seasonal = records.used & ~np.isin(records["season"], ["annual", field.data.attrs["average"]])
    blind = field.name not in setup.monthly and len(setup.cycles.get(field.name, ())) < 12
    if seasonal.any() and blind:
        notes.warn(
            f"{field.label} has no monthly values or climatology, so "
            f"{counted(seasonal.sum(), 'seasonal record')} "
            f"count as its own average: {listing(records['record'][seasonal], 5)}."
        )
    elif seasonal.any():
        notes.tell(
            f"{counted(seasonal.sum(), 'seasonal record')} are compared with the field in their own season."
        )
    if setup.models.seasons and setup.calibration.name not in setup.monthly:
        notes.warn(
            f"reconstruct.seasons is not used: {setup.calibration.label} has no monthly values."
        )
