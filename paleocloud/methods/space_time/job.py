"""A space-time reconstruction: its chains, and the summaries that they build up as they go."""

from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis import chains
from paleocloud.analysis.chains import QUANTILES, Segment, Stretch
from paleocloud.analysis.gross_errors import record_weights
from paleocloud.analysis.job import NUMBA_BYTES, Inputs, Job, field_named
from paleocloud.analysis.output import Output
from paleocloud.analysis.record_table import record_table
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.space_time import sampler
from paleocloud.kernels.space_time.screening import level_weights
from paleocloud.messages import Notes
from paleocloud.methods.space_time import record_errors, summaries, uncertainty, withholding
from paleocloud.methods.space_time.experiments import Experiments
from paleocloud.methods.space_time.settings import Checks, Settings
from paleocloud.methods.space_time.setup import Evolution, Held, set_up
from paleocloud.methods.space_time.stored_ends import completed

DRAWS, WARM_UP, _SEGMENT = 1000, 150, 50
_LIMITS = (1.05, 100)
_KEPT_FIELDS, _PROBES, _FOLDS = 100, 200, 5


__all__ = ["completed", "job"]


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    setup, experiments = set_up(settings, inputs, notes), None
    if checks and checks.field:
        truth = field_named(inputs.fields, checks.field, "validate.field")[0]
        experiments = Experiments(setup, truth, checks)
    folds = None
    if checks and (checks.folds or not checks.field):
        folds = withholding.folds_of(setup, checks.folds or _FOLDS)
    field, (time,) = setup.field, setup.steps.dims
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
        ResultGrid(field).create(output, name, sizes, f"thinned draws of {field.name}")
        lengths = (settings.warmup or WARM_UP, count, _SEGMENT)
        draws, sums = chains.run_chains(
            _advance, settings.chains, lengths, setup.seed, runner, output, held, name, every
        )
        posterior = summaries.posterior_group(setup, draws).merge(
            record_errors.posterior(setup, draws)
        )
        output.add_group("posterior", posterior)
        output.add_group(
            "posterior_fields",
            ResultGrid(field)
            .coords()
            .assign_coords(chains.draw_coords(settings.chains, kept) | setup.steps.coords()),
        )
        tiles, quantiles = (
            ResultGrid(field).tiles(),
            np.empty((len(QUANTILES), *setup.exposed.shape)),
        )
        for tile, part in zip(
            tiles, runner.map("Summarise", summaries.quantiles_in, tiles, name, output), strict=True
        ):
            quantiles[..., tile.positions] = part
        verdict = chains.convergence(
            posterior, {field.name: rhat_and_ess(draws["probes"])}, _LIMITS, notes
        )
        mean = sums["moments"][0] / (settings.chains * count)
        record_errors.note_misfit(setup, mean, draws["offset"].mean(axis=(0, 1)), notes)
        weights = sums["weight"] / (settings.chains * count)
        if settings.errors == "gaussian":
            weights = np.minimum(weights, runner.call("Screen records", _screened, held))
        parts = [
            summaries.maps(setup, sums, settings.chains * count, quantiles),
            record_table(setup.records),
            verdict,
            summaries.series(setup, posterior, draws),
            record_errors.summary(setup, draws),
            record_errors.values(setup, draws),
            record_weights(setup.records, weights, settings.errors, notes),
        ]
        parts.append(
            chains.traces(
                {key: draws[key] for key in ("range_deg", "angle_deg", "alpha")}
                | {"summed step variance": (draws["step_sd"] ** 2).sum(axis=2)}
            )
        )
        if checks and folds is not None:
            parts.append(withholding.withheld(setup, held, folds, checks.draws, runner, output))
        if experiments:
            parts.append(experiments.run(runner, output))
        parts.append(
            uncertainty.store(setup, record_errors.as_independent(setup, draws, weights), draws)
        )
        result = xr.merge(parts, join="exact", compat="override", combine_attrs="no_conflicts")
        return result.assign_coords(setup.steps.coords()).assign_attrs(variables=field.name)

    unknowns = len(setup.steps) * int(np.prod(setup.lattice.shape))
    memory = 8 * (
        unknowns * (25 + 3 * _SEGMENT // every)
        + 3
        * settings.chains
        * (count // every)
        * len(setup.steps)
        * min(unknowns // len(setup.steps), 3000)
    )
    iterations = settings.chains * (count + (settings.warmup or WARM_UP)) * (2 if checks else 1)
    seconds = 2 + iterations * (0.01 + 2e-6 * unknowns)
    remedy = "Use a coarser grid or longer steps"
    return Job(work, NUMBA_BYTES + memory, remedy, setup.records, seconds=seconds)


def _held(setup: Evolution, output: Output) -> Held:
    model = setup.model()
    return setup, model, output.remember("centre", partial(sampler.centred, model))


def _screened(held: Held) -> Floats:
    return level_weights(held[1])


def _advance(segment: Segment, output: Output, held: Held, name: str, every: int) -> Stretch:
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
    ResultGrid(setup.field).write(
        output, name, [segment.chain, segment.draws.start // every, 0], np.array(kept)[None]
    )
    return Stretch(
        chain.state,
        {key: np.array([draw[key] for draw in draws]) for key in draws[0] if key != "weight"},
        {"moments": sums, "weight": np.sum([draw["weight"] for draw in draws], axis=0)},
    )
