"""The model at the cells that have records, with their climate integrated out.

The parameters θ are, with `calibrate`, the logs of each variable's factor on the prior spread and
of its extra error; and, if a record has several samples, the logit of ϱ. τ numbers the covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit, log_expit, logsumexp

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.data_stages import LocalEstimates, Quadratic, small_inverse
from paleocloud.kernels.time_slice.pitm import Presences
from paleocloud.kernels.time_slice.small_scale import SmallScale

LOG_FACTOR_SD = 1.0


def correlation_of(logit: float) -> float:
    return min(float(expit(logit)), 1 - 1e-9)


def log_prior_of_correlation(logit: float) -> float:
    """Beta(½, ½)."""
    return (log_expit(logit) + log_expit(-logit)) / 2


@dataclass(frozen=True)
class Prior:
    """`members` is (member, cell, variable). `error_scale`, (variable,), is that of the extra
    error's half-normal prior, or None for the thesis's model."""

    process: str
    members: Floats
    covariances: Sequence[Covariance]
    error_scale: Floats | None
    small_scale: SmallScale | None = None

    def draw_weights(self, rng: np.random.Generator, count: int) -> Floats:
        """The weights that make the prior's mean, (draw, member)."""
        size = len(self.members)
        if self.process == "regression":
            return rng.dirichlet(np.full(size, 0.5), count)
        return (
            np.eye(size)[rng.integers(size, size=count)]
            if self.process == "kernel"
            else np.full((count, size), 1 / size)
        )


@dataclass(frozen=True)
class Model:
    """`cell`, (record,), is where each record lies. `approximation` stands in for `Presences`."""

    prior: Prior
    cell: Ints
    data: LocalEstimates | Presences
    approximation: Quadratic | None = None
    _precisions: dict[int, tuple[Floats, float]] = field(default_factory=dict)

    @cached_property
    def cells(self) -> Ints:
        return np.unique(self.cell)

    @cached_property
    def place(self) -> Ints:
        """Each record's position among `cells`."""
        return self.cells.searchsorted(self.cell)

    @cached_property
    def members(self) -> Floats:
        """(flat state at `cells`, member)."""
        return np.ascontiguousarray(
            self.prior.members[:, self.cells].reshape(len(self.prior.members), -1).T
        )

    @property
    def variables(self) -> int:
        return self.prior.members.shape[2]

    @property
    def correlated(self) -> bool:
        return isinstance(self.data, LocalEstimates) and self.data.correlated

    @property
    def start(self) -> Floats:
        scale = self.prior.error_scale
        calibration = [] if scale is None else [*np.zeros(len(scale)), *np.log(scale / 3)]
        return np.array(calibration + [0.0] * self.correlated)

    def precision(self, tau: int) -> tuple[Floats, float]:
        """The inverse of the covariance's block at `cells`, and half its log determinant."""
        if tau not in self._precisions:
            root = np.linalg.cholesky(self.prior.covariances[tau].block(self.cells))
            inverse = lapack.dtrtri(root, lower=1)[0]
            self._precisions[tau] = (
                np.asfortranarray(inverse.T @ inverse),
                -np.log(np.diag(root)).sum(),
            )
        return self._precisions[tau]

    def factors(self, theta: Floats) -> Floats:
        """On the prior's spread, (..., variable), for one θ or many."""
        if self.prior.error_scale is None:
            return np.ones((*theta.shape[:-1], self.variables))
        return np.exp(theta[..., : self.variables])

    def unpack(self, theta: Floats) -> tuple[Floats, Floats, float]:
        """The factors, the extra errors and ϱ."""
        count, correlation = (
            self.variables,
            correlation_of(theta[-1]) if self.correlated else 0.0,
        )
        calibrated = self.prior.error_scale is not None
        errors = np.exp(theta[count : 2 * count]) if calibrated else np.zeros(count)
        return self.factors(theta), errors, correlation

    def log_prior(self, theta: Floats) -> float:
        total = log_prior_of_correlation(theta[-1]) if self.correlated else 0.0
        if self.prior.error_scale is not None:
            factor, error = theta[: self.variables], theta[self.variables : 2 * self.variables]
            total += (
                error
                - (np.exp(error) / self.prior.error_scale) ** 2 / 2
                - (factor / LOG_FACTOR_SD) ** 2 / 2
            ).sum()
        return float(total)

    def given(self, theta: Floats, tau: int) -> "Conditional":
        return Conditional(self, theta, tau)


class Evidence:
    """θ and τ with their log density, `constant` + ½ λᵀ·gram·λ in the members' weights λ."""

    process: str
    theta: Floats
    tau: int
    gram: Floats
    constant: float

    def log_density(self, weights: Floats) -> float:
        """Of θ and τ, given the regression's weights; the kernels are summed over."""
        if self.process == "kernel":
            return self.constant + float(logsumexp(np.diag(self.gram) / 2))
        return self.constant + float(weights @ self.gram @ weights) / 2

    def kernel_probabilities(self) -> Floats:
        odds = np.exp((np.diag(self.gram) - np.diag(self.gram).max()) / 2)
        return odds / odds.sum()


class Conditional(Evidence):
    """All that follows from θ and τ under the quadratic likelihood: one Cholesky factor."""

    def __init__(self, model: Model, theta: Floats, tau: int) -> None:
        self.model, self.process, self.theta, self.tau = model, model.prior.process, theta, tau
        self.factor, self.error, correlation = model.unpack(theta)
        count, cells = model.variables, len(model.cells)
        records = (
            model.data.quadratic(correlation)
            if isinstance(model.data, LocalEstimates)
            else model.approximation
        )
        assert records is not None
        self.records = records
        self.by_cell = (records.blurred(self.error) if self.error.any() else records).summed(
            model.place, cells
        )
        precision, half_log_det = model.precision(tau)
        shrink = np.tile(1 / self.factor, cells)
        matrix = (
            precision * np.outer(shrink, shrink).T
            if self.error.any()
            else precision.copy(order="F")
        )
        at = np.arange(cells * count).reshape(cells, count)
        matrix[at[:, :, None], at[:, None, :]] += self.by_cell.precision
        self.root, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=0)
        # With the prior's mean at μ, the data's pull on the state is h − Pμ.
        members, h = model.members, self.by_cell.linear.ravel()
        weighted = (self.by_cell.precision @ members.reshape(cells, count, -1)).reshape(
            members.shape
        )
        self._pull = blas.dtrsm(1, self.root, h[:, None] - weighted, lower=1)
        own = h @ members
        self.gram = self._pull.T @ self._pull - members.T @ weighted + own[:, None] + own
        determinants = half_log_det + np.log(shrink).sum() - np.log(abs(np.diag(self.root))).sum()
        self.constant = (
            -np.inf
            if failed
            else model.log_prior(theta) + self.by_cell.constants.sum() + determinants
        )

    def state(self, weights: Floats, white: Floats | float = 0.0) -> Floats:
        """The climate at the cells, (cell, variable): its mean, plus its spread times `white`."""
        moved = blas.dtrsv(self.root, self._pull @ weights + white, lower=1, trans=1)
        return (self.model.members @ weights + moved).reshape(-1, self.model.variables)

    def draw_states(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """A random `state` for each row of `weights`."""
        white = weights @ self._pull.T + rng.standard_normal((len(weights), len(self.root)))
        moved = blas.dtrsm(1, self.root, white.T, lower=1, trans_a=1, overwrite_b=1).T
        return (weights @ self.model.members.T + moved).reshape(
            len(weights), -1, self.model.variables
        )

    def cell_covariances(self) -> Floats:
        """(cell, variable, variable)."""
        inverse = np.tril(lapack.dtrtri(self.root, lower=1)[0]).T.reshape(
            len(self.model.cells), self.model.variables, -1
        )
        return inverse @ inverse.mT

    @cached_property
    def offset_root(self) -> Floats:
        """A root of the covariance of each record's climate, given its cell's."""
        scaled = np.eye(len(self.error)) + self.error[:, None] * self.records.precision * self.error
        return self.error[:, None] * np.linalg.cholesky(small_inverse(scaled))

    @cached_property
    def offset_covariance(self) -> Floats:
        return self.offset_root @ self.offset_root.mT

    def record_climates(self, state: Floats, white: Floats) -> Floats:
        own = state[self.model.place]
        if not self.error.any():
            return own
        pull = self.records.linear - np.matvec(self.records.precision, own)
        return own + np.matvec(self.offset_covariance, pull) + np.matvec(self.offset_root, white)

    def whitened_gradient(self, gradient: Floats) -> Floats:
        """From one in the records' climates, in the white noise of the cells and then of the records."""
        direct = np.empty(0)
        if self.error.any():
            direct = np.vecmat(gradient, self.offset_root).ravel()
            gradient = gradient - np.matvec(
                self.records.precision, np.matvec(self.offset_covariance, gradient)
            )
        by_cell = np.transpose([np.bincount(self.model.place, g) for g in gradient.T])
        return np.concatenate([blas.dtrsv(self.root, by_cell.ravel(), lower=1), direct])
