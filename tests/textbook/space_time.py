"""Weitzel (2019), chapter 4: dense Gaussian conditioning, and the sampler of appendix D with banded
Cholesky factors. Grids are padded, and flattened with latitude fastest, which narrows the band."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack
from scipy.special import expit, gammaln

from tests.textbook.matern import second_difference
from tests.textbook.time_slice import Tuned, dirichlet_step


class Problem:
    """The package's model as plain arrays."""

    def __init__(self, model):
        (self.rows, self.columns), lattice, samples = (
            model.lattice.shape,
            model.lattice,
            model.samples,
        )
        self.size, self.steps, self.cell_deg = (
            self.rows * self.columns,
            model.steps,
            lattice.north.spacing,
        )
        self.cells = lattice.columns * self.rows + lattice.rows
        self.ends = [
            end.members.mT.reshape(len(end.members), -1) for end in (model.start, model.end)
        ]
        self._zonal = sparse.kron(
            second_difference(self.columns), sparse.eye_array(self.rows), "csr"
        )
        self._meridional = sparse.kron(
            sparse.eye_array(self.columns), second_difference(self.rows), "csr"
        )
        self._eigenvalues = [
            np.linalg.eigvalsh(second_difference(n)) for n in (self.columns, self.rows)
        ]
        self.end_precisions = [
            self.precision(75, 27)[0] / end.sd**2 for end in (model.start, model.end)
        ]
        north = np.tile((np.arange(self.rows) - 3) / (self.rows - 7), self.columns)
        self.o = np.array([north, 1 - north])
        self.where = samples.step * self.size + self.cells[samples.cell]
        self.weight, self.pull = (
            np.bincount(self.where, x, self.steps * self.size).reshape(self.steps, -1)
            for x in (samples.precision, samples.precision * samples.value)
        )

    def precision(self, range_deg, angle_deg):
        """Scaled to a mean variance of 1; and its log determinant."""
        cos, sin, damping = (
            np.cos(np.radians(angle_deg)),
            np.sin(np.radians(angle_deg)),
            8 / (range_deg / self.cell_deg) ** 2,
        )
        k = damping * sparse.eye_array(self.size) + cos * self._zonal + sin * self._meridional
        values = damping + cos * self._eigenvalues[0][:, None] + sin * self._eigenvalues[1]
        scale = np.mean(values**-2)
        return scale * (k @ k), np.log(scale * values**2).sum()

    def banded(self, matrix):
        return np.array(
            [np.pad(matrix.diagonal(k), (0, k)) for k in range(2 * self.rows + 1)], order="F"
        )


def conditioned(problem, samples, values):
    """The field's mean and covariance, (step × cell), for fixed hyperparameters and any offsets."""
    n, steps = problem.size, problem.steps
    change = np.kron(np.diff(np.eye(steps), axis=0), np.eye(n))
    inverse = np.kron(
        np.diag(1 / values.step_var),
        problem.precision(values.range_deg, values.angle_deg)[0].toarray(),
    )
    precision, linear = (
        change.T @ inverse @ change,
        change.T @ inverse @ (values.shifts @ problem.o).ravel(),
    )
    for part, end, members, weights in zip(
        (slice(n), slice(-n, None)), problem.end_precisions, problem.ends, values[4:], strict=True
    ):
        precision[part, part] += end.toarray()
        linear[part] += end @ (weights @ members)
    offsets = np.minimum(1 / np.maximum(samples.offset_precision, 1e-8), 1e8)[samples.record]
    noise = np.linalg.inv(
        np.diag(1 / samples.precision) + offsets * (samples.record[:, None] == samples.record)
    )
    h = np.eye(steps * n)[problem.where]
    covariance = np.linalg.inv(precision + h.T @ noise @ h)
    keep = (n * np.arange(steps)[:, None] + problem.cells).ravel()
    return (covariance @ (linear + h.T @ noise @ samples.value))[keep], covariance[
        np.ix_(keep, keep)
    ]


def gibbs(problem, start, fields, burn_in, count, rng):
    """From the hyperparameters `start` and padded `fields`; yields the parameters by name, and the field."""
    c, n, steps, o = fields.copy(), problem.size, problem.steps, problem.o
    mu, variance, weights = start.shifts.copy(), start.step_var.copy(), list(start[4:])
    rho, nu, alpha, beta, eta = (
        start.range_deg,
        start.angle_deg,
        1.0,
        np.median(variance),
        np.ones(2),
    )
    q, log_det = problem.precision(rho, nu)
    band, end_bands = problem.banded(q), [problem.banded(end) for end in problem.end_precisions]
    walks, on_alpha, on_range = [Tuned(0.01), Tuned(0.01)], Tuned(0.3), Tuned(0.01)
    for i in range(-burn_in, count):
        for e, t in enumerate((0, -1)):

            def fit(w, e=e, t=t):
                departure = c[t] - w @ problem.ends[e]
                return -departure @ (problem.end_precisions[e] @ departure) / 2

            weights[e] = dirichlet_step(weights[e], fit, walks[e], rng, i < 0)
        spread = 1 / (1 / 16 + (steps - 1) / eta)
        gamma = rng.normal(spread * mu.sum(axis=0) / eta, np.sqrt(spread))
        eta = (2 + ((mu - gamma) ** 2).sum(axis=0) / 2) / rng.gamma(4 + (steps - 1) / 2, size=2)
        qo, change = (q @ o.T).T, np.diff(c, axis=0)
        covariance = np.linalg.inv(np.diag(1 / eta) + qo @ o.T / variance[:, None, None])
        mu = np.matvec(covariance, gamma / eta + change @ qo.T / variance[:, None])
        mu += np.matvec(np.linalg.cholesky(covariance), rng.standard_normal(mu.shape))
        both = alpha * np.exp([on_alpha.width * rng.standard_normal(), 0])
        density = (
            (np.log(both) - both) / 2
            + (steps - 1) * (both * np.log(beta) - gammaln(both))
            - both * np.log(variance).sum()
        )
        alpha = both[0] if on_alpha.accept(density[0] - density[1], rng, i < 0) else alpha
        beta = rng.gamma(0.5 + (steps - 1) * alpha) / (0.5 + (1 / variance).sum())
        local = (change - mu @ o).T
        squares = (local * (q @ local)).sum(axis=0)
        variance = (beta + squares / 2) / rng.gamma(alpha + n / 2, size=steps - 1)
        step = on_range.width * rng.standard_normal(2)
        new = rho * np.exp(step[0]), 90 * expit(np.log(nu / (90 - nu)) + step[1])
        new_q, new_log_det = problem.precision(*new)
        ratio = (
            (steps - 1) * (new_log_det - log_det)
            - ((local * (new_q @ local)).sum(axis=0) - squares) @ (1 / variance)
        ) / 2
        ratio += (
            25 * step[0] - (new[0] - rho) / 3.75 + np.log(new[1] * (90 - new[1]) / nu / (90 - nu))
        )
        if on_range.accept(ratio, rng, i < 0):
            (rho, nu), q, log_det, band = new, new_q, new_log_det, problem.banded(new_q)
        inverse, shift = np.pad(1 / variance, 1), np.pad(mu @ o, ((1, 1), (0, 0)))
        for t in range(steps):
            matrix = (inverse[t] + inverse[t + 1]) * band
            matrix[0] += problem.weight[t]
            linear = problem.pull[t] + q @ (
                inverse[t] * (c[t - 1] + shift[t])
                + inverse[t + 1] * (c[(t + 1) % steps] - shift[t + 1])
            )
            if t in (0, steps - 1):
                e = int(t > 0)
                matrix += end_bands[e]
                linear += problem.end_precisions[e] @ (weights[e] @ problem.ends[e])
            root = cholesky_banded(matrix, lower=True, overwrite_ab=True, check_finite=False)
            noise = lapack.dtbtrs(root, rng.standard_normal(n), uplo="L", trans="T")[0]
            c[t] = cho_solve_banded((root, True), linear, check_finite=False) + noise
        if i >= 0:
            named = {
                "shift": mu,
                "step_sd": np.sqrt(variance),
                "range_deg": rho,
                "angle_deg": nu,
                "alpha": alpha,
                "beta": beta,
            }
            yield (
                named | {"gamma": gamma, "eta": eta, "member_weight": np.concatenate(weights)},
                c[:, problem.cells],
            )
