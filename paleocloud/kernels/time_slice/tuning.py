"""What the sampler's proposals are built on. None of it changes the posterior, only the speed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.data_stages import Quadratic
from paleocloud.kernels.time_slice.model import Conditional, Evidence, Model
from paleocloud.kernels.time_slice.pitm import Presences
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.kernels.time_slice.weights import move_weights

_FREEDOM, _WIDER = 5, 1.15
_FAR, _FAR_SHARE = 4.0, 0.25  # the logit of ϱ has long tails, which these reach
_STEP = 0.15
_REACH = 3.0  # from a record's climate to its quadratic's top, in modern standard deviations


@dataclass(frozen=True)
class Peak:
    """For one covariance: θ's mode, a root of its covariance, the log evidence, and typical weights."""

    theta: Floats
    root: Floats
    evidence: float
    weights: Floats


class Proposal:
    """τ by a flattened evidence, and θ from a narrow or a wide t distribution at that τ's peak."""

    def __init__(self, peaks: list[Peak]) -> None:
        self.peaks = peaks
        self._shares = 0.95 * softmax([0.7 * peak.evidence for peak in peaks]) + 0.05 / len(peaks)
        self._inverses = [np.linalg.inv(_WIDER * peak.root) for peak in peaks]
        self._log_dets = np.array([np.linalg.slogdet(inverse)[1] for inverse in self._inverses])

    def draw(self, rng: np.random.Generator) -> tuple[Floats, int]:
        tau = min(int(self._shares.cumsum().searchsorted(rng.random())), len(self.peaks) - 1)
        peak, spread = self.peaks[tau], _WIDER / np.sqrt(rng.chisquare(_FREEDOM) / _FREEDOM)
        spread *= _FAR if rng.random() < _FAR_SHARE else 1
        return peak.theta + spread * peak.root @ rng.standard_normal(len(peak.theta)), tau

    def log_density(self, theta: Floats, tau: int) -> float:
        white = self._inverses[tau] @ (theta - self.peaks[tau].theta)
        power, square = -(_FREEDOM + len(theta)) / 2, white @ white / _FREEDOM
        near, far = (1 + square) ** power, (1 + square / _FAR**2) ** power / _FAR ** len(theta)
        mixed = (1 - _FAR_SHARE) * near + _FAR_SHARE * far
        return np.log(self._shares[tau]) + self._log_dets[tau] + np.log(mixed)


def typical_weights(conditional: Evidence) -> Floats:
    count, rng = len(conditional.gram), np.random.default_rng(0)
    weights = [np.full(count, 1 / count)]
    if conditional.process == "regression":
        for _ in range(50):
            weights.append(move_weights(weights[-1], conditional.gram, 10 * count, rng))
    if conditional.process == "kernel":
        return conditional.kernel_probabilities()
    return np.mean(weights, axis=0)


def _nearest_minimum(cost: Callable[[Floats], float], theta: Floats) -> Floats:
    """In short steps, since a long one can land where the density has no finite value."""
    options = {"eps": 1e-5, "ftol": 1e-7, "maxiter": 25}
    for _ in range(7):
        last, box = theta, np.column_stack([theta - 1, theta + 1])
        theta = minimize(cost, theta, method="L-BFGS-B", bounds=box, options=options).x
        if abs(theta - last).max() < 0.999:
            break
    return theta


def find_peak(tau: int, model: Model | ValueModel) -> Peak:
    theta = model.start
    for _ in range(2):
        weights = typical_weights(model.given(theta, tau))

        def cost(theta: Floats, weights: Floats = weights) -> float:
            return min(-model.given(theta, tau).log_density(weights), 1e300)

        if len(theta):
            theta = _nearest_minimum(cost, theta)
    steps, centre = _STEP * np.eye(len(theta)), cost(theta)
    bends = np.zeros(steps.shape)
    for i, j in zip(*np.triu_indices(len(theta)), strict=True):
        both = steps[i] + steps[j] * (i != j)
        bends[i, j] = bends[j, i] = (
            cost(theta + both) + cost(theta - both) - 2 * centre
        ) / _STEP**2
    hessian = np.where(
        np.eye(len(theta), dtype=bool),
        bends,
        (bends - np.diag(bends) - np.diag(bends)[:, None]) / 2,
    )
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(abs(values), 0.15)
    evidence = -centre - np.log(values).sum() / 2
    return Peak(theta, vectors / np.sqrt(values), evidence, weights)


def approximated(model: Model) -> Model:
    """The model with a quadratic for its taxa, matched over each record's posterior spread."""
    if not isinstance(model.data, Presences):
        return model
    data, tau, theta = model.data, len(model.prior.covariances) // 2, model.start
    beta, records = data.responses.mean(axis=0), len(model.cell)
    fit = Quadratic(np.zeros((records, 2, 2)), np.zeros((records, 2)), np.zeros(records))
    for _ in range(24):
        model = replace(model, approximation=fit)
        now = Conditional(model, theta, tau)
        centre = now.state(typical_weights(now))[model.place]
        root = np.linalg.cholesky(now.cell_covariances()[model.place])
        # Gradients at ±√2 along each axis of the spread give their mean and their mean slope.
        sides = np.array(
            [
                [
                    data.log_likelihood(centre + s * root[..., k], beta)[1]
                    for s in (2**0.5, -(2**0.5))
                ]
                for k in (0, 1)
            ]
        )
        slope = np.moveaxis(sides[:, 1] - sides[:, 0], 0, -1) / 8**0.5 @ np.linalg.inv(root)
        values, vectors = np.linalg.eigh(np.outer(data.scale, data.scale) * (slope + slope.mT) / 2)
        # A slope with no curvature would rise without end, and reward an ever wider prior.
        gradient = sides.mean(axis=(0, 1))
        values = np.maximum(values, abs(np.vecmat(gradient * data.scale, vectors)) / _REACH)
        precision = vectors * values[:, None] @ vectors.mT / np.outer(data.scale, data.scale)
        linear = gradient + np.matvec(precision, centre)
        fit = Quadratic((fit.precision + precision) / 2, (fit.linear + linear) / 2, fit.constants)
    return replace(model, approximation=fit)
