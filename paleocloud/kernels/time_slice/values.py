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
from scipy.linalg import blas, lapack
from scipy.special import ndtr, ndtri

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.data_stages import LocalEstimates
from paleocloud.kernels.time_slice.model import (
    FARTHEST,
    Evidence,
    Prior,
    correlation_of,
    log_prior_of_correlation,
)
from paleocloud.kernels.time_slice.site_sums import by_site, summed


class Parameters(NamedTuple):
    """The first four are (..., variable). `blend` is each small-scale range's share of the variance."""

    factor: Floats
    error: Floats
    small_scale: Floats
    bias_spread: Floats
    blend: Floats
    correlation: Floats


@dataclass(frozen=True)
class ValueModel:
    """All arrays are (record,). `kind` numbers the records' types within a variable; `typed` says
    which have a type at all, and `shared_sd` is the known error that those of a kind share.
    `typical` are the Student-t weights at which proposals are tuned, and `origin` θ's first guess."""

    prior: Prior
    cell: Ints
    data: LocalEstimates
    kind: Ints
    typed: Bools
    shared_sd: Floats
    heavy_tails: bool = False
    typical: Floats | None = None
    origin: Floats | None = None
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
        return np.concatenate([inferred * bias_spread[self.data.variable, None], known], axis=1)

    def at_sites(self, covariance: Covariance) -> Floats:
        return covariance.block(self.cells)[np.ix_(self.within_cells, self.within_cells)]

    @cached_property
    def _small_blocks(self) -> Floats:
        each, size = (
            self.prior.small_scale.correlations if self.prior.small_scale else [],
            len(self.sites),
        )
        return np.array([self.at_sites(one) for one in each]).reshape(-1, size, size)

    def covariance(self, given: Parameters, tau: int, noise: Floats) -> Floats:
        """The lower triangle of the prior's among the sites, plus their `noise`, in a new array."""
        if tau not in self._blocks:
            self._blocks[tau] = np.ascontiguousarray(self.at_sites(self.prior.covariances[tau]))
        at = self._site_variable
        return summed(
            self._blocks[tau],
            given.factor[at],
            self._small_blocks,
            given.blend,
            given.small_scale[at],
            self._level,
            at,
            noise,
        )

    @cached_property
    def _level(self) -> Floats:
        """The level's covariance, (variable, site)."""
        among = self.prior.level.among if self.prior.level else np.zeros((self.variables,) * 2)
        return among.take(self._site_variable, axis=1)

    @cached_property
    def _site_variable(self) -> Ints:
        return self.sites % self.variables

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

    def sizes(self, theta: Floats) -> Floats:
        """θ, (..., parameter), as the sizes that it stands for, in which the likelihood is smoother."""
        theta, count = theta.clip(-FARTHEST, FARTHEST), len(self.measured) * bool(self._scores)
        found = -ndtri(ndtr(-theta) / 2)  # half-normal
        found[..., :count] = np.exp(theta[..., :count])
        if self._scores and self.prior.small_scale:
            found[..., 3 * count] = ndtr(theta[..., 3 * count])
        if self.correlated:
            found[..., -1] = np.logaddexp(0, theta[..., -1])
        return found

    @cached_property
    def _to_variables(self) -> Floats:
        """(4, parameter, variable): θ gives the log factors, and its `sizes` the next three `Parameters`.

        A variable that no record measures takes the mean factor and small scale of the others.
        """
        found, seen = np.zeros((4, len(self.start), self.variables)), self.measured
        if (scale := self.prior.error_scale) is not None:
            count, own, biased = len(seen), np.eye(self.variables)[seen], self.with_bias
            found[0, :count] = shared = np.where(own.any(axis=0), own, 1 / count)
            found[1, count : 2 * count] = own * scale
            if self.prior.small_scale:
                found[2, 2 * count : 3 * count] = shared * self.prior.small_scale.scale
            found[3, self._scores - len(biased) + np.arange(len(biased)), biased] = (
                scale[biased] / 2
            )
        return found

    def unpack(self, theta: Floats) -> Parameters:
        """Of one θ, or of many along the first axis."""
        sizes, small_scale = self.sizes(theta), self._scores and self.prior.small_scale
        error, small, bias = sizes @ self._to_variables[1:]
        blend = (
            small_scale.blend(sizes[..., 3 * len(self.measured)]) if small_scale else theta[..., :0]
        )
        correlation = (
            correlation_of(theta[..., -1]) if self.correlated else np.zeros(theta.shape[:-1])
        )
        return Parameters(
            np.exp(theta @ self._to_variables[0]), error, small, bias, blend, correlation
        )

    def log_prior(self, theta: Floats) -> Floats:
        scores = theta[..., : self._scores]
        own = log_prior_of_correlation(theta[..., -1]) if self.correlated else 0.0
        return own - np.vecdot(scores, scores) / 2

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
        self.values, self.stated, scatter = model.data.means(float(given.correlation))
        self.unweighted = self.stated + given.error[model.data.variable] ** 2
        self.precision = (1 if record_weights is None else record_weights) / self.unweighted
        self.loadings, count = model.loadings(given.bias_spread), model.members.shape[1]
        self.columns = np.concatenate([self.values[:, None] - model.members, self.loadings], axis=1)
        self.site_precision, self.site_means, within, log_det = by_site(
            self.columns, self.precision, model.site, len(model.sites)
        )
        matrix = model.covariance(given, tau, 1 / self.site_precision).T
        self.root, failed = lapack.dpotrf(matrix, overwrite_a=1, clean=0)
        white = blas.dtrsm(1, self.root, self.site_means.T, side=1)
        products = white @ white.T + within.T @ within
        if failed or not np.isfinite(products.trace()):
            self.gram, self.constant = np.zeros((count, count)), -np.inf
            return
        self.shared_root, self._shared_pull = products[count:, count:], products[count:, :count]
        self.gram = -products[:count, :count]
        if size := len(self.shared_root):
            shared = np.linalg.cholesky(self.shared_root + np.eye(size))
            self.shared_root = np.linalg.inv(shared).T
            self._shared_pull = self.shared_root.T @ self._shared_pull
            self.gram += self._shared_pull.T @ self._shared_pull
            log_det -= np.log(shared.diagonal()).sum()
        log_det -= np.log(self.root.diagonal()).sum()
        self.constant = float(model.log_prior(theta) + scatter + log_det)

    def coefficients(self, weights: Floats, white: Floats | float = 0.0) -> Floats:
        """Of the columns: the members' `weights`, then minus the shared errors given them."""
        return np.concatenate([weights, -self.shared_root @ (self._shared_pull @ weights + white)])

    def solve(self, at_sites: Floats) -> Floats:
        """The inverse of the covariance of the sites' means, times `at_sites`."""
        return lapack.dpotrs(self.root, at_sites)[0]
