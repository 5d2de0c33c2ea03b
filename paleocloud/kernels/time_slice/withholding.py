"""Predictions of groups of records from all the others, in closed form given the parameters.

The parameters' draws are reweighted to forget the group (Gelfand et al. 1992).
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from paleocloud.kernels import scores, student_t
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.time_slice.leave_out import prior_predictions, resampled
from paleocloud.kernels.time_slice.values import Marginal, ValueModel


class Signals:
    """The posterior of what the records would be without their own errors: climate plus bias.

    `misfit`, (record, option), is the values less its mean, for each row of the members' `options`.
    """

    def __init__(self, given: Marginal, options: Floats) -> None:
        self.given, self._site, count = given, given.model.site, options.shape[1]
        self._inverse = lapack.dpotri(given.root)[0]  # its upper triangle
        fitted = given.site_means - given.solve(given.site_means) / given.site_precision[:, None]
        left = given.columns - fitted[self._site]
        self.misfit = left @ given.coefficients(options.T)
        self._shared = left[:, count:] @ given.shared_root

    def covariance(self, records: Ints) -> Floats:
        """(group, record, record), for (group, record)."""
        rows, columns = self._site[records][:, :, None], self._site[records][:, None]
        inverse = self._inverse[np.minimum(rows, columns), np.maximum(rows, columns)]
        noise, shared = 1 / self.given.site_precision, self._shared[records]
        return noise[rows] * ((rows == columns) - inverse * noise[columns]) + shared @ shared.mT

    @property
    def variance(self) -> Floats:
        return self.covariance(np.arange(len(self._site))[:, None]).ravel()

    def without(self, records: Ints) -> tuple[Floats, Floats]:
        """`misfit` and `covariance` of each group of `records`, had it not been seen."""
        scale, eye = np.sqrt(self.given.precision[records])[..., None], np.eye(records.shape[1])
        widened = np.linalg.inv(eye - scale * self.covariance(records) * scale.mT)
        return widened @ (scale * self.misfit[records]) / scale, (widened - eye) / scale / scale.mT


def _by_size(group: Ints) -> list[Ints]:
    """The records of all groups of each size, (group, record)."""
    order, size = np.argsort(group, kind="stable"), np.bincount(group)[group]
    return [order[size[order] == n].reshape(-1, n) for n in np.unique(size)]


def cavities(model: ValueModel, draws: dict[str, Floats], groupings: Ints) -> dict[str, Floats]:
    """For each draw, or each kernel in it, and each of the `groupings` (grouping, record): each
    record's signal without its group, and the log weight of that component, (component, grouping,
    record); and the variances of the record's mean, as stated and with the extra error.

    Under Student-t errors the withheld records count in the log weight by their mean weights.
    """
    found, batches = [], list(map(_by_size, groupings))
    each_weights = draws.get("record_weights", np.ones((len(draws["tau"]), 1)))
    usual_weights = each_weights.mean(axis=0)
    for theta, tau, weights, record_weights in zip(
        draws["theta"], draws["tau"], draws["weights"], each_weights, strict=True
    ):
        given, options = model.given(theta, int(tau), record_weights), weights[None]
        shares: Floats = np.ones(1)
        if model.prior.process == "kernel":
            chances = given.kernel_probabilities()
            options, shares = np.eye(len(weights))[chances > 1e-12], chances[chances > 1e-12]
        signals, noise = Signals(given, options), given.unweighted / usual_weights
        mean, variance, log_weight = np.empty((3, len(options), *groupings.shape))
        for g, own in enumerate(batches):
            for records in own:
                misfit, covariance = signals.without(records)
                mean[:, g, records] = given.values[records] - np.moveaxis(misfit, -1, 0)
                variance[:, g, records] = np.maximum(np.diagonal(covariance, 0, 1, 2), 0)
                covariance += noise[records][..., None] * np.eye(records.shape[1])
                surprise = (misfit * np.linalg.solve(covariance, misfit)).sum(axis=1).T
                surprise += np.linalg.slogdet(covariance)[1]
                log_weight[:, g, records] = (np.log(shares)[:, None] + surprise / 2)[..., None]
        found += [
            (*each, given.stated, given.unweighted)
            for each in zip(mean, variance, log_weight, strict=True)
        ]
    keys = ("mean", "variance", "log_weight", "stated", "unweighted")
    return dict(zip(keys, map(np.array, zip(*found, strict=True)), strict=True))


def climate_predictions(
    model: ValueModel, parts: dict[str, Floats], grouping: int, rng: np.random.Generator
) -> Floats:
    """Draws of every variable as a record in each record's cell senses it, from `cavities`: (draw,
    record, variable). The ensemble stands in for a variable that the cell has no record of."""
    chosen, record = resampled(parts["log_weight"][:, grouping]), np.arange(len(model.cell))
    extra = (parts["unweighted"] - parts["stated"])[chosen, record]
    sd = np.sqrt(parts["variance"][chosen, grouping, record] + extra)
    climates, place = (
        prior_predictions(model.prior, model.cells, rng),
        model.cells.searchsorted(model.cell),
    )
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
    alone, found = np.arange(len(model.cell))[:, None], []
    for theta, tau, weights in zip(draws["theta"], draws["tau"], draws["weights"], strict=True):
        given = model.given(theta, int(tau))
        misfit, variance = Signals(given, weights[None]).without(alone)
        found.append(misfit.ravel() ** 2 / (variance.ravel() + given.unweighted))
    return student_t.expected_weights(np.mean(found, axis=0))


def baseline_crps(model: ValueModel) -> Floats:
    """Each sample's CRPS under the ensemble's mean, with the factor on its spread and the extra
    error that score best. They are fitted to these very samples, which favours the baseline."""
    data, record = model.data, model.data.of_record
    mean, spread = model.members.mean(axis=1)[record], model.members.std(axis=1, ddof=1)[record]
    stated, crps = data.sd**2 + model.shared_sd[record] ** 2, np.empty(len(record))
    share = 1 / np.bincount(record)[record]
    for v in model.measured:
        own = data.variable[record] == v
        size = np.sqrt(np.mean((data.values - mean)[own] ** 2 + stated[own]))
        parts = np.array([spread[own] / (spread[own].mean() or 1), np.ones(own.sum())]) * size

        def each(factors: Floats, own: Bools = own, parts: Floats = parts) -> Floats:
            sd = np.sqrt(stated[own] + factors**2 @ parts**2)
            return scores.normal_crps(data.values[own], mean[own], sd)

        best = minimize(
            lambda x, weights, size: weights @ each(x) / size, [0.5, 0.5], (share[own], size)
        )
        crps[own] = each(best.x)
    return crps
