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
from paleocloud.methods.linear.bands import Band
from paleocloud.methods.linear.error_model import ErrorModel, Scale, plain_scale, taper_between
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.panes import Panes
from paleocloud.posterior import covariance
from paleocloud.posterior.covariance import STORED, Gaussian, Part, Question

_STORED_STEPS, _MOST_PARTS = 200, 24


def _scales(innovations: Innovations, model: ErrorModel | None) -> list[Scale]:
    """None for a prior that moves, which has no one root."""
    if innovations.setup.scheme.prior_window:
        return []
    return model.scales if model else [plain_scale(*innovations.signal.shape)]


def store_roots(
    bands: list[Band],
    innovations: Innovations,
    model: ErrorModel | None,
    panes: Panes,
    output: Output,
) -> None:
    scales = _scales(innovations, model)
    for band in bands if scales else ():
        grid, prior = panes.grids[band.field], band.prior
        root = np.hstack(
            [scale.root(prior.anomalies, prior.places, band.field) for scale in scales]
        ).T
        name = f"{STORED}root_{grid.field.name}"
        columns = {f"{STORED}column": (len(root), len(root))}
        if band.rows.start == 0:
            grid.create(output, name, columns, "for designs: a root of the prior")
        grid.write(output, name, [0], root, band.rows, band.cells)


def store(innovations: Innovations, model: ErrorModel | None) -> xr.Dataset:
    """All but the fields' roots."""
    setup, records, scales = innovations.setup, innovations.records, _scales(innovations, model)
    if not scales:
        return xr.Dataset()
    observed = [scale.observed(innovations) for scale in scales]
    steps = spread_over(len(setup.steps), _STORED_STEPS)
    ones = [range(step, step + 1) for step in steps]
    own = [model.own_data(innovations, one) if model else [innovations.binned(one)] for one in ones]
    taken = [[model.inflated(part) if model else part for part in parts] for parts in own]
    noise, alone = (
        np.array([[part.noise[0] for part in parts] for parts in each]) for each in (taken, own)
    )
    window, inflation, of_means = (
        (model.window, model.inflation, model.prior_error.of_means) if model else (1, 1, 1)
    )
    slopes = np.array([scale.gain * records["slope"] for scale in scales])
    typical = np.array(
        [[covariance.median_of(series) for series in each.T] for each in alone.swapaxes(0, 1)]
    )
    shares = {"slow": 1 / window, "fast": 1 - 1 / window, "constant": 1 / len(setup.steps)}
    by_scale = {
        "errors": (
            [inflation * shares[s.name] * s.widening.errors for s in scales],
            "factor on a new record's error variance",
        ),
        "extra": ([s.widening.itself for s in scales], "variance added to that"),
        "factor": ([s.sampling * of_means for s in scales], "factor on the posterior's variance"),
        "taper": ([s.taper_share for s in scales], "weight of the tapered covariance"),
        "columns": ([root.shape[1] for root in observed], "columns of the root"),
        "kinds": ([s.kinds for s in scales], "how many of those, at their end, are biases"),
        "scale_name": (np.array([s.name for s in scales], object), "time scale"),
    }
    variables: dict[str, Any] = {key: (("scale",), *about) for key, about in by_scale.items()} | {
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
    """One for each time scale and each group of like steps. A long reconstruction, whose steps all
    differ, is cut into runs that their middle steps stand for."""
    covariance.require(
        result, "noise", "Run its study again with this version, and without prior_window."
    )
    model = _Stored(result, question)
    steps, noise = (result[STORED + key].values for key in ("step_index", "noise"))
    count, window = question.covered.shape[1], result[STORED + "settings"].values[0]
    nearest = abs(np.arange(count)[:, None] - steps).argmin(axis=1)
    spans, ever = np.unique(question.covered, axis=0), question.covered.max(axis=1)
    found: list[Part] = []
    for i, name in enumerate(result[STORED + "scale_name"].values):
        shares = _shares(name, question.weights, count, window)
        if name == "slow" and (weights := question.weights) is not None:
            lasting = max(slow_variance(result, weights) - shares.sum(), 0)
            shares += lasting * abs(weights) / abs(weights).sum()
        if name == "constant":
            if shares.any():
                found.append(partial(model.part, i, 0, shares.sum(), ever))
            continue
        _, network = np.unique(np.nan_to_num(noise[:, i], nan=-1), axis=0, return_inverse=True)
        keys = np.column_stack([network.ravel()[nearest], spans.T])
        found += [
            partial(
                model.part, i, int(nearest[step]), shares[group].sum(), question.covered[:, step]
            )
            for step, group in _groups(keys, shares)
        ]
    return found


def _shares(scale: str, weights: Floats | None, count: int, window: float) -> Floats:
    """What each step's variance counts for in the target's, if windows are independent."""
    if weights is None:
        return np.full(count, 1 / count)
    if scale == "constant":
        return weights * weights.sum() * (abs(weights.sum()) > 1e-9)
    windows = np.minimum(abs(weights) * window, 1)  # one over how many a period holds
    return abs(weights) * (
        windows if scale == "slow" else (window * abs(weights) - windows) / max(window - 1, 1)
    )


def _groups(keys: Ints, shares: Floats) -> Iterator[tuple[int, Ints]]:
    steps = np.flatnonzero(shares > 1e-12 * shares.max(initial=0))
    which = np.unique(keys[steps], axis=0, return_inverse=True)[1].ravel()
    if which.max(initial=0) >= _MOST_PARTS:
        which = (np.cumsum(shares[steps]) - shares[steps] / 2) / shares.sum() * _MOST_PARTS // 1
    for group in np.unique(which):
        own = steps[which == group]
        yield own[len(own) // 2], own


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
        found = []
        for name in dict.fromkeys([self._question.target, self._question.observed]):
            root = on_own_grid(self._result, f"{STORED}root_{name}")
            _, lat, lon = (
                a.transpose(*root.dims[1:]).values.ravel()
                for a in xr.broadcast(root[0], root["lat"], root["lon"])
            )
            values = root.values.reshape(len(root), -1)
            valid = ~np.isnan(values[0])
            found.append(
                (values[:, valid].T.astype(float), sphere.unit_vectors(lat[valid], lon[valid]))
            )
        return found

    @property
    def _like(self) -> Bools:
        return self._question.like[self._arrays["record_index"]]

    def _prior(self, scale: int) -> RootPrior:
        if scale not in self._priors:
            stored, end = self._arrays, int(self._arrays["columns"][: scale + 1].sum())
            columns = slice(end - stored["columns"][scale], end)
            records = stored["record_root"][:, columns]
            bias = np.zeros((1, stored["columns"][scale]))
            if (kinds := stored["kinds"][scale]) and self._like.any():
                own = (
                    ratio(records[:, -kinds:], stored["record_slope"][scale][:, None] ** 2)
                    * stored["record_slope"][scale][:, None]
                )
                bias[0, -kinds:] = own[self._like].mean(axis=0)
            places = np.vstack(
                [*(at for _, at in self._fields), np.zeros((1, 3)), stored["record_place"]]
            )
            taper = partial(_taper, places, stored["taper"][scale], stored["settings"][1])
            root = np.vstack([*(root[:, columns] for root, _ in self._fields), bias, records])
            self._priors[scale] = RootPrior(
                root,
                len(records),
                taper if stored["taper"][scale] or stored["settings"][1] else None,
            )
        return self._priors[scale]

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

    def part(self, scale: int, step: int, share: float, covers: Bools) -> Gaussian:
        stored, prior = self._arrays, self._prior(scale)
        noise = stored["noise"][step, scale]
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
            np.sqrt([[share * stored["factor"][scale]]]),
            covers[:, None],
            covariance.median_of(stored["typical"][scale, self._like]),
            stored["errors"][scale],
            stored["extra"][scale],
            biases=np.array([bias] * bool(stored["kinds"][scale]), int),
            reduce=(lambda rows: rows @ self._projection[0] @ self._projection[1])
            if stored["settings"][2]
            else None,
        )


def _taper(places: Floats, share: float, localisation_km: float, entries: Ints) -> Floats:
    """The bias lies nowhere, and is not tapered."""
    taper = taper_between(places[entries], places, share, localisation_km)
    nowhere = np.linalg.norm(places, axis=1) == 0
    return np.where(nowhere | nowhere[entries, None], 1, taper)
