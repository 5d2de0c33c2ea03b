"""The time slice for records of values, with the field x of `model.py` integrated out.

    y[i] = x[cell(i)] + b[kind(i)] + k[i] c[kind(i)] + e[i]        e[i] ~ Normal(0, (r[i] + σ²) / w[i])

y[i] is a record's weighted mean, and r[i] its stated variance given the correlation ϱ of its samples.
k[i] is the known size of the error c ~ Normal(0, 1) that a kind of proxy shares. Under Student-t
errors w[i] ~ Gamma(2, 2), and otherwise it is 1. With S the prior's `error_scale`, calibration infers

    log f ~ Normal(0, 1)        σ ~ HalfNormal(S)        s ~ HalfNormal(the small scale's `scale`)
    b ~ Normal(0, β²)           β ~ HalfNormal(S / 2)    the small scale's blend ~ Uniform(0, 1)

for each measured variable. θ holds the normal scores of f, σ, s, the blend and β, so that its prior is
standard normal. Last, if a record has several samples, is the logit of ϱ ~ Beta(½, ½).

A site is a cell and a variable that some record measures. Only the sites' covariance is factorised.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit, log_expit, ndtr, ndtri

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.local_estimates import LocalEstimates
from paleocloud.kernels.time_slice.model import Evidence, Prior
from paleocloud.kernels.time_slice.site_sums import by_site, summed

FARTHEST = 30.0  # in any of θ: beyond it there is no mass that matters, and exp overflows
_BIAS_SHARE = 0.5  # of S; a choice that makes β's scale the usual error, as S is twice that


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
    which have a type at all, and `shared_sd` is the known error that those of a kind share."""

    prior: Prior
    cell: Ints
    data: LocalEstimates
    kind: Ints
    typed: Bools
    shared_sd: Floats
    heavy_tails: bool = False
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
        """Which records share an inferred bias. That of a variable's only kind would be its global offset."""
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
        correlations = self.prior.small_scale.correlations if self.prior.small_scale else []
        size = len(self.sites)
        return np.array([self.at_sites(term) for term in correlations]).reshape(-1, size, size)

    def covariance(self, parameters: Parameters, tau: int, noise: Floats) -> Floats:
        """The lower triangle of the prior's among the sites, plus their `noise`, in a new array."""
        if tau not in self._blocks:
            self._blocks[tau] = np.ascontiguousarray(self.at_sites(self.prior.covariances[tau]))
        at = self._site_variable
        return summed(
            self._blocks[tau],
            parameters.factor[at],
            self._small_blocks,
            parameters.blend,
            parameters.small_scale[at],
            self._global_offset,
            at,
            noise,
        )

    @cached_property
    def _global_offset(self) -> Floats:
        """The global offset's covariance, (variable, site)."""
        among = (
            self.prior.global_offset.among
            if self.prior.global_offset
            else np.zeros((self.variables,) * 2)
        )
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
    def size(self) -> int:
        """Of θ."""
        return self._scores + self.correlated

    @cached_property
    def _to_variables(self) -> Floats:
        """(4, parameter, variable): what makes the first four `Parameters`. θ gives the log factors,
        and its half-normal values the rest.

        A variable that no record measures takes the mean factor and small scale of the others.
        """
        matrix, seen = np.zeros((4, self.size, self.variables)), self.measured
        if (scale := self.prior.error_scale) is not None:
            count, unit, biased = len(seen), np.eye(self.variables)[seen], self.with_bias
            matrix[0, :count] = shared = np.where(unit.any(axis=0), unit, 1 / count)
            matrix[1, count : 2 * count] = unit * scale
            if self.prior.small_scale:
                matrix[2, 2 * count : 3 * count] = shared * self.prior.small_scale.scale
            rows = self._scores - len(biased) + np.arange(len(biased))
            matrix[3, rows, biased] = _BIAS_SHARE * scale[biased]
        return matrix

    def unpack(self, theta: Floats) -> Parameters:
        """Of one θ, or of many along the first axis."""
        half_normal = -ndtri(ndtr(-theta) / 2)
        error, small, bias = half_normal @ self._to_variables[1:]
        blend, correlation = theta[..., :0], np.zeros(theta.shape[:-1])
        if self._scores and self.prior.small_scale:
            blend = self.prior.small_scale.blend(ndtr(theta[..., 3 * len(self.measured)]))
        if self.correlated:
            correlation = np.minimum(expit(theta[..., -1]), 1 - 1e-9)
        return Parameters(
            np.exp(theta @ self._to_variables[0]), error, small, bias, blend, correlation
        )

    def log_prior(self, theta: Floats) -> Floats:
        scores, logit = theta[..., : self._scores], theta[..., self._scores :]
        return ((log_expit(logit) + log_expit(-logit)).sum(axis=-1) - np.vecdot(scores, scores)) / 2

    def marginal(self, theta: Floats, tau: int, record_weights: Floats | float = 1) -> "Marginal":
        return Marginal(self, theta, tau, record_weights)

    @cached_property
    def fixed(self) -> list["Marginal"]:
        """One for each τ if nothing else can change them, and otherwise none."""
        if self.size or self.heavy_tails:
            return []
        return [self.marginal(np.zeros(0), tau) for tau in range(len(self.prior.covariances))]


class Marginal(Evidence):
    """All that follows from θ, τ and the records' weights, by one Cholesky factor.

    Records differ from their site's mean independently of the field. The members and the shared
    errors are columns of a regression, and the shared errors are then eliminated.
    """

    def __init__(
        self, model: ValueModel, theta: Floats, tau: int, record_weights: Floats | float
    ) -> None:
        self.model, self.process, self.theta, self.tau = model, model.prior.process, theta, tau
        self.parameters = parameters = model.unpack(theta)
        self.values, self.stated, scatter = model.data.means(float(parameters.correlation))
        self.unweighted = self.stated + parameters.error[model.data.variable] ** 2
        self.precision = record_weights / self.unweighted
        self.loadings, count = model.loadings(parameters.bias_spread), model.members.shape[1]
        self.columns = np.concatenate([self.values[:, None] - model.members, self.loadings], axis=1)
        self.site_precision, self.site_means, within, log_det = by_site(
            self.columns, self.precision, model.site, len(model.sites)
        )
        matrix = model.covariance(parameters, tau, 1 / self.site_precision).T
        self.root, failed = lapack.dpotrf(matrix, overwrite_a=1, clean=0)
        white = blas.dtrsm(1, self.root, self.site_means.T, side=1)
        products = white @ white.T + within.T @ within
        if failed or not np.isfinite(products.trace()):
            self.gram, self.constant = np.zeros((count, count)), -np.inf
            return
        self.shared_root, self._shared_cross = products[count:, count:], products[count:, :count]
        self.gram = -products[:count, :count]
        if size := len(self.shared_root):
            shared = np.linalg.cholesky(self.shared_root + np.eye(size))
            self.shared_root = np.linalg.inv(shared).T
            self._shared_cross = self.shared_root.T @ self._shared_cross
            self.gram += self._shared_cross.T @ self._shared_cross
            log_det -= np.log(shared.diagonal()).sum()
        log_det -= np.log(self.root.diagonal()).sum()
        self.constant = float(model.log_prior(theta) + scatter + log_det)

    def coefficients(self, weights: Floats, white: Floats | float = 0.0) -> Floats:
        """Of the columns: the members' `weights`, then minus the shared errors given them."""
        return np.concatenate([weights, -self.shared_root @ (self._shared_cross @ weights + white)])

    def solve(self, at_sites: Floats) -> Floats:
        """The inverse of the covariance of the sites' means, times `at_sites`."""
        return lapack.dpotrs(self.root, at_sites)[0]
