"""A time slice: its chains, and the summaries of their draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analyses.job import Job
from paleocloud.analyses.labels import labelled, mapped
from paleocloud.analyses.output import Arrays, Output
from paleocloud.analyses.reconstruct import chains
from paleocloud.analyses.reconstruct.chains import QUANTILES, Segment, Stretch
from paleocloud.analyses.reconstruct.grids import Canvas, Tile
from paleocloud.analyses.time_slice import models, taxa, validation
from paleocloud.analyses.time_slice.setup import Slice
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.scores import mean_present
from paleocloud.kernels.time_slice import sampler, tuning
from paleocloud.kernels.time_slice.fields import fields
from paleocloud.kernels.time_slice.model import Model
from paleocloud.messages import Notes
from paleocloud.study.validate import Validate

DRAWS, WARM_UP, _SEGMENT = 1000, 200, 250
_LIMITS = (1.01, 200)
_PRIOR_STREAM = 2**31


def slice_job(setup: Slice, checks: Validate | None, notes: Notes) -> Job:
    settings = setup.settings
    count = settings.draws or DRAWS
    size = int(np.clip(2**22 // setup.members[0].size, 10, _SEGMENT))
    notes.tell(
        f"The {settings.process} process with a {settings.covariance} covariance, "
        f"{'' if settings.calibrate else 'not '}calibrated."
    )

    def work(runner: Runner, output: Output) -> xr.Dataset:
        fitted = models.fit(setup, runner, output)
        held = runner.hold("Hold inputs", tuple, [setup, fitted])
        model = runner.hold("Build model", _model, held)
        taus = range(len(fitted.sets) if settings.covariance == "shrinkage" else 1)
        proposal = tuning.Proposal(list(runner.map("Tune", tuning.find_peak, taus, model)))
        for field in setup.fields:
            Canvas(field).create(
                output,
                f"posterior/{field.name}",
                {"chain": (settings.chains, 1), "draw": (count, size)},
                field.name,
            )
        lengths = (settings.warmup or WARM_UP, count, size)
        draws, _ = chains.run_chains(
            _advance, settings.chains, lengths, setup.seed, runner, output, held, model, proposal
        )
        posterior = _posterior(setup, draws)
        output.add_group("posterior", posterior.merge(Canvas(setup.fields[0]).coords()))
        maps = _maps(setup, draws, model, runner, output)
        diagnosed = {
            f.name: (maps[f"{f.name}_r_hat"].values, maps[f"{f.name}_ess"].values)
            for f in setup.fields
        }
        parts = [
            maps,
            setup.records.table(),
            chains.convergence(posterior, diagnosed, _LIMITS, notes),
            *_summaries(setup, fitted, posterior, draws),
        ]
        if setup.pollen:
            taxa.note_drift(setup, draws["means"][:, :, 0].mean(axis=(0, 1)), notes)
            parts.append(runner.call("Local estimates", taxa.describe, held, checks is not None))
        if checks:
            parts += validation.validate(setup, checks, held, model, draws, runner, output, notes)
        attrs = {
            "kind": "reconstruction",
            "method": "time-slice",
            "variables": " ".join(f.name for f in setup.fields),
        }
        return xr.merge(
            parts, join="exact", compat="override", combine_attrs="no_conflicts"
        ).assign_attrs(attrs)

    state = len(set(setup.cell)) * len(setup.fields)
    memory = 8 * state**2 * (len(setup.members) + 8) + 32 * settings.chains * count * min(
        setup.members.shape[1], 3000
    )
    return Job(work, memory, "Use a coarser grid or fewer draws")


def _model(held: tuple[Slice, models.Fitted]) -> Model:
    return models.model_of(*held, held[0].settings.process, held[0].settings.covariance)


def _advance(
    segment: Segment,
    output: Output,
    held: tuple[Slice, models.Fitted],
    model: Model,
    proposal: tuning.Proposal,
) -> Stretch:
    setup, rng = held[0], segment.rng
    chain = sampler.Chain(
        model, proposal, segment.state or sampler.first_state(model, proposal, rng), rng
    )
    draws = chain.run(len(segment.draws), tune=segment.warm)
    if segment.warm:
        return Stretch(chain.state, {}, {})
    climate = np.maximum(fields(model, draws, rng), setup.floor)
    for v, field in enumerate(setup.fields):
        Canvas(field).write(
            output,
            f"posterior/{field.name}",
            [segment.chain, segment.draws.start],
            climate[None, ..., v],
        )
    lead, weights = setup.fields[0], draws["weights"]
    regions = np.array(
        [lead.weights(region)[lead.valid] for region in (None, *setup.settings.indices.values())]
    )
    unpacked = map(np.array, zip(*map(model.unpack, draws["theta"]), strict=True))
    draws |= dict(zip(("factor", "error", "correlation"), unpacked, strict=True))
    draws["member_weight"] = (
        np.array([rng.dirichlet(0.5 + z) for z in weights])
        if model.prior.process == "kernel"
        else weights
    )
    del draws["climate"]
    return Stretch(
        chain.state,
        draws | {"means": regions @ climate, "roughness": roughness(setup, climate)},
        {},
    )


def roughness(setup: Slice, climate: Floats) -> Floats:
    """Eq. 3.31, (draw, variable): half the mean square gradient, from cell to cell."""
    lead = setup.fields[0]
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
        steps[..., (apart > 1.5 * np.median(apart)) | (apart == 0)] = np.nan  # not neighbours
        total = (
            total
            + np.moveaxis(
                np.nan_to_num(mean_present(np.array([steps, np.roll(steps, 1, -1)]))), -1, axis
            )
            ** 2
        )
    return total.reshape(*grids.shape[:2], -1)[..., lead.valid] @ lead.weights()[lead.valid] / 2


def _posterior(setup: Slice, draws: Arrays) -> xr.Dataset:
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
    if draws["correlation"].any():
        variables["sample_correlation"] = labelled(
            by_draw, draws["correlation"], "correlation of errors within a record", "1"
        )
    if settings.covariance == "shrinkage" and settings.shrinkage is None:
        variables["shrinkage_set"] = labelled(
            by_draw, draws["tau"], "number of the member whose shrinkage set is used"
        )
    coords = chains.draw_coords(settings.chains, range(draws["tau"].shape[1])) | {
        "member": np.array(setup.names, object)
    }
    return xr.Dataset(variables, coords)


def _summaries(
    setup: Slice, fitted: models.Fitted, posterior: xr.Dataset, draws: Arrays
) -> Iterator[xr.Dataset]:
    scalars = {str(name): v.values for name, v in posterior.data_vars.items() if v.ndim == 2}
    yield chains.traces(scalars)
    yield (
        posterior[["member_weight", *scalars]]
        .mean(["chain", "draw"], keep_attrs=True)
        .drop_vars("shrinkage_set", errors="ignore")
    )
    variables = {
        "member_weight_quantile": labelled(
            ("quantile", "member"),
            np.quantile(draws["member_weight"], QUANTILES, axis=(0, 1)),
            "its quantiles",
            "1",
        )
    }
    if setup.settings.process == "kernel":
        variables["kernel_probability"] = labelled(
            "member", draws["weights"].mean(axis=(0, 1)), "probability of the member's kernel", "1"
        )
    of_members = roughness(setup, setup.members)
    for v, field in enumerate(setup.fields):
        name, means = field.name, draws["means"][..., v]
        variables[f"{name}_area_mean_sd"] = labelled(
            (), means[..., 0].std(ddof=1), "standard deviation of the area mean", field.units
        )
        variables[f"{name}_roughness"] = labelled(
            "quantile",
            np.quantile(draws["roughness"][..., v], QUANTILES),
            "half the mean square change from cell to cell",
        )
        variables[f"{name}_roughness_member"] = labelled(
            "member", of_members[:, v], "the same in each member"
        )
        if setup.settings.indices:
            variables[f"{name}_index"] = labelled(
                "index", means[..., 1:].mean(axis=(0, 1)), "area mean in a region", field.units
            )
            variables[f"{name}_index_sd"] = labelled(
                "index",
                means[..., 1:].std(axis=(0, 1), ddof=1),
                "its standard deviation",
                field.units,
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
    indices = (
        {"index": np.array(list(setup.settings.indices), object)} if setup.settings.indices else {}
    )
    yield xr.Dataset(variables, {"quantile": list(QUANTILES)} | indices)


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


def _maps(setup: Slice, draws: Arrays, model: Model, runner: Runner, output: Output) -> xr.Dataset:
    variables, tiles = {}, Canvas(setup.fields[0]).tiles()
    for v, field in enumerate(setup.fields):
        shared = (
            field.name,
            v,
            setup.reference[:, v],
            draws["factor"][..., v].ravel(),
            model,
            output,
        )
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
    tile: Tile, name: str, v: int, reference: Floats, factors: Floats, model: Model, output: Output
) -> Floats:
    by_chain = tile.read(output, f"posterior/{name}").astype(float)
    draws, members = (
        by_chain.reshape(-1, len(tile.positions)),
        model.prior.members[:, tile.positions, v],
    )
    rng, mean, quantiles = (
        generator(0, _PRIOR_STREAM),
        draws.mean(axis=0),
        np.quantile(draws, QUANTILES, axis=0),
    )
    noise = np.resize(factors, 4000) * rng.standard_normal(4000)
    prior = model.prior.draw_weights(rng, 4000) @ members + np.outer(
        noise, model.prior.covariances[0].sd[tile.positions, v]
    )
    reduction = (
        1
        - (quantiles[-1] - quantiles[0])
        / np.diff(np.quantile(prior, [0.05, 0.95], axis=0), axis=0)[0]
    )
    own = reference[tile.positions]
    return np.array(
        [
            mean,
            draws.std(axis=0, ddof=1),
            members.mean(axis=0),
            mean - own,
            (draws > own).mean(axis=0),
            reduction,
            *rhat_and_ess(by_chain),
            *quantiles,
        ]
    )
