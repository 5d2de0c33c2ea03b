"""The thesis's model at the cells that have records, with their climate integrated out.

θ is the logit of ϱ if a record has several samples, and otherwise empty. τ numbers the covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit, log_expit, logsumexp

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.covariances import Covariance, Level
from paleocloud.kernels.time_slice.data_stages import LocalEstimates, Quadratic
from paleocloud.kernels.time_slice.pitm import Presences
from paleocloud.kernels.time_slice.small_scale import SmallScale

FARTHEST = 30.0  # in any of θ: beyond it there is no mass that matters, and exp overflows


def correlation_of(logit: Floats) -> Floats:
    return np.minimum(expit(logit), 1 - 1e-9)


def log_prior_of_correlation(logit: Floats) -> Floats:
    """Beta(½, ½)."""
    return (log_expit(logit) + log_expit(-logit)) / 2


@dataclass(frozen=True)
class Prior:
    """`members` is (member, cell, variable). `error_scale`, (variable,), is that of the extra
    error's half-normal prior. The thesis's model has no such error, `small_scale` or `level`."""

    process: str
    members: Floats
    covariances: Sequence[Covariance]
    error_scale: Floats | None
    small_scale: SmallScale | None = None
    level: Level | None = None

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
        return np.zeros(int(self.correlated))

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

    def correlation(self, theta: Floats) -> float:
        return float(correlation_of(theta[0])) if self.correlated else 0.0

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
        count, cells = model.variables, len(model.cells)
        records = (
            model.data.quadratic(model.correlation(theta))
            if isinstance(model.data, LocalEstimates)
            else model.approximation
        )
        assert records is not None
        self.records = records
        self.by_cell = records.summed(model.place, cells)
        precision, half_log_det = model.precision(tau)
        matrix = precision.copy(order="F")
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
        determinants = half_log_det - np.log(abs(np.diag(self.root))).sum()
        log_prior = log_prior_of_correlation(theta[0]) if model.correlated else 0.0
        self.constant = (
            -np.inf if failed else log_prior + self.by_cell.constants.sum() + determinants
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

    def whitened_gradient(self, gradient: Floats) -> Floats:
        """From one in the records' climates, in the white noise of the cells."""
        by_cell = np.transpose([np.bincount(self.model.place, g) for g in gradient.T])
        return blas.dtrsv(self.root, by_cell.ravel(), lower=1)
