"""The model for records of values, with the field and the errors that records share integrated out.

A record is its cell's climate, plus its type's bias, plus its own error. A site is a cell and a
variable that some record measures, and only the sites' covariance is ever factorised.

θ holds normal scores, whose prior is standard normal, of: each measured variable's factor on the
prior spread, extra error and small-scale standard deviation; the small scale's range; and the spread
of each variable's biases. Last, if a record has several samples, is the logit of ϱ.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.special import ndtr, ndtri

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.data_stages import LocalEstimates
from paleocloud.kernels.time_slice.model import (
    Evidence,
    Prior,
    correlation_of,
    log_prior_of_correlation,
)


class Parameters(NamedTuple):
    """The first four are (variable,). `blend` is each small-scale range's share of the variance."""

    factor: Floats
    error: Floats
    small_scale: Floats
    bias_spread: Floats
    blend: Floats
    correlation: float


@dataclass(frozen=True)
class ValueModel:
    """All arrays are (record,). `kind` numbers the records' types within a variable; `typed` says
    which have a type at all, and `shared_sd` is the known error that those of a kind share.
    `typical` are the Student-t weights at which proposals are tuned, and `origin` θ's first guess.
    `arms` are more guesses, each with the number of the score that is held low in it."""

    prior: Prior
    cell: Ints
    data: LocalEstimates
    kind: Ints
    typed: Bools
    shared_sd: Floats
    heavy_tails: bool = False
    typical: Floats | None = None
    origin: Floats | None = None
    arms: tuple[tuple[int, Floats], ...] = ()
    _blocks: dict[int, Floats] = field(default_factory=dict, init=False)

    @property
    def variables(self) -> int:
        return self.prior.members.shape[2]

    @property
    def correlated(self) -> bool:
        return self.data.correlated

    @cached_property
    def sites(self) -> Ints:
        """Their positions in the flat state."""
        return np.unique(self.cell * self.variables + self.data.variable)

    @cached_property
    def site(self) -> Ints:
        """Each record's position among `sites`."""
        return self.sites.searchsorted(self.cell * self.variables + self.data.variable)

    @cached_property
    def cells(self) -> Ints:
        return np.unique(self.cell)

    @cached_property
    def within_cells(self) -> Ints:
        """The sites' positions in a flat state of just `cells`."""
        cell, variable = np.divmod(self.sites, self.variables)
        return self.cells.searchsorted(cell) * self.variables + variable

    @cached_property
    def to_sites(self) -> sparse.csr_array:
        """(site, record), which sums."""
        return sparse.csr_array((np.ones(len(self.site)), (self.site, np.arange(len(self.site)))))

    @cached_property
    def members(self) -> Floats:
        """(record, member)."""
        return np.ascontiguousarray(self.prior.members[:, self.cell, self.data.variable].T)

    @cached_property
    def measured(self) -> Ints:
        return np.unique(self.data.variable)

    @cached_property
    def biased(self) -> Bools:
        """Which records share an inferred bias. That of a variable's only kind would be its level."""
        variable = self.data.variable
        kinds = np.array([len(set(self.kind[variable == v])) for v in range(self.variables)])
        return self.typed & (kinds[variable] > 1) & (self.prior.error_scale is not None)

    @cached_property
    def with_bias(self) -> Ints:
        return np.unique(self.data.variable[self.biased])

    @cached_property
    def _shared(self) -> tuple[Floats, Floats]:
        inferred, known = (
            (self.kind[:, None] == np.unique(self.kind[size > 0])) * size[:, None]
            for size in (self.biased.astype(float), self.shared_sd)
        )
        return inferred, known

    def loadings(self, bias_spread: Floats) -> Floats:
        """(record, shared error): what a standard normal value of each adds to the records."""
        inferred, known = self._shared
        return np.hstack([inferred * bias_spread[self.data.variable, None], known])

    def at_sites(self, covariance: Covariance) -> Floats:
        return covariance.block(self.cells)[np.ix_(self.within_cells, self.within_cells)]

    @cached_property
    def _small_blocks(self) -> Floats:
        assert self.prior.small_scale
        return np.array(
            [self.at_sites(each).ravel() for each in self.prior.small_scale.correlations]
        )

    def covariance(self, given: Parameters, tau: int) -> Floats:
        """The prior's among the sites, in a new array."""
        if tau not in self._blocks:
            self._blocks[tau] = self.at_sites(self.prior.covariances[tau])
        ensemble = self._blocks[tau] * self._products(given.factor)
        if self.prior.small_scale:
            small = (given.blend @ self._small_blocks).reshape(ensemble.shape)
            small *= self._products(given.small_scale)
            ensemble += small
        return ensemble

    def _products(self, sd: Floats) -> Floats:
        at = sd[self.sites % self.variables]
        return at[0] ** 2 if len(self.measured) == 1 else np.outer(at, at)

    @cached_property
    def _scores(self) -> int:
        """How many of θ are normal scores."""
        if self.prior.error_scale is None:
            return 0
        count = len(self.measured)
        return 2 * count + (count + 1) * bool(self.prior.small_scale) + len(self.with_bias)

    @property
    def start(self) -> Floats:
        return np.zeros(self._scores + self.correlated) if self.origin is None else self.origin

    def unpack(self, theta: Floats) -> Parameters:
        """A variable that no record measures takes the mean factor and small scale of the others."""
        log_factor, error, small, bias = np.zeros((4, self.variables))
        blend: Floats = np.zeros(0)
        scale, seen = self.prior.error_scale, self.measured
        if scale is not None:
            count, half_normal = len(seen), -ndtri(ndtr(-theta) / 2)
            log_factor[:], log_factor[seen] = theta[:count].mean(), theta[:count]
            error[seen] = scale[seen] * half_normal[count : 2 * count]
            spreads = half_normal[self._scores - len(self.with_bias) : self._scores]
            bias[self.with_bias] = scale[self.with_bias] / 2 * spreads
            if small_scale := self.prior.small_scale:
                own = half_normal[2 * count : 3 * count]
                small[:], small[seen] = own.mean(), own
                small, blend = small * small_scale.scale, small_scale.blend(ndtr(theta[3 * count]))
        correlation = correlation_of(theta[-1]) if self.correlated else 0.0
        return Parameters(np.exp(log_factor), error, small, bias, blend, correlation)

    def log_prior(self, theta: Floats) -> float:
        scores = theta[: self._scores]
        own = log_prior_of_correlation(theta[-1]) if self.correlated else 0.0
        return own - float(scores @ scores) / 2

    def given(self, theta: Floats, tau: int, record_weights: Floats | None = None) -> "Marginal":
        return Marginal(
            self, theta, tau, self.typical if record_weights is None else record_weights
        )


class Marginal(Evidence):
    """All that follows from θ, τ and the records' weights, by one Cholesky factor.

    Records differ from their site's mean independently of the field. The members and the shared
    errors are columns of a regression, and the shared errors are then eliminated.
    """

    def __init__(
        self, model: ValueModel, theta: Floats, tau: int, record_weights: Floats | None
    ) -> None:
        self.model, self.process, self.theta, self.tau = model, model.prior.process, theta, tau
        self.parameters = given = model.unpack(theta)
        self.values, self.stated, scatter = model.data.means(given.correlation)
        self.unweighted = self.stated + given.error[model.data.variable] ** 2
        self.precision = (1 if record_weights is None else record_weights) / self.unweighted
        self.site_precision = np.bincount(model.site, self.precision)
        self.loadings = model.loadings(given.bias_spread)
        matrix, count = model.covariance(given, tau).T, model.members.shape[1]
        matrix[np.diag_indices(len(matrix))] += 1 / self.site_precision
        self.root, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=0)
        self.columns = np.hstack([self.values[:, None] - model.members, self.loadings])
        self.site_means = model.to_sites @ (self.precision[:, None] * self.columns)
        self.site_means /= self.site_precision[:, None]
        self.white = blas.dtrsm(1, self.root, self.site_means, lower=1)
        within = (self.columns - self.site_means[model.site]) * np.sqrt(self.precision)[:, None]
        products = self.white.T @ self.white + within.T @ within
        if failed or not np.isfinite(products).all():
            self.gram, self.constant = np.zeros((count, count)), -np.inf
            return
        shared = np.linalg.cholesky(products[count:, count:] + np.eye(self.loadings.shape[1]))
        self.shared_root = np.linalg.inv(shared).T
        self._shared_pull = self.shared_root.T @ products[count:, :count]
        self.gram = self._shared_pull.T @ self._shared_pull - products[:count, :count]
        self.constant = (
            model.log_prior(theta)
            + scatter
            + (np.log(self.precision).sum() - np.log(self.site_precision).sum()) / 2
            - np.log(np.diag(self.root)).sum()
            - np.log(np.diag(shared)).sum()
        )

    def coefficients(self, weights: Floats, white: Floats | float = 0.0) -> Floats:
        """Of the columns: the members' `weights`, then minus the shared errors given them."""
        return np.concatenate([weights, -self.shared_root @ (self._shared_pull @ weights + white)])

    def solve(self, at_sites: Floats) -> Floats:
        """The inverse of the covariance of the sites' means, times `at_sites`."""
        return lapack.dpotrs(self.root, at_sites, lower=1)[0]
