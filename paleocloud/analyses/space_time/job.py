"""A space-time reconstruction: its chains, and the summaries that they build up as they go."""

from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analyses.job import Job
from paleocloud.analyses.labels import labelled, mapped
from paleocloud.analyses.output import Arrays, Output
from paleocloud.analyses.reconstruct import chains
from paleocloud.analyses.reconstruct.chains import QUANTILES, Segment, Stretch
from paleocloud.analyses.reconstruct.grids import Canvas, Tile
from paleocloud.analyses.space_time.experiments import Experiments
from paleocloud.analyses.space_time.setup import Evolution
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.space_time import sampler
from paleocloud.kernels.space_time.model import Model
from paleocloud.messages import Notes

DRAWS, WARM_UP, _SEGMENT = 1000, 150, 50
_LIMITS = (1.05, 100)
_KEPT_FIELDS, _PROBES = 100, 200
_SCALARS = {
    "range_deg": ("range of the local changes", "degree"),
    "angle_deg": ("their anisotropy", "degree"),
    "alpha": ("shape of the prior on their variances", "1"),
    "beta": ("its rate", None),
}


def evolution_job(setup: Evolution, experiments: Experiments | None, notes: Notes) -> Job:
    settings, field, (time,) = setup.settings, setup.field, setup.steps.dims
    count = settings.draws or DRAWS
    every = max(n for n in (1, 2, 5, 10, 25, 50) if n == 1 or count // n >= _KEPT_FIELDS)
    name = f"posterior_fields/{field.name}"

    def work(runner: Runner, output: Output) -> xr.Dataset:
        held = runner.hold("Build model", _held, setup, output)
        kept = range(0, count, every)
        sizes = {
            "chain": (settings.chains, 1),
            "draw": (len(kept), _SEGMENT // every),
            time: (len(setup.steps), len(setup.steps)),
        }
        Canvas(field).create(output, name, sizes, f"thinned draws of {field.name}")
        lengths = (settings.warmup or WARM_UP, count, _SEGMENT)
        draws, sums = chains.run_chains(
            _advance, settings.chains, lengths, setup.seed, runner, output, held, name, every
        )
        posterior = _posterior(setup, draws)
        output.add_group("posterior", posterior)
        output.add_group(
            "posterior_fields",
            Canvas(field)
            .coords()
            .assign_coords(chains.draw_coords(settings.chains, kept) | setup.steps.coords()),
        )
        tiles, quantiles = Canvas(field).tiles(), np.empty((len(QUANTILES), *setup.exposed.shape))
        for tile, part in zip(
            tiles, runner.map("Summarise", _quantiles, tiles, name, output), strict=True
        ):
            quantiles[..., tile.positions] = part
        verdict = chains.convergence(
            posterior, {field.name: rhat_and_ess(draws["probes"])}, _LIMITS, notes
        )
        parts = [
            _maps(setup, sums, settings.chains * count, quantiles),
            setup.records.table(),
            verdict,
            _series(setup, posterior, draws),
        ]
        parts.append(
            chains.traces(
                {key: draws[key] for key in ("range_deg", "angle_deg", "alpha")}
                | {"summed step variance": (draws["step_sd"] ** 2).sum(axis=2)}
            )
        )
        if experiments:
            parts.append(experiments.run(runner, output))
        result = xr.merge(parts, join="exact", compat="override", combine_attrs="no_conflicts")
        return result.assign_coords(setup.steps.coords()).assign_attrs(
            kind="reconstruction", method="space-time", variables=field.name
        )

    unknowns = len(setup.steps) * int(np.prod(setup.lattice.shape))
    memory = 8 * (
        unknowns * (25 + 3 * _SEGMENT // every)
        + 3
        * settings.chains
        * (count // every)
        * len(setup.steps)
        * min(unknowns // len(setup.steps), 3000)
    )
    return Job(work, memory, "Use a coarser grid or longer steps")


def _held(setup: Evolution, output: Output) -> tuple[Evolution, Model, Arrays]:
    model = setup.model()
    return setup, model, output.remember("centre", partial(sampler.centred, model))


def _advance(
    segment: Segment, output: Output, held: tuple[Evolution, Model, Arrays], name: str, every: int
) -> Stretch:
    (setup, model, centre), rng = held, segment.rng
    chain = sampler.Chain(
        model, centre, segment.state or sampler.first_state(model, centre, rng), rng
    )
    if segment.warm:
        for _ in segment.draws:
            chain.tune()
        return Stretch(chain.state, {}, {})
    weights, probes = (
        setup.area_weights().T,
        np.arange(_PROBES) * 0.6180339887 % 1 * setup.exposed.size,
    )
    draws, kept, sums = [], [], np.zeros((2, *setup.exposed.shape))
    for number in segment.draws:
        draw, field = chain.advance(), chain.field()
        draws.append(draw | {"means": field @ weights, "probes": field.ravel()[probes.astype(int)]})
        sums += field, field**2
        if number % every == 0:
            kept.append(np.where(setup.exposed, field, np.nan))
    Canvas(setup.field).write(
        output, name, [segment.chain, segment.draws.start // every, 0], np.array(kept)[None]
    )
    return Stretch(
        chain.state,
        {key: np.array([draw[key] for draw in draws]) for key in draws[0]},
        {"moments": sums},
    )


def _quantiles(tile: Tile, name: str, output: Output) -> Floats:
    return np.quantile(tile.read(output, name), QUANTILES, axis=(0, 1))


def _maps(setup: Evolution, sums: Arrays, count: int, quantiles: Floats) -> xr.Dataset:
    field, (time,) = setup.field, setup.steps.dims
    mean, square = np.where(setup.exposed, sums["moments"] / count, np.nan)
    sd = np.sqrt(np.maximum(square - mean**2, 0) * count / (count - 1))
    variables = {
        f"{field.name}_mean": mapped(field, mean, "posterior mean", field.units, time),
        f"{field.name}_sd": mapped(field, sd, "posterior standard deviation", field.units, time),
        f"{field.name}_quantile": mapped(
            field,
            quantiles,
            "posterior quantiles, from the thinned draws",
            field.units,
            "quantile",
            time,
        ),
    }
    return xr.Dataset(variables, {"quantile": list(QUANTILES)})


def _posterior(setup: Evolution, draws: Arrays) -> xr.Dataset:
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
            (*by_draw, "member"), draws["member_weight"], "weight of the member within its end", "1"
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


def _series(setup: Evolution, posterior: xr.Dataset, draws: Arrays) -> xr.Dataset:
    field, (time,), samples, pooled = setup.field, setup.steps.dims, setup.samples, (0, 1)
    name, units, means = field.name, field.units, draws["means"]
    rates, count = (
        np.diff(means[..., 0], axis=2) * 1000 / setup.steps.step,
        np.bincount(samples.step, minlength=len(setup.steps)),
    )
    pairs = np.unique(np.array([samples.step, samples.record]), axis=1)
    variables = {
        f"{name}_area_mean_sd": labelled(
            time,
            means[..., 0].std(axis=pooled, ddof=1),
            "standard deviation of the area mean",
            units,
        ),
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
        "member_weight_quantile": labelled(
            ("quantile", "member"),
            np.quantile(draws["member_weight"], QUANTILES, axis=pooled),
            "its quantiles",
            "1",
        ),
        "sample_count": labelled(time, count, "samples in the step, at their given ages", "1"),
        "record_count": labelled(
            time,
            np.bincount(pairs[0], minlength=len(count)),
            "records with a sample in the step",
            "1",
        ),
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
    if setup.records["offset"].any():
        for key, values in (
            ("offset", draws["offset"].mean(axis=pooled)),
            ("offset_sd", draws["offset"].std(axis=pooled)),
        ):
            variables[f"record_{key}"] = labelled(
                "record",
                setup.records.spread(values),
                "the record less the field: posterior " + ("sd" if "_" in key else "mean"),
                units,
            )
    result = posterior.mean(["chain", "draw"], keep_attrs=True).assign(variables)
    if not setup.settings.indices:
        return result
    regions = {
        f"{name}_index": labelled(
            (time, "index"), means[..., 1:].mean(axis=pooled), "area mean in a region", units
        ),
        f"{name}_index_sd": labelled(
            (time, "index"),
            means[..., 1:].std(axis=pooled, ddof=1),
            "its standard deviation",
            units,
        ),
    }
    return result.assign(regions).assign_coords(
        index=np.array(list(setup.settings.indices), object)
    )
