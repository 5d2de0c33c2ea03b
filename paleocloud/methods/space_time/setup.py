"""The inputs of a space-time reconstruction, put together and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from paleocloud.analysis.chains import lattice_of
from paleocloud.analysis.job import Fields, Inputs, field_named
from paleocloud.analysis.output import Arrays
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time.experiments import END_SD
from paleocloud.kernels.space_time.model import END_ANGLE_DEG, END_RANGE_DEG, End, Model, Samples
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.methods.space_time.binning import Binned, binned
from paleocloud.methods.space_time.error_model import Errors, errors_of, other_seasons
from paleocloud.methods.space_time.settings import Settings
from paleocloud.methods.space_time.sites import site_departures
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.masks import unmasked_in_time
from paleocloud.prepare.fields.regrid import regridder
from paleocloud.prepare.records import records as checks
from paleocloud.prepare.records.marine import as_temperatures
from paleocloud.prepare.records.records import Records
from paleocloud.prepare.records.seasons import level_of
from paleocloud.prepare.records.time_steps import TimeSteps, time_steps

MOST_UNKNOWNS, MOST_STEPS = 5_000_000, 400
_USUAL_STEP = 500


@dataclass(frozen=True)
class Evolution:
    """`field` is the grid, under the output's name. `ends` are (member, valid cell) on the proxies'
    footing, and `exposed`, (step, valid cell), is where the mask lets cells count. `samples` are less
    their records' `site_departures`."""

    settings: Settings
    field: Field
    lattice: Lattice
    steps: TimeSteps
    ends: tuple[Floats, Floats]
    names: list[str]
    exposed: Bools
    records: Records
    binned: Binned
    site_departures: Floats
    samples: Samples
    errors: Errors | None
    seed: int

    @property
    def sds(self) -> tuple[float, float]:
        return self.settings.start_sd or END_SD[0], self.settings.end_sd or END_SD[1]

    def model(self) -> Model:
        start, end = (
            End(self.lattice.extended(m, END_RANGE_DEG, END_ANGLE_DEG), sd)
            for m, sd in zip(self.ends, self.sds, strict=True)
        )
        return Model(
            self.lattice,
            len(self.steps),
            start,
            end,
            self.samples,
            self.errors.model if self.errors else None,
        )

    def area_weights(self) -> Floats:
        """(region, valid cell), over cells that are never masked, so that no mean jumps with the mask."""
        regions = (None, *self.settings.indices.values())
        weights = np.array(
            [self.field.weights(region)[self.field.valid] for region in regions]
        ) * self.exposed.all(axis=0)
        if not weights.any(axis=1).all():
            raise InputError(
                "reconstruct.mask: it covers all of the field or of an index at some time. Check "
                "it, or set invert."
            )
        return weights / weights.sum(axis=1, keepdims=True)


Held = tuple[Evolution, Model, Arrays]
"""What the workers keep: the inputs, their model, and the centre about which its chains move."""


def set_up(settings: Settings, inputs: Inputs, notes: Notes) -> Evolution:
    fields, cycles, proxies = inputs.fields, inputs.cycles, inputs.proxies
    if proxies.attrs["time_axis"] == "none":
        raise InputError(
            'The proxies have no year or age, which space-time needs. Add one, or use method = "time-slice".'
        )
    steps = time_steps(proxies, settings.years, settings.ages, settings.step or _USUAL_STEP, notes)
    field, ends, names = _ends(settings, fields, cycles, notes)
    lattice = lattice_of(field)
    if not 3 <= len(steps) <= MOST_STEPS or len(steps) * np.prod(lattice.shape) > MOST_UNKNOWNS:
        raise InputError(
            f"reconstruct: there are {len(steps):,} steps of {np.prod(lattice.shape):,} cells; "
            "space-time takes 3 to "
            f"{MOST_STEPS} steps and {MOST_UNKNOWNS:,} of both. Change `ages` or `step`, or set a "
            "coarser `grid`."
        )
    lat, lon = field.lat[field.valid], field.lon[field.valid]
    exposed = (
        unmasked_in_time(settings.mask, lat, lon, steps.years, notes)
        if settings.mask
        else np.ones((len(steps), len(lat)), bool)
    )
    records = _records(settings, proxies, field, steps, notes)
    sites = site_departures(settings, fields, field, ends, records, notes)
    cell = (np.cumsum(field.valid) - 1)[records["cell"]]
    expected = sites + (ends[0].mean(axis=0) + ends[1].mean(axis=0))[cell] / 2
    if settings.check_footing:
        remedy = "Set reconstruct.offsets = true."
        checks.check_footing(records, ~records["offset"], expected, field, bool(cycles), remedy)
    bins = binned(settings, records, field, steps, exposed, notes)
    sites, expected = sites[records.used], expected[records.used]
    samples = replace(bins.samples, value=bins.samples.value - sites[bins.samples.record])
    errors, samples = errors_of(settings, bins.records, samples, expected, len(steps), notes)
    evolution = Evolution(
        settings,
        field,
        lattice,
        steps,
        ends,
        names,
        exposed,
        records,
        bins,
        sites,
        samples,
        errors,
        inputs.seed,
    )
    evolution.area_weights()
    return evolution


def _ends(
    settings: Settings, fields: Fields, cycles: Mapping[str, Floats], notes: Notes
) -> tuple[Field, tuple[Floats, Floats], list[str]]:
    ensembles = [
        field_named(fields, getattr(settings, key), f"reconstruct.{key}")
        for key in ("start", "end")
    ]
    start, end = (pooled(members, notes, climatological=True) for members in ensembles)
    if start.units and end.units and start.units != end.units:
        raise InputError(
            f"{start.label} and {end.label}: their units differ. Set `units`, or convert one."
        )
    first, last = (
        np.array([np.where(m.valid, m.flat("mean") + level_of(m, cycles), np.nan) for m in members])
        for members in ensembles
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
    field = Field.of(
        (settings.field or ["temperature"])[0],
        start.restricted(valid).data.assign_attrs(
            units=start.units or end.units, average=ensembles[0][0].data.attrs["average"]
        ),
    )
    return field, (first[:, valid], last[:, valid]), names


def _records(
    settings: Settings,
    proxies: xr.Dataset,
    field: Field,
    steps: TimeSteps,
    notes: Notes,
) -> Records:
    records = checks.in_period(
        checks.placed(proxies, field, settings.max_distance_km, notes), steps, notes
    )
    if away := int(
        (~records.used[records["of_record"]] & (steps.index(records["year"]) >= 0)).sum()
    ):
        notes.warn(f"{counted(away, 'sample')} in the period lie outside the domain.")
    records, direct = checks.in_units_of(as_temperatures(records, [field], notes), field, notes)
    checks.require_direct(
        records, direct, field, "Convert them, or leave them out with proxies.exclude."
    )
    records = checks.with_errors(records, records.used, notes)
    checks.note_assumed_units(records, direct, field, notes)
    season = other_seasons(records, field.data.attrs["average"])
    if (seasonal := records.used & (season != "")).any() and not settings.calibrate:
        notes.warn(
            f"{counted(seasonal.sum(), 'seasonal record')} are taken to measure the field as it is: "
            f"{listing(records['record'][seasonal], 5)}. Set reconstruct.calibrate = true to let "
            "their seasons depart from it."
        )
    records = checks.with_bin_errors(records, settings.bin_errors, notes)
    wanted = records["offset"] if settings.offsets is None else settings.offsets
    for name in set(wanted if isinstance(wanted, list) else ()) - set(records["record"]):
        raise InputError(
            f"reconstruct.offsets: no record is called '{name}'. {suggestion(name, records['record'])}"
        )
    offset = (
        np.isin(records["record"], wanted)
        if isinstance(wanted, list)
        else np.full(len(direct), wanted)
    )
    offset = offset | (seasonal & settings.calibrate)
    if offset.any():
        notes.tell(
            f"{counted((offset & records.used).sum(), 'record')} have an offset of their own, and "
            "so tell only of change."
        )
    return records.with_columns(offset=offset, other_season=season)
