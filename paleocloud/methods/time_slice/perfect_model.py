"""Perfect-model experiments: one member is the truth, seen through the real network (§3.3.1)."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays, Output
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.time_slice.local_estimates import LocalEstimates
from paleocloud.methods.time_slice import models, running
from paleocloud.methods.time_slice.predictions import STREAM
from paleocloud.methods.time_slice.setup import Slice
from paleocloud.validation.perfect_model import STATISTICS, scored, skill_maps

Kind = tuple[str, str]
"""A process model and a covariance."""


def experiment(trial: tuple[Kind, int, int], problem: models.Problem, output: Output) -> Arrays:
    kind, member, repeat = trial
    return output.remember(
        f"truth-{'-'.join(kind)}-{member}-{repeat}", partial(_skill, *problem, kind, member, repeat)
    )


def _skill(setup: Slice, fitted: models.Fitted, kind: Kind, member: int, repeat: int) -> Arrays:
    """`skill`, (variable, statistic), and `maps`, (variable, map, cell)."""
    rng, truth = generator(setup.seed, STREAM, 1 + member, repeat), setup.members[member]
    sets = [fit for k, fit in enumerate(fitted.sets) if k != member or len(fitted.sets) == 1]
    prior = models.prior_of(setup, np.delete(setup.members, member, axis=0), *kind, sets)
    data, seen = models.data_of(setup, fitted), truth[setup.cell[setup.in_use["of_record"]]]
    if isinstance(data, LocalEstimates):
        values = seen[np.arange(len(seen)), data.variable[data.of_record]]
        values += data.sd * rng.standard_normal(len(seen))
        kinds, of_kind = models.kinds_of(setup)
        values += (setup.in_use["shared_sd"] * rng.standard_normal(len(kinds))[of_kind])[
            data.of_record
        ]
        data = replace(data, values=values)
    elif setup.pollen:
        chance = data.probability(seen, data.responses.mean(axis=0))
        present = setup.pollen.modern.counted(rng.random(chance.shape) < chance, setup.pollen.spec)
        data = models.presences(setup, fitted, present)
    climate = running.short_chain(models.ready(setup, prior, data), rng)["field"]
    climate, weights = np.maximum(climate, setup.floor), setup.weights()
    by_field = [
        scored(truth[None, :, v], climate[:, None, :, v], weights[:, v])
        for v in range(len(setup.fields))
    ]
    return {key: np.array([of_field[key] for of_field in by_field]) for key in by_field[0]}


def described(setup: Slice, trials: list[Arrays], names: list[str]) -> xr.Dataset:
    skill, maps = (np.array([trial[key] for trial in trials]) for key in ("skill", "maps"))
    truths = labelled("twin", np.array(names, object), "the member taken as the truth")
    result = xr.Dataset({"twin_member": truths}, STATISTICS)
    for v, field in enumerate(setup.fields):
        result.update(skill_maps(field, f"{field.name}_twin", maps[:, v][..., setup.valid[:, v]]))
        result[f"{field.name}_twin_skill"] = labelled(
            ("twin", "statistic"), skill[:, v], "area-weighted skill in a perfect-model experiment"
        )
    return result
