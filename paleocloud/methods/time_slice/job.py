"""A time slice: its chains and what is made of them."""

import math

import numpy as np
import xarray as xr

from paleocloud.analysis import chains
from paleocloud.analysis.chains import Segment, Stretch
from paleocloud.analysis.job import FLOPS, NUMBA_BYTES, Inputs, Job
from paleocloud.analysis.output import Output
from paleocloud.analysis.record_table import record_table
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.time_slice import tuning
from paleocloud.kernels.time_slice.emulator import Emulator
from paleocloud.kernels.time_slice.model import Model
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.messages import Notes
from paleocloud.methods.time_slice import (
    experiments,
    models,
    record_errors,
    running,
    summaries,
    taxa,
    uncertainty,
    validation,
)
from paleocloud.methods.time_slice.settings import Checks, Settings
from paleocloud.methods.time_slice.setup import set_up

DRAWS, WARM_UP, _SEGMENT = 1000, 200, 250
_LIMITS = (1.01, 200)


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    setup = set_up(settings, inputs, bool(checks and checks.compare), notes)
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
        proposal = runner.hold("Tune", running.proposal_for, model)
        for field in setup.fields:
            ResultGrid(field).create(
                output,
                f"posterior/{field.name}",
                {"chain": (settings.chains, 1), "draw": (count, size)},
                field.name,
            )
        lengths = (settings.warmup or WARM_UP, count, size)
        draws, _ = chains.run_chains(
            _advance, settings.chains, lengths, setup.seed, runner, output, held, model, proposal
        )
        posterior = summaries.posterior_group(setup, draws).merge(
            record_errors.posterior(setup, draws)
        )
        output.add_group("posterior", posterior.merge(ResultGrid(setup.fields[0]).coords()))
        maps = summaries.maps(setup, draws, model, runner, output)
        diagnosed = {
            f.name: (maps[f"{f.name}_r_hat"].values, maps[f"{f.name}_ess"].values)
            for f in setup.fields
        }
        parts = [
            maps,
            record_table(setup.records),
            chains.convergence(posterior, diagnosed, _LIMITS, notes),
            *summaries.scalars_and_weights(setup, fitted, posterior, draws),
        ]
        kept = {
            key: draws[key] for key in draws.keys() & {"theta", "tau", "weights", "record_weights"}
        }
        parts.append(runner.call("Store the covariance", uncertainty.store, held, model, kept))
        if setup.pollen:
            taxa.note_drift(setup, draws["means"][:, :, 0].mean(axis=(0, 1)), notes)
            parts.append(runner.call("Local estimates", taxa.describe, held, checks is not None))
        else:
            parts += record_errors.describe(setup, posterior, draws, held, model, runner, notes)
        if checks:
            parts.append(validation.validate(setup, checks, held, model, draws, runner, notes))
            parts += experiments.experiments(setup, checks, held, runner, output, notes)
        return xr.merge(
            parts, join="exact", compat="override", combine_attrs="no_conflicts"
        ).assign_attrs(variables=" ".join(f.name for f in setup.fields))

    state, cells = len(set(setup.cell)) * len(setup.fields), setup.members.shape[1]
    sampling = 8 * state**2 * (len(setup.members) + 12) + 32 * size * setup.members[0].size
    tile = max(math.prod(ResultGrid(field).chunk) for field in setup.fields)
    summarising = 32 * (settings.chains * count + summaries.PRIOR_DRAWS) * tile
    a_draw = 1e-3 + state**3 / FLOPS + 1e-6 * cells
    plain = not (checks or setup.pollen) and settings.shrinkage  # anything else takes long to fit
    seconds = (
        settings.chains * (count + (settings.warmup or WARM_UP)) * a_draw if plain else math.inf
    )
    memory = NUMBA_BYTES + max(sampling, summarising + 8 * state**2 * len(setup.members))
    return Job(work, memory, "Use a coarser grid or fewer draws", setup.records, seconds=seconds)


def _model(held: models.Held) -> Model | ValueModel:
    return models.model_of(*held, held[0].settings.process, held[0].settings.covariance)


def _advance(
    segment: Segment,
    output: Output,
    held: models.Held,
    model: Model | ValueModel,
    proposal: tuning.Proposal | Emulator,
) -> Stretch:
    setup, rng = held[0], segment.rng
    state, draws = running.advance(
        model, proposal, segment.state, len(segment.draws), segment.warm, rng
    )
    if segment.warm:
        return Stretch(state, {}, {})
    climate, weights = np.maximum(draws.pop("field"), setup.floor), draws["weights"]
    for v, field in enumerate(setup.fields):
        ResultGrid(field).write(
            output,
            f"posterior/{field.name}",
            [segment.chain, segment.draws.start],
            climate[None, :, setup.valid[:, v], v],
        )
    regions = np.array([setup.weights(each) for each in (None, *setup.settings.indices.values())])
    if isinstance(model, ValueModel):
        draws |= model.unpack(draws["theta"])._asdict()
        draws |= record_errors.of_draws(model, draws)
        del draws["bias"]
    else:
        draws["factor"] = np.ones((len(weights), model.variables))
        draws["correlation"] = np.array(list(map(model.correlation, draws["theta"])))
    draws["member_weight"] = (
        np.array([rng.dirichlet(0.5 + z) for z in weights])
        if model.prior.process == "kernel"
        else weights
    )
    means = np.einsum("rcv,dcv->drv", regions, climate)
    return Stretch(
        state, draws | {"means": means, "roughness": summaries.roughness(setup, climate)}, {}
    )
