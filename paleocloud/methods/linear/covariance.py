"""A linear reconstruction's covariance: stored as its prior's root and its records' errors, and
rebuilt for a design."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Output
from paleocloud.grids import on_own_grid
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.linear.root_prior import RootPrior
from paleocloud.kernels.posterior import Posterior, selecting
from paleocloud.methods.linear.autocorrelation import slow_variance
from paleocloud.methods.linear.chunking import Chunking
from paleocloud.methods.linear.error_model import (
    ErrorModel,
    FrequencyBand,
    single_band,
    taper_between,
)
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.prior_chunks import PriorChunk
from paleocloud.posterior import covariance
from paleocloud.posterior.covariance import STORED, Gaussian, Part, Question

_STORED_STEPS, _MOST_PARTS = 200, 24  # these bound a result's size, and a design's cost


def _bands(innovations: Innovations, model: ErrorModel | None) -> list[FrequencyBand]:
    """None for a prior that moves, which has no one root."""
    if innovations.setup.scheme.prior_window:
        return []
    return model.bands if model else [single_band(*innovations.signal.shape)]


def store_roots(
    chunks: list[PriorChunk],
    innovations: Innovations,
    model: ErrorModel | None,
    chunking: Chunking,
    output: Output,
) -> None:
    bands = _bands(innovations, model)
    for chunk in chunks if bands else ():
        grid, prior = chunking.grids[chunk.field], chunk.prior
        root = np.hstack(
            [band.root(prior.anomalies, prior.places, chunk.field) for band in bands]
        ).T
        name = f"{STORED}root_{grid.field.name}"
        columns = {f"{STORED}column": (len(root), len(root))}
        if chunk.rows.start == 0:
            grid.create(output, name, columns, "for designs: a root of the prior")
        grid.write(output, name, [0], root, chunk.rows, chunk.cells)


def store(innovations: Innovations, model: ErrorModel | None) -> xr.Dataset:
    """All but the fields' roots."""
    setup, records, bands = innovations.setup, innovations.records, _bands(innovations, model)
    if not bands:
        return xr.Dataset()
    observed = [band.observed(innovations) for band in bands]
    steps = spread_over(len(setup.steps), _STORED_STEPS)
    no_offsets = np.zeros(len(records.used))
    errors = model or ErrorModel(bands, 1, no_offsets, no_offsets)
    stated = [errors.uninflated_data(innovations, range(step, step + 1)) for step in steps]
    noise = np.array([[errors.inflated(data).noise[0] for data in by_band] for by_band in stated])
    alone = np.array([[data.noise[0] for data in by_band] for by_band in stated])
    window, inflation, of_means = errors.window, errors.inflation, errors.correction.of_means
    slopes = np.array([band.slope_scaling * records["slope"] for band in bands])
    typical = np.apply_along_axis(covariance.median_of, 0, alone)
    shares = {"slow": 1 / window, "fast": 1 - 1 / window, "constant": 1 / len(setup.steps)}
    by_band = {
        "errors": (
            [inflation * shares[s.name] * s.prior.errors for s in bands],
            "factor on a new record's error variance",
        ),
        "extra": ([s.prior.nugget for s in bands], "variance added to that"),
        "factor": (
            [s.sampling_factor * of_means for s in bands],
            "factor on the posterior's variance",
        ),
        "taper": ([s.taper_share for s in bands], "weight of the tapered covariance"),
        "columns": ([root.shape[1] for root in observed], "columns of the root"),
        "kinds": ([s.kinds for s in bands], "how many of those, at their end, are biases"),
        "scale_name": (np.array([s.name for s in bands], object), "frequency band"),
    }
    variables: dict[str, Any] = {key: (("scale",), *about) for key, about in by_band.items()} | {
        "record_root": (
            ("record", "column"),
            np.hstack(observed),
            "a root of the records' signals",
        ),
        "record_index": (
            ("record",),
            np.flatnonzero(setup.records.used),
            "place among all records",
        ),
        "record_place": (("record", "xyz"), innovations.places, "unit vector of its cell"),
        "record_slope": (("scale", "record"), slopes, "its slope"),
        "typical": (
            ("scale", "record"),
            inflation * typical / np.where(slopes == 0, np.nan, slopes**2),
            "its usual error variance, in the field's units",
        ),
        "noise": (("step", "scale", "record"), noise, "its error variance in the update"),
        "step_index": (("step",), steps, "place among all steps"),
        "settings": (
            ("setting",),
            [window, setup.scheme.localisation_km or 0, 0 if model else setup.scheme.modes or 0],
            "window, localisation and modes",
        ),
        "area": (
            ("cell",),
            setup.first_field.weights()[setup.first_field.valid],
            "the observed field's weights",
        ),
    }
    return covariance.stored(variables)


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
    for i, name in enumerate(result[STORED + "scale_name"].values):
        shares = _shares(name, question.weights, count, window)
        if name == "slow" and (weights := question.weights) is not None:
            autocorrelated = max(slow_variance(result, weights) - shares.sum(), 0)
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

    def _prior(self, band: int) -> RootPrior:
        if band not in self._priors:
            stored, end = self._arrays, int(self._arrays["columns"][: band + 1].sum())
            columns = slice(end - stored["columns"][band], end)
            records = stored["record_root"][:, columns]
            bias = np.zeros((1, stored["columns"][band]))
            if (kinds := stored["kinds"][band]) and self._like.any():
                loadings = (
                    ratio(records[:, -kinds:], stored["record_slope"][band][:, None] ** 2)
                    * stored["record_slope"][band][:, None]
                )
                bias[0, -kinds:] = loadings[self._like].mean(axis=0)
            places = np.vstack(
                [*(at for _, at in self._fields), np.zeros((1, 3)), stored["record_place"]]
            )
            taper = partial(_taper, places, stored["taper"][band], stored["settings"][1])
            root = np.vstack([*(root[:, columns] for root, _ in self._fields), bias, records])
            self._priors[band] = RootPrior(
                root,
                len(records),
                taper if stored["taper"][band] or stored["settings"][1] else None,
            )
        return self._priors[band]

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
        stored, prior = self._arrays, self._prior(band)
        noise = stored["noise"][step, band]
        has, bias = np.flatnonzero(~np.isnan(noise)), prior.size - len(noise) - 1
        return Gaussian(
            Posterior(
                prior,
                selecting(bias + 1 + has, prior.size),
                noise[has],
                stored["record_index"][has],
            ),
            np.arange(len(self._fields[0][0]))[None],
            np.arange(bias - len(self._fields[-1][0]), bias)[None],
            np.sqrt([[share * stored["factor"][band]]]),
            covers[:, None],
            covariance.median_of(stored["typical"][band, self._like]),
            stored["errors"][band],
            stored["extra"][band],
            biases=np.array([bias] * bool(stored["kinds"][band]), int),
            reduce=(lambda rows: rows @ self._projection[0] @ self._projection[1])
            if stored["settings"][2]
            else None,
        )


def _taper(places: Floats, share: float, localisation_km: float, entries: Ints) -> Floats:
    """The bias lies nowhere, and is not tapered."""
    taper = taper_between(places[entries], places, share, localisation_km)
    nowhere = np.linalg.norm(places, axis=1) == 0
    return np.where(nowhere | nowhere[entries, None], 1, taper)
