"""The frequency bands of `calibrate = true`, and each one's covariance in space."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints, ratio
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.linear import frequency_bands
from paleocloud.kernels.linear.localisation import taper_between
from paleocloud.kernels.linear.prior_inflation import MaternRoot, Network, PriorInflation
from paleocloud.kernels.linear.transient import RunningMean
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.prepare.fields.field import Field

WINDOW_YEARS = 11  # it parts decadal changes from ENSO and weather
_FEWEST_WINDOWS = 3  # in each run of the prior, for it to have a slow band
_NODES = (
    400  # of a Matérn field, for the area and as many for the records: 1,100 km apart on the globe
)


@dataclass(frozen=True)
class FrequencyBand:
    """`filter` turns the prior's anomalies from any `running_mean` into this band's root, less any
    unit vector of its columns that is `removed`. `slope_scaling` and `errors` are factors on each record's
    slope and error variance, and `scaling_error` is the relative standard error that all the scalings
    share. A slow band is AR(1), with an `autocorrelation` from knot to knot. At the knots its variance
    is `knot_variance` times that of a window's mean."""

    name: str
    filter: sparse.csr_array
    slope_scaling: Floats
    errors: Floats
    prior: PriorInflation = field(default_factory=PriorInflation)
    matern: MaternRoot | None = None
    kinds: int = 0
    taper_share: float = 0
    scaling_error: float = 0
    field_spreads: dict[int, float] = field(default_factory=dict)
    removed: Floats | None = None
    running_mean: RunningMean | None = None
    autocorrelation: float = 0
    knot_variance: float = 1

    def filtered(self, anomalies: Floats) -> Floats:
        """The root of the prior as it is given."""
        if self.running_mean:
            anomalies = self.running_mean.departures(anomalies)
        root = anomalies @ self.filter
        return root if self.removed is None else root - np.outer(root @ self.removed, self.removed)

    def root(
        self,
        anomalies: Floats,
        places: Floats | None = None,
        field: Ints | int = 0,
        slopes: Floats | float = 1,
    ) -> Floats:
        """Of rows at `places` in a `field`. Each field that has records gets added terms of its own."""
        parts = [np.sqrt(self.prior.factor) * self.filtered(anomalies)]
        if self.matern:
            added = np.zeros((len(anomalies), 1 + self.matern.columns))
            if places is not None:
                added[:, 0] = np.sqrt(self.prior.uniform)
                relative = _relative_variance(anomalies, field, slopes, self.field_spreads)
                sd = np.sqrt(self.prior.matern) * self.prior.local_sd(relative)
                added[:, 1:] = sd[:, None] * self.matern.at(places)
            first = self.field_spreads[min(self.field_spreads)]
            sizes = (slopes * sd / first * (field == n) for n, sd in self.field_spreads.items())
            parts += [np.reshape(size, (-1, 1)) * added for size in sizes]
        return np.sqrt(self.knot_variance) * np.hstack(
            [*parts, np.zeros((len(anomalies), self.kinds))]
        )

    def observed(self, innovations: Innovations, signal: Floats | None = None) -> Floats:
        """The root of the records' `signal`, which is by default all that they see of the prior."""
        records, signal = innovations.records, innovations.signal if signal is None else signal
        root = self.root(signal, innovations.places, records["field"], records["slope"])
        if self.kinds:  # the last columns are biases, which no cell has
            spread = ratio(abs(innovations.sensitivity), abs(records["slope"]))
            fitted = np.sqrt(self.prior.kind) * spread * innovations.has_several_kinds
            sd = np.maximum(fitted, records["shared_sd"] * (self.name == "constant"))
            root[:, -self.kinds :] = (sd * records["slope"])[:, None] * innovations.kinds
        return self.slope_scaling[:, None] * root

    def network(self, innovations: Innovations, archive: Ints, extent_km: float) -> Network:
        """The records, for a fit of this band's inflation."""
        records, root = innovations.records, self.filtered(innovations.signal)
        kinds = innovations.kinds * innovations.has_several_kinds
        slopes, places = innovations.sensitivity, innovations.places
        relative = _relative_variance(
            innovations.signal, records["field"], records["slope"], innovations.field_spreads
        )
        return Network(
            root @ root.T,
            slopes,
            places,
            kinds @ kinds.T,
            records["field"],
            archive,
            relative,
            extent_km,
        )

    def taper(
        self, points: Floats, others: Floats, localisation_km: float | None
    ) -> Floats | float:
        return taper_between(points, others, self.taper_share, localisation_km)


def _relative_variance(
    anomalies: Floats, field: Ints | int, slopes: Floats | float, spreads: dict[int, float]
) -> Floats:
    """The prior's variance in some rows, over the typical one at their field's records."""
    typical = sum(sd * (field == n) for n, sd in spreads.items())
    return ratio((anomalies**2).mean(axis=1), np.asarray((slopes * typical) ** 2))


def single_band(records: int, steps: int) -> FrequencyBand:
    """The prior as it is, with every step independent."""
    (band_filter,) = frequency_bands.filters([range(steps)], 1, 1)
    return FrequencyBand("slow", band_filter, np.ones(records), np.ones(records))


def runs_of(prior: Field) -> tuple[list[range], float]:
    """The time steps of each run of the prior, and the years between them."""
    gaps = np.diff(prior.times)
    forwards = np.sign(np.median(gaps)) or 1  # a prior's years may fall
    starts = np.append(0, 1 + np.flatnonzero(forwards * gaps <= 0))
    runs = [range(a, b) for a, b in zip(starts, [*starts[1:], len(prior.steps)], strict=True)]
    monthly = prior.data["month"].values.any()
    return runs, 1 / 12 if monthly else max(float(np.median(abs(np.diff(prior.years)))), 1)


def prior_bands(innovations: Innovations, step_years: int) -> tuple[list[FrequencyBand], int]:
    """The slow and any fast band as the prior has them, and the window in steps.

    A prior that is too short or too coarse to show both has only the slow one. If its runs are too
    short for a step's mean, that of a decade stands in.
    """
    prior, running_mean = innovations.setup.first_field, innovations.setup.running_mean
    runs, spacing = runs_of(prior)
    longest = min(map(len, runs)) // _FEWEST_WINDOWS
    window, step = round(WINDOW_YEARS / step_years) // 2 * 2 + 1, round(step_years / spacing)
    if window == 1 and step > longest:
        step = round(WINDOW_YEARS / spacing)
    if not 0 < step * window <= longest:
        step, window, runs = 1, 1, [range(len(prior.steps))]
    count, ones = len(prior.steps), np.ones(len(innovations.signal))
    if len(runs[0]) > 1 and prior.times[1] < prior.times[0]:  # windows start at a run's oldest step
        oldest_first = [range(count - run.stop, count - run.start) for run in reversed(runs)]
        filters = [
            part[::-1] for part in frequency_bands.filters(oldest_first, step, step * window)
        ]
    else:
        filters = frequency_bands.filters(runs, step, step * window)
    return [
        FrequencyBand(name, band_filter, ones, ones, running_mean=running_mean)
        for name, band_filter in zip(("slow", "fast"), filters, strict=False)
    ], window


def matern_nodes(innovations: Innovations) -> Floats:
    """The records' cells, and others spread evenly over the field's area."""
    grid = innovations.setup.first_field
    order = np.argsort(np.arange(grid.valid.size) * 0.6180339887 % 1)
    cells = order[np.cumsum(grid.weights()[order]).searchsorted((np.arange(_NODES) + 0.5) / _NODES)]
    with_records = np.unique(innovations.places, axis=0)
    nodes = [
        sphere.unit_vectors(grid.lat[cells], grid.lon[cells]),
        with_records[spread_over(len(with_records), _NODES)],
    ]
    return np.unique(np.vstack(nodes).round(12), axis=0)


def extent_km(nodes: Floats) -> float:
    """The typical distance within the field."""
    return max(float(np.median(sphere.distances_km(nodes, nodes))), 1)
