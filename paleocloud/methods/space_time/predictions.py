"""Cross-validation of a space-time reconstruction.

Each fold is a chain of its own, so the errors' sizes, the biases and the seasons are fitted without
the left-out records too. A record that only tells how a season departs from another is not predicted.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.space_time import sampler
from paleocloud.messages import InputError
from paleocloud.methods.space_time.experiments import WARM_UP
from paleocloud.methods.space_time.setup import Evolution, Problem
from paleocloud.posterior.interface import Folds, Withheld
from paleocloud.posterior.predictions import Predictions, Targets

_STREAM = 2**31 + 1
_FEWEST_ALIKE = 10  # records from which another's scatter is drawn; a choice


def require_several(folds: Folds) -> None:
    for fold_of, group, remedy in zip(
        folds.values(),
        ("cell", "block"),
        ("Use a finer grid", "Lower validate.block_deg"),
        strict=False,
    ):
        if not fold_of.any():
            raise InputError(
                f"validate: all records lie in one {group}, so they cannot be cross-validated. "
                f"{remedy}, or set validate.field for pseudo-proxy experiments alone."
            )


def predictions(
    folds: Folds, problem: Problem, draws: int, runner: Runner, output: Output
) -> Withheld:
    trials = [(way, fold) for way in folds for fold in range(folds[way].max() + 1)]
    by_way: dict[str, list[Predictions]] = {way: [] for way in folds}
    predicted = runner.map("Cross-validate", _fold, trials, problem, folds, draws, output)
    for (way, _), arrays in zip(trials, predicted, strict=True):
        by_way[way].append(Predictions(**arrays))
    return {way: [Predictions.joined(parts)] for way, parts in by_way.items()}


def _fold(
    trial: tuple[str, int], problem: Problem, folds: Folds, draws: int, output: Output
) -> Arrays:
    way, fold = trial
    rng = generator(problem[0].seed, _STREAM, list(folds).index(way), fold)
    return output.remember(
        f"{way}-{fold}",
        lambda: _predicted_samples(problem[0], folds[way] == fold, draws, rng)._asdict(),
    )


def _predicted_samples(
    setup: Evolution, hidden: Bools, draws: int, rng: np.random.Generator
) -> Predictions:
    records, group = setup.binned.records, setup.binned.group
    direct = setup.errors.model.direct if setup.errors else np.ones(len(hidden), bool)
    signal, factor, error_scale = _predicted_means(setup, hidden, draws, rng)
    scatter = _within_steps(setup)
    samples = np.flatnonzero((hidden & direct)[records["of_record"]])
    record, stated = records["of_record"][samples], records["sd"][samples]
    column = (np.cumsum(hidden[setup.samples.record]) - 1)[group[samples]]
    predicted = signal[:, column] + setup.site_offsets[record]
    for one in np.unique(record).tolist():
        rows = np.flatnonzero(record == one)
        step = np.unique(column[rows], return_inverse=True)[1]
        noise = rng.standard_normal((draws, len(rows)))
        noise = noise[:, step] if records["shared_error"][one] else noise
        noise *= factor[:, column[rows]] * stated[rows]
        if (known := ~hidden & direct & np.isfinite(scatter)).any():
            # The model is of the steps' means. The scatter about them is that of a record alike,
            # in proportion to the two records' errors.
            other = rng.choice(np.flatnonzero(_alike(setup, one, known)), (draws, 1))
            size = (
                scatter[other] * error_scale[:, [one]] / np.take_along_axis(error_scale, other, 1)
            )
            within = size * stated[rows] * rng.standard_normal(noise.shape)
            noise = within + _step_means(noise - within, step, stated[rows])
        predicted[:, rows] += noise
    line = _straight_line(setup)[group[samples]] + setup.site_offsets[record]
    spread = np.full(len(samples), np.mean(np.square(setup.sds)))
    return Predictions.of_draws(
        Targets(record, records["value"][samples], stated**2, line, spread), predicted
    )


def _predicted_means(
    setup: Evolution, hidden: Bools, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Two of (draw, hidden sample): all but the white noise, and the factor on its stated size.
    And (draw, record): the factor on each record's errors that its Student-t weight makes."""
    model = setup.model()
    unseen = model.samples.of_records(hidden)
    chain = sampler.warmed(replace(model, samples=model.samples.of_records(~hidden)), WARM_UP, rng)
    predicted, weights = np.empty((2, draws, len(unseen.step))), np.empty((draws, len(hidden)))
    for draw in range(draws):
        chain.advance()
        predicted[:, draw] = chain.predicted(unseen)
        weights[draw] = chain.density.errors.state.get("error_weight", 1)
    return predicted[0], predicted[1], weights**-0.5


def _within_steps(setup: Evolution) -> Floats:
    """Each record's scatter about its steps' means, over its stated error; missing if that is not
    inferred, or if no step has two samples."""
    raw, group = setup.binned.records, setup.binned.group
    apart = (raw["value"] - _step_means(raw["value"], group, raw["sd"])) / raw["sd"]
    degrees = raw.per_record(1 - 1 / np.bincount(group)[group]) * setup.settings.calibrate
    return np.sqrt(raw.per_record(apart**2) / np.where(degrees > 0, degrees, np.nan))


def _step_means(values: Floats, step: Ints, sd: Floats) -> Floats:
    """In place of each of `values`, (..., sample), the weighted mean of its step."""
    weights = sd**-2 / np.bincount(step, sd**-2)[step]
    return (values @ sparse.csr_array((weights, (np.arange(len(step)), step))))[..., step]


def _straight_line(setup: Evolution) -> Floats:
    """The prior's mean at each sample: between the means of the two ensembles."""
    start, end = (members.mean(axis=0)[setup.samples.cell] for members in setup.ensembles)
    return start + (end - start) * setup.samples.step / (len(setup.steps) - 1)


def _alike(setup: Evolution, one: int, among: Bools) -> Bools:
    """Those `among` the records that have this one's proxy type and season, if they are enough."""
    raw = setup.binned.records
    alike = among & np.all([raw[key] == raw[key][one] for key in ("kind", "season")], axis=0)
    return alike if alike.sum() >= _FEWEST_ALIKE else among
