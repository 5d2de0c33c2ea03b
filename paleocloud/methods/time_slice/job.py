"""A time slice: its chains and what is made of them.

The model's equations are in `kernels/time_slice`: the field's in model.py, and the records' in
values.py and pitm.py.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.job import FLOPS, NUMBA_BYTES, Inputs, Job
from paleocloud.analysis.output import Output
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.model import CONCENTRATION
from paleocloud.kernels.time_slice.proposal import Proposal
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.messages import Notes
from paleocloud.methods.reconstruction import reconstruction_job
from paleocloud.methods.time_slice import (
    covariance,
    experiments,
    models,
    predictions,
    record_errors,
    running,
    summaries,
    taxa,
)
from paleocloud.methods.time_slice.settings import Checks, Settings
from paleocloud.methods.time_slice.setup import Slice, set_up
from paleocloud.posterior import chains
from paleocloud.posterior.chains import Segment, Stretch
from paleocloud.posterior.drawn import moments_of
from paleocloud.posterior.interface import Folds, Maps, Moments, Posterior, RecordFits, Withheld

DRAWS, WARM_UP = 1000, 200  # of each chain; a choice, which `_LIMITS` check in every run
_SEGMENT, _SEGMENT_VALUES = 250, 2**22  # draws between checkpoints, unless their fields pass 32 MB
_SHORTEST_SEGMENT = 10  # draws; a choice that bounds the number of checkpoints on a large grid
_LIMITS = (1.01, 200)  # of R-hat, as Vehtari et al. (2021) advise, and of ESS


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    setup = set_up(settings, inputs, bool(checks and checks.compare), notes)
    count = settings.draws or DRAWS
    size = int(np.clip(_SEGMENT_VALUES // setup.members[0].size, _SHORTEST_SEGMENT, _SEGMENT))
    notes.tell(
        f"The {settings.process} process with a {settings.covariance} covariance, "
        f"{'' if settings.calibrate else 'not '}calibrated."
    )
    # Fitted to `make bench-memory`: the sites' covariances, a segment, and the draws of one tile.
    state, cells = len(set(setup.cell)) * len(setup.fields), setup.members.shape[1]
    sampling = 8 * state**2 * (len(setup.members) + 12) + 32 * size * setup.members[0].size
    tile = max(math.prod(ResultGrid(field).chunk) for field in setup.fields)
    summarising = 32 * (settings.chains * count + summaries.PRIOR_DRAWS) * tile
    a_draw = 1e-3 + state**3 / FLOPS + 1e-6 * cells
    plain = not (checks or setup.pollen) and settings.shrinkage  # anything else takes long to fit
    return reconstruction_job(
        settings,
        checks,
        inputs,
        notes,
        setup.observations,
        partial(SlicePosterior, setup, size, checks, notes),
        memory=NUMBA_BYTES + max(sampling, summarising + 8 * state**2 * len(setup.members)),
        seconds=settings.chains * (count + (settings.warmup or WARM_UP)) * a_draw
        if plain
        else math.inf,
        remedy="Use a coarser grid or fewer draws",
    )


class SlicePosterior(Posterior):
    """Every draw of its fields is stored, in segments of `size`."""

    def __init__(
        self,
        setup: Slice,
        size: int,
        checks: Checks | None,
        notes: Notes,
        runner: Runner,
        output: Output,
    ) -> None:
        self.observations, self._setup, self._checks = setup.observations, setup, checks
        self._notes, self._runner, self._output = notes, runner, output
        settings, count = setup.settings, setup.settings.draws or DRAWS
        self._fitted = models.fit(setup, runner, output)
        self._problem = runner.hold("Hold inputs", tuple, [setup, self._fitted])
        self._model = runner.hold("Build model", _model, self._problem)
        proposal = runner.hold("Tune", running.proposal_for, self._model)
        for field in setup.fields:
            sizes = {"chain": (settings.chains, 1), "draw": (count, size)}
            ResultGrid(field).create(output, f"posterior/{field.name}", sizes, field.name)
        lengths = (settings.warmup or WARM_UP, count, size)
        self._draws, _ = chains.run_chains(
            _advance,
            settings.chains,
            lengths,
            setup.seed,
            runner,
            output,
            self._problem,
            self._model,
            proposal,
        )
        references = [self.reference(number).values for number in range(len(setup.fields))]
        self._maps = summaries.maps(setup, references, self._draws, self._model, runner, output)

    def maps(self, field: int) -> Maps:
        grid = self._setup.fields[field]
        mean, sd = (
            self._maps[f"{grid.name}_{key}"].values.reshape(1, -1)[:, grid.valid]
            for key in ("mean", "sd")
        )
        return Moments(mean, sd).at

    def area_means(self, field: int) -> Moments:
        return moments_of(np.concatenate(self.area_mean_draws(field)))

    def area_mean_draws(self, field: int) -> Floats:
        return self._draws["means"][:, :, None, :, field]

    def area_weights(self, field: int) -> Floats:
        """NaN in a region that only the other fields have."""
        setup = self._setup
        return np.array(
            [
                setup.weights(region)[setup.valid[:, field], field]
                for region in setup.settings.regions.values()
            ]
        )

    def record_fits(self) -> RecordFits | None:
        if self._setup.pollen:
            return None
        records = self._setup.in_use
        return RecordFits(
            records, records["season_shift"] + record_errors.type_biases(self._setup, self._draws)
        )

    def predictions(self, folds: Folds) -> Withheld:
        draws = running.thinned(self._draws, predictions.DRAWS)
        return self._runner.call(
            "Cross-validate", predictions.predictions, self._problem, self._model, draws, folds
        )

    def details(self) -> Iterator[xr.Dataset]:
        setup, draws, runner, notes = self._setup, self._draws, self._runner, self._notes
        posterior = summaries.posterior_group(setup, draws).merge(
            record_errors.posterior(setup, draws)
        )
        self._output.add_group("posterior", posterior.merge(ResultGrid(setup.fields[0]).coords()))
        yield self._maps
        of_fields = {
            field.name: (
                self._maps[f"{field.name}_r_hat"].values,
                self._maps[f"{field.name}_ess"].values,
            )
            for field in setup.fields
        }
        yield chains.convergence(posterior, of_fields, _LIMITS, notes)
        yield from summaries.scalars_and_weights(setup, self._fitted, posterior, draws)
        parameters = {key: draws[key] for key in draws.keys() & running.PARAMETERS}
        yield runner.call(
            "Store the covariance", covariance.store, self._problem, self._model, parameters
        )
        if setup.pollen:
            taxa.note_drift(setup, draws["means"][:, :, 0].mean(axis=(0, 1)), notes)
            yield runner.call(
                "Local estimates", taxa.describe, self._problem, self._checks is not None
            )
        else:
            yield from record_errors.describe(setup, posterior, draws, self._model, runner, notes)
        if self._checks:
            yield from experiments.experiments(
                setup, self._checks, self._problem, runner, self._output, notes
            )


def _model(problem: models.Problem) -> models.Model:
    return models.model_of(*problem, problem[0].settings.process, problem[0].settings.covariance)


def _advance(
    segment: Segment,
    output: Output,
    problem: models.Problem,
    model: models.Model,
    proposal: Proposal | None,
) -> Stretch:
    setup, rng = problem[0], segment.rng
    chain = running.chain_of(model, proposal, segment.state, rng)
    if segment.warm:
        chain.warm(len(segment.draws))
        return Stretch(chain.state, {}, {})
    draws = chain.run(len(segment.draws))
    climate, weights = np.maximum(draws.pop("field"), setup.floor), draws["weights"]
    for v, field in enumerate(setup.fields):
        ResultGrid(field).write(
            output,
            f"posterior/{field.name}",
            [segment.chain, segment.draws.start],
            climate[None, :, setup.valid[:, v], v],
        )
    regions = np.array([setup.weights(region) for region in setup.settings.regions.values()])
    if isinstance(model, ValueModel):
        draws |= model.unpack(draws["theta"])._asdict()
        draws |= record_errors.of_draws(model, draws)
        del draws["bias"]
    draws["member_weight"] = (
        np.array([rng.dirichlet(CONCENTRATION + z) for z in weights])
        if model.prior.process == "kernel"
        else weights
    )
    means = np.einsum("rcv,dcv->drv", regions, climate)
    return Stretch(
        chain.state, draws | {"means": means, "roughness": summaries.roughness(setup, climate)}, {}
    )
