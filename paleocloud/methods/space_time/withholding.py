"""The skill of a space-time reconstruction on records that it has not seen.

Each fold is a chain of its own, so the errors' sizes, the biases and the seasons are fitted without
the withheld records too. A free offset cannot be predicted: such a record is scored on its
departures from its own mean. The others are scored as they stand, and again as departures.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.space_time import sampler
from paleocloud.messages import InputError
from paleocloud.methods.space_time.experiments import WARM_UP
from paleocloud.methods.space_time.setup import Evolution, Held

_STREAM = 2**31 + 1
_FEWEST_ALIKE = 10
_EACH = {
    "coverage": "share of its samples in their 90% intervals",
    "crps": "mean CRPS of its samples",
    "crps_prior": "the same for the ends joined by a straight line, with the other records' scatter",
}


def folds_of(setup: Evolution, count: int) -> Ints:
    """The fold of each record in use. A cell's records go together."""
    cells = np.unique(setup.samples.cell)
    if len(cells) < 2:
        raise InputError(
            "validate: all records lie in one cell, so none can be withheld. Use a finer grid, or "
            "set validate.field for pseudo-proxy experiments alone."
        )
    of_cell = np.zeros(setup.exposed.shape[1], int)
    of_cell[cells] = generator(setup.seed, _STREAM).permutation(len(cells)) % count
    folds = np.full(len(setup.samples.offset_precision), -1)
    folds[setup.samples.record] = of_cell[setup.samples.cell]
    return folds


def withheld(
    setup: Evolution, held: Held, folds: Ints, draws: int, runner: Runner, output: Output
) -> xr.Dataset:
    each = runner.map("Withhold records", _fold, range(folds.max() + 1), held, folds, draws, output)
    found = np.fmax.reduce([part["scores"] for part in each])
    counts = np.bincount(setup.binned.records["of_record"], minlength=len(folds))
    variables = {}
    for (prefix, how), own in zip(
        {"withheld": "", "withheld_change": ", as departures from its mean"}.items(),
        found,
        strict=True,
    ):
        if not (scored := ~np.isnan(own[0])).any():
            continue
        for (key, what), values in zip(_EACH.items(), own, strict=True):
            variables[f"{prefix}_{key}"] = labelled(
                "record",
                setup.records.spread(values),
                f"withheld record{how}: {what}",
                "1" if key == "coverage" else setup.field.units,
            )
        coverage, crps, prior = own[:, scored]
        variables[f"{prefix}_coverage_all"] = labelled(
            (),
            np.average(coverage, weights=counts[scored]),
            "share of all withheld samples in their 90% intervals",
            "1",
        )
        variables[f"{prefix}_crps_skill"] = labelled(
            (), 1 - crps.sum() / prior.sum(), "CRPS skill over the prior, with records alike", "1"
        )
    return xr.Dataset(variables, attrs={"folds": int(folds.max()) + 1})


def _fold(fold: int, held: Held, folds: Ints, draws: int, output: Output) -> Arrays:
    return output.remember(
        f"withheld-{fold}", partial(_scores, held[0], folds == fold, fold, draws)
    )


def _scores(setup: Evolution, hidden: Bools, fold: int, draws: int) -> Arrays:
    """(as they stand or as departures, score, record), missing for records that are not scored."""
    rng, samples, raw = generator(setup.seed, _STREAM, fold), setup.samples, setup.binned.records
    direct = setup.errors.model.direct if setup.errors else np.ones(len(hidden), bool)
    signal, factor, noise_scale = _predicted(setup, hidden, draws, rng)
    within = _within_steps(setup)
    column = (np.cumsum(hidden[samples.record]) - 1)[setup.binned.group]
    record, stated = raw["of_record"], raw["sd"]
    values = raw["value"] - setup.site_departures[record]
    free, counts = samples.offset_precision == 0, np.bincount(record, minlength=len(hidden))

    misfit = values - _straight_line(setup)[setup.binned.group]
    centred = misfit - (raw.per_record(misfit) / np.maximum(counts, 1))[record]
    found = np.full((2, len(_EACH), len(hidden)), np.nan)
    for one in np.flatnonzero(hidden & direct).tolist():
        own = np.flatnonzero(record == one)
        noise, step = (
            rng.standard_normal((draws, len(own))),
            np.unique(column[own], return_inverse=True)[1],
        )
        if raw["shared_error"][one]:
            noise = noise[:, step]
        noise *= factor[:, column[own]] * stated[own]
        if (known := ~hidden & direct & np.isfinite(within)).any():
            # The model is of the steps' means. The scatter about them is that of a record alike,
            # in proportion to the two records' errors.
            other = rng.choice(np.flatnonzero(_alike(setup, one, known)), (draws, 1))
            size = within[other] * noise_scale[:, [one]] / np.take_along_axis(noise_scale, other, 1)
            scatter = size * stated[own] * rng.standard_normal(noise.shape)
            noise = scatter + _step_means(noise - scatter, step, stated[own])
        errors = signal[:, column[own]] + noise - values[own]
        if len(own) > 1:
            others = _alike(setup, one, ~hidden & (counts > 1))
            scatter = _scatter(centred, record, others, draws, rng)
            found[1, :, one] = _scored(
                errors - errors.mean(axis=1, keepdims=True), scatter - centred[own]
            )
        if free[one]:
            found[0, :, one] = found[1, :, one]
        else:
            others = _alike(setup, one, ~hidden & ~free & (counts > 0))
            found[0, :, one] = _scored(
                errors, _scatter(misfit, record, others, draws, rng) - misfit[own]
            )
    return {"scores": found}


def _predicted(
    setup: Evolution, hidden: Bools, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Two of (draw, hidden sample): all but the white noise, and the factor on its stated size.
    And (draw, record): the factor on each record's errors that its Student-t weight makes."""
    unseen = setup.samples.of_records(hidden)
    chain = sampler.warmed(
        replace(setup.model(), samples=setup.samples.of_records(~hidden)), WARM_UP, rng
    )
    found, weights = np.empty((2, draws, len(unseen.step))), np.empty((draws, len(hidden)))
    for draw in range(draws):
        chain.advance()
        found[:, draw] = chain.density.errors.predicted(unseen, rng)
        found[0, draw] += chain.field()[unseen.drawn_steps(unseen.options[1], rng), unseen.cell]
        weights[draw] = chain.density.errors.state.get("error_weight", 1)
    return found[0], found[1], weights**-0.5


def _within_steps(setup: Evolution) -> Floats:
    """Each record's scatter about its steps' means, over its stated error; missing if that is not
    inferred, or if no step has two samples."""
    raw, group = setup.binned.records, setup.binned.group
    apart = (raw["value"] - _step_means(raw["value"], group, raw["sd"])) / raw["sd"]
    freedom = raw.per_record(1 - 1 / np.bincount(group)[group]) * setup.settings.calibrate
    return np.sqrt(raw.per_record(apart**2) / np.where(freedom > 0, freedom, np.nan))


def _step_means(values: Floats, step: Ints, sd: Floats) -> Floats:
    """In place of each of `values`, (..., sample), the weighted mean of its step."""
    weights = sd**-2 / np.bincount(step, sd**-2)[step]
    return (values @ sparse.csr_array((weights, (np.arange(len(step)), step))))[..., step]


def _straight_line(setup: Evolution) -> Floats:
    """At each sample, between the two ends' means."""
    start, end = (members.mean(axis=0)[setup.samples.cell] for members in setup.ends)
    return start + (end - start) * setup.samples.step / (len(setup.steps) - 1)


def _alike(setup: Evolution, one: int, among: Bools) -> Bools:
    """Those `among` the records that have this one's proxy type and season, if they are enough."""
    raw = setup.binned.records
    alike = among & np.all([raw[key] == raw[key][one] for key in ("proxy_type", "season")], axis=0)
    return alike if alike.sum() >= _FEWEST_ALIKE else among


def _scatter(
    misfit: Floats, record: Ints, chosen: Bools, count: int, rng: np.random.Generator
) -> Floats:
    """(draw, 1): misfits of the `chosen` records, each of which is as likely as another."""
    if not chosen.any():
        return np.zeros((count, 1))
    chance = (chosen / np.maximum(np.bincount(record, minlength=len(chosen)), 1))[record]
    return rng.choice(misfit, (count, 1), p=chance / chance.sum())


def _scored(errors: Floats, prior_errors: Floats) -> Floats:
    """The means that `_EACH` names, for predictions less the samples, (draw, sample)."""
    low, high = np.quantile(errors, [0.05, 0.95], axis=0, method="weibull")
    crps = (scores.sample_crps(np.zeros(1), each) for each in (errors, prior_errors))
    return np.mean([(low <= 0) & (high >= 0), *crps], axis=1)
