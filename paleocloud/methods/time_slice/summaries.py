"""The summaries of a time slice's draws."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.output import Arrays, Output
from paleocloud.analysis.result_grid import ResultGrid, Tile
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.scores import mean_present
from paleocloud.methods.time_slice import models
from paleocloud.methods.time_slice.setup import Slice
from paleocloud.posterior import chains
from paleocloud.posterior.chains import QUANTILES
from paleocloud.prepare.fields.field import Field

_PRIOR_STREAM, PRIOR_DRAWS = 2**31, 4000  # as many draws as the posterior has by default
_NEIGHBOURS = 1.5  # in grid spacings: halfway between the next cell and the one after it

_MAPS = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "prior_mean": "ensemble mean",
    "anomaly": "posterior mean less the reference: the climatology, zero or the ensemble mean",
    "probability_above": "probability of lying above the reference",
    "uncertainty_reduction": "1 − the width of the 90% interval over that of the prior",
    "r_hat": "rank-normalised R-hat",
    "ess": "bulk effective sample size",
}


def roughness(setup: Slice, climate: Floats) -> Floats:
    """Eq. 3.31, (draw, variable): half the mean square gradient, from cell to cell."""
    return np.hstack(
        [_roughness(f, climate[:, setup.valid[:, v], v, None]) for v, f in enumerate(setup.fields)]
    )


def _roughness(lead: Field, climate: Floats) -> Floats:
    if len(lead.shape) < 2:
        return np.full(climate.shape[::2], np.nan)
    grids = np.full((len(climate), climate.shape[2], lead.valid.size), np.nan)
    grids[..., lead.valid] = climate.mT
    grids = grids.reshape(*grids.shape[:2], *lead.shape)
    total: Floats = np.zeros(grids.shape)
    for axis, along in (
        (2, lead.lat.reshape(lead.shape)[:, 0]),
        (3, lead.lon.reshape(lead.shape)[0]),
    ):
        apart = abs((np.diff(along, append=along[0]) + 180) % 360 - 180)
        steps = np.moveaxis(abs(np.roll(grids, -1, axis) - grids), axis, -1)
        steps[..., (apart > _NEIGHBOURS * np.median(apart)) | (apart == 0)] = np.nan
        total = (
            total
            + np.moveaxis(
                np.nan_to_num(mean_present(np.array([steps, np.roll(steps, 1, -1)]))), -1, axis
            )
            ** 2
        )
    return total.reshape(*grids.shape[:2], -1)[..., lead.valid] @ lead.weights()[lead.valid] / 2


def posterior_group(setup: Slice, draws: Arrays) -> xr.Dataset:
    by_draw, settings = ("chain", "draw"), setup.settings
    variables = {
        "member_weight": labelled(
            (*by_draw, "member"), draws["member_weight"], "weight of the member", "1"
        )
    }
    for v, field in enumerate(setup.fields):
        variables[f"{field.name}_area_mean"] = labelled(
            by_draw, draws["means"][:, :, 0, v], "area mean", field.units
        )
        if settings.calibrate:
            variables[f"{field.name}_spread_factor"] = labelled(
                by_draw, draws["factor"][..., v], "factor on the prior's standard deviation", "1"
            )
            variables[f"{field.name}_extra_error"] = labelled(
                by_draw, draws["error"][..., v], "extra error of a record", field.units
            )
    if np.any(draws.get("correlation")):
        variables["sample_correlation"] = labelled(
            by_draw, draws["correlation"], "correlation of errors within a record", "1"
        )
    if settings.covariance == "shrinkage" and settings.shrinkage is None:
        variables["shrinkage_set"] = labelled(
            by_draw, draws["tau"], "number of the member whose shrinkage set is used"
        )
    if settings.covariance == "glasso" and len(settings.penalties) > 1:
        variables["glasso_penalty"] = labelled(
            by_draw, np.take(settings.penalties, draws["tau"]), "glasso penalty"
        )
    coords = chains.draw_coords(settings.chains, range(draws["tau"].shape[1])) | {
        "member": np.array(setup.names, object)
    }
    return xr.Dataset(variables, coords)


def scalars_and_weights(
    setup: Slice, fitted: models.Fitted, posterior: xr.Dataset, draws: Arrays
) -> Iterator[xr.Dataset]:
    scalars = {str(name): v.values for name, v in posterior.data_vars.items() if v.ndim == 2}
    unmeasured = {key for key in scalars if key.endswith("_extra_error") and not scalars[key].any()}
    yield chains.traces({key: trace for key, trace in scalars.items() if key not in unmeasured})
    means = chains.posterior_means(posterior[["member_weight", *scalars]])
    yield means.drop_vars("shrinkage_set", errors="ignore")
    variables = {}
    if setup.settings.process == "kernel":
        variables["kernel_probability"] = labelled(
            "member", draws["weights"].mean(axis=(0, 1)), "probability of the member's kernel", "1"
        )
    of_members = roughness(setup, setup.members)
    for v, field in enumerate(setup.fields):
        name = field.name
        variables[f"{name}_area_mean_member"] = labelled(
            "member",
            setup.members[..., v] @ setup.weights()[:, v],
            "each member's area mean",
            field.units,
        )
        variables[f"{name}_roughness"] = labelled(
            "quantile",
            np.quantile(draws["roughness"][..., v], QUANTILES),
            "half the mean square change from cell to cell",
        )
        variables[f"{name}_roughness_member"] = labelled(
            "member", of_members[:, v], "the same in each member"
        )
    if "shrinkage_set" in posterior:
        variables["shrinkage_alpha"] = labelled(
            "member", [s.alpha for s in fitted.sets], "α fitted to the member", "1"
        )
        variables["shrinkage_probability"] = labelled(
            "member",
            np.bincount(draws["tau"].ravel(), minlength=len(fitted.sets)) / draws["tau"].size,
            "probability of that set",
            "1",
        )
        for v, field in enumerate(setup.fields):
            variables[f"{field.name}_shrinkage_range"] = labelled(
                "member", [s.ranges[v] for s in fitted.sets], "range fitted to the member", "degree"
            )
            variables[f"{field.name}_shrinkage_angle"] = labelled(
                "member", [s.angles[v] for s in fitted.sets], "angle fitted to the member", "degree"
            )
    yield xr.Dataset(variables)
    if "glasso_penalty" in posterior:
        penalties = setup.settings.penalties
        shares = np.bincount(draws["tau"].ravel(), minlength=len(penalties)) / draws["tau"].size
        chance = labelled("penalty", shares, "probability of the glasso penalty", "1")
        yield xr.Dataset({"penalty_probability": chance}, {"penalty": penalties})


def maps(
    setup: Slice,
    references: Sequence[Floats | None],
    draws: Arrays,
    model: models.Model,
    runner: Runner,
    output: Output,
) -> xr.Dataset:
    variables = {}
    factor = draws.get("factor", np.ones((1, len(setup.fields))))
    small = draws.get("small_scale", 0 * factor)
    for v, field in enumerate(setup.fields):
        tiles, cells = ResultGrid(field).tiles(), np.flatnonzero(setup.valid[:, v])
        spreads = [
            np.resize(drawn, PRIOR_DRAWS) for drawn in (draws["tau"], factor[..., v], small[..., v])
        ]
        shared = (field.name, v, cells, references[v], spreads, model, output)
        values = np.empty((len(_MAPS) + len(QUANTILES), field.valid.sum()))
        for tile, part in zip(
            tiles, runner.map(f"Summarise {field.name}", _summarise, tiles, *shared), strict=True
        ):
            values[:, tile.positions] = part
        for i, (key, what) in enumerate(_MAPS.items()):
            variables[f"{field.name}_{key}"] = mapped(
                field, values[i], what, field.units if i < 4 else "1"
            )
        variables[f"{field.name}_quantile"] = mapped(
            field, values[len(_MAPS) :], "posterior quantiles", field.units, "quantile"
        )
    return xr.Dataset(variables)


def _summarise(
    tile: Tile,
    name: str,
    v: int,
    cells: Ints,
    reference: Floats,
    spreads: list[np.ndarray],
    model: models.Model,
    output: Output,
) -> Floats:
    """`cells` are the field's among the slice's; `spreads`, draws of τ, the factor and the small scale."""
    by_chain = tile.read(output, f"posterior/{name}").astype(float)
    draws = by_chain.reshape(-1, len(tile.positions))
    members = model.prior.members[:, cells[tile.positions], v]
    rng = generator(0, _PRIOR_STREAM)
    mean = draws.mean(axis=0)
    quantiles = np.quantile(draws, QUANTILES, axis=0)
    tau, factor, small = spreads
    sd = np.array([choice.sd[cells[tile.positions], v] for choice in model.prior.covariances])[tau]
    if model.prior.global_offset:
        small = np.hypot(small, model.prior.global_offset.sd[0, v])
    noise = np.hypot(factor[:, None] * sd, small[:, None]) * rng.standard_normal((PRIOR_DRAWS, 1))
    prior = model.prior.draw_weights(rng, PRIOR_DRAWS) @ members + noise
    prior_quantiles = np.quantile(prior, QUANTILES, axis=0)
    reduction = 1 - (quantiles[-1] - quantiles[0]) / (prior_quantiles[-1] - prior_quantiles[0])
    reference = reference[tile.positions]
    return np.array(
        [
            mean,
            draws.std(axis=0, ddof=1),
            members.mean(axis=0),
            mean - reference,
            (draws > reference).mean(axis=0),
            reduction,
            *rhat_and_ess(by_chain),
            *quantiles,
        ]
    )
