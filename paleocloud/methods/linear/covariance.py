"""A linear reconstruction's covariance, rebuilt for a design from what its result stores.

Bands that are independent from step to step give a part for each group of like steps. The bands that have
memory give one part together: the target's weights on the steps sum the climate and each record alike,
which leaves a problem in space alone. That makes less than full use of the records, so the
standard deviation errs on the high side.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import xarray as xr
from scipy.linalg import matmul_toeplitz

from paleocloud.grids import on_own_grid
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.localisation import taper_between
from paleocloud.kernels.linear.root_prior import RootPrior
from paleocloud.kernels.posterior import Posterior, selecting
from paleocloud.posterior import covariance
from paleocloud.posterior.covariance import STORED, Gaussian, Part, Question

_MOST_PARTS = 24  # for one band, which bounds a design's cost
_FLAT = 1e12  # the variance that stands for a flat prior
_SLOW_PARTS = 8  # the steps that stand for all, where the target is the typical step


def parts(result: xr.Dataset, question: Question) -> list[Part]:
    """One for each frequency band and each group of like steps. A long reconstruction, whose steps all
    differ, is cut into runs that their middle steps stand for."""
    covariance.require(
        result, "noise", "Run its study again with this version, and without prior_window."
    )
    model = _Stored(result, question)
    steps, noise = (result[STORED + key].values for key in ("step_index", "noise"))
    count, window = question.covered.shape[1], result[STORED + "settings"].values[0]
    nearest = abs(np.arange(count)[:, None] - steps).argmin(axis=1)
    spans, ever = np.unique(question.covered, axis=0), question.covered.max(axis=1)
    every_part: list[Part] = []
    has_memory = STORED + "autocorrelation" in result
    if has_memory and question.weights is not None:
        every_part.append(partial(model.slow_part, question.weights, 1))
    elif has_memory:
        chosen = np.unique(((np.arange(_SLOW_PARTS) + 0.5) * count / _SLOW_PARTS).astype(int))
        every_part += [
            partial(model.slow_part, 1.0 * (np.arange(count) == step), 1 / len(chosen))
            for step in chosen
        ]
    for i, name in enumerate(result[STORED + "scale_name"].values):
        if has_memory and name != "fast":
            continue
        shares = _shares(name, question.weights, count, window)
        if name == "slow" and (weights := question.weights) is not None:
            autocorrelated = max(_slow_variance(result, weights) - shares.sum(), 0)
            shares += autocorrelated * abs(weights) / abs(weights).sum()
        if name == "constant":
            if shares.any():
                every_part.append(partial(model.part, i, 0, shares.sum(), ever))
            continue
        _, network = np.unique(np.nan_to_num(noise[:, i], nan=-1), axis=0, return_inverse=True)
        keys = np.column_stack([network.ravel()[nearest], spans.T])
        every_part += [
            partial(
                model.part, i, int(nearest[step]), shares[group].sum(), question.covered[:, step]
            )
            for step, group in _groups(keys, shares)
        ]
    return every_part


def _slow_variance(result: xr.Dataset, weights: Floats) -> float:
    """That of a sum over steps, as a multiple of one step's, where a result of format 3 knows it."""
    correlations = result[STORED + "lasting"].values if STORED + "lasting" in result else ()
    return max((float(weights @ matmul_toeplitz(c, weights)) for c in correlations), default=0)


def _shares(band: str, weights: Floats | None, count: int, window: float) -> Floats:
    """What each step's variance counts for in the target's, if windows are independent."""
    if weights is None:
        return np.full(count, 1 / count)
    if band == "constant":
        return weights * weights.sum() * (abs(weights.sum()) > 1e-9)
    windows = np.minimum(abs(weights) * window, 1)  # one over how many a period holds
    return abs(weights) * (
        windows if band == "slow" else (window * abs(weights) - windows) / max(window - 1, 1)
    )


def _groups(keys: Ints, shares: Floats) -> Iterator[tuple[int, Ints]]:
    steps = np.flatnonzero(shares > 1e-12 * shares.max(initial=0))
    which = np.unique(keys[steps], axis=0, return_inverse=True)[1].ravel()
    if which.max(initial=0) >= _MOST_PARTS:
        which = (np.cumsum(shares[steps]) - shares[steps] / 2) / shares.sum() * _MOST_PARTS // 1
    for group in np.unique(which):
        like_steps = steps[which == group]
        yield like_steps[len(like_steps) // 2], like_steps


class _Stored:
    """The parts' priors, which are read when a worker first needs them.

    A state is the target's cells, the observed field's if that is another, a bias, and the records.
    """

    def __init__(self, result: xr.Dataset, question: Question) -> None:
        self._result, self._question, self._priors = result, question, dict[int, RootPrior]()

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        roots = [name for name in self._result.data_vars if str(name).startswith(f"{STORED}root_")]
        return covariance.loaded(self._result.drop_vars(roots))

    @cached_property
    def _fields(self) -> list[tuple[Floats, Floats]]:
        """Their roots, (cell, column), and places."""
        roots = []
        for name in dict.fromkeys([self._question.target, self._question.observed]):
            root = on_own_grid(self._result, f"{STORED}root_{name}")
            _, lat, lon = (
                a.transpose(*root.dims[1:]).values.ravel()
                for a in xr.broadcast(root[0], root["lat"], root["lon"])
            )
            values = root.values.reshape(len(root), -1)
            valid = ~np.isnan(values[0])
            roots.append(
                (values[:, valid].T.astype(float), sphere.unit_vectors(lat[valid], lon[valid]))
            )
        return roots

    @property
    def _like(self) -> Bools:
        return self._question.like[self._arrays["record_index"]]

    def _root(self, band: int) -> Floats:
        stored, end = self._arrays, int(self._arrays["columns"][: band + 1].sum())
        columns = slice(end - stored["columns"][band], end)
        records, bias = stored["record_root"][:, columns], np.zeros((1, stored["columns"][band]))
        if (kinds := stored["kinds"][band]) and self._like.any():
            slopes = stored["record_slope"][band][:, None]
            bias[0, -kinds:] = ratio(records[:, -kinds:] * slopes, slopes**2)[self._like].mean(
                axis=0
            )
        return np.vstack([*(root[:, columns] for root, _ in self._fields), bias, records])

    def _prior(self, root: Floats, taper_share: float) -> RootPrior:
        stored, half_width_km = self._arrays, self._arrays["settings"][1]
        places = np.vstack(
            [*(at for _, at in self._fields), np.zeros((1, 3)), stored["record_place"]]
        )
        taper = partial(_taper, places, taper_share, half_width_km)
        return RootPrior(
            root, len(stored["record_place"]), taper if taper_share or half_width_km else None
        )

    @cached_property
    def _projection(self) -> tuple[Floats, Floats]:
        """The kept EOFs, (cell, mode), and what gives their amplitudes from a field."""
        root, area = self._fields[0][0], self._arrays["area"][:, None]
        variances, vectors = np.linalg.eigh(root.T @ (area * root))
        kept = np.flatnonzero(variances > 1e-12 * variances[-1])[
            -int(self._arrays["settings"][2]) :
        ]
        patterns = root @ vectors[:, kept] / np.sqrt(variances[kept])
        return patterns, (area * patterns).T

    def part(self, band: int, step: int, share: float, covers: Bools) -> Gaussian:
        stored = self._arrays
        if band not in self._priors:
            self._priors[band] = self._prior(self._root(band), stored["taper"][band])
        return self._gaussian(
            self._priors[band],
            stored["noise"][step, band],
            share * stored["factor"][band],
            covers,
            stored["typical"][band],
            (stored["errors"][band], stored["extra"][band]),
            bool(stored["kinds"][band]),
        )

    def slow_part(self, weights: Floats, share: float) -> Gaussian:
        """Of the bands that have memory, summed over the steps with these weights."""
        stored, count = self._arrays, len(weights)
        bands = np.flatnonzero(stored["scale_name"] != "fast")
        names, window = stored["scale_name"][bands], stored["settings"][0]
        nearest = abs(np.arange(count)[:, None] - stored["step_index"]).argmin(axis=1)
        noise = stored["noise"][:, bands]
        # A calibrated result counts from the calibration years, which may lie beyond its steps.
        counted_from = weights.sum() * ("constant" not in names or stored["reference"].any())
        less = weights - counted_from * stored["reference"]
        elsewhere = (counted_from * (1 - stored["reference"].sum())) ** 2
        own = _own_weights(less, ~np.isnan(noise[nearest, 0]))
        lags = np.arange(count) / window
        of_errors = {
            "slow": np.maximum(1 - lags, 0),
            "long": stored["lasting"][0],
            "constant": 1 + 0 * lags,
        }

        def variance(correlation: Floats, summed: Floats) -> Floats:
            return np.maximum((summed * matmul_toeplitz(correlation, summed)).sum(axis=0), 0)

        roots, total, typical, new = [], np.zeros(own.shape[1]), np.zeros(own.shape[1]), np.zeros(2)
        for i, (band, name) in enumerate(zip(bands, names, strict=True)):
            root, climate = self._root(int(band)), stored["autocorrelation"][band] ** lags
            roots.append(np.sqrt(variance(climate, less) + elsewhere) * root)
            missed = variance(climate, np.nan_to_num(own) - less[:, None]) * row_variance(
                root[-len(total) :]
            )
            sd = np.sqrt(np.nan_to_num(noise[nearest, i], posinf=_FLAT))
            total += missed + variance(of_errors[name], np.nan_to_num(own) * sd)
            size = variance(of_errors[name], less) + elsewhere * (name == "long")
            typical = typical + size * np.nan_to_num(stored["typical"][band])
            new += size * np.array([stored["errors"][band], stored["extra"][band]])
        covers = ~np.isnan(_own_weights(less, self._spans[0].T)[0])[self._spans[1]]
        prior, total = self._prior(np.hstack(roots), 0), total + 0 * own[0]
        return self._gaussian(
            prior, total, share, covers, typical, tuple(new), bool(stored["kinds"].any())
        )

    @cached_property
    def _spans(self) -> tuple[Bools, Ints]:
        """The distinct steps that candidates cover, and which of them each candidate has."""
        spans, which = np.unique(self._question.covered, axis=0, return_inverse=True)
        return spans, which.ravel()

    def _gaussian(
        self,
        prior: RootPrior,
        noise: Floats,
        share: float,
        covers: Bools,
        typical: Floats,
        of_new_records: tuple[float, ...],
        has_biases: bool,
    ) -> Gaussian:
        stored = self._arrays
        has, bias = np.flatnonzero(~np.isnan(noise)), prior.size - len(noise) - 1
        records = selecting(bias + 1 + has, prior.size)
        return Gaussian(
            Posterior(prior, records, noise[has], stored["record_index"][has]),
            np.arange(len(self._fields[0][0]))[None],
            np.arange(bias - len(self._fields[-1][0]), bias)[None],
            np.sqrt([[share]]),
            covers[:, None],
            covariance.median_of(typical[self._like]),
            of_new_records[0],
            of_new_records[1],
            biases=np.array([bias] * int(has_biases), int),
            reduce=(lambda rows: rows @ self._projection[0] @ self._projection[1])
            if stored["settings"][2]
            else None,
        )


def _own_weights(weights: Floats, present: Bools) -> Floats:
    """(step, record): the weights on the steps that a record has, with the same positive and negative
    sums. They are NaN if it has under half of either."""
    own = np.zeros(present.shape)
    for part in (np.maximum(weights, 0), np.minimum(weights, 0)):
        if part.any():
            covered = part @ present / part.sum()
            own += part[:, None] * present / np.where(covered >= 0.5, covered, np.nan)
    return own


def _taper(places: Floats, share: float, localisation_km: float, entries: Ints) -> Floats:
    """The bias lies nowhere, and is not tapered."""
    taper = taper_between(places[entries], places, share, localisation_km)
    nowhere = np.linalg.norm(places, axis=1) == 0
    return np.where(nowhere | nowhere[entries, None], 1, taper)
