"""Pseudo-proxy experiments on a reference field, with the statistics of Weitzel's (2019) table 4.1."""

import itertools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.space_time import sampler
from paleocloud.kernels.space_time.experiments import pseudo_model
from paleocloud.messages import InputError
from paleocloud.methods.space_time.settings import Checks
from paleocloud.methods.space_time.setup import THESIS_STEP, Evolution
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.moving import maps_on
from paleocloud.validation import perfect_model

_STREAM, WARM_UP = 2**31, 80  # a choice: shorter than a run's, as each trial has its own chain
_THINNING = np.log(140 / 209) / np.log(200 / 500)  # the thesis's networks, as a power of the step


@dataclass(frozen=True)
class Experiments:
    setup: Evolution
    reference: Field
    checks: Checks

    def __post_init__(self) -> None:
        years = self.reference.years
        wanted = self.setup.steps.years
        slack = self.setup.steps.step / 2
        if years.min() > wanted[0] + slack or years.max() < wanted[-1] - slack:
            raise InputError(
                f"validate.field: {self.reference.label} runs from {years.min()} to {years.max()} CE, and "
                f"does not span the period, {self.setup.steps}. Use another, or narrow the period."
            )
        if max(self.checks.steps) > np.ptp(wanted) / 2:
            raise InputError(
                f"validate.steps: {max(self.checks.steps)} years leave under three steps. Lower it."
            )

    def run(self, runner: Runner, output: Output) -> xr.Dataset:
        checks = self.checks
        settings = list(itertools.product(checks.steps, checks.noise))
        trials = [
            (i, *setting, repeat)
            for i, setting in enumerate(settings)
            for repeat in range(checks.repeats)
        ]
        results = list(runner.map("Pseudo-proxy experiments", _experiment, trials, self, output))
        skill, maps = (np.array([scores[key] for scores in results]) for key in ("skill", "maps"))
        maps = maps.reshape(len(settings), checks.repeats, *maps.shape[1:])
        variable = labelled(
            ("experiment", "repeat", "statistic"),
            skill.reshape(len(settings), checks.repeats, -1),
            "area-weighted skill over all steps",
        )
        names = [f"{step}-year steps, noise {noise:g}" for step, noise in settings]
        result = perfect_model.skill_maps(self.setup.field, "experiment", maps, ["experiment"])
        coords = {"experiment": np.array(names, object)} | perfect_model.STATISTICS
        return result.assign(experiment_skill=variable).assign_coords(coords)

    def truth(self, steps: TimeSteps) -> Floats:
        """(step, valid cell): the reference's mean in each step, or interpolated if it has no time there."""
        field = self.setup.field
        reference = self.reference
        years = self.reference.years.astype(float)
        averaging = (steps.index(years)[:, None] == np.arange(len(steps))).astype(float)
        for step in np.flatnonzero(~averaging.any(axis=0)):
            place = np.interp(steps.years[step], years, np.arange(len(years)))
            averaging[:, step] = np.maximum(1 - abs(np.arange(len(years)) - place), 0)
        return maps_on(field, reference, averaging / averaging.sum(axis=0))


def _experiment(
    trial: tuple[int, int, float, int], experiments: Experiments, output: Output
) -> Arrays:
    return output.remember(
        f"experiment-{trial[0]}-{trial[3]}", partial(_skill, experiments, *trial)
    )


def _skill(experiments: Experiments, number: int, step: int, noise: float, repeat: int) -> Arrays:
    setup, checks, period = experiments.setup, experiments.checks, experiments.setup.steps
    direction = np.sign(period.labels[-1] - period.labels[0])
    labels = period.labels[0] + direction * np.arange(0, np.ptp(period.labels) + 1, step)
    steps = TimeSteps(period.axis, labels, step)
    truth, rng = experiments.truth(steps), generator(setup.seed, _STREAM, number, repeat)
    known = np.isfinite(truth).all(axis=0) & setup.exposed.all(axis=0)
    if not known.any():
        raise InputError(
            f"validate.field: {experiments.reference.label} has no value in the domain. Check its region."
        )
    lattice = replace(
        setup.lattice, rows=setup.lattice.rows[known], columns=setup.lattice.columns[known]
    )
    first, last = (count * (step / THESIS_STEP) ** _THINNING for count in checks.samples)
    model = pseudo_model(truth[:, known], lattice, (first, last), noise, rng, setup.sds)
    fields = sampler.lone_chain(model.in_multiples_of(setup.unit), WARM_UP, checks.draws, rng)[1]
    scored = perfect_model.scored(truth[:, known], fields, setup.area_weights()[0, known])
    maps = np.full((len(scored["maps"]), known.size), np.nan)
    maps[:, known] = scored["maps"]
    return scored | {"maps": maps}
