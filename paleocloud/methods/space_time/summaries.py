"""The summaries of a space-time reconstruction's draws."""

from dataclasses import replace

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays, Output
from paleocloud.analysis.result_grid import Tile
from paleocloud.kernels.arrays import Floats
from paleocloud.methods.space_time.setup import Evolution
from paleocloud.posterior import chains
from paleocloud.posterior.chains import QUANTILES

_SCALARS = {
    "range_deg": ("range of the local changes", "degree"),
    "angle_deg": ("their anisotropy", "degree"),
    "alpha": ("shape of the prior on their variances", "1"),
    "beta": ("its rate", None),
}


def quantiles_in(tile: Tile, name: str, output: Output) -> Floats:
    return np.quantile(tile.read(output, name), QUANTILES, axis=(0, 1))


def posterior_group(setup: Evolution, draws: Arrays) -> xr.Dataset:
    field, (time,), by_draw = setup.field, setup.steps.dims, ("chain", "draw")
    variables = {key: labelled(by_draw, draws[key], *about) for key, about in _SCALARS.items()} | {
        "shift": labelled(
            (*by_draw, "change", "edge"),
            draws["shift"],
            "large-scale change at the domain's edge",
            field.units,
        ),
        "step_sd": labelled(
            (*by_draw, "change"),
            draws["step_sd"],
            "standard deviation of the local change",
            field.units,
        ),
        "gamma": labelled(
            (*by_draw, "edge"), draws["gamma"], "prior mean of the shifts", field.units
        ),
        "eta": labelled((*by_draw, "edge"), draws["eta"], "prior variance of the shifts"),
        "member_weight": labelled(
            (*by_draw, "member"), draws["member_weight"], "member's weight in its ensemble", "1"
        ),
        f"{field.name}_area_mean": labelled(
            (*by_draw, time),
            draws["means"][..., 0],
            "area mean over the cells that are never masked",
            field.units,
        ),
    }
    coords = (
        chains.draw_coords(setup.settings.chains, range(draws["alpha"].shape[1]))
        | setup.steps.coords()
    )
    labels = {
        "change": labelled("change", setup.steps.labels[1:], "the step that a change leads to"),
        "edge": np.array(["north", "south"], object),
        "member": np.array(setup.names, object),
    }
    return xr.Dataset(variables, coords | labels)


def series(setup: Evolution, posterior: xr.Dataset, draws: Arrays) -> xr.Dataset:
    field, (time,), samples, pooled = setup.field, setup.steps.dims, setup.samples, (0, 1)
    if setup.settings.calibrate:  # count the samples themselves, and not their means in each step
        group, sd = setup.binned.group, setup.binned.records["sd"]
        samples = replace(
            samples, step=samples.step[group], record=samples.record[group], precision=sd**-2.0
        )
    name, units, means = field.name, field.units, draws["means"]
    rates = np.diff(means[..., 0], axis=2) * 1000 / setup.steps.step
    count = np.bincount(samples.step, minlength=len(setup.steps))
    variables = {
        f"{name}_area_mean_quantile": labelled(
            ("quantile", time),
            np.quantile(means[..., 0], QUANTILES, axis=pooled),
            "quantiles of the area mean",
            units,
        ),
        f"{name}_rate": labelled(
            ("quantile", "change"),
            np.quantile(rates, QUANTILES, axis=pooled),
            "quantiles of the area mean's rate of change",
            f"{units or 1}/kyr",
        ),
        "sample_count": labelled(time, count, "samples in the step, at their given ages", "1"),
        "record_error": labelled(
            time,
            np.sqrt(
                np.bincount(samples.step, 1 / samples.precision, len(count))
                / np.where(count, count, np.nan)
            ),
            "root-mean-square error of those samples",
            units,
        ),
    }
    return chains.posterior_means(posterior).assign(variables)
