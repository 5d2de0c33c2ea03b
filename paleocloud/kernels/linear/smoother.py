"""A Kalman smoother for records whose errors have memory.

    y[i, w] = a[i] + H[i] (c̄[w] + k) + u[i, w] + e[i, w]

Each coefficient in `c` is an AR(1) series at the knots, with unit variance, and c̄[w] is its mean at
the record's samples in window w. The coefficients `k` are constant, with unit variance too. The offset
`a` has a normal or a flat prior, `u` is AR(1) and `e` is white.

Each window's u + e is regressed on those of the record's last few windows (Vecchia 1988), which makes
the precision of `c` block-banded. The constants a + H k are found first, with `c` integrated out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear.banded import BandedGaussian
from paleocloud.kernels.linear.windows import WindowMeans

ORDER = 6  # of that regression. It is exact for white or AR(1) noise, and close for their sum
_VALUES_AT_ONCE = 2**23  # bounds the memory
_FLAT = 1e-9  # a flat prior's precision, as a share of the data's


@dataclass(frozen=True)
class RecordErrors:
    """The variances of `white` noise, (window, record), NaN where there is no sample; of `red` noise,
    whose lag-one `autocorrelation` all records share; and of `offsets`, infinite for a flat prior.
    A window's `variance_inflation` is the number of records that share its error."""

    white: Floats
    red: Floats
    autocorrelation: float
    offsets: Floats
    variance_inflation: Floats

    def whitening(self) -> sparse.csr_array:
        """What turns u + e into white noise of unit variance. The windows that have samples are
        numbered record by record."""
        present = ~np.isnan(self.white.T)
        record, window = np.nonzero(present)
        numbers = np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)
        lags = np.arange(ORDER + 1)
        earlier = np.pad(numbers, [(0, 0), (ORDER, 0)], constant_values=-1)[
            record[:, None], ORDER + window[:, None] - lags
        ]
        white, known = self.white.T[present], earlier >= 0
        correlation = self.autocorrelation ** abs(lags[:, None] - lags)
        rows = np.empty(earlier.shape)
        for block in blocks(len(record), _VALUES_AT_ONCE // correlation.size):
            some = slice(block.start, block.stop)
            covariance = self.red[record[some], None, None] * correlation
            covariance *= known[some, :, None] & known[some, None]
            covariance[:, lags, lags] += white[earlier[some]]
            rows[some] = np.linalg.solve(covariance, 1.0 * (lags == 0))
        rows /= np.sqrt(rows[:, :1] * self.variance_inflation.T[present][:, None])
        return sparse.csr_array(
            (rows[known], (np.nonzero(known)[0], earlier[known])), 2 * white.shape
        )


class Smoother:
    """The posterior of the state (c, k) at each knot. `loadings` is H, (record, coefficient), with
    the columns of `k` last, and `autocorrelations` are those of `c` from knot to knot."""

    def __init__(
        self, loadings: Floats, autocorrelations: Floats, data: WindowMeans, errors: RecordErrors
    ) -> None:
        count, self._varying = len(loadings), len(autocorrelations)
        self._loadings, self._knots = loadings[:, : self._varying], len(data.noise) + 2
        present, whitening = ~np.isnan(errors.white.T), errors.whitening()
        record = np.nonzero(present)[0]
        design = whitening @ _operator(data.weights, present)
        ones, values = whitening @ np.ones(len(record)), whitening @ data.values.T[present]
        self._coupling = (design.T @ ones).reshape(count, -1).T
        self._series = BandedGaussian(self._precision(design.T @ design, autocorrelations))
        linear = (design.T @ values).reshape(count, -1).T @ self._loadings
        alone = self._series.solve(linear[..., None])

        # The constants a + H k have this precision and linear term, once `c` is integrated out.
        precision = np.diag(np.bincount(record, ones**2, count)).astype(float)
        flat = np.isinf(errors.offsets)
        offset_sd = np.sqrt(
            np.where(flat, ratio(np.ones(count), _FLAT * np.diag(precision)), errors.offsets)
        )
        precision -= self._through_series()
        of_constants = np.bincount(record, ones * values, count) - self._on_constants(alone)[:, 0]
        of_offsets = np.diag(offset_sd)[:, present.any(axis=1)]
        prior_root = np.hstack([loadings[:, self._varying :], of_offsets])
        size, constant = prior_root.shape[1], loadings.shape[1] - self._varying
        inner = cholesky(np.eye(size) + prior_root.T @ precision @ prior_root)
        root = solve_triangular(inner, np.eye(size), check_finite=False)
        self._constants_root, self._k_root = prior_root @ root, root[:constant]
        weights = (self._constants_root.T @ of_constants)[:, None]
        self.mean = self._state(alone, weights)[..., 0]
        """(knot, coefficient)."""
        self.offsets = (of_offsets @ (root[constant:] @ weights))[:, 0]

    def times(self, weights: Floats) -> Floats:
        """The posterior covariance times `weights`, (knot, coefficient, column)."""
        alone = self._series.solve(weights[:, : self._varying])
        through_k = self._k_root.T @ weights[:, self._varying :].sum(axis=0)
        return self._state(alone, through_k - self._constants_root.T @ self._on_constants(alone))

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Errors of the mean: (knot, coefficient, draw)."""
        of_series = rng.standard_normal((self._knots, self._varying, count))
        return self.errors(of_series, rng.standard_normal((self._constants_root.shape[1], count)))

    def errors(self, of_series: Floats, of_constants: Floats) -> Floats:
        """The same from standard normal numbers: (knot, coefficient of `c`, draw), and (constant, draw)
        with at least a row for each record and each coefficient of `k`."""
        weights = of_constants[: self._constants_root.shape[1]]
        varying = self._series.draws(of_series, -self._from_constants(weights))
        return self._with_constant_band(varying, weights)

    def covariances(self) -> Floats:
        """Of each knot's state with itself and with the next: (2, knot, coefficient, coefficient)."""
        constant = (0, len(self._k_root))
        result = np.pad(self._series.covariances(), [(0, 0), (0, 0), constant, constant])
        identity = np.eye(self._constants_root.shape[1])
        for some in self._columns(len(identity)):
            root = self._state(0, identity[:, some])
            result[0] += root @ root.mT
            result[1, :-1] += root[:-1] @ root[1:].mT
        return result

    def _state(self, alone: Floats | float, weights: Floats) -> Floats:
        """From `c` as it would be without constants, and `weights` on the root of those."""
        varying = alone - self._series.solve(self._from_constants(weights))
        return self._with_constant_band(varying, weights)

    def _with_constant_band(self, varying: Floats, weights: Floats) -> Floats:
        constant = self._k_root @ weights
        return np.concatenate([varying, np.tile(constant, (self._knots, 1, 1))], axis=1)

    def _from_constants(self, weights: Floats) -> Floats:
        """The linear term in `c` of records that are constant, with these `weights` on the root."""
        constants = self._constants_root @ weights
        linear = np.empty((self._knots, self._varying, constants.shape[1]))
        for knot, coupling in enumerate(self._coupling):
            has = coupling != 0
            linear[knot] = self._loadings[has].T * coupling[has] @ constants[has]
        return linear

    def _through_series(self) -> Floats:
        """What the constants' precision loses to `c`. Records are taken in the order in which they
        start, so that the early knots have only their few."""
        starts = (np.cumsum(abs(self._coupling), axis=0) == 0).sum(axis=0)
        order = np.argsort(starts, kind="stable")
        started = starts[order].searchsorted(np.arange(self._knots), "right")
        loadings, coupling = self._loadings[order].T, self._coupling[:, order]
        by_knot = (loadings[:, :n] * coupling[knot, :n] for knot, n in enumerate(started))
        back = np.argsort(order)
        return self._series.quadratic_form(by_knot, len(order))[np.ix_(back, back)]

    def _on_constants(self, varying: Floats) -> Floats:
        """The part of the data's precision between the constants and `c`, times `varying`."""
        total = np.zeros((len(self._loadings), varying.shape[-1]))
        for coupling, at_knot in zip(self._coupling, varying, strict=True):
            has = coupling != 0
            total[has] += self._loadings[has] * coupling[has, None] @ at_knot
        return total

    def _columns(self, count: int) -> list[slice]:
        at_once = max(_VALUES_AT_ONCE // (self._knots * max(self._varying, 1)), 1)
        return [slice(block.start, block.stop) for block in blocks(count, at_once)]

    def _precision(self, by_record: sparse.sparray, autocorrelations: Floats) -> Iterator[Floats]:
        """Its block rows. `by_record` is that of each record's own signal at the knots."""
        diagonals = [np.pad(by_record.diagonal(lag), (0, lag)) for lag in range(ORDER + 3)]
        while len(diagonals) > 2 and not diagonals[-1].any():
            diagonals.pop()
        bands = np.reshape(diagonals, (len(diagonals), -1, self._knots)).T
        size, squared = self._varying, autocorrelations**2
        for knot, band in enumerate(bands):
            loadings, band = self._loadings[band[:, 0] > 0], band[band[:, 0] > 0]
            weighted = band[:, :, None] * loadings[:, None]
            row = loadings.T @ weighted.reshape(len(band), len(diagonals) * size)
            inside, has_next = 0 < knot < self._knots - 1, knot < self._knots - 1
            row[:, :size] += np.diag((1 + squared * inside) / (1 - squared))
            row[:, size : 2 * size] -= np.diag(has_next * autocorrelations / (1 - squared))
            yield row


def ar1_series(normal: Floats, autocorrelations: Floats) -> Floats:
    """Of unit variance along the first axis, with these correlations between neighbours."""
    series = normal.copy()
    for k, correlation in enumerate(autocorrelations):
        series[k + 1] = correlation * series[k] + np.sqrt(1 - correlation**2) * normal[k + 1]
    return series


def _operator(weights: Floats, present: np.ndarray) -> sparse.csr_array:
    """From each record's signal at the knots to its means in the windows that are `present`."""
    record, window = np.nonzero(present)
    knots = present.shape[1] + 2
    columns = record * knots + window + np.arange(3)[:, None]
    where = np.tile(np.arange(len(record)), 3), columns.ravel()
    shape = len(record), len(present) * knots
    return sparse.csr_array((weights[:, window, record].ravel(), where), shape)
