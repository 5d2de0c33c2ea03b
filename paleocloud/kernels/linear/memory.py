"""How much memory the slow climate and the records' errors have, by empirical Bayes.

Two AR(1) processes make the climate, one with a short time scale and one with a long one. Among the
records, each has a covariance like those of `prior_inflation.py`, with a slope scaling g for each archive:

    g gᵀ ∘ (factor H B Hᵀ + b bᵀ ∘ (uniform + matern M + kind K))

Only the long one has `kind`, an error that drifts alike in the records of a kind. A record's own error is

    white noise of variance   m[i] white r[i, w]
    AR(1) noise of variance   n[i] (red r̄[i] + nugget b[i]²)

where r is the stated variance of its mean in a window, and r̄ the usual value of that. Records of one
archive have errors that correlate by share · exp(−distance / shared_km). The factors m and n are
log-normal between records. All of this is fitted to the records' `Contrasts`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.kalman import TaperedUpdate
from paleocloud.kernels.linear.contrasts import Contrasts, ar1_variance
from paleocloud.kernels.linear.likelihood import Prior, posterior_mode
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.linear.prior_inflation import ODDS_SD, RANGE_SD, Network, PriorInflation

Priors = dict[str, tuple[float, float]]
"""Each parameter's prior median, and the standard deviation of its logarithm, or 0 if it is fixed."""

# Twenty parameters need no more data than this, which bounds the cost.
_MOST_RECORDS, _VALUES_A_SCALE, _MOST_A_SCALE = 160, 1600, 100
# A record that was smoothed or interpolated looks far more precise than it is, and as if the climate had
# stood still. So white noise is at least a third of the stated error, and m and n are at least 1/e.
_LEAST_WHITE = 1 / 9
_LOG_FACTORS = np.arange(-1, 5, 0.5)
_FACTOR_SPREADS = (0.25, 0.5, 1, 1.5, 2)  # of their logarithms: from like records to unlike ones


@dataclass(frozen=True)
class Process:
    """`autocorrelation` is from knot to knot. The variances are those of a window's mean."""

    spread: PriorInflation
    autocorrelation: float


@dataclass(frozen=True)
class Memory:
    """Time scales among the `parameters` are in windows. `factors` are each record's m and n."""

    parameters: dict[str, float]
    factors: Floats

    @property
    def processes(self) -> list[Process]:
        values, processes = self.parameters, []
        for name, kind in (("short", 0), ("long", values["kind"])):
            variances = (values[f"{name} {term}"] for term in ("factor", "uniform", "matern"))
            shape = {key: values[key] for key in ("range_km", "local_odds")}
            spread = replace(PriorInflation(*variances), kind=kind, **shape)
            decay = float(np.exp(-1 / values[f"{name} time scale"]))
            processes.append(Process(spread.times(values["inflation"]), decay))
        return processes

    def slope_scalings(self, archive: Ints) -> Floats:
        return np.array([self.parameters.get(f"scaling {number}", 1) for number in archive])

    @property
    def white(self) -> Floats:
        """Each record's factor on its stated error variance."""
        return self.parameters["white"] * self.factors[0]

    def red(self, usual_noise: Floats, slopes: Floats) -> Floats:
        values = self.parameters
        return self.factors[1] * (values["red"] * usual_noise + values["nugget"] * slopes**2)

    @property
    def error_autocorrelation(self) -> float:
        return float(np.exp(-1 / self.parameters["error time scale"]))

    def error_correlation(self, network: Network) -> Floats:
        share = self.parameters["share odds"] / (1 + self.parameters["share odds"])
        nearness = np.exp(-network.distances_km / self.parameters["shared_km"])
        return np.maximum(share * network.same_archive * nearness, np.eye(len(nearness)))


@dataclass(frozen=True)
class MemoryModel:
    """The records' `networks` under the short and the long process. `knot_weights` give a window's
    mean from its three knots. Both processes may be inflated, by at least `least_inflation`."""

    networks: list[Network]
    contrasts: Contrasts
    usual_noise: Floats
    knot_weights: Floats
    least_inflation: float = 1

    def fitted(self, stated: Priors, seen: Bools, like: Memory | None = None) -> Memory:
        """To the records that are `seen`, from any fit `like` it. `stated` replaces some priors."""
        chosen = self._most_telling(seen)
        some = self._of(chosen)
        priors = some._priors() | stated
        memory = Memory(
            {key: median for key, (median, _) in priors.items()}, np.ones((2, len(seen)))
        )
        if not chosen.size:
            return memory
        start = replace(like or memory, factors=(like or memory).factors[:, chosen])
        if like:
            return replace(like, parameters=some._refitted(start, priors).parameters)
        found = some._refitted(some._with_factors(some._refitted(start, priors)), priors)
        memory.factors[:, chosen] = found.factors
        return self._with_factors(replace(memory, parameters=found.parameters))

    def _most_telling(self, seen: Bools) -> Ints:
        """Long records with a strong signal. An archive gets places by the root of its size."""
        network, rank = self.networks[0], np.full(len(seen), np.inf)
        lengths = sum((~np.isnan(data.noise)).sum(axis=0) for data in self.contrasts.data) * seen
        order = np.lexsort((*network.places.T, -lengths * network.slopes**2 / self.usual_noise))
        for archive in np.unique(network.archive):
            records = order[((network.archive == archive) & (lengths > 0))[order]]
            rank[records] = np.arange(len(records)) / np.sqrt(max(len(records), 1))
        best = np.lexsort((*network.places.T, rank))[:_MOST_RECORDS]
        return best[np.isfinite(rank[best])]

    def _of(self, records: Ints) -> "MemoryModel":
        most = int(np.clip(_VALUES_A_SCALE // max(len(records), 1), 1, _MOST_A_SCALE))
        networks = [network.of(records) for network in self.networks]
        contrasts = self.contrasts.sample(records, most)
        return replace(
            self, networks=networks, contrasts=contrasts, usual_noise=self.usual_noise[records]
        )

    def _priors(self) -> Priors:
        """What the records vary by beyond their stated errors gives the long terms their scale.
        Without contrasts, the prior and the stated errors are taken as they are."""
        network, excess, weight = self.networks[0], 0.0, 0.0
        for data in self.contrasts.data:
            excess += np.nansum(data.values**2 / data.noise - 1)
            weight += 2 * np.nansum(network.slopes**2 / data.noise)
        local, added = network.prior_variance, float(weight > 0)
        long = added * max(excess / (weight or 1), local) / 4
        return {
            "inflation": (1, 0),
            "short factor": (1, 1),
            "short uniform": (added * local / 10, 2),
            "short matern": (added * local / 10, 2),
            "short time scale": (0.7, 1),  # hardly any memory
            "long factor": (long / local, 2),
            "long uniform": (long, 2),
            "long matern": (long, 2),
            "long time scale": (20, 1.5),  # two centuries, if a window is a decade
            "range_km": (network.usual_range_km, RANGE_SD),
            "local_odds": (1, ODDS_SD),
            "kind": (long / 4, 2),
            "white": (1, 1),
            "red": (added / 2, 2),
            "nugget": (long, 2),
            "error time scale": (5, 1.5),
            "share odds": (added / 4, ODDS_SD),  # a fifth of the error
            "shared_km": (100, 0),  # within a site; further off it could not be told from climate
        }

    def _signal(self, memory: Memory) -> Floats:
        """The covariance of the climate's contrasts: (scale, record, record)."""
        variances, covariances = [], []
        scalings = memory.slope_scalings(self.networks[0].archive)
        for network, process in zip(self.networks, memory.processes, strict=True):
            at_knots = self.contrasts.variances(process.autocorrelation, self.knot_weights)
            variances.append(at_knots / ar1_variance(self.knot_weights, process.autocorrelation))
            covariances.append(network.covariance(process.spread) * np.outer(scalings, scalings))
        return np.tensordot(variances, covariances, (0, 0))

    def _red(self, memory: Memory) -> Floats:
        """The variance of the red noise's contrasts: (scale, record)."""
        variances = self.contrasts.variances(memory.error_autocorrelation)
        return np.outer(variances, memory.red(self.usual_noise, self.networks[0].slopes))

    def _refitted(self, memory: Memory, priors: Priors) -> Memory:
        def with_values(values: Floats) -> Memory:
            return replace(memory, parameters=dict(zip(priors, values.tolist(), strict=True)))

        def covariances(values: Floats) -> Floats:
            trial = with_values(values)
            sd = np.sqrt(np.vstack([self._red(trial), trial.white]))
            total = sd[:, :, None] * sd[:, None] * trial.error_correlation(self.networks[0])
            total[:-1] += self._signal(trial)
            return total

        median, sd = np.transpose(list(priors.values()))
        least = {"white": _LEAST_WHITE, "inflation": self.least_inflation}
        lowest = np.array([least.get(key, 0) for key in priors])
        # A time scale beyond the longest contrast is a constant's, which is fitted apart.
        highest = [
            2 * self.contrasts.scales[-1] if "time scale" in key else np.inf for key in priors
        ]
        highest[list(priors).index("range_km")] = (
            self.networks[0].extent_km / 2
        )  # or it would be uniform
        prior = Prior(median, sd, lowest, np.array(highest))
        start = np.array([memory.parameters[key] for key in priors])
        return with_values(posterior_mode(covariances, self.contrasts.data, prior, start))

    def _with_factors(self, memory: Memory) -> Memory:
        """Each record's m and n, from how far its contrasts lie from what the others predict."""
        plain, grid = replace(memory, factors=np.ones(memory.factors.shape)), np.exp(_LOG_FACTORS)
        correlation = memory.error_correlation(self.networks[0])
        likelihood = np.zeros((len(correlation), len(grid), len(grid)))
        by_scale = zip(self.contrasts.data, self._signal(memory), self._red(plain), strict=True)
        for data, signal, red in by_scale:
            for has, noise, at in data.patterns():
                white, among = noise * plain.white[has], np.ix_(has, has)
                errors = white * memory.factors[0, has] + red[has] * memory.factors[1, has]
                inflated = errors * (correlation @ has)[has]
                squares, unknown = _left_out(signal[among], inflated, data.of(has).at(at))
                total = (unknown[:, None] + np.outer(white, grid))[..., None]
                total = total + np.outer(red[has], grid)[:, None]
                likelihood[has] -= (len(at) * np.log(total) + squares[:, None, None] / total) / 2
        return replace(memory, factors=_posterior_factors(likelihood))


def _left_out(signal: Floats, errors: Floats, data: Realisation) -> tuple[Floats, Floats]:
    """Each record's summed squares about its signal as the others predict it, and the variance of
    that prediction. Rasmussen and Williams (2006), eq. 5.12."""
    precision = TaperedUpdate(signal, errors).precision()
    residuals = ratio(data.values @ precision, precision.diagonal())
    return (residuals**2).sum(axis=0), np.maximum(1 / precision.diagonal() - errors, 0)


def _posterior_factors(likelihood: Floats) -> Floats:
    """The posterior means, (2, record), from log likelihoods on the grid, (record, m, n). The two
    log-normal priors have the spreads that make all the records likeliest."""
    shapes = -((_LOG_FACTORS / np.array(_FACTOR_SPREADS)[:, None]) ** 2) / 2
    shapes -= logsumexp(shapes, axis=1, keepdims=True)
    priors = [white[:, None] + red for white in shapes for red in shapes]
    best = max(priors, key=lambda prior: logsumexp(likelihood + prior, axis=(1, 2)).sum())
    posterior = softmax(likelihood + best, axis=(1, 2))
    return np.array([posterior.sum(axis=2), posterior.sum(axis=1)]) @ np.exp(_LOG_FACTORS)
