"""Identical twins: one member is the truth, seen through the real network (§3.3.1)."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.output import Arrays, Output
from paleocloud.kernels import scores
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.time_slice.data_stages import LocalEstimates
from paleocloud.methods.time_slice import models, running
from paleocloud.methods.time_slice.setup import Slice
from paleocloud.methods.time_slice.validation import STREAM

Kind = tuple[str, str]
_MAPS = {
    "rmse": "root-mean-square error in the identical twins",
    "bias": "mean error in the identical twins",
    "crps": "mean CRPS in the identical twins",
    "coverage": "share of the identical twins with the truth in the 90% interval",
}


def twin(trial: tuple[Kind, int, int], held: models.Held, output: Output) -> Arrays:
    kind, member, repeat = trial
    return output.remember(
        f"twin-{'-'.join(kind)}-{member}-{repeat}", partial(_skill, *held, kind, member, repeat)
    )


def _skill(setup: Slice, fitted: models.Fitted, kind: Kind, member: int, repeat: int) -> Arrays:
    """`skill`, (variable, statistic), and `maps`, (map, cell, variable), with squared errors first."""
    rng, truth = generator(setup.seed, STREAM, 1 + member, repeat), setup.members[member]
    sets = [own for k, own in enumerate(fitted.sets) if k != member or len(fitted.sets) == 1]
    prior = models.prior_of(setup, np.delete(setup.members, member, axis=0), *kind, sets)
    data, seen = models.data_of(setup, fitted), truth[setup.cell[setup.records.kept()["of_record"]]]
    if isinstance(data, LocalEstimates):
        values = seen[np.arange(len(seen)), data.variable[data.of_record]]
        values += data.sd * rng.standard_normal(len(seen))
        if (real := models.value_model(setup, prior, data)).shared_sd.any():
            shared = real.shared_sd * rng.standard_normal(real.kind.max() + 1)[real.kind]
            values += shared[data.of_record]
        data = replace(data, values=values)
    elif setup.pollen:
        chance = data.probability(seen, data.responses.mean(axis=0))
        found = setup.pollen.modern.counted(rng.random(chance.shape) < chance, setup.pollen.spec)
        data = models.presences(setup, fitted, found)
    climate = running.short_chain(models.ready(setup, prior, data), rng)["field"]
    climate, weights = np.maximum(climate, setup.floor), setup.weights()
    error, (low, high) = climate.mean(axis=0) - truth, np.quantile(climate, [0.05, 0.95], axis=0)
    skill = [scores.skill(own, climate[..., v], weights[:, v]) for v, own in enumerate(truth.T)]
    maps = [error**2, error, scores.sample_crps(truth, climate), (low <= truth) & (truth <= high)]
    return {"skill": np.array(skill), "maps": np.array(maps)}


def described(setup: Slice, found: list[Arrays], names: list[str]) -> xr.Dataset:
    skill = np.array([each["skill"] for each in found])
    maps = np.mean([each["maps"] for each in found], axis=0)
    maps[0] **= 0.5
    variables: dict[str, xr.Variable | xr.DataArray] = {
        "twin_member": labelled("twin", np.array(names, object), "the member taken as the truth")
    }
    for v, field in enumerate(setup.fields):
        variables[f"{field.name}_twin_skill"] = labelled(
            ("twin", "statistic"), skill[:, v], "area-weighted skill in an identical twin"
        )
        for (key, what), values in zip(_MAPS.items(), maps[:, setup.valid[:, v], v], strict=True):
            units = "1" if key == "coverage" else field.units
            variables[f"{field.name}_twin_{key}"] = mapped(field, values, what, units)
    return xr.Dataset(variables, {"statistic": np.array(scores.SKILL, object)})
