"""A toy method in one module: a stochastic ensemble Kalman filter for each field and step."""

import numpy as np

from paleocloud.methods.reconstruction import reconstruction_job
from paleocloud.observations.error_terms import ErrorSpec
from paleocloud.observations.preparing import prepare
from paleocloud.observations.table import PriorField
from paleocloud.observations.time_steps import time_steps
from paleocloud.posterior.drawn import DrawnPosterior
from paleocloud.study.reconstruct import SeveralFields, Stepped
from paleocloud.study.validate import LinearChecks

DESCRIPTION, CITATIONS, Checks = "Each member is moved towards perturbed records.", [], LinearChecks


class Settings(SeveralFields, Stepped):
    size: int = 400


def job(settings, checks, inputs, notes):
    names = settings.observed(list(inputs.fields))
    priors = [PriorField.of(inputs.fields[name][0], inputs) for name in names]
    steps = time_steps(inputs.proxies, settings.years, settings.ages, settings.step, notes)
    observations = prepare(settings, priors, steps, inputs.proxies, ErrorSpec(), notes)

    def solve(runner, output):
        return DrawnPosterior(observations, lambda *args: sample(settings.size, *args), inputs.seed)

    return reconstruction_job(settings, checks, inputs, notes, observations, solve)


def sample(size, observations, rng):
    records, (values, errors) = observations.in_use(), observations.binned()
    cell, fields = observations.valid_cell(records), []
    for number, prior in enumerate(observations.priors):
        series = prior.field.series(np.flatnonzero(prior.field.valid))
        root = (series - series.mean(axis=1, keepdims=True)) / np.sqrt(series.shape[1] - 1)
        draws = rng.standard_normal((size, len(values), series.shape[1])) @ root.T
        draws += prior.mean[prior.field.valid]
        for step, (value, error) in enumerate(zip(values, errors, strict=True)):
            seen = np.isfinite(value) & (records["field"] == number)
            perturbed = rng.normal(
                (value - records["season_shift"])[seen], error[seen] ** 0.5, (size, seen.sum())
            )
            cross = root[cell[seen]] @ root.T
            gain = np.linalg.solve(cross[:, cell[seen]] + np.diag(error[seen]), cross)
            draws[:, step] += (perturbed - draws[:, step, cell[seen]]) @ gain
        fields.append(draws)
    return fields
