"""Leave-one-cell-out predictions, in closed form given the parameters (§3.3.2).

The parameters' draws are reweighted to forget the cell (Gelfand et al. 1992). For taxa the other
cells count by their quadratic approximation (Vehtari et al. 2016).
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.data_stages import (
    LocalEstimates,
    small_determinant,
    small_inverse,
)
from paleocloud.kernels.time_slice.model import Conditional, Model, Prior
from paleocloud.kernels.time_slice.pitm import Presences, with_absences

PREDICTIONS = 2000


def cavities(model: Model, draws: dict[str, Floats]) -> dict[str, Floats]:
    """For each draw, or each kernel in it: every cell's mean and covariance without its own records,
    and the log weight of that component for each cell."""
    found = []
    for theta, tau, weights in zip(draws["theta"], draws["tau"], draws["weights"], strict=True):
        given = Conditional(model, theta, int(tau))
        joint, own = small_inverse(given.cell_covariances()), given.by_cell
        precision = joint - own.precision
        covariance = small_inverse(precision)
        shares = given.kernel_probabilities() if model.prior.process == "kernel" else np.ones(1)
        for k in np.flatnonzero(shares > 1e-12):
            mean = given.state(np.eye(len(weights))[k] if len(shares) > 1 else weights)
            linear = np.matvec(joint, mean) - own.linear
            without = np.matvec(covariance, linear)
            fit = np.vecdot(mean, linear + own.linear) - np.vecdot(without, linear)
            fit += np.log(small_determinant(precision) / small_determinant(joint))
            found.append((without, covariance, np.log(shares[k]) - fit / 2 - own.constants))
    return dict(
        zip(
            ("mean", "covariance", "log_weight"),
            map(np.array, zip(*found, strict=True)),
            strict=True,
        )
    )


def resampled(log_weights: Floats) -> Ints:
    """Components in proportion to their weights, (component, case): (prediction, case)."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    weights = np.minimum(weights, np.sqrt(len(weights)) * weights.mean(axis=0))  # Ionides (2008)
    levels = (np.arange(PREDICTIONS) + 0.5) / PREDICTIONS
    return np.transpose([(own.cumsum() / own.sum()).searchsorted(levels) for own in weights.T])


def predictions(model: Model, parts: dict[str, Floats], rng: np.random.Generator) -> Floats:
    """Draws of each record's climate without its cell's records: (draw, record, variable)."""
    chosen = resampled(parts["log_weight"])[:, model.place]
    root = np.linalg.cholesky(parts["covariance"])[chosen, model.place]
    noise = rng.standard_normal((2, *root.shape[:-1]))[0]  # two, so that a seed keeps its scores
    return parts["mean"][chosen, model.place] + np.matvec(root, noise)


def prior_predictions(prior: Prior, cell: Ints, rng: np.random.Generator) -> Floats:
    """The same from the ensemble alone, as the thesis's prior has it."""
    mean = np.tensordot(prior.draw_weights(rng, PREDICTIONS), prior.members[:, cell], 1)
    return mean + prior.covariances[0].sd[cell] * rng.standard_normal(mean.shape)


def sample_predictions(data: LocalEstimates, climates: Floats, rng: np.random.Generator) -> Floats:
    """(draw, sample), with each sample's own error."""
    signal = climates[:, data.of_record, data.variable[data.of_record]]
    return signal + data.sd * rng.standard_normal(signal.shape)


def brier(data: Presences, climates: Floats) -> Floats:
    """Each record's Brier score over the taxa that count in it."""
    beta, thinned = with_absences(data.responses.mean(axis=0)), climates[:: len(climates) // 250]
    probability = np.mean(
        [data.probability(climate, beta)[data.record, data.taxon] for climate in thinned], axis=0
    )
    return np.bincount(data.record, (1 - probability) ** 2, climates.shape[1]) / np.maximum(
        np.bincount(data.record, minlength=climates.shape[1]), 1
    )
