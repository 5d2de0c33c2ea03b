"""A space-time reconstruction: its chains, and the summaries that they build up as they go.

The model's equations are in `kernels/space_time`: the field's in model.py, its priors in
parameters.py, and the records' errors in errors.py.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.job import NUMBA_BYTES, Inputs, Job, field_named
from paleocloud.analysis.labels import mapped
from paleocloud.analysis.output import Output
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.space_time import sampler
from paleocloud.kernels.space_time.screening import outlier_weights
from paleocloud.messages import Notes
from paleocloud.methods.reconstruction import reconstruction_job
from paleocloud.methods.space_time import covariance, predictions, record_errors, summaries
from paleocloud.methods.space_time.experiments import Experiments
from paleocloud.methods.space_time.settings import Checks, Settings
from paleocloud.methods.space_time.setup import Evolution, Problem, set_up
from paleocloud.methods.space_time.stored_boundaries import completed
from paleocloud.posterior import chains
from paleocloud.posterior.chains import QUANTILES, Segment, Stretch
from paleocloud.posterior.change import era
from paleocloud.posterior.drawn import moments_of
from paleocloud.posterior.interface import (
    Folds,
    Maps,
    Moments,
    Posterior,
    RecordFits,
    Reference,
    Withheld,
)
from paleocloud.validation.cross_validation import folds_of
from paleocloud.validation.gross_errors import record_weights

DRAWS, WARM_UP = 1000, 150  # of each chain; a choice, which `_LIMITS` check in every run
_MANY_STEPS = 40
_SEGMENT, _THINNINGS = 50, (1, 2, 5, 10, 25, 50)  # draws between checkpoints, and its divisors
_LIMITS = (1.05, 100)  # of R-hat and ESS; looser than a time slice's, as a draw costs far more
_KEPT_FIELDS = 100  # from each chain, at least; a choice between storage and the quantiles' noise
_PROBES = 200  # values of the field whose convergence is checked; a choice
_GOLDEN = 0.6180339887  # multiples of the golden ratio spread the probes evenly

__all__ = ["completed", "job"]


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    setup, experiments = set_up(settings, inputs, notes), None
    if checks and checks.field:
        truth = field_named(inputs.fields, checks.field, "validate.field")[0]
        experiments = Experiments(setup, truth, checks)
    if checks and checks.fold_count:
        predictions.require_several(folds_of(setup.observations, checks, inputs.seed))
    count, steps = _draws(setup), len(setup.steps)
    cells = int(np.prod(setup.lattice.shape))
    every = max(n for n in _THINNINGS if n == 1 or count // n >= _KEPT_FIELDS)
    # Fitted to `make bench-memory`: a chain's work arrays and segment, and the quantiles of a tile.
    sampling = cells * (25 + 3 * _SEGMENT // every)
    summarising = 3 * settings.chains * (count // every) * min(cells, 3000)
    iterations = settings.chains * (count + (settings.warmup or WARM_UP)) * (2 if checks else 1)
    return reconstruction_job(
        settings,
        checks,
        inputs,
        notes,
        setup.observations,
        partial(SpaceTimePosterior, setup, every, checks, experiments, notes),
        memory=NUMBA_BYTES + 8 * steps * (sampling + summarising),
        seconds=2 + iterations * (0.01 + 2e-6 * steps * cells),
        remedy="Use a coarser grid or longer steps",
    )


def _draws(setup: Evolution) -> int:
    """The slowest of many steps' variances needs longer chains."""
    return setup.settings.draws or DRAWS * (2 if len(setup.steps) > _MANY_STEPS else 1)


class SpaceTimePosterior(Posterior):
    """Of its draws of the whole field, one in `every` is stored. All count in the mean and sd."""

    def __init__(
        self,
        setup: Evolution,
        every: int,
        checks: Checks | None,
        experiments: Experiments | None,
        notes: Notes,
        runner: Runner,
        output: Output,
    ) -> None:
        self.observations, self._setup, self._checks = setup.observations, setup, checks
        self._experiments = experiments
        self._notes = notes
        self._runner = runner
        self._output = output
        settings, grid, (time,) = setup.settings, ResultGrid(setup.field), setup.steps.dims
        count, self._stored = _draws(setup), f"posterior_fields/{setup.field.name}"
        self._problem = runner.hold("Build model", _problem, setup, output)
        kept = range(0, count, every)
        sizes = {
            "chain": (settings.chains, 1),
            "draw": (len(kept), _SEGMENT // every),
            time: (len(setup.steps), len(setup.steps)),
        }
        grid.create(output, self._stored, sizes, f"thinned draws of {setup.field.name}")
        lengths = (settings.warmup or WARM_UP, count, _SEGMENT)
        self._draws, sums = chains.run_chains(
            _advance,
            settings.chains,
            lengths,
            setup.seed,
            runner,
            output,
            self._problem,
            self._stored,
            every,
        )
        coords = chains.draw_coords(settings.chains, kept) | setup.steps.coords()
        output.add_group("posterior_fields", grid.coords().assign_coords(coords))
        total = settings.chains * count
        self._mean, square = sums["moments"] / total
        self._sd = np.sqrt(np.maximum(square - self._mean**2, 0) * total / (total - 1))
        self._weights = sums["weight"] / total
        self._area_means = np.concatenate(self._draws["means"])

    def maps(self, field: int) -> Maps:
        return Moments(*np.where(self._setup.exposed, [self._mean, self._sd], np.nan)).at

    def area_means(self, field: int) -> Moments:
        return moments_of(self._area_means)

    def area_mean_draws(self, field: int) -> Floats:
        return self._draws["means"]

    def area_weights(self, field: int) -> Floats:
        return self._setup.area_weights()

    def reference(self, field: int) -> Reference:
        """The youngest step."""
        steps, means = self._setup.steps, self._area_means[..., 0]
        label = f"the step at {era(steps.axis, steps.labels[-1])}"
        youngest = np.where(self._setup.exposed[-1], self._mean[-1], np.nan)
        baseline = str(self.observations.priors[field].baseline)
        return Reference(label, youngest, baseline, moments_of(means - means[:, -1:]).sd, steps=1)

    def record_fits(self) -> RecordFits:
        """The fits have the records' offsets, which hold their types' biases, but no error that
        changes in time."""
        offsets = record_errors.total_offsets(self._setup, self._draws)
        return RecordFits(self._setup.binned.records, offsets.mean(axis=(0, 1)))

    def predictions(self, folds: Folds) -> Withheld:
        assert self._checks
        return predictions.predictions(
            folds, self._problem, self._checks.draws, self._runner, self._output
        )

    def details(self) -> Iterator[xr.Dataset]:
        setup, draws, notes, weights = self._setup, self._draws, self._notes, self._weights
        posterior = summaries.posterior_group(setup, draws).merge(
            record_errors.posterior(setup, draws)
        )
        self._output.add_group("posterior", posterior)
        yield self._quantiles()
        yield chains.convergence(
            posterior, {setup.field.name: rhat_and_ess(draws["probes"])}, _LIMITS, notes
        )
        yield summaries.series(setup, posterior, draws)
        traced = {key: draws[key] for key in ("range_deg", "angle_deg", "alpha")}
        yield chains.traces(traced | {"summed step variance": (draws["step_sd"] ** 2).sum(axis=2)})
        record_errors.note_misfit(setup, self._mean, draws["offset"].mean(axis=(0, 1)), notes)
        yield record_errors.summary(setup, draws)
        if setup.settings.errors == "gaussian":
            weights = np.minimum(
                weights, self._runner.call("Screen records", _screened, self._problem)
            )
        yield record_weights(setup.records, weights, setup.settings.errors, notes)
        yield covariance.store(setup, record_errors.as_independent(setup, draws, weights), draws)
        if self._experiments:
            yield self._experiments.run(self._runner, self._output)

    def _quantiles(self) -> xr.Dataset:
        field, tiles = self._setup.field, ResultGrid(self._setup.field).tiles()
        quantiles = np.empty((len(QUANTILES), *self._setup.exposed.shape))
        parts = self._runner.map(
            "Summarise", summaries.quantiles_in, tiles, self._stored, self._output
        )
        for tile, part in zip(tiles, parts, strict=True):
            quantiles[..., tile.positions] = part
        what, dims = "posterior quantiles, from the thinned draws", self._setup.steps.dims
        return xr.Dataset(
            {
                f"{field.name}_quantile": mapped(
                    field, quantiles, what, field.units, "quantile", *dims
                )
            }
        )


def _problem(setup: Evolution, output: Output) -> Problem:
    model = setup.model()
    return setup, model, output.remember("centre", partial(sampler.fitted_surrogate, model))


def _screened(problem: Problem) -> Floats:
    return outlier_weights(problem[1])


def _advance(segment: Segment, output: Output, problem: Problem, name: str, every: int) -> Stretch:
    (setup, model, centre), rng = problem, segment.rng
    chain = sampler.Chain(
        model, centre, segment.state or sampler.first_state(model, centre, rng), rng
    )
    if segment.warm:
        for _ in segment.draws:
            chain.tune()
        return Stretch(chain.state, {}, {})
    weights = setup.area_weights().T
    probes = np.arange(_PROBES) * _GOLDEN % 1 * setup.exposed.size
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
