"""Leave-one-cell-out scores, identical twins, and the six process models side by side (§3.3)."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks, generator
from paleocloud.kernels.time_slice import leave_out, sampler, tuning
from paleocloud.kernels.time_slice.data_stages import LocalEstimates
from paleocloud.kernels.time_slice.fields import fields
from paleocloud.kernels.time_slice.model import Model
from paleocloud.messages import Notes, counted
from paleocloud.methods.time_slice import models, taxa
from paleocloud.methods.time_slice.settings import Checks
from paleocloud.methods.time_slice.setup import Slice

Held = tuple[Slice, models.Fitted]
Kind = tuple[str, str]
KINDS: list[Kind] = list(
    itertools.product(("gaussian", "regression", "kernel"), ("glasso", "shrinkage"))
)  # type: ignore[arg-type]
_LEAVE_OUT_DRAWS, _SHORT_WARM_UP, _SHORT_DRAWS = 400, 100, 300
_STREAM = 2**31 + 2


def validate(
    setup: Slice,
    checks: Checks,
    held: Held,
    model: Model,
    draws: Arrays,
    runner: Runner,
    output: Output,
    notes: Notes,
) -> list[xr.Dataset]:
    flat = {
        key: draws[key].reshape(draws["tau"].size, *draws[key].shape[2:])
        for key in ("theta", "tau", "weights")
    }
    chosen = np.unique(np.linspace(0, draws["tau"].size - 1, _LEAVE_OUT_DRAWS).astype(int))
    shares = [
        {key: values[chosen[block.start : block.stop]] for key, values in flat.items()}
        for block in blocks(len(chosen), 50)
    ]
    cavities = list(runner.map("Leave cells out", _cavities, shares, model))
    joined = {key: np.concatenate([part[key] for part in cavities]) for key in cavities[0]}
    left_out = runner.call("Score", _scores, model, joined, setup.seed)
    if "present" in setup.records.data:
        left_out |= runner.call(
            "Score taxa", taxa.withheld_brier, setup.records, model, joined, setup.seed
        )
    parts = [_left_out(setup, left_out)]
    own = (setup.settings.process, setup.settings.covariance)
    kinds, count = (
        KINDS if checks.compare else [own],
        min(len(setup.members), len(setup.members) if checks.twins is None else checks.twins),
    )
    if count and len(setup.members) < 3:
        notes.warn("Identical twins need three members, and were skipped.")
    elif count:
        trials = list(itertools.product(kinds, range(count), range(checks.repeats)))
        found = np.array(
            [part["skill"] for part in runner.map("Identical twins", _twin, trials, held, output)]
        )
        skill = found.reshape(len(kinds), count * checks.repeats, *found.shape[1:])
        notes.tell(
            f"{counted(count * checks.repeats, 'identical twin')}, each a chain of {_SHORT_DRAWS} draws."
        )
        parts.append(
            _twins(
                setup,
                skill[kinds.index(own)],
                [setup.names[k] for k in range(count) for _ in range(checks.repeats)],
                skill if checks.compare else None,
            )
        )
    if checks.compare:
        left = [
            part["score"] for part in runner.map("Compare models", _compared, KINDS, held, output)
        ]
        names = np.array([" ".join(kind) for kind in KINDS], object)
        what = "leave-one-cell-out " + ("Brier score" if setup.pollen else "CRPS")
        parts.append(
            xr.Dataset({"compared_left_out": labelled("model", left, what)}, {"model": names})
        )
    return parts


def _cavities(draws: Arrays, model: Model) -> Arrays:
    return leave_out.cavities(model, draws)


def _scores(model: Model, cavities: Arrays, seed: int) -> Arrays:
    """Each record's scores."""
    rng, data = generator(seed, _STREAM), model.data
    own, prior = (
        leave_out.predictions(model, cavities, rng),
        leave_out.prior_predictions(model, rng),
    )
    if not isinstance(data, LocalEstimates):
        return {"brier": leave_out.brier(data, own), "brier_prior": leave_out.brier(data, prior)}
    own, prior = (leave_out.sample_predictions(data, climates, rng) for climates in (own, prior))
    low, high = np.quantile(own, [0.05, 0.95], axis=0)
    by_sample = {
        "crps": scores.sample_crps(data.values, own),
        "crps_prior": scores.sample_crps(data.values, prior),
        "coverage": (low <= data.values) & (data.values <= high),
    }
    return {
        key: np.bincount(data.of_record, values) / np.bincount(data.of_record)
        for key, values in by_sample.items()
    }


def _left_out(setup: Slice, found: Arrays) -> xr.Dataset:
    what = {
        "crps": "CRPS",
        "brier": "Brier score of its taxa",
        "coverage": "share of its values in the 90% interval",
    }
    variables = {
        f"withheld_{key}": labelled(
            "record",
            setup.records.spread(values),
            f"{what[key.split('_')[0]]}, {'from the prior' if '_' in key else 'without its cell'}",
        )
        for key, values in found.items()
    }
    for score in sorted(found.keys() & {"crps", "brier"}):
        groups = setup.records.kept()["variable"] if score == "crps" else 0 * found[score]
        ratios = [
            found[score][groups == v].mean() / found[f"{score}_prior"][groups == v].mean()
            for v in np.unique(groups)
        ]
        variables[f"withheld_{score}_skill"] = labelled(
            (), 1 - np.mean(ratios), "skill over the prior", "1"
        )
    if not setup.pollen:
        variables["withheld_coverage_all"] = labelled(
            (), found["coverage"].mean(), "share of all records in their 90% intervals", "1"
        )
    return xr.Dataset(variables)


def short_chain(model: Model, rng: np.random.Generator) -> Arrays:
    proposal = tuning.Proposal(
        [tuning.find_peak(tau, model) for tau in range(len(model.prior.covariances))]
    )
    chain = sampler.Chain(model, proposal, sampler.first_state(model, proposal, rng), rng)
    chain.run(_SHORT_WARM_UP, tune=True)
    return chain.run(_SHORT_DRAWS)


def _compared(kind: Kind, held: Held, output: Output) -> Arrays:
    def compute() -> Arrays:
        model, seed = models.model_of(*held, *kind), held[0].seed
        found = _scores(
            model, leave_out.cavities(model, short_chain(model, generator(seed, _STREAM, 0))), seed
        )
        return {"score": next(iter(found.values())).mean()}

    return output.remember(f"compared-{'-'.join(kind)}", compute)


def _twin(trial: tuple[Kind, int, int], held: Held, output: Output) -> Arrays:
    kind, member, repeat = trial
    return output.remember(
        f"twin-{'-'.join(kind)}-{member}-{repeat}",
        partial(_twin_skill, *held, kind, member, repeat),
    )


def _twin_skill(
    setup: Slice, fitted: models.Fitted, kind: Kind, member: int, repeat: int
) -> Arrays:
    """One member is the truth, seen through the real network, and the others are the prior."""
    rng, truth, data = (
        generator(setup.seed, _STREAM, 1 + member, repeat),
        setup.members[member],
        models.data_of(setup, fitted),
    )
    seen = truth[setup.cell[setup.records.kept()["of_record"]]]
    if isinstance(data, LocalEstimates):
        signal = seen[np.arange(len(seen)), data.variable[data.of_record]]
        data = replace(data, values=signal + data.sd * rng.standard_normal(len(seen)))
    elif setup.pollen:
        chance = data.probability(seen, data.responses.mean(axis=0))
        data = models.presences(
            setup,
            fitted,
            setup.pollen.modern.counted(rng.random(chance.shape) < chance, setup.pollen.spec),
        )
    sets = [own for k, own in enumerate(fitted.sets) if k != member or len(fitted.sets) == 1]
    prior = models.prior_of(setup, np.delete(setup.members, member, axis=0), *kind, sets)
    model = tuning.approximated(Model(prior, setup.cell, data))
    climate, lead = (
        np.maximum(fields(model, short_chain(model, rng), rng), setup.floor),
        setup.fields[0],
    )
    return {
        "skill": np.array(
            [
                scores.skill(truth[:, v], climate[..., v], lead.weights()[lead.valid])
                for v in range(truth.shape[1])
            ]
        )
    }


def _twins(setup: Slice, own: Floats, names: list[str], compared: Floats | None) -> xr.Dataset:
    variables = {
        "twin_member": labelled("twin", np.array(names, object), "the member taken as the truth")
    }
    for v, field in enumerate(setup.fields):
        variables[f"{field.name}_twin_skill"] = labelled(
            ("twin", "statistic"), own[:, v], "area-weighted skill in an identical twin"
        )
        if compared is not None:
            variables[f"{field.name}_compared_skill"] = labelled(
                ("model", "statistic"), compared[:, :, v].mean(axis=1), "mean skill in the twins"
            )
    return xr.Dataset(variables, {"statistic": np.array(scores.SKILL, object)})
