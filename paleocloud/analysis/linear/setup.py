"""The inputs of a reduced-space or Kalman reconstruction, put together and checked."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from paleocloud.analysis.job import MONTHLY, Inputs, field_named
from paleocloud.analysis.linear.proxy_models import has_other_model, with_models
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field, aligned
from paleocloud.prepare.proxy_models.at_sites import ProxyFunction
from paleocloud.prepare.records import records as checks
from paleocloud.prepare.records.marine import as_temperatures
from paleocloud.prepare.records.records import Records
from paleocloud.prepare.records.seasons import level_of, months_of
from paleocloud.prepare.records.time_steps import TimeSteps, time_steps
from paleocloud.study.reconstruct import Linear

_USUAL_REALISATIONS = 100


@dataclass(frozen=True)
class Scheme:
    """What a method decides about the update.

    With `modes`, the prior is reduced to that many EOFs. With `direct_only`, records must measure
    the field itself. With `follows_seasons` a record sees its season from year to year, and otherwise
    only that season's usual offset.
    """

    modes: int | None = None
    localisation_km: float | None = None
    sample_size: int | None = None
    members: int = 0
    prior_window: int | None = None
    direct_only: bool = False
    follows_seasons: bool = False


@dataclass(frozen=True)
class Setup:
    """`fields` are the priors, the observed one first. `monthly` and `cycles` hold, by name, the
    fields' monthly values and their climatologies, (month, cell), where there are any.

    `sensed` are the priors that proxy models read, the observed one and any moisture, and
    `calibration` the same from instruments. A `function` reads `fields` in their place.
    """

    settings: Linear
    scheme: Scheme
    fields: list[Field]
    sensed: list[Field]
    calibration: list[Field]
    function: ProxyFunction | None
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
    def instrumental(self) -> bool:
        """Whether any record is calibrated on instruments."""
        return bool((self.records.used & (self.records["model"] == "calibrated")).any())


def set_up(settings: Linear, scheme: Scheme, inputs: Inputs, notes: Notes) -> Setup:
    fields, proxies = inputs.fields, inputs.proxies
    names = settings.field or [next(iter(fields))]
    moisture = [settings.moisture] if settings.moisture else []
    centred = settings.calibrate if settings.centre_members is None else settings.centre_members
    priors = {
        name: pooled(
            field_named(fields, name, f"reconstruct.{key}"),
            notes,
            climatological=False,
            centred=centred,
        )
        for key, own in (("field", names), ("moisture", moisture))
        for name in own
    }
    priors = aligned(priors, notes)
    observed, *_ = sensed = [priors[name] for name in (names[0], *moisture)]
    for region in settings.indices.values():
        for name in names:
            priors[name].weights(region)
    calibration = [
        field_named(fields, name, f"reconstruct.{key}")[0]
        if (name := getattr(settings, key))
        else prior
        for key, prior in zip(("calibration", "calibration_moisture"), sensed, strict=False)
    ]
    steps = time_steps(proxies, settings.years, settings.ages, settings.step, notes)
    _check_prior(scheme, observed, steps)
    records = checks.placed(proxies, observed, settings.max_distance_km, notes)
    records = checks.in_period(_in_season_years(records, observed), steps, notes)
    raw = not scheme.direct_only and has_other_model(settings, records, calibration)
    records = as_temperatures(records, [observed], notes, raw | bool(inputs.proxy_function))
    records, direct = checks.in_units_of(records, observed, notes)
    if scheme.direct_only and not inputs.proxy_function:
        remedy = "Leave them out with proxies.exclude, or set reconstruct.calibrate = true."
        checks.require_direct(records, direct, observed, remedy)
        records = checks.with_errors(records, direct, notes)
    records = with_models(
        settings, records, direct, calibration, bool(inputs.proxy_function), notes
    )
    if settings.proxy_model is None:
        checks.note_assumed_units(records, records["model"] == "direct", observed, notes)
    records = checks.with_bin_errors(records, settings.bin_errors, notes)
    monthly = {
        name.removesuffix(MONTHLY): members[0]
        for name, members in fields.items()
        if name.endswith(MONTHLY)
    }
    setup = Setup(
        settings,
        scheme,
        [priors[name] for name in names],
        sensed,
        calibration,
        inputs.proxy_function,
        monthly,
        inputs.cycles,
        records,
        steps,
        _realisations(settings, scheme, records, steps, notes),
        inputs.seed,
    )
    _check_footing(setup, notes)
    return setup


def _check_prior(scheme: Scheme, field: Field, steps: TimeSteps) -> None:
    count = len(field.steps)
    if scheme.prior_window and steps.axis == "none":
        raise InputError("reconstruct.prior_window: the proxies have no time. Remove the key.")
    if scheme.prior_window:
        years, reach = np.sort(field.years), scheme.prior_window / 2
        within = years.searchsorted(steps.years + reach, "right") - years.searchsorted(
            steps.years - reach
        )
        if within.min() < 3:
            raise InputError(
                f"reconstruct.prior_window: around {steps.years[within.argmin()]} CE it holds "
                f"{within.min()} time steps of {field.label} ({years[0]} to {years[-1]} CE), and "
                "covariances need 3. Widen it, or narrow the period."
            )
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


def _realisations(
    settings: Linear, scheme: Scheme, records: Records, steps: TimeSteps, notes: Notes
) -> int:
    kept = records.kept()
    uncertain = {
        "ages": steps.axis != "none"
        and not (settings.calibrate and settings.realisations is None)
        and ("year_ensemble" in kept.data or bool((kept["age_sd"] > 0).any())),
        "shared errors": not settings.calibrate and bool(kept.shared_sd.any()),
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
    if setup.settings.check_footing and not (setup.settings.calibrate and setup.instrumental):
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
    if setup.settings.seasons and setup.calibration[0].name not in setup.monthly:
        notes.warn(
            f"reconstruct.seasons is not used: {setup.calibration[0].label} has no monthly values."
        )
