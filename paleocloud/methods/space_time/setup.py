"""The inputs of a space-time reconstruction, put together and checked."""

from dataclasses import dataclass, replace

import numpy as np

from paleocloud.analysis.job import MONTHLY, Inputs, field_named
from paleocloud.analysis.output import Arrays
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time.experiments import BOUNDARY_SD
from paleocloud.kernels.space_time.model import BOUNDARY_MATERN, Boundary, Model, Samples
from paleocloud.messages import InputError, Notes, counted
from paleocloud.methods.space_time.binning import Binned, binned
from paleocloud.methods.space_time.error_model import Errors, errors_of
from paleocloud.methods.space_time.settings import Settings
from paleocloud.methods.space_time.sites import site_offsets
from paleocloud.observations.error_terms import ErrorSpec, ErrorTerm
from paleocloud.observations.preparing import check_baselines, prepare
from paleocloud.observations.records import Records
from paleocloud.observations.table import Observations, PriorField
from paleocloud.observations.time_steps import TimeSteps, time_steps
from paleocloud.posterior.chains import lattice_of
from paleocloud.prepare import units
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.masks import unmasked_in_time
from paleocloud.prepare.fields.regrid import regridder

MOST_UNKNOWNS, MOST_STEPS = 5_000_000, 400  # past these a chain takes days
_FEWEST_STEPS = 3  # the two boundaries, and one between them
THESIS_STEP = 500  # years; the priors on a step's change are Weitzel's (2019) for this


@dataclass(frozen=True)
class Evolution:
    """`ensembles` are the boundary conditions, (member, valid cell), on the records'
    baseline. `exposed`, (step, valid cell), is where the mask lets cells count. `samples` are less
    their records' `site_offsets`. The priors' numbers count in `unit`."""

    settings: Settings
    observations: Observations
    lattice: Lattice
    ensembles: tuple[Floats, Floats]
    names: list[str]
    exposed: Bools
    binned: Binned
    site_offsets: Floats
    samples: Samples
    errors: Errors | None
    unit: float
    seed: int

    @property
    def field(self) -> Field:
        """The grid, under the output's name."""
        return self.observations.fields[0]

    @property
    def steps(self) -> TimeSteps:
        return self.observations.steps

    @property
    def records(self) -> Records:
        return self.observations.records

    @property
    def sds(self) -> tuple[float, float]:
        start, end = (self.unit * sd for sd in BOUNDARY_SD)
        return self.settings.start_sd or start, self.settings.end_sd or end

    def model(self) -> Model:
        start, end = (
            Boundary(self.lattice.extended(members, *BOUNDARY_MATERN), sd)
            for members, sd in zip(self.ensembles, self.sds, strict=True)
        )
        errors = self.errors.model if self.errors else None
        model = Model(self.lattice, len(self.steps), start, end, self.samples, errors)
        return model.in_multiples_of(self.unit)

    def area_weights(self) -> Floats:
        """(region, valid cell), over cells that are never masked, so that no mean jumps with the mask."""
        field, regions = self.field, self.observations.regions.values()
        weights = np.array([field.weights(region)[field.valid] for region in regions])
        weights *= self.exposed.all(axis=0)
        if not weights.any(axis=1).all():
            raise InputError(
                "reconstruct.mask: it covers all of the field or of an index at some time. Check "
                "it, or set invert."
            )
        return weights / weights.sum(axis=1, keepdims=True)


Problem = tuple[Evolution, Model, Arrays]
"""What the workers keep: the inputs, their model, and the surrogate about which its chains move."""


def set_up(settings: Settings, inputs: Inputs, notes: Notes) -> Evolution:
    prior, ensembles, names = _boundaries(settings, inputs, notes)
    field, lattice = prior.field, lattice_of(prior.field)
    steps = _steps(settings, inputs, int(np.prod(lattice.shape)), notes)
    lat, lon = field.lat[field.valid], field.lon[field.valid]
    exposed = (
        unmasked_in_time(settings.mask, lat, lon, steps.years, notes)
        if settings.mask
        else np.ones((len(steps), len(lat)), bool)
    )
    unchecked = settings.model_copy(update={"check_footing": False})  # until the sites are known
    observations = prepare(unchecked, [prior], steps, inputs.proxies, _supported(settings), notes)
    records = observations.records
    dropped = ~records.used[records["of_record"]] & (steps.index(records["year"]) >= 0)
    if dropped.any():
        notes.warn(f"{counted(dropped.sum(), 'sample')} in the period lie outside the domain.")
    sites = site_offsets(settings, inputs.fields, field, ensembles, records, notes)
    if settings.check_footing:
        check_baselines(observations, True, sites)
    sites, expected = (
        (sites + records["season_shift"])[records.used],
        (sites + prior.mean[records["cell"]])[records.used],
    )
    bins = binned(settings, records, field, steps, exposed, notes)
    samples = replace(bins.samples, value=bins.samples.value - sites[bins.samples.record])
    errors, samples = errors_of(settings, bins.records, samples, expected, len(steps), notes)
    unit = _unit(field, ensembles, bins.records, notes)
    evolution = Evolution(
        settings,
        observations,
        lattice,
        ensembles,
        names,
        exposed,
        bins,
        sites,
        samples,
        errors,
        unit,
        inputs.seed,
    )
    evolution.area_weights()  # refuses a mask that leaves none
    return evolution


def _supported(settings: Settings) -> ErrorSpec:
    terms = {ErrorTerm.AGE, ErrorTerm.SHARED, ErrorTerm.OFFSET}
    if settings.calibrate:
        terms.add(ErrorTerm.SEASON)
    advice = "Set reconstruct.calibrate = true to let their seasons depart from it."
    return ErrorSpec(frozenset(terms), {ErrorTerm.SEASON: advice})


def _steps(settings: Settings, inputs: Inputs, cells: int, notes: Notes) -> TimeSteps:
    """By default the thesis's step if the period allows it, and otherwise the records' own."""
    if inputs.proxies.attrs["time_axis"] == "none":
        raise InputError(
            'The proxies have no year or age, which space-time needs. Add one, or use method = "time-slice".'
        )
    period, step = (inputs.proxies, settings.years, settings.ages), settings.step
    most = min(MOST_STEPS, MOST_UNKNOWNS // cells)
    if not step and _FEWEST_STEPS <= len(time_steps(*period, THESIS_STEP, Notes())) <= most:
        step = THESIS_STEP
    steps = time_steps(*period, step, notes, max(most, _FEWEST_STEPS))
    if not _FEWEST_STEPS <= len(steps) <= most:
        raise InputError(
            f"reconstruct: there are {len(steps):,} steps of {cells:,} cells; space-time takes "
            f"{_FEWEST_STEPS} to {MOST_STEPS} steps and {MOST_UNKNOWNS:,} of both. Change `ages` or "
            "`step`, or set a coarser `grid`."
        )
    return steps


def _unit(field: Field, ensembles: tuple[Floats, Floats], records: Records, notes: Notes) -> float:
    """The thesis's priors are for kelvin. Any other quantity counts in its usual error: the larger
    of the records' median error and the members' median spread, which for temperature is about 1 K."""
    if all(map(units.may_be_celsius, {field.units, *records["units"]})):
        return 1
    spreads = (np.median(members.std(axis=0, ddof=1)) for members in ensembles if len(members) > 1)
    unit = float(max([np.median(records["sd"]), *spreads]))
    notes.tell(
        f"The priors, which are stated for 1 °C, count in {unit:.3g} {field.units}".rstrip() + "."
    )
    return unit


def _boundaries(
    settings: Settings, inputs: Inputs, notes: Notes
) -> tuple[PriorField, tuple[Floats, Floats], list[str]]:
    """The output field, whose mean lies midway between the two ensembles; those; and their members' names."""
    ensembles = [
        field_named(inputs.fields, getattr(settings, key), f"reconstruct.{key}")
        for key in ("start", "end")
    ]
    start, end = (pooled(members, notes, climatological=True) for members in ensembles)
    if start.units and end.units and start.units != end.units:
        raise InputError(
            f"{start.label} and {end.label}: their units differ. Set `units`, or convert one."
        )
    priors = [PriorField.of(field, inputs) for field in (start, end)]
    first, last = (
        np.array([np.where(m.valid, m.flat("mean") + prior.added, np.nan) for m in members])
        for members, prior in zip(ensembles, priors, strict=True)
    )
    if not end.shares_grid(start):
        notes.tell(f"{end.label}: moved to the grid of {start.label}.")
        last = np.array([one.ravel() for one in map(regridder(end.grid, start.grid), last)])
    valid = start.valid & np.isfinite(last).all(axis=0)
    if not valid.any():
        raise InputError(f"{start.label} and {end.label} share no cell. Give them the same region.")
    if lost := int((start.valid & ~valid).sum()):
        notes.warn(f"Left out {counted(lost, 'cell')} that {end.label} does not have.")
    names = [
        f"{members[0].name}: {m.member or 'only'}"
        + " (end)" * (i > 0 and settings.start == settings.end)
        for i, members in enumerate(ensembles)
        for m in members
    ]
    midway = (first.mean(axis=0) + last.mean(axis=0)) / 2 - priors[0].added
    data = start.restricted(valid).data
    data = data.assign(mean=(data["valid"].dims, midway.reshape(start.shape)))
    field = Field.of((settings.field or ["temperature"])[0], data)
    prior = replace(
        priors[0],
        field=field.with_attrs(units=start.units or end.units),
        monthly=inputs.fields.get(settings.end + MONTHLY, ()),
    )
    return prior, (first[:, valid], last[:, valid]), names
