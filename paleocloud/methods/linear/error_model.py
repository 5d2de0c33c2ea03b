"""The model of `calibrate = true`: the climate and the records' errors at each time scale.

The scales are independent, so each is updated by itself and their posteriors add. The slow scale is
the mean over a window around each step and the fast one the departure from it. The constant one, if
there is one, is how the whole period differs from the prior.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear import time_scales
from paleocloud.kernels.linear.inflation import PriorError
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.linear.widening import MaternRoot, Widening
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.prepare.fields.field import Field

WINDOW_YEARS = 11
TAPER_KM = 5000  # the half-width that a sampled covariance is moved towards


@dataclass(frozen=True)
class Scale:
    """`filter` turns the prior's anomalies into this scale's root. `gain` and `errors` are factors
    on each record's slope and error variance. `gain_doubt` is the relative error that all the
    gains share, and `sampling` a factor on the posterior's variance."""

    name: str
    filter: sparse.csr_array
    gain: Floats
    errors: Floats
    widening: Widening = field(default_factory=Widening)
    matern: MaternRoot | None = None
    kinds: int = 0
    taper_share: float = 0
    gain_doubt: float = 0
    sampling: float = 1
    field_spreads: dict[int, float] = field(default_factory=dict)

    def root(
        self,
        anomalies: Floats,
        places: Floats | None = None,
        field: Ints | int = 0,
        slopes: Floats | float = 1,
    ) -> Floats:
        """Of rows at `places` in a `field`. Each field that has records gets added terms of its own."""
        prior = np.sqrt(self.widening.prior) * (anomalies @ self.filter)
        if self.matern is None:
            return prior
        added = np.zeros((len(prior), 1 + self.matern.columns))
        if places is not None:
            added[:, 0] = np.sqrt(self.widening.uniform)
            added[:, 1:] = np.sqrt(self.widening.matern) * self.matern.at(places)
        sizes = (slopes * spread * (field == n) for n, spread in self.field_spreads.items())
        by_field = (np.reshape(size, (-1, 1)) * added for size in sizes)
        return np.hstack([prior, *by_field, np.zeros((len(prior), self.kinds))])

    def observed(self, innovations: Innovations) -> Floats:
        records = innovations.records
        root = self.root(innovations.signal, innovations.places, records["field"], records["slope"])
        if self.kinds:  # the last columns are biases, which no cell has
            spread = ratio(abs(innovations.sensitivity), abs(records["slope"]))
            fitted = np.sqrt(self.widening.kind) * spread * records.has_several_kinds
            sd = np.maximum(fitted, records["shared_sd"] * (self.name == "constant"))
            root[:, -self.kinds :] = (sd * records["slope"])[:, None] * records.in_kinds()
        return self.gain[:, None] * root

    def taper(
        self, points: Floats, others: Floats, localisation_km: float | None
    ) -> Floats | float:
        return taper_between(points, others, self.taper_share, localisation_km)


def taper_between(
    points: Floats, others: Floats, share: float, localisation_km: float | None
) -> Floats | float:
    taper = sphere.taper(points, others, localisation_km) if localisation_km else 1.0
    return taper * (1 - share * (1 - sphere.taper(points, others, TAPER_KM))) if share else taper


def plain_scale(records: int, steps: int) -> Scale:
    """The prior as it is, with every step independent."""
    (each,) = time_scales.filters([range(steps)], 1, 1)
    return Scale("slow", each, np.ones(records), np.ones(records))


@dataclass(frozen=True)
class ErrorModel:
    """`window` is in steps. `offsets` are the records' constants and `offset_variance` their errors.
    `sharing` is the correlation between records' errors, and `inflation` a factor on them all."""

    scales: list[Scale]
    window: int
    offsets: Floats
    offset_variance: Floats
    sharing: Floats | None = None
    inflation: float = 1
    prior_error: PriorError = field(default_factory=PriorError)

    def data(self, innovations: Innovations, block: range, row: int = 0) -> list[Realisation]:
        """What the records say of each scale, with their errors as the update takes them."""
        return [self.inflated(part) for part in self.own_data(innovations, block, row)]

    def own_data(self, innovations: Innovations, block: range, row: int = 0) -> list[Realisation]:
        """The same with the errors that each record has by itself."""
        margin = self.window // 2
        given = innovations.binned(range(block.start - margin, block.stop + margin), row)
        parts = self.split(innovations, given)
        return [part.at(slice(margin, margin + len(block))) for part in parts]

    def split(self, innovations: Innovations, given: Realisation) -> list[Realisation]:
        records, scales = innovations.records, {scale.name: scale for scale in self.scales}
        signal = {
            name: row_variance(innovations.signal @ s.filter) * s.widening.prior
            for name, s in scales.items()
        }
        parts = {"slow": Realisation(given.departures - self.offsets, given.noise)}
        # Steps in the typical sample of each record.
        length = 1 + records.per_record(innovations.span.sum(axis=0)) / records.per_record(
            np.ones(len(records["sd"]))
        )
        if "fast" in scales:
            slow, fast = time_scales.slow_and_fast(parts["slow"], self.window, signal["fast"])
            parts = {"slow": slow, "fast": _only(fast, length < 2)}
        # A sample longer than the window also sees the other windows of its span.
        beyond = signal["slow"] * np.maximum(1 - self.window / length, 0)
        extra = {"slow": beyond + self.offset_variance, "fast": 0, "constant": 0}
        if "constant" in scales:
            tells = (self.offset_variance > 0) & ~records["offset"]
            present = np.ones((len(given.noise), 1)) * np.where(tells, 1, np.nan)
            parts["constant"] = Realisation(present * self.offsets, present * self.offset_variance)
        return [
            Realisation(
                parts[name].departures,
                parts[name].noise * scale.errors * scale.widening.errors
                + scale.widening.itself * innovations.sensitivity**2
                + extra[name],
            )
            for name, scale in scales.items()
        ]

    def inflated(self, data: Realisation) -> Realisation:
        """A record whose error n others share counts as one in n + 1."""
        if self.sharing is None:
            return data
        # Rounded, so that steps with the same records get the same errors, and share a solve.
        crowding = (~np.isnan(data.noise) @ self.sharing).round(6)
        return Realisation(data.departures, data.noise * crowding * self.inflation)


def _only(data: Realisation, records: Bools) -> Realisation:
    return Realisation(data.departures, np.where(records, data.noise, np.nan))


def plain_scales(prior: Field, step_years: int, records: int) -> tuple[list[Scale], int]:
    """The slow and any fast scale as the prior has them, and the window in steps.

    A prior whose runs are too short to show decades has one scale.
    """
    gaps = np.diff(prior.times)
    forwards = np.sign(np.median(gaps)) or 1  # a prior's years may fall
    starts = np.append(0, 1 + np.flatnonzero(forwards * gaps <= 0))
    runs = [range(a, b) for a, b in zip(starts, [*starts[1:], len(prior.steps)], strict=True)]
    a_year = 12 if prior.data["month"].values.any() else 1
    window = round(WINDOW_YEARS / step_years) // 2 * 2 + 1
    step = min(step_years, WINDOW_YEARS) * a_year
    if min(map(len, runs)) < 3 * step * window:
        step, window, runs = 1, 1, [range(len(prior.steps))]
    filters, ones = time_scales.filters(runs, step, step * window), np.ones(records)
    return [
        Scale(name, each, ones, ones) for name, each in zip(("slow", "fast"), filters, strict=False)
    ], window


def with_offsets(model: ErrorModel, innovations: Innovations, free: Bools) -> ErrorModel:
    """The model with the constants that make the `free` records agree with the others and the prior."""
    slow, window = model.scales[0], model.window
    root, count = slow.observed(innovations), len(innovations.setup.steps)
    taper = slow.taper(
        innovations.places, innovations.places, innovations.setup.scheme.localisation_km
    )
    every = np.unique(np.minimum(np.arange(window // 2, count + window // 2, window), count - 1))
    data = model.data(innovations, range(count))[0].at(every)
    terms, unbiased = [(root @ root.T * taper, data)], np.zeros((1, len(free)))
    (change,), covariance = time_scales.offsets(terms, np.flatnonzero(free), unbiased)
    offsets, offset_variance = model.offsets.copy(), np.zeros(len(free))
    offsets[free] += change
    offset_variance[free] = np.nan_to_num(np.diag(covariance))
    return replace(model, offsets=offsets, offset_variance=offset_variance)
