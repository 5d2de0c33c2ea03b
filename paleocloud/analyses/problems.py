"""From fields and sites to the arrays of a design problem. This runs on a worker."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analyses.layout import Layout, Model
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.problem import Localisation, Problem, compress
from paleocloud.messages import InputError
from paleocloud.prepare.field import Field
from paleocloud.study.design import Target


def anomalies(series: Floats) -> Floats:
    """Departures from each row's mean; exactly zero for a row that never changes."""
    shifted = series - series[..., :1]
    return shifted - shifted.mean(axis=-1, keepdims=True)


def proxy_series(layout: Layout, model: Model) -> Floats:
    """The proxy model's output, (site, time)."""
    series = {
        name: (("site", "time"), model.fields[name].series(cells))
        for name, cells in model.cells.items()
    }
    at_sites = layout.sites.assign(series).assign_coords(year=("time", model.first.years))
    return layout.proxy(at_sites)


def noise_variance(sites: xr.Dataset, proxies: Floats) -> Floats:
    error, snr = sites["error"].values, sites["snr"].values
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
        noise_variance(layout.sites, proxies),
        _localisation(layout, model, half_width) if half_width else None,
        layout.covered(model.first),
    )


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
