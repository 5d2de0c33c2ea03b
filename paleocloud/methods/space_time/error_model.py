"""The random effects z of `kernels/space_time/errors.py`. Each variance component adds to record r:

    _KNOWN     shared_sd[r] z[kind]                                             if absolute
    _BIAS      _SHARE usual z[kind]                                             if typed and absolute
    _BEND      usual Σₙ Pₙ(expected[r]) z[kind, n],  n = 1, 2                   if typed and absolute
    _DRIFT     _SHARE usual Σₙ Pₙ(t) z[kind, n] / n,  n = 1, …, _DEGREE         if typed
    _SEASON    _SHARE usual Σₙ Σₖ hats[r, k] Pₙ(t) z[season, k, n] / n          if of another season

The z have unit scale, and `usual` is the records' median stated error. Pₙ are Legendre polynomials, with
time t and the sites' `expected` climate scaled to −1..1. `hats` interpolate between the `_KNOTS` k.
An `absolute` record has no free offset. A `typed` one has one of several kinds, and is not a difference
from a `partner`. All but the first component need `calibrate`.
"""

from dataclasses import dataclass, replace

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.space_time.errors import Calibration, ErrorModel, RandomEffects
from paleocloud.kernels.space_time.samples import Samples
from paleocloud.messages import Notes, counted
from paleocloud.methods.space_time.settings import Settings
from paleocloud.observations.records import Records

_KNOWN, _BIAS, _BEND, _DRIFT, _SEASON = range(5)
_FEWEST = 10  # in a group: the field can follow a few records exactly, and make them seem perfect
_KNOT_DEG = 30  # a choice of how finely a season's departure may vary with latitude
_KNOTS = np.arange(-90, 91, _KNOT_DEG)
_DEGREE = 3  # a cubic follows the half turn of precession that a Holocene spans
_SHARE, _MEMORY = 0.5, 0.1  # choices of prior size: shares of a stated error, and of the period


@dataclass(frozen=True)
class Errors:
    """The kernel's `model`, with names for its groups and its random effects.

    `biases` are (kind, effect) and `season_shapes` (season, knot, step, effect): what an effect adds.
    `partner` is the record from which each is taken as a difference, or −1.
    """

    model: ErrorModel
    groups: list[str]
    kinds: list[str]
    biases: Floats
    seasons: list[str]
    knots: Ints
    season_shapes: Floats
    partner: Ints


def errors_of(
    settings: Settings, kept: Records, samples: Samples, expected: Floats, steps: int, notes: Notes
) -> tuple[Errors | None, Samples]:
    """None if the stated errors are all; and the samples, of which some may now be differences.

    `expected`, (record,), is the boundary conditions' mean at each site.
    """
    count, heavy_tails = len(kept.used), settings.errors == "student-t"
    known = kept["shared_sd"]
    if not (settings.calibrate or heavy_tails or known.any()):
        return None, samples
    sd = kept.mean_per_record(kept["sd"])
    usual, absolute = float(np.median(sd[sd > 0])), samples.offset_precision > 0
    kind = kept["kind"]
    season = kept["other_season"] if settings.calibrate else np.full(count, "", object)
    partner = _partners(kept, kind, season, samples, steps)

    typed = (kind != "") & kept.has_several_kinds & (partner < 0) & settings.calibrate
    sizes = np.array([known * absolute, _SHARE * usual * (typed & absolute)])
    drifting = (kind[:, None] == np.unique(kind[typed])) & typed[:, None]
    kinds = np.unique(kind[sizes.any(axis=0)])
    of_kind = kind[:, None] == kinds
    bends = usual * _bends(expected, of_kind & (typed & absolute)[:, None])
    constant = np.hstack([*(size[:, None] * of_kind for size in sizes), bends])

    seasons = np.unique(season[season != ""])
    hats = np.maximum(1 - abs(kept["lat"][:, None] - _KNOTS) / _KNOT_DEG, 0)
    near = hats[season != ""].any(axis=0)
    where = ((season[:, None] == seasons)[:, :, None] * hats[:, None, near]).reshape(count, -1)
    curves = np.polynomial.legendre.legvander(np.linspace(-1, 1, steps), _DEGREE).T
    falling = _SHARE * usual / np.arange(1, _DEGREE + 1)
    changing = np.kron(np.hstack([drifting, where]), falling)

    fixed, free, seasonal = constant.shape[1], changing.shape[1], _DEGREE * where.shape[1]
    effects = RandomEffects(
        np.hstack([constant, changing]),
        curves,
        np.append(np.zeros(fixed, int), 1 + np.arange(free) % _DEGREE),
        np.repeat(
            [_KNOWN, _BIAS, _BEND, _DRIFT, _SEASON],
            [len(kinds), len(kinds), bends.shape[1], free - seasonal, seasonal],
        ),
    )
    members = of_kind.T & sizes.any(axis=0)
    season_shapes = np.kron(np.eye(where.shape[1]), falling * curves[1:].T)
    groups, group = np.unique(_group_names(kind, season, partner >= 0), return_inverse=True)
    calibration = Calibration(group, sd, np.array([_SHARE, _SHARE, _MEMORY * steps]), usual)
    if len(seasons):
        notes.tell(
            f"{counted((season != '').sum(), 'seasonal record')} may depart from the field, by "
            f"season, latitude and time. {(partner >= 0).sum():,} of them share a core with a "
            "record of the field's own season, and tell only of that departure."
        )
    errors = Errors(
        ErrorModel(effects, partner < 0, heavy_tails, calibration if settings.calibrate else None),
        list(groups),
        [name or "no type" for name in kinds],
        members / members.sum(axis=1, keepdims=True) @ (effects.loading * (effects.curve == 0)),
        list(seasons),
        _KNOTS[near],
        np.pad(season_shapes, [(0, 0), (fixed + free - seasonal, 0)]).reshape(
            len(seasons), near.sum(), steps, fixed + free
        ),
        partner,
    )
    return errors, _as_differences(samples, partner, steps)


def _bends(expected: Floats, of_kind: Bools) -> Floats:
    """(record, effect): for each kind, a line and a parabola over the range of the sites' climates.

    Transfer functions pull towards their mean, and a sea is never as cold as the air over its ice.
    """
    known = expected[of_kind.any(axis=1)]
    if len(known) < _FEWEST or not np.ptp(known):
        return np.zeros((len(expected), 0))
    shapes = np.polynomial.legendre.legvander(2 * (expected - known.min()) / np.ptp(known) - 1, 2)
    used = of_kind[:, of_kind.any(axis=0)]
    return np.hstack([used * shapes[:, [degree]] for degree in (1, 2)])


def _group_names(kind: np.ndarray, season: np.ndarray, paired: Bools) -> np.ndarray:
    """By kind and season, as far as that leaves enough records in a group."""
    names = np.array(
        [
            ", ".join(filter(None, (name or "no type", part))) + " (difference)" * bool(less)
            for name, part, less in zip(kind, season, paired, strict=True)
        ],
        object,
    )
    _, group, counts = np.unique(names, return_inverse=True, return_counts=True)
    few = counts[group] < _FEWEST
    if len(counts) > 1 and 0 < (few & ~paired).sum() < _FEWEST:
        sizes = np.where(few | paired, np.inf, counts[group])
        few |= (group == group[sizes.argmin()]) & np.isfinite(sizes)
    return np.where(
        few & (len(counts) > 1), np.where(paired, "others (difference)", "others"), names
    )


def _partners(
    kept: Records, kind: np.ndarray, season: np.ndarray, samples: Samples, steps: int
) -> Ints:
    """For each seasonal record, one of the field's season with its place, kind and steps; or −1.

    The two come from the same fossils, so as two witnesses of the field they would count twice.
    """
    sampled = np.zeros((len(kind), steps), bool)
    sampled[samples.record, samples.step] = True
    cores = list(zip(kept["lat"], kept["lon"], kind, strict=True))
    at_core = dict[tuple, list[int]]()
    for record in np.flatnonzero(season == ""):
        at_core.setdefault(cores[record], []).append(int(record))
    partner = np.full(len(kind), -1)
    for record in np.flatnonzero((season != "") & sampled.any(axis=1)):
        covering = (i for i in at_core.get(cores[record], ()) if sampled[i, sampled[record]].all())
        partner[record] = next(covering, -1)
    return partner


def _as_differences(samples: Samples, partner: Ints, steps: int) -> Samples:
    values = np.zeros((len(partner) + 1, steps))  # the last row is for records with no partner
    values[samples.record, samples.step] = samples.value
    return replace(samples, value=samples.value - values[partner[samples.record], samples.step])
