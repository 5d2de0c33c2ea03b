"""Weitzel (2019), chapter 3, with full matrices; and its Metropolis-within-Gibbs sampler (algorithm B.1).

A state lists each cell's variables together.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import gammaln, log_expit

from tests.textbook import matern


def shrinkage_covariance(members, shape, alpha, ranges_cells, angles):
    """Eq. 3.22, for members (member, cell, variable) on a whole grid."""
    flat, count = members.reshape(len(members), -1), members.shape[2]
    target = np.zeros((flat.shape[1],) * 2)
    for v in range(count):
        target[v::count, v::count] = matern.correlation(*shape, ranges_cells[v], angles[v])
    sd = flat.std(axis=0, ddof=1)
    return np.outer(sd, sd) * (alpha * np.corrcoef(flat.T) + (1 - alpha) * target)


def terms(c):
    return np.stack(
        [
            np.ones_like(c[..., 0]),
            c[..., 0],
            c[..., 1],
            c[..., 0] * c[..., 1],
            c[..., 0] ** 2,
            c[..., 1] ** 2,
        ],
        axis=-1,
    )


def log_dirichlet(x, a):
    return gammaln(a.sum()) - gammaln(a).sum() + (a - 1) @ np.log(x)


class Tuned:
    """A proposal's width, tuned during burn-in."""

    def __init__(self, width, aim=0.3):
        self.width, self.aim = width, aim

    def accept(self, log_ratio, rng, tune):
        accepted = bool(np.log(rng.random()) < log_ratio)
        self.width *= np.exp(0.05 * tune * (accepted - self.aim))
        return accepted


def dirichlet_step(weights, log_likelihood, proposal, rng, tune):
    """A random walk with Dirichlet proposals, under a Dirichlet(½) prior."""
    forth = 0.5 + weights / proposal.width
    new = rng.dirichlet(forth)
    ratio = log_likelihood(new) - log_likelihood(weights) - np.log(new / weights).sum() / 2
    ratio += log_dirichlet(weights, 0.5 + new / proposal.width) - log_dirichlet(new, forth)
    return new if proposal.accept(ratio, rng, tune) else weights


def metropolis_within_gibbs(members, covariances, cells, data, burn_in, count, rng):
    """The regression model. `data` is (values, sd), one for each variable of each of `cells`, or
    (taxa of each cell, draws of the responses). Yields the weights, τ and the field."""
    flat, size = members.reshape(len(members), -1), members.shape[2]
    p = (size * cells[:, None] + np.arange(size)).ravel()
    q = np.setdiff1d(np.arange(flat.shape[1]), p)
    roots = [np.linalg.cholesky(s[np.ix_(p, p)]) for s in covariances]
    inverses = [cho_solve((root, True), np.eye(len(p))) for root in roots]
    log_dets = [np.log(np.diag(root)).sum() for root in roots]
    kriging = [s[np.ix_(q, p)] @ inverse for s, inverse in zip(covariances, inverses, strict=True)]
    rests = [
        np.linalg.cholesky(s[np.ix_(q, q)] - k @ s[np.ix_(p, q)])
        for s, k in zip(covariances, kriging, strict=True)
    ]
    gaussian = isinstance(data[0], np.ndarray)
    if gaussian:
        posteriors = [np.linalg.cholesky(inverse + np.diag(data[1] ** -2)) for inverse in inverses]
    at_p, weights, tau = (
        flat[:, p],
        rng.dirichlet(np.ones(len(flat))),
        int(rng.integers(len(covariances))),
    )
    c, walk, steps = weights @ at_p, Tuned(0.01), [Tuned(1.5) for _ in cells]

    def log_prior(weights, tau):
        departure = c - weights @ at_p
        return -departure @ inverses[tau] @ departure / 2 - log_dets[tau]

    for i in range(-burn_in, count):
        weights = dirichlet_step(weights, lambda w, tau=tau: log_prior(w, tau), walk, rng, i < 0)
        other = int(rng.integers(len(covariances)))
        tau = (
            other
            if np.log(rng.random()) < log_prior(weights, other) - log_prior(weights, tau)
            else tau
        )
        mean, inverse = weights @ at_p, inverses[tau]
        if gaussian:
            white = solve_triangular(
                posteriors[tau],
                inverse @ mean + data[0] / data[1] ** 2,
                lower=True,
                check_finite=False,
            )
            c = solve_triangular(
                posteriors[tau],
                white + rng.standard_normal(len(p)),
                lower=True,
                trans="T",
                check_finite=False,
            )
        else:
            beta = data[1][i % len(data[1])]
            for j, taxa in enumerate(data[0]):
                own = slice(2 * j, 2 * j + 2)
                move = (
                    steps[j].width * rng.standard_normal(2) / np.sqrt(inverse[own, own].diagonal())
                )
                fit = log_expit(terms(np.array([c[own] + move, c[own]])) @ beta[taxa].T).sum(axis=1)
                prior = move @ inverse[own] @ (c - mean) + move @ inverse[own, own] @ move / 2
                if steps[j].accept(fit[0] - fit[1] - prior, rng, i < 0):
                    c[own] += move
        if i >= 0 and i % 5 == 0:  # the thesis keeps every fifth
            field = weights @ flat
            field[q] += kriging[tau] @ (c - mean) + rests[tau] @ rng.standard_normal(len(q))
            field[p] = c
            yield weights, tau, field
