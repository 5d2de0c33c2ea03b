"""The thesis's experiments, each a short chain: perfect models, the six process models side by side (§3.3),
glasso penalties (B.1) and reduced networks (C.3)."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.messages import Notes, counted
from paleocloud.methods.time_slice import models, perfect_model, predictions, running
from paleocloud.methods.time_slice.models import Problem
from paleocloud.methods.time_slice.perfect_model import Kind
from paleocloud.methods.time_slice.settings import Checks
from paleocloud.methods.time_slice.setup import Slice
from paleocloud.posterior.interface import Folds
from paleocloud.posterior.predictions import TaxaScores
from paleocloud.validation.cross_validation import BY_BLOCK, BY_CELL, folds_of, mean_by_record

KINDS: list[Kind] = [
    (process, covariance)
    for process in ("gaussian", "regression", "kernel")
    for covariance in ("glasso", "shrinkage")
]
_NETWORK_STREAM = 2**31 + 3
_SUMMARIES = {
    "area_mean": "area mean",
    "area_mean_sd": "standard deviation of the area mean",
    "width": "mean width of the cells' 90% intervals",
}


def experiments(
    setup: Slice, checks: Checks, problem: Problem, runner: Runner, output: Output, notes: Notes
) -> Iterator[xr.Dataset]:
    settings, folds = setup.settings, folds_of(setup.observations, checks, setup.seed)
    main_kind = (settings.process, settings.covariance)
    yield from _perfect_models(setup, checks, problem, runner, output, notes)
    what = "leave-one-cell-out " + ("Brier score" if setup.pollen else "CRPS")
    if checks.compare:
        variants = [(kind, settings.penalties) for kind in KINDS]
        results = list(runner.map("Compare models", _variant, variants, problem, folds, output))
        left = labelled("model", [run["score"] for run in results], what)
        names = np.array([" ".join(kind) for kind in KINDS], object)
        yield xr.Dataset({"compared_left_out": left}, {"model": names})
    if settings.covariance == "glasso" and len(settings.penalties) > 1:
        variants = [(main_kind, [penalty]) for penalty in settings.penalties]
        results = list(runner.map("Compare penalties", _variant, variants, problem, folds, output))
        left = labelled("penalty", [run["score"] for run in results], what)
        yield _summaries(setup, results, "penalty", "penalty").assign(penalty_left_out=left)
    if checks.reduced_networks and len(setup.cell) < 2:
        notes.warn("Reduced networks need two records, and were skipped.")
    elif checks.reduced_networks:
        halves = [
            (n, _half(folds[BY_BLOCK], n, setup.seed)) for n in range(checks.reduced_networks)
        ]
        results = list(runner.map("Reduced networks", _reduced, halves, problem, output))
        yield _networks(setup, results, np.array([kept for _, kept in halves]))


def _perfect_models(
    setup: Slice, checks: Checks, problem: Problem, runner: Runner, output: Output, notes: Notes
) -> Iterator[xr.Dataset]:
    main_kind = (setup.settings.process, setup.settings.covariance)
    members = range(len(setup.members))
    runs = list(itertools.product(members[: checks.twins], range(checks.repeats)))
    if runs and len(members) < 3:
        notes.warn("Perfect-model experiments need three members, and were skipped.")
    elif runs:
        kinds = KINDS if checks.compare else [main_kind]
        trials = [(kind, *run) for kind in kinds for run in runs]
        title = "Perfect-model experiments"
        results = list(runner.map(title, perfect_model.experiment, trials, problem, output))
        notes.tell(
            f"{counted(len(runs), 'perfect-model experiment')}, each a chain of {running.SHORT_DRAWS} draws."
        )
        ours = results[kinds.index(main_kind) * len(runs) :][: len(runs)]
        yield perfect_model.described(setup, ours, [setup.names[member] for member, _ in runs])
        skill = np.array([run["skill"] for run in results])
        skill = skill.reshape(len(kinds), len(runs), *skill.shape[1:]).mean(axis=1)
        for v, field in enumerate(setup.fields if checks.compare else []):
            compared = labelled(
                ("model", "statistic"), skill[:, v], "mean skill in the perfect-model experiments"
            )
            yield xr.Dataset({f"{field.name}_compared_skill": compared})


def _summary(setup: Slice, fields: Floats) -> Arrays:
    climate, weights = np.maximum(fields, setup.floor), setup.weights()
    means, (low, high) = (climate * weights).sum(axis=1), np.quantile(climate, [0.05, 0.95], axis=0)
    return {
        "mean": climate.mean(axis=0),
        "area_mean": means.mean(axis=0),
        "area_mean_sd": means.std(axis=0, ddof=1),
        "width": ((high - low) * weights).sum(axis=0),
    }


def _summaries(setup: Slice, results: list[Arrays], label: str, dim: str) -> xr.Dataset:
    return xr.Dataset(
        {
            f"{field.name}_{label}_{key}": labelled(
                dim, [run[key][v] for run in results], what, field.units
            )
            for v, field in enumerate(setup.fields)
            for key, what in _SUMMARIES.items()
        }
    )


def _variant(
    variant: tuple[Kind, list[float]], problem: Problem, folds: Folds, output: Output
) -> Arrays:
    kind, penalties = variant

    def compute() -> Arrays:
        setup = replace(
            problem[0], settings=problem[0].settings.model_copy(update={"penalty": penalties})
        )
        model = models.model_of(setup, problem[1], *kind)
        draws = running.short_chain(model, generator(setup.seed, predictions.STREAM, 0))
        predicted = predictions.predictions(problem, model, draws, {BY_CELL: folds[BY_CELL]})
        first, count = predicted[BY_CELL][0], len(setup.cell)
        score = (
            first.brier
            if isinstance(first, TaxaScores)
            else mean_by_record(first.crps, first.record, count)
        )
        return _summary(setup, draws["field"]) | {"score": score.mean()}

    return output.remember(f"compared-{'-'.join(map(str, (*kind, *penalties)))}", compute)


def _half(block: Ints, number: int, seed: int) -> Bools:
    """Half of the records: of each block's if `number` is even, and otherwise of all."""
    rng, kept = generator(seed, _NETWORK_STREAM, number), np.zeros(len(block), bool)
    order = rng.permutation(len(block))
    if number % 2 == 0:
        order = order[np.argsort(block[order], kind="stable")]
    kept[order[rng.integers(2) :: 2]] = True
    return kept


def _reduced(half: tuple[int, Bools], problem: Problem, output: Output) -> Arrays:
    (number, kept), (setup, fitted) = half, problem

    def compute() -> Arrays:
        fewer = replace(setup, observations=setup.observations.without(~kept))
        model = models.model_of(fewer, fitted, setup.settings.process, setup.settings.covariance)
        draws = running.short_chain(model, generator(setup.seed, _NETWORK_STREAM, number, 0))
        return _summary(setup, draws["field"]) | {"weights": draws["weights"].mean(axis=0)}

    return output.remember(f"reduced-{number}", compute)


def _networks(setup: Slice, results: list[Arrays], kept: Bools) -> xr.Dataset:
    result = _summaries(setup, results, "reduced", "network")
    for v, field in enumerate(setup.fields):
        means = np.array([run["mean"][setup.valid[:, v], v] for run in results])
        result[f"{field.name}_reduced_mean"] = mapped(
            field, means, "posterior mean from half of the records", field.units, "network"
        )
    choice = np.resize(np.array(["half of each block", "half at random"], object), len(results))
    return result.assign(
        reduced_choice=labelled("network", choice, "how the records were chosen"),
        reduced_used=labelled(
            ("network", "record"), setup.records.along_all(kept) == 1, "whether the record was used"
        ),
        reduced_member_weight=labelled(
            ("network", "member"), [run["weights"] for run in results], "mean weight", "1"
        ),
    ).assign_coords(network=1 + np.arange(len(results)))
