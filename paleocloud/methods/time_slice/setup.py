"""The inputs of a time slice, put together and checked."""

from dataclasses import dataclass

import numpy as np

from paleocloud.analysis.chains import lattice_of
from paleocloud.analysis.job import Inputs, field_named
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.time_slice.covariances import spread
from paleocloud.messages import InputError, Notes, counted
from paleocloud.methods.time_slice.observing import in_window, with_values
from paleocloud.methods.time_slice.pairing import paired
from paleocloud.methods.time_slice.settings import Settings
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.gaps import from_nearest, with_filled_means
from paleocloud.prepare.records import records as checks
from paleocloud.prepare.records.pollen import Pollen, dated, require_footing
from paleocloud.prepare.records.records import Records
from paleocloud.prepare.records.seasons import level_of
from paleocloud.study.inputs import Region

MOST_GLASSO_DIMENSIONS = 3000


@dataclass(frozen=True)
class Slice:
    """`members` is (member, valid cell, variable) on the proxies' footing, and `reference`, (cell,
    variable), what an anomaly is counted from. The cells are the `domain`'s, which are those of any
    of the `fields`; where a field has no value, its members are zero and are never reported."""

    settings: Settings
    fields: list[Field]
    domain: Field
    names: list[str]
    members: Floats
    reference: Floats
    lattice: Lattice | None
    records: Records
    pollen: Pollen | None
    seed: int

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
        absolute = self.members.min(axis=(0, 1)) >= 0
        lowest = [
            -100 if f.units == "%" else 0 if f.units == "mm/yr" and a else -np.inf
            for f, a in zip(self.fields, absolute, strict=True)
        ]
        return np.array(lowest, float)


def set_up(settings: Settings, inputs: Inputs, compare: bool, notes: Notes) -> Slice:
    fields, cycles, pollen = inputs.fields, inputs.cycles, inputs.pollen
    names = settings.field or [next(iter(fields))]
    given = paired([field_named(fields, name, "reconstruct.field") for name in names], notes)
    ensembles = [with_filled_means(members, notes) for members in given]
    pools = [pooled(members, notes, climatological=True) for members in ensembles]
    domain = _domain(pools)
    valid = domain.valid
    levels = np.zeros((valid.sum(), len(pools)))
    members = np.zeros((len(ensembles[0]), *levels.shape))
    for v, (pool, each) in enumerate(zip(pools, ensembles, strict=True)):
        own, cells = pool.valid[valid], np.flatnonzero(pool.valid)
        levels[own, v] = from_nearest(pool, level_of(each[0], cycles), cells)
        members[:, own, v] = [member.flat("mean")[cells] for member in each] + levels[own, v]
    _check_ensemble(settings, members, pools, domain, compare, notes)
    records = checks.placed(
        pollen.records if pollen else inputs.proxies,
        _where_all_are(pools) if pollen else domain,
        settings.max_distance_km,
        notes,
    )
    prior_mean = np.full((len(valid), len(pools)), np.nan)
    prior_mean[valid] = members.mean(axis=0)
    if pollen:
        if settings.errors != "gaussian":
            raise InputError(
                "reconstruct.errors: the taxa's presences have no errors to weigh. "
                "Remove it, or set calibrate = true."
            )
        records, inside = in_window(dated(settings, records.data, notes), records, notes)
        pollen = pollen.of_samples(inside)
        records = _with_taxa(settings, records, pollen, pools, prior_mean, notes)
    else:
        records = with_values(settings, records, pools, prior_mean, cycles, notes)
    warm = [
        pool.units != "%" and _area_median(prior_mean[:, v], pool) > 5
        for v, pool in enumerate(pools)
    ]
    absolute = ~levels.any(axis=0) & (bool(pollen or inputs.estimates) | np.array(warm))
    reference = np.where(absolute, members.mean(axis=0), levels)
    lattice = lattice_of(domain) if settings.covariance == "shrinkage" or compare else None
    return Slice(
        settings,
        pools,
        domain,
        [m.member for m in ensembles[0]],
        members,
        reference,
        lattice,
        records,
        pollen,
        inputs.seed,
    )


def _area_median(values: Floats, field: Field) -> float:
    weights = field.weights()[field.valid]
    return float(np.quantile(values[field.valid], 0.5, weights=weights, method="inverted_cdf"))


def _domain(pools: list[Field]) -> Field:
    for pool in pools[1:]:
        if not pool.shares_grid(pools[0]):
            raise InputError(
                f"{pool.label} and {pools[0].label}: a joint reconstruction needs one grid. "
                "Give both the same `grid` and `region`."
            )
    return pools[0].restricted(np.any([pool.valid for pool in pools], axis=0))


def _where_all_are(pools: list[Field]) -> Field:
    if not (valid := np.all([pool.valid for pool in pools], axis=0)).any():
        raise InputError(
            "reconstruct.field: pollen needs cells that both fields have. Check `mask`."
        )
    return pools[0].restricted(valid)


def _check_ensemble(
    settings: Settings,
    members: Floats,
    pools: list[Field],
    domain: Field,
    compare: bool,
    notes: Notes,
) -> None:
    label, count = pools[0].label, len(members)
    if count < 2:
        raise InputError(
            f"{label}: one member has no spread to make a prior from. Give at least two, and set `members`."
        )
    if count < 3 and settings.shrinkage is None and (settings.covariance == "shrinkage" or compare):
        raise InputError(
            f"{label}: fitting the shrinkage needs three members. Set reconstruct.shrinkage."
        )
    for v, pool in enumerate(pools):
        if not np.ptp(members[..., v], axis=0).any():
            raise InputError(
                f"{pool.label}: the members do not differ anywhere. Check that they are different runs."
            )
    valid = np.transpose([pool.valid[domain.valid] for pool in pools])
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
    } - {1, len(pools)}:
        raise InputError("reconstruct.shrinkage: give one range and angle, or one for each field.")


def _with_taxa(
    settings: Settings,
    records: Records,
    pollen: Pollen,
    pools: list[Field],
    prior_mean: Floats,
    notes: Notes,
) -> Records:
    if len(pools) != 2:
        raise InputError(
            "reconstruct.field: pollen needs two fields, one for each of pollen.climate. Give a list of two."
        )
    empty = records.per_record(pollen.found.sum(axis=1)) == 0
    records = records.dropping(
        empty, "no calibrated taxon is present", notes, "Lower pollen.threshold."
    )
    typical, modern = np.median(prior_mean[records["cell"][records.used]], axis=0), pollen.modern
    if settings.check_footing:
        for each in zip(
            [p.label for p in pools], typical, modern.columns, modern.climate.T, strict=True
        ):
            require_footing(*each)
    return records
