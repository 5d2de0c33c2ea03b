"""From fields and sites to the arrays of a design problem. This runs on a worker."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analysis.design.layout import Layout, Model
from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.design.problem import CorrelatedError
from paleocloud.messages import InputError
from paleocloud.prepare.fields.field import Field
from paleocloud.study.design import Design, Target

_SMALL_STEP = 0.01  # standard deviations: the step of the finite difference for a PSM's slope


def proxy_series(layout: Layout, model: Model) -> Floats:
    """The output of the proxy system model (PSM), (site, time)."""
    return layout.proxy(_at_sites(layout, model))


def proxy_response(layout: Layout, model: Model, name: str) -> Floats:
    """The mean change of each site's proxy for a unit rise of the field `name`, (site,)."""
    at_sites = _at_sites(layout, model)
    if name not in model.cells:
        return np.zeros(at_sites.sizes["site"])
    step = _SMALL_STEP * (float(at_sites[name].std("time").mean()) or 1)
    raised = at_sites.assign({name: at_sites[name] + step})
    return (layout.proxy(raised) - layout.proxy(at_sites)).mean(axis=1) / step


def _at_sites(layout: Layout, model: Model) -> xr.Dataset:
    series = {
        name: (("site", "time"), model.fields[name].series(cells))
        for name, cells in model.cells.items()
    }
    return layout.sites.assign(series).assign_coords(year=("time", model.first.years))


def record_errors(
    layout: Layout, model: Model, proxies: Floats, target: Target
) -> tuple[Floats, CorrelatedError | None]:
    """The variance of a record's independent error at each site, and the correlated error."""
    return split_errors(
        layout.design, _noise_variance(layout.sites, proxies, target), *model.site_centres
    )


def split_errors(
    design: Design, variance: Floats, lat: Floats, lon: Floats
) -> tuple[Floats, CorrelatedError | None]:
    share = design.error_correlation
    if not share:
        return variance, None
    places = sphere.unit_vectors(lat, lon)
    correlated = CorrelatedError(np.sqrt(share * variance), places, design.error_correlation_km)
    return (1 - share) * variance, correlated


def _noise_variance(sites: xr.Dataset, proxies: Floats, target: Target) -> Floats:
    """A target's own error, which only stations have, comes before the sites'."""
    error, snr = sites["error"].values, sites["snr"].values
    if target.noise:
        key, noise = target.noise
        error, snr = (
            np.full(len(snr), noise if key == name else np.nan) for name in ("error", "snr")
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
