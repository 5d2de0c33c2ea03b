"""The probabilistic indicator taxa method, eq. 3.2 to 3.5. Climate is standardised throughout."""

from dataclasses import dataclass

import numpy as np
from polyagamma import random_polyagamma
from scipy.special import expit, log_expit, softmax

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.compiled import on_first_call

PRIOR_VARIANCE = 10  # of each coefficient of a taxon's response, as in eq. 3.5
_DEGREES_OF_FREEDOM = 8  # of the Student-t jumps; a choice that affects only the chain's speed
_WARM_UP = 10  # draws; a choice, and few, since the chain starts at the mode
_LOCAL_GRID = 70  # points along each variable; a choice that sets a local estimate's resolution


def terms(climate: Floats) -> Floats:
    """(..., 6): 1, C₁, C₂, C₁C₂, C₁² and C₂²."""
    a, b = climate[..., 0], climate[..., 1]
    return np.stack([np.ones_like(a), a, b, a * b, a * a, b * b], axis=-1)


def with_absences(beta: Floats) -> Floats:
    """Responses (taxon, 6), followed by those of each taxon's absence."""
    return np.concatenate([beta, -beta])


def _log_posterior(beta: Floats, x: Floats, present: Bools) -> float:
    return float(
        log_expit(np.where(present, 1, -1) * (x @ beta)).sum() - beta @ beta / PRIOR_VARIANCE / 2
    )


def most_probable(x: Floats, present: Bools) -> tuple[Floats, Floats]:
    """A taxon's posterior mode, and the precision there, by damped Newton steps."""
    beta = np.zeros(6)
    for _ in range(100):
        p = expit(x @ beta)
        precision = (x.T * (p * (1 - p))) @ x + np.eye(6) / PRIOR_VARIANCE
        step = np.linalg.solve(precision, x.T @ (present - p) - beta / PRIOR_VARIANCE)
        if step @ precision @ step < 1e-10:
            break
        current = _log_posterior(beta, x, present)
        while _log_posterior(beta + step, x, present) < current - 1e-9:
            step /= 2
        beta = beta + step
    return beta, precision


def gibbs_step(beta: Floats, x: Floats, present: Bools, rng: np.random.Generator) -> Floats:
    """Eq. B.1 to B.4; Polson et al. (2013)."""
    weights = random_polyagamma(1, x @ beta, random_state=rng)
    precision = (x.T * weights) @ x + np.eye(6) / PRIOR_VARIANCE
    noise = np.linalg.cholesky(precision) @ rng.standard_normal(6)
    return np.linalg.solve(precision, x.T @ (present - 0.5) + noise)


def calibrate(x: Floats, present: Bools, draws: int, rng: np.random.Generator) -> Floats:
    """(draw, 6). Pólya-Gamma steps crawl for a rare taxon, so each follows a jump near the mode."""
    mode, precision = most_probable(x, present)
    root, degrees = np.linalg.cholesky(np.linalg.inv(precision)), _DEGREES_OF_FREEDOM

    def log_weight(beta: Floats) -> float:
        distance = (beta - mode) @ precision @ (beta - mode)
        tails = (degrees + 6) / 2 * float(np.log1p(distance / degrees))
        return _log_posterior(beta, x, present) + tails

    beta, kept = mode, []
    for _ in range(_WARM_UP + draws):
        jump = mode + root @ rng.standard_normal(6) / np.sqrt(rng.chisquare(degrees) / degrees)
        if -rng.exponential() < log_weight(jump) - log_weight(beta):
            beta = jump
        kept.append(beta := gibbs_step(beta, x, present, rng))
    return np.array(kept[_WARM_UP:])


def impossible_climates(warm_cold: Floats) -> Floats:
    """Bins of 1 K, in °C and within the data's range, whose coldest month is above their warmest."""
    warm, cold = np.meshgrid(
        *(np.arange(np.floor(c.min()), np.ceil(c.max())) + 0.5 for c in warm_cold.T)
    )
    return np.column_stack([warm[cold > warm], cold[cold > warm]])


def niche_distances(climate: Floats, present: Bools) -> tuple[Floats, Floats]:
    """The Mahalanobis distance between each two taxa's niches, and the area of each."""
    means = np.array([climate[occurs].mean(axis=0) for occurs in present.T])
    covariances = np.array([np.cov(climate[occurs].T) for occurs in present.T]) + 1e-9 * np.eye(2)
    apart = means[:, None] - means
    pooled = np.linalg.inv((covariances[:, None] + covariances) / 2)
    return np.sqrt(np.einsum("abi,abij,abj->ab", apart, pooled, apart)), np.linalg.det(covariances)


def thinned(present: Bools, distances: Floats, areas: Floats, threshold: float) -> Bools:
    """(sample, taxon) without taxa whose niche is within `threshold` of a narrower one in the sample."""
    kept = np.zeros_like(present)
    for taxon in np.argsort(areas, kind="stable"):
        kept[:, taxon] = present[:, taxon] & ~kept[:, distances[taxon] < threshold].any(axis=1)
    return kept


def local_posteriors(counts: Bools, beta: Floats, modern: Floats) -> tuple[Floats, Floats]:
    """Each sample's climate under a flat prior over the modern range: the grid, (point, variable),
    and the marginal probabilities on it, (sample, point, variable). `counts` has a column for each
    taxon's presence, and then for its absence."""
    axes = np.linspace(modern.min(axis=0), modern.max(axis=0), _LOCAL_GRID)
    climates = np.stack(np.meshgrid(*axes.T, indexing="ij"), axis=-1).reshape(-1, 2)
    table = log_expit(with_absences(beta) @ terms(climates).T)
    marginals = []
    for part in np.array_split(counts, -(-len(counts) // 500)):
        joint = softmax(part @ table, axis=1).reshape(len(part), _LOCAL_GRID, _LOCAL_GRID)
        marginals.append(np.stack([joint.sum(axis=2), joint.sum(axis=1)], axis=-1))
    return axes, np.concatenate(marginals)


@on_first_call(fastmath=True)
def _presences(climate: Floats, record: Ints, taxon: Ints, beta: Floats) -> tuple[float, Floats]:
    total, product, gradient = 0.0, 1.0, np.zeros(climate.shape)
    for i in range(len(record)):
        a, b, k = climate[record[i], 0], climate[record[i], 1], beta[taxon[i]]
        odds = k[0] + a * (k[1] + k[3] * b + k[4] * a) + b * (k[2] + k[5] * b)
        small = np.exp(-abs(odds))
        total, product = total + min(odds, 0.0), product * (1 + small)
        if product > 1e200:
            total, product = total - np.log(product), 1.0
        absent = (small if odds > 0 else 1.0) / (1 + small)
        gradient[record[i], 0] += absent * (k[1] + k[3] * b + 2 * k[4] * a)
        gradient[record[i], 1] += absent * (k[2] + k[3] * a + 2 * k[5] * b)
    return total - np.log(product), gradient


@dataclass(frozen=True)
class Presences:
    """The taxa found in fossil records, as pairs, with draws of their responses, (draw, taxon, 6).

    The field's climate is standardised by `centre` and `scale`. With `modern`, the calibration's
    terms and presences, the fossils inform the responses too. A `taxon` past the last stands for
    that one's absence.
    """

    record: Ints
    taxon: Ints
    responses: Floats
    centre: Floats
    scale: Floats
    modern: tuple[Floats, Bools] | None = None

    def log_likelihood(self, climate: Floats, beta: Floats) -> tuple[float, Floats]:
        """Eq. 3.4 and its gradient, for each record's climate, (record, 2)."""
        value, gradient = _presences(
            (climate - self.centre) / self.scale, self.record, self.taxon, with_absences(beta)
        )
        return value, gradient / self.scale

    def probability(self, climate: Floats, beta: Floats) -> Floats:
        """Of each taxon in each of `climate`, (..., taxon)."""
        return expit(terms((climate - self.centre) / self.scale) @ beta.T)

    def next_responses(self, beta: Floats, climate: Floats, rng: np.random.Generator) -> Floats:
        if self.modern is None:
            return self.responses[rng.integers(len(self.responses))]
        (x, present), fossil = self.modern, terms((climate - self.centre) / self.scale)
        drawn = []
        for t, start in enumerate(beta):
            pairs = self.taxon % len(beta) == t
            outcomes = np.append(present[:, t], self.taxon[pairs] == t)
            rows = np.vstack([x, fossil[self.record[pairs]]])
            drawn.append(gibbs_step(start, rows, outcomes, rng))
        return np.array(drawn)
