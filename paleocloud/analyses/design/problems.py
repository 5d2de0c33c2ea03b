"""From fields and sites to the arrays of a design problem. This runs on a worker."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analyses.design.layout import Layout, Model
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.problem import Localisation, Problem, anomalies, compress
from paleocloud.kernels.stations import gaussianised
from paleocloud.messages import InputError
from paleocloud.prepare.field import Field
from paleocloud.study.design import Target


def proxy_series(layout: Layout, model: Model) -> Floats:
    """The proxy model's output, (site, time)."""
    series = {
        name: (("site", "time"), model.fields[name].series(cells))
        for name, cells in model.cells.items()
    }
    at_sites = layout.sites.assign(series).assign_coords(year=("time", model.first.years))
    return layout.proxy(at_sites)


def noise_variance(sites: xr.Dataset, proxies: Floats, target: Target) -> Floats:
    """A target's own error, which only stations have, comes before the sites'."""
    error, snr = sites["error"].values, sites["snr"].values
    if target.noise:
        key, level = target.noise
        error, snr = (
            np.full(len(snr), level if key == name else np.nan) for name in ("error", "snr")
        )
    return np.where(np.isnan(error), proxies.var(axis=1, ddof=1) / snr**2, error**2)


def weighted_tiles(field: Field, target: Target) -> Iterator[Floats]:
    """A target's anomalies times the root of their area weights."""
    if target.mean_over:
        yield anomalies(field.area_mean(target.mean_over))[None]
        return
    roots = np.sqrt(field.weights())
    for cells, series in field.tiles():
        yield roots[cells, None] * anomalies(series)


def scaled(rows: Floats, field: Field, target: Target) -> Floats:
    """Rows whose variances add up to the target's weight."""
    total = np.vdot(rows, rows) / (rows.shape[1] - 1)
    if not total > 0:
        raise InputError(f"{field.label}: it does not vary in time. Check `variable` and `region`.")
    rows *= np.sqrt(target.weight / total)
    return rows


def ensemble_problem(layout: Layout, model: Model) -> Problem:
    proxies = anomalies(proxy_series(layout, model))
    steps, half_width = proxies.shape[1], layout.design.localisation_km
    parts = []
    for target in layout.targets:
        field = model.fields[target.field]
        tiles = weighted_tiles(field, target)
        parts.append(
            scaled(
                np.concatenate(list(tiles)) if half_width else compress(tiles, steps), field, target
            )
        )
    return Problem(
        np.concatenate(parts) if half_width else compress(parts, steps),
        proxies,
        noise_variance(layout.sites, proxies, layout.targets[0]),
        _localisation(layout, model, half_width) if half_width else None,
        layout.covered(model.first),
    )


def reduced_problem(layout: Layout, model: Model) -> Problem:
    """The target is what its leading EOFs hold; records see all of the field."""
    proxies, parts = anomalies(proxy_series(layout, model)), []
    for target in layout.targets:
        field = model.fields[target.field]
        kept = field.modes().leading(layout.design.modes)
        if target.mean_over:
            rows: Floats = next(weighted_tiles(field, target)) @ kept.amplitudes @ kept.amplitudes.T
        else:
            rows = (kept.amplitudes * np.sqrt(kept.variances)).T
        parts.append(scaled(rows, field, target))
    return Problem(
        np.concatenate(parts), proxies, noise_variance(layout.sites, proxies, layout.targets[0])
    )


def station_problems(layout: Layout, model: Model) -> list[Problem]:
    """One for each variable: its area mean, as its own series at the stations tell it."""
    transform = gaussianised if layout.design.gaussian else anomalies
    problems = []
    for target in layout.targets:
        field = model.fields[target.field]
        weights = field.weights(target.mean_over)
        index = np.sum(
            [weights[cells] @ transform(series) for cells, series in field.tiles(weights > 0)],
            axis=0,
        )
        series = transform(field.series(model.cells[field.name]))
        noise = noise_variance(layout.sites, series, target)
        problems.append(Problem(scaled(index[None], field, target), series, noise))
    return problems


def problems_of(layout: Layout, model: Model) -> list[Problem]:
    """The problems that take turns to pick; all methods but that for stations have one."""
    if layout.design.method == "stations":
        return station_problems(layout, model)
    return [
        (ensemble_problem if layout.design.method == "ensemble" else reduced_problem)(layout, model)
    ]


def _localisation(layout: Layout, model: Model, half_width_km: float) -> Localisation:
    sites = sphere.unit_vectors(*model.site_centres)

    def towards(target: Target) -> Floats:
        if target.mean_over:
            return np.ones((len(sites), 1))  # an area mean lies nowhere, so it is not tapered
        field = model.fields[target.field]
        cells = sphere.unit_vectors(field.lat[field.valid], field.lon[field.valid])
        return sphere.taper(sites, cells, half_width_km)

    to_target = np.concatenate([towards(target) for target in layout.targets], axis=1)
    return Localisation(to_target, sphere.taper(sites, sites, half_width_km))
