"""The inputs of a time slice, put together and checked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paleocloud.analysis.job import Inputs, field_named
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.time_slice.covariances import spread
from paleocloud.messages import InputError, Notes, counted
from paleocloud.methods.time_slice.pairing import paired
from paleocloud.methods.time_slice.settings import Settings
from paleocloud.observations.baseline import Baseline
from paleocloud.observations.error_terms import ErrorSpec, ErrorTerm
from paleocloud.observations.preparing import located, prepare
from paleocloud.observations.records import Records
from paleocloud.observations.table import Observations, PriorField
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.posterior.chains import lattice_of
from paleocloud.prepare import units
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.gaps import with_filled_means
from paleocloud.prepare.proxy_models.pollen import Pollen, dated, require_absolute
from paleocloud.study.inputs import Region

ERRORS = ErrorSpec(frozenset({ErrorTerm.SHARED}))
MOST_GLASSO_DIMENSIONS = 3000  # it holds dense matrices of this size, and takes minutes


@dataclass(frozen=True)
class Slice:
    """`members` is (member, valid cell, variable), on the records' baseline. The cells are the
    `domain`'s, which are those of any field; where a field has no value, its members are zero and are
    never reported."""

    settings: Settings
    observations: Observations
    domain: Field
    names: list[str]
    members: Floats
    lattice: Lattice | None
    pollen: Pollen | None
    seed: int

    @property
    def fields(self) -> list[Field]:
        return self.observations.fields

    @property
    def records(self) -> Records:
        return self.observations.records

    @cached_property
    def in_use(self) -> Records:
        return self.observations.in_use()

    @property
    def cell(self) -> Ints:
        """The position among the valid cells of each record in use."""
        return (np.cumsum(self.domain.valid) - 1)[self.records["cell"][self.records.used]]

    @property
    def valid(self) -> Bools:
        """(cell, variable)."""
        return np.transpose([field.valid[self.domain.valid] for field in self.fields])

    def weights(self, region: Region | None = None) -> Floats:
        """(cell, variable): shares of each field's area in `region`; NaN if it has none there."""
        area = self.domain.weights(region)[self.domain.valid, None] * self.valid
        return area / np.where(area.any(axis=0), area.sum(axis=0), np.nan)

    @property
    def floor(self) -> Floats:
        """Precipitation cannot fall by more than all of it."""
        lowest = np.where([field.units == "%" for field in self.fields], -100, -np.inf)
        rainfall = [bool(units.mm_a_year(field.units)) for field in self.fields]
        absolute = [prior.baseline.absolute for prior in self.observations.priors]
        return np.where(np.logical_and(rainfall, absolute), 0, lowest)


def set_up(settings: Settings, inputs: Inputs, compare: bool, notes: Notes) -> Slice:
    names, pollen = settings.field or [next(iter(inputs.fields))], inputs.pollen
    ensembles = paired(
        [field_named(inputs.fields, name, "reconstruct.field") for name in names], notes
    )
    ensembles = [with_filled_means(members, notes) for members in ensembles]
    priors = [
        PriorField.of(pooled(members, notes, climatological=True), inputs) for members in ensembles
    ]
    fields = [prior.field for prior in priors]
    domain = _domain(fields)
    members = np.zeros((len(ensembles[0]), domain.valid.sum(), len(fields)))
    for v, (prior, ensemble) in enumerate(zip(priors, ensembles, strict=True)):
        maps = np.array([member.flat("mean") for member in ensemble]) + prior.added
        members[..., v] = np.where(prior.field.valid, maps, 0)[:, domain.valid]
        if (
            pollen or inputs.estimates
        ) and not prior.baseline.stated:  # pollen gives absolute climate
            priors[v] = replace(prior, baseline=Baseline(absolute=True))
    _check_ensemble(settings, members, fields, domain, compare, notes)
    if pollen:
        observations = _of_taxa(settings, priors, pollen, notes)
        pollen = pollen.of_samples(observations.steps.index(observations.records["year"]) >= 0)
    else:
        observations = prepare(
            settings, priors, TimeSteps.single(settings), inputs.proxies, ERRORS, notes
        )
    lattice = lattice_of(domain) if settings.covariance == "shrinkage" or compare else None
    member_names = [member.member for member in ensembles[0]]
    return Slice(
        settings, observations, domain, member_names, members, lattice, pollen, inputs.seed
    )


def _domain(fields: list[Field]) -> Field:
    for field in fields[1:]:
        if not field.shares_grid(fields[0]):
            raise InputError(
                f"{field.label} and {fields[0].label}: a joint reconstruction needs one grid. "
                "Give both the same `grid` and `region`."
            )
    return fields[0].restricted(np.any([field.valid for field in fields], axis=0))


def _check_ensemble(
    settings: Settings,
    members: Floats,
    fields: list[Field],
    domain: Field,
    compare: bool,
    notes: Notes,
) -> None:
    label, count = fields[0].label, len(members)
    if count < 2:
        raise InputError(
            f"{label}: one member has no spread to make a prior from. Give at least two, and set `members`."
        )
    if count < 3 and settings.shrinkage is None and (settings.covariance == "shrinkage" or compare):
        raise InputError(
            f"{label}: fitting the shrinkage needs three members. Set reconstruct.shrinkage."
        )
    for v, field in enumerate(fields):
        if not np.ptp(members[..., v], axis=0).any():
            raise InputError(
                f"{field.label}: the members do not differ anywhere. Check that they are different runs."
            )
    valid = np.transpose([field.valid[domain.valid] for field in fields])
    if alike := int(((spread(members) != members.std(axis=0, ddof=1)) & valid).any(axis=1).sum()):
        notes.warn(
            f"{label}: the members do not differ at {counted(alike, 'cell')}, which take the "
            "median spread of the others."
        )
    if (settings.covariance == "glasso" or compare) and members[0].size > MOST_GLASSO_DIMENSIONS:
        raise InputError(
            f"reconstruct.covariance: glasso takes at most {MOST_GLASSO_DIMENSIONS:,} cells × "
            "fields, and there are "
            f"{members[0].size:,}. Use shrinkage, a smaller region or a coarser `grid`."
        )
    if settings.shrinkage and {
        len(settings.shrinkage.range_deg),
        len(settings.shrinkage.angle_deg),
    } - {1, len(fields)}:
        raise InputError("reconstruct.shrinkage: give one range and angle, or one for each field.")


def _of_taxa(
    settings: Settings, priors: list[PriorField], pollen: Pollen, notes: Notes
) -> Observations:
    """Each record tells of both fields, and has no values to prepare."""
    if settings.errors != "gaussian":
        raise InputError(
            "reconstruct.errors: the taxa's presences have no errors to weigh. "
            "Remove it, or set calibrate = true."
        )
    if len(priors) != 2:
        raise InputError(
            "reconstruct.field: pollen needs two fields, one for each of pollen.climate. Give a list of two."
        )
    if not (valid := priors[0].field.valid & priors[1].field.valid).any():
        raise InputError(
            "reconstruct.field: pollen needs cells that both fields have. Check `mask`."
        )
    steps = TimeSteps.single(dated(settings, pollen.records, notes))
    sites = pollen.records.assign(field=("record", np.zeros(pollen.records.sizes["record"], int)))
    records = located(settings, [priors[0].field.restricted(valid)], steps, sites, notes)
    inside = steps.index(records["year"]) >= 0
    empty = records.per_record(inside * pollen.found.sum(axis=1)) == 0
    records = records.dropping(
        empty, "no calibrated taxon is present", notes, "Lower pollen.threshold."
    )
    for prior, column, climate in zip(
        priors, pollen.modern.columns, pollen.modern.climate.T, strict=True
    ):
        if settings.check_footing:
            typical = float(np.median(prior.mean[records["cell"][records.used]]))
            require_absolute(prior.field.label, typical, column, climate)
    return Observations(priors, steps, records, settings.regions)
