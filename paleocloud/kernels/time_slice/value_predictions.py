"""Cross-validation of groups of records, in closed form given the parameters.

The parameters' draws are reweighted to forget the group (Gelfand et al. 1992).
"""

import numpy as np
from scipy.linalg import lapack

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.model import PREDICTIONS
from paleocloud.kernels.time_slice.values import Marginal, ValueModel


class Signals:
    """The posterior of what the records would be without their own errors: climate plus bias.

    `misfit`, (record, option), is the values less its mean, for each row of the members' `options`.
    """

    def __init__(self, marginal: Marginal, options: Floats) -> None:
        self.marginal, self._site, count = marginal, marginal.model.site, options.shape[1]
        self._inverse = lapack.dpotri(marginal.root)[0]  # its upper triangle
        means = marginal.site_means
        fitted = means - marginal.solve(means) / marginal.site_precision[:, None]
        left = marginal.columns - fitted[self._site]
        self.misfit = left @ marginal.coefficients(options.T)
        self._shared = left[:, count:] @ marginal.shared_root

    def covariance(self, records: Ints) -> Floats:
        """(group, record, record), for (group, record)."""
        rows, columns = self._site[records][:, :, None], self._site[records][:, None]
        inverse = self._inverse[np.minimum(rows, columns), np.maximum(rows, columns)]
        noise, shared = 1 / self.marginal.site_precision, self._shared[records]
        return noise[rows] * ((rows == columns) - inverse * noise[columns]) + shared @ shared.mT

    def without(self, records: Ints) -> tuple[Floats, Floats]:
        """`misfit` and `covariance` of each group of `records`, had it not been seen."""
        scale, eye = np.sqrt(self.marginal.precision[records])[..., None], np.eye(records.shape[1])
        inflated = np.linalg.inv(eye - scale * self.covariance(records) * scale.mT)
        misfit = inflated @ (scale * self.misfit[records]) / scale
        return misfit, (inflated - eye) / scale / scale.mT


def by_size(group: Ints) -> list[Ints]:
    """The records of all groups of each size, (group, record)."""
    order, size = np.argsort(group, kind="stable"), np.bincount(group)[group]
    return [order[size[order] == n].reshape(-1, n) for n in np.unique(size)]


def resampled(log_weights: Floats) -> Ints:
    """Components in proportion to their weights, (component, case): (prediction, case)."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    weights = np.minimum(weights, np.sqrt(len(weights)) * weights.mean(axis=0))  # Ionides (2008)
    shares = (np.arange(PREDICTIONS) + 0.5) / PREDICTIONS
    return np.transpose([(case.cumsum() / case.sum()).searchsorted(shares) for case in weights.T])


def cavities(model: ValueModel, draws: dict[str, Floats], groupings: Ints) -> dict[str, Floats]:
    """For each draw, or each kernel in it, and each of the `groupings` (grouping, record): each
    record's signal without its group, and the log weight of that component, (component, grouping,
    record); and the variances of the record's mean, as stated and with the extra error.

    Under Student-t errors the left-out records count in the log weight by their mean weights.
    """
    rows, batches = [], list(map(by_size, groupings))
    t_weights = draws.get("record_weights", np.ones((len(draws["tau"]), 1)))
    usual_weights = t_weights.mean(axis=0)
    for theta, tau, weights, t_weight in zip(
        draws["theta"], draws["tau"], draws["weights"], t_weights, strict=True
    ):
        marginal = model.fixed[tau] if model.fixed else model.marginal(theta, int(tau), t_weight)
        options, shares = marginal.components(weights)
        signals, noise = Signals(marginal, options), marginal.unweighted / usual_weights
        mean, variance, log_weight = np.empty((3, len(options), *groupings.shape))
        for g, sizes in enumerate(batches):
            for records in sizes:
                misfit, covariance = signals.without(records)
                mean[:, g, records] = marginal.values[records] - np.moveaxis(misfit, -1, 0)
                variance[:, g, records] = np.maximum(np.diagonal(covariance, 0, 1, 2), 0)
                covariance += noise[records][..., None] * np.eye(records.shape[1])
                deviance = (misfit * np.linalg.solve(covariance, misfit)).sum(axis=1).T
                deviance += np.linalg.slogdet(covariance)[1]
                log_weight[:, g, records] = (np.log(shares)[:, None] + deviance / 2)[..., None]
        rows += [
            (*moments, marginal.stated, marginal.unweighted)
            for moments in zip(mean, variance, log_weight, strict=True)
        ]
    keys = ("mean", "variance", "log_weight", "stated", "unweighted")
    return dict(zip(keys, map(np.array, zip(*rows, strict=True)), strict=True))


def climate_predictions(
    model: ValueModel, parts: dict[str, Floats], grouping: int, rng: np.random.Generator
) -> Floats:
    """Draws of every variable as a record in each record's cell senses it, from `cavities`: (draw,
    record, variable). The ensemble stands in for a variable that the cell has no record of."""
    chosen, record = resampled(parts["log_weight"][:, grouping]), np.arange(len(model.cell))
    extra = (parts["unweighted"] - parts["stated"])[chosen, record]
    sd = np.sqrt(parts["variance"][chosen, grouping, record] + extra)
    climates = model.prior.predictions(model.cells, rng)
    place = model.cells.searchsorted(model.cell)
    climates[:, place, model.data.variable] = rng.normal(
        parts["mean"][chosen, grouping, record], sd
    )
    return climates[:, place]


def sample_predictions(
    model: ValueModel, parts: dict[str, Floats], grouping: int, rng: np.random.Generator
) -> Floats:
    """Draws of every sample from its record's `cavities`, errors included: (draw, sample)."""
    chosen, record = resampled(parts["log_weight"][:, grouping]), np.arange(len(model.cell))
    error = parts["unweighted"][chosen, record]
    if model.heavy_tails:
        error /= student_t.draw_weights(np.zeros(error.shape), rng, 0)
    of_mean = parts["variance"][chosen, grouping, record] + error - parts["stated"][chosen, record]
    sd = np.sqrt(np.maximum(of_mean[:, model.data.of_record] + model.data.sd**2, 0))
    mean = parts["mean"][chosen, grouping, record][:, model.data.of_record]
    return mean + sd * rng.standard_normal(sd.shape)


def would_be_weights(model: ValueModel, draws: dict[str, Floats]) -> Floats:
    """The Student-t weight of each record's misfit to what all the others predict."""
    alone, squares = np.arange(len(model.cell))[:, None], []
    for theta, tau, weights in zip(draws["theta"], draws["tau"], draws["weights"], strict=True):
        marginal = model.marginal(theta, int(tau))
        misfit, variance = Signals(marginal, weights[None]).without(alone)
        squares.append(misfit.ravel() ** 2 / (variance.ravel() + marginal.unweighted))
    return student_t.expected_weights(np.mean(squares, axis=0))
