"""The inputs of a reduced-space or Kalman reconstruction, put together and checked."""

import itertools
from dataclasses import dataclass

import numpy as np

from paleocloud.analysis.job import Inputs, field_named
from paleocloud.kernels.arrays import Ints
from paleocloud.kernels.linear.transient import RunningMean
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.observations.error_terms import ErrorSpec, ErrorTerm
from paleocloud.observations.linear_models import LinearModels
from paleocloud.observations.preparing import prepare
from paleocloud.observations.records import Records
from paleocloud.observations.table import Observations, PriorField
from paleocloud.observations.time_steps import TimeSteps, time_steps
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field, aligned
from paleocloud.prepare.proxy_models.at_sites import ProxyFunction
from paleocloud.study.reconstruct import Linear

ERRORS = ErrorSpec(frozenset({ErrorTerm.AGE, ErrorTerm.SHARED, ErrorTerm.OFFSET}))
_USUAL_REALISATIONS = 100  # they give the spread between realisations to about 7%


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
    """`predictors` are the priors that proxy system models read: the reconstructed fields, and then
    any field of moisture. `calibration` is the same from instruments, in `calibration_years`. Of
    several fields, each record reads its own. A `function` reads all the reconstructed ones instead.
    """

    settings: Linear
    scheme: Scheme
    observations: Observations
    predictors: list[list[PriorField]]
    calibration: list[list[PriorField]]
    calibration_years: Ints
    function: ProxyFunction | None
    realisations: int
    seed: int

    @property
    def fields(self) -> list[Field]:
        return self.observations.fields

    @property
    def records(self) -> Records:
        return self.observations.records

    @property
    def steps(self) -> TimeSteps:
        return self.observations.steps

    @property
    def first_field(self) -> Field:
        return self.fields[0]

    @property
    def running_mean(self) -> RunningMean | None:
        """Under `calibrate`, a transient prior has a mean that moves, and one covariance."""
        window = self.scheme.prior_window
        return (
            RunningMean(self.first_field.years, window)
            if window and self.settings.calibrate
            else None
        )

    @property
    def instruments(self) -> Field:
        """What the first field's records are calibrated on."""
        return self.calibration[0][0].field

    @property
    def instrumental(self) -> bool:
        """Whether any record is calibrated on instruments."""
        return bool((self.records.used & (self.records["model"] == "calibrated")).any())


def set_up(settings: Linear, scheme: Scheme, inputs: Inputs, notes: Notes) -> Setup:
    predictors = _predictors(settings, inputs, notes)
    priors, calibration, instruments = predictors[0], list(predictors), []
    for i, key in enumerate(("calibration", "calibration_moisture")[: len(predictors)]):
        if name := getattr(settings, key):
            instruments.append(field_named(inputs.fields, name, f"reconstruct.{key}")[0])
            calibration[i] = [PriorField.of(instruments[-1], inputs)]
    first, last = settings.calibration_years or (-np.inf, np.inf)
    years = np.intersect1d(calibration[0][0].field.years, calibration[-1][0].field.years)
    years = years[(first <= years) & (years <= last)]
    if settings.seasons and len(calibration[0][0].monthly) != 1:
        label = calibration[0][0].field.label
        notes.warn(f"reconstruct.seasons is not used: {label} has no monthly values.")

    steps = time_steps(inputs.proxies, settings.years, settings.ages, settings.step, notes)
    _check_prior(scheme, priors[0].field, steps)
    function = inputs.proxy_function
    moisture = [prior.field for (prior,) in calibration[1:]]
    models = LinearModels(
        settings, instruments + moisture, years, bool(function), scheme.direct_only
    )
    observations = prepare(settings, priors, steps, inputs.proxies, ERRORS, notes, models)
    realisations = _realisations(settings, scheme, observations.records, steps, notes)
    return Setup(
        settings,
        scheme,
        observations,
        predictors,
        calibration,
        years,
        function,
        realisations,
        inputs.seed,
    )


def _predictors(settings: Linear, inputs: Inputs, notes: Notes) -> list[list[PriorField]]:
    centred = settings.calibrate if settings.centre_members is None else settings.centre_members
    names = {"field": settings.field or [next(iter(inputs.fields))]}
    if settings.moisture:
        names["moisture"] = [settings.moisture]
    ensembles = {
        name: field_named(inputs.fields, name, f"reconstruct.{key}")
        for key in names
        for name in names[key]
    }
    fields = aligned(
        {
            name: pooled(runs, notes, climatological=False, centred=centred)
            for name, runs in ensembles.items()
        },
        notes,
    )
    for name, region in itertools.product(names["field"], settings.indices.values()):
        fields[name].weights(region)  # refuses an empty one
    return [[PriorField.of(fields[name], inputs) for name in names[key]] for key in names]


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
    if (scheme.sample_size or 0) > count:
        raise InputError(
            f"reconstruct.sample_size: it is more than the {count} time steps of {field.label}. Lower it."
        )


def _realisations(
    settings: Linear, scheme: Scheme, records: Records, steps: TimeSteps, notes: Notes
) -> int:
    kept = records.kept()
    uncertain = {
        "ages": steps.axis != "none"
        and not (settings.calibrate and settings.realisations is None)
        and ("year_ensemble" in kept.data or bool((kept["age_sd"] > 0).any())),
        "shared errors": not settings.calibrate and bool(kept["shared_sd"].any()),
        "offsets": not settings.calibrate and bool(kept["offset"].any()),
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
