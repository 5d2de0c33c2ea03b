"""The model of `calibrate = true`: the climate and the records' errors in frequency bands.

    x[t] = m + Σₖ xₖ[t]                  xₖ[t] ~ Normal(0, Bₖ)
    yₖ[i, t] = gₖ[i] H[i] xₖ[t] + e       e ~ Normal(0, c n[i, t] fₖ[i] r[i, t])

The slow band k is the mean over a window around each step, and the fast one the rest. A constant
band, if there is one, is how the whole period differs from the prior. Bands are independent, so each
is updated by itself and their posteriors add. Bₖ is the covariance of the prior, filtered alike.

Records that are calibrated on instruments (`fit_on_instruments.py`) have a slope scaling g, a red-noise
factor f on their error variance r, a variance inflation n for the records that share their error,
and a common factor c. Bₖ is then moved towards its tapered self. Records in the field's units
(`fit_on_records.py`) have g = n = c = 1, and Bₖ and r are inflated as `prior_inflation.py` has it.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear import frequency_bands
from paleocloud.kernels.linear.error_inflation import VarianceCorrection
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.linear.prior_inflation import MaternRoot, PriorInflation
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.prepare.fields.field import Field

WINDOW_YEARS = 11  # odd, so that it has a centre; it parts decadal changes from ENSO and weather
# The half-width of the taper. It keeps covariances within an ocean basin, and ends them at 10,000 km,
# where a sample's are mostly noise. The instruments decide how much of it is applied.
TAPER_KM = 5000
_FEWEST_WINDOWS = 3  # in each run of the prior, for it to have a slow band


@dataclass(frozen=True)
class FrequencyBand:
    """`filter` turns the prior's anomalies into this band's root. `slope_scaling` and `errors` are
    factors on each record's slope and error variance. `scaling_error` is the relative standard error
    that all the scalings share, and `sampling_factor` a factor on the posterior's variance."""

    name: str
    filter: sparse.csr_array
    slope_scaling: Floats
    errors: Floats
    prior: PriorInflation = field(default_factory=PriorInflation)
    matern: MaternRoot | None = None
    kinds: int = 0
    taper_share: float = 0
    scaling_error: float = 0
    sampling_factor: float = 1
    field_spreads: dict[int, float] = field(default_factory=dict)

    def root(
        self,
        anomalies: Floats,
        places: Floats | None = None,
        field: Ints | int = 0,
        slopes: Floats | float = 1,
    ) -> Floats:
        """Of rows at `places` in a `field`. Each field that has records gets added terms of its own."""
        prior = np.sqrt(self.prior.factor) * (anomalies @ self.filter)
        if self.matern is None:
            return prior
        added = np.zeros((len(prior), 1 + self.matern.columns))
        if places is not None:
            added[:, 0] = np.sqrt(self.prior.uniform)
            added[:, 1:] = np.sqrt(self.prior.matern) * self.matern.at(places)
        sizes = (slopes * spread * (field == n) for n, spread in self.field_spreads.items())
        by_field = (np.reshape(size, (-1, 1)) * added for size in sizes)
        return np.hstack([prior, *by_field, np.zeros((len(prior), self.kinds))])

    def observed(self, innovations: Innovations) -> Floats:
        records = innovations.records
        root = self.root(innovations.signal, innovations.places, records["field"], records["slope"])
        if self.kinds:  # the last columns are biases, which no cell has
            spread = ratio(abs(innovations.sensitivity), abs(records["slope"]))
            fitted = np.sqrt(self.prior.kind) * spread * records.has_several_kinds
            sd = np.maximum(fitted, records["shared_sd"] * (self.name == "constant"))
            root[:, -self.kinds :] = (sd * records["slope"])[:, None] * records.in_kinds()
        return self.slope_scaling[:, None] * root

    def taper(
        self, points: Floats, others: Floats, localisation_km: float | None
    ) -> Floats | float:
        return taper_between(points, others, self.taper_share, localisation_km)


def taper_between(
    points: Floats, others: Floats, share: float, localisation_km: float | None
) -> Floats | float:
    taper = sphere.taper(points, others, localisation_km) if localisation_km else 1.0
    return taper * (1 - share * (1 - sphere.taper(points, others, TAPER_KM))) if share else taper


def single_band(records: int, steps: int) -> FrequencyBand:
    """The prior as it is, with every step independent."""
    (band_filter,) = frequency_bands.filters([range(steps)], 1, 1)
    return FrequencyBand("slow", band_filter, np.ones(records), np.ones(records))


@dataclass(frozen=True)
class ErrorModel:
    """`window` is in steps. `offsets` are the records' constants and `offset_variance` their errors.
    `error_correlation` is that between records, and `inflation` a factor on them all."""

    bands: list[FrequencyBand]
    window: int
    offsets: Floats
    offset_variance: Floats
    error_correlation: Floats | None = None
    inflation: float = 1
    correction: VarianceCorrection = field(default_factory=VarianceCorrection)

    def data(self, innovations: Innovations, block: range, row: int = 0) -> list[Realisation]:
        """What the records say of each band, with their errors as the update takes them."""
        return [self.inflated(part) for part in self.uninflated_data(innovations, block, row)]

    def uninflated_data(
        self, innovations: Innovations, block: range, row: int = 0
    ) -> list[Realisation]:
        """The same with the errors that each record has by itself."""
        margin = self.window // 2
        binned = innovations.binned(range(block.start - margin, block.stop + margin), row)
        parts = self.split(innovations, binned)
        return [part.at(slice(margin, margin + len(block))) for part in parts]

    def split(self, innovations: Innovations, binned: Realisation) -> list[Realisation]:
        records, bands = innovations.records, {band.name: band for band in self.bands}
        signal = {
            name: row_variance(innovations.signal @ s.filter) * s.prior.factor
            for name, s in bands.items()
        }
        parts = {"slow": Realisation(binned.values - self.offsets, binned.noise)}
        # Steps in the typical sample of each record.
        length = 1 + records.per_record(innovations.span.sum(axis=0)) / records.per_record(
            np.ones(len(records["sd"]))
        )
        if "fast" in bands:
            slow, fast = frequency_bands.slow_and_fast(parts["slow"], self.window, signal["fast"])
            parts = {"slow": slow, "fast": _only(fast, length < 2)}
        # A sample longer than the window also sees the other windows of its span.
        beyond = signal["slow"] * np.maximum(1 - self.window / length, 0)
        extra = {"slow": beyond + self.offset_variance, "fast": 0, "constant": 0}
        if "constant" in bands:
            tells = (self.offset_variance > 0) & ~records["offset"]
            present = np.ones((len(binned.noise), 1)) * np.where(tells, 1, np.nan)
            parts["constant"] = Realisation(present * self.offsets, present * self.offset_variance)
        return [
            Realisation(
                parts[name].values,
                parts[name].noise * band.errors * band.prior.errors
                + band.prior.nugget * innovations.sensitivity**2
                + extra[name],
            )
            for name, band in bands.items()
        ]

    def inflated(self, data: Realisation) -> Realisation:
        """A record whose error n others share counts as one in n + 1."""
        if self.error_correlation is None:
            return data
        # Rounded, so that steps with the same records get the same errors, and share a solve.
        correlated_records = (~np.isnan(data.noise) @ self.error_correlation).round(6)
        return Realisation(data.values, data.noise * correlated_records * self.inflation)


def _only(data: Realisation, records: Bools) -> Realisation:
    return Realisation(data.values, np.where(records, data.noise, np.nan))


def prior_bands(prior: Field, step_years: int, records: int) -> tuple[list[FrequencyBand], int]:
    """The slow and any fast band as the prior has them, and the window in steps.

    A prior whose runs are too short to show decades has one band.
    """
    gaps = np.diff(prior.times)
    forwards = np.sign(np.median(gaps)) or 1  # a prior's years may fall
    starts = np.append(0, 1 + np.flatnonzero(forwards * gaps <= 0))
    runs = [range(a, b) for a, b in zip(starts, [*starts[1:], len(prior.steps)], strict=True)]
    a_year = 12 if prior.data["month"].values.any() else 1
    window = round(WINDOW_YEARS / step_years) // 2 * 2 + 1
    step = min(step_years, WINDOW_YEARS) * a_year
    if min(map(len, runs)) < _FEWEST_WINDOWS * step * window:
        step, window, runs = 1, 1, [range(len(prior.steps))]
    filters, ones = frequency_bands.filters(runs, step, step * window), np.ones(records)
    return [
        FrequencyBand(name, band_filter, ones, ones)
        for name, band_filter in zip(("slow", "fast"), filters, strict=False)
    ], window


def with_offsets(model: ErrorModel, innovations: Innovations, free: Bools) -> ErrorModel:
    """The model with the constants that make the `free` records agree with the others and the prior."""
    slow, window = model.bands[0], model.window
    root, count = slow.observed(innovations), len(innovations.setup.steps)
    taper = slow.taper(
        innovations.places, innovations.places, innovations.setup.scheme.localisation_km
    )
    every = np.unique(np.minimum(np.arange(window // 2, count + window // 2, window), count - 1))
    data = model.data(innovations, range(count))[0].at(every)
    terms, unbiased = [(root @ root.T * taper, data)], np.zeros((1, len(free)))
    (change,), covariance = frequency_bands.offsets(terms, np.flatnonzero(free), unbiased)
    offsets, offset_variance = model.offsets.copy(), np.zeros(len(free))
    offsets[free] += change
    offset_variance[free] = np.nan_to_num(np.diag(covariance))
    return replace(model, offsets=offsets, offset_variance=offset_variance)
