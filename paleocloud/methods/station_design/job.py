"""Stations ranked by what they tell of an area mean."""

from functools import partial

import numpy as np

from paleocloud.analysis.design.job import design_job
from paleocloud.analysis.design.layout import Layout, Model, Search
from paleocloud.analysis.design.problems import record_errors, scaled
from paleocloud.analysis.design.setup import lay_out, targets_of
from paleocloud.analysis.job import Inputs, Job
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.stations import gaussianised
from paleocloud.messages import Notes
from paleocloud.methods.station_design import frequencies
from paleocloud.methods.station_design.settings import Checks, Settings
from paleocloud.prepare.proxy_models.at_sites import ProxyModel
from paleocloud.study.inputs import Region

_DEFAULT_ERROR_FRACTION = 0.036  # Mauger et al. (2013)


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    search = Search(
        partial(_problems, settings.gaussian),
        realisations=settings.realisations,
        sample_size=settings.sample_size,
        own_picks=True,
        default_snr=_DEFAULT_ERROR_FRACTION**-0.5,
    )
    targets = [
        target.model_copy(update={"mean_over": target.mean_over or Region()})
        for target in targets_of(settings, inputs.fields)
    ]
    names = tuple(target.field for target in targets)
    proxy = ProxyModel(names, lambda at_sites: at_sites[names[0]])
    layout = lay_out(settings, search, targets, proxy, inputs, notes)
    return design_job(layout, checks, notes, partial(frequencies.parts, settings))


def _problems(gaussian: bool, layout: Layout, model: Model) -> list[Problem]:
    """One for each variable: its area mean, as its own series at the stations tell it."""
    transform = gaussianised if gaussian else anomalies
    problems = []
    for target in layout.targets:
        field = model.fields[target.field]
        weights = field.weights(target.mean_over)
        index = np.sum(
            [weights[cells] @ transform(series) for cells, series in field.tiles(weights > 0)],
            axis=0,
        )
        series = transform(field.series(model.cells[field.name]))
        noise, correlated = record_errors(layout, model, series, target)
        rows = scaled(index[None], field, target)
        problems.append(Problem(rows, series, noise, correlated=correlated))
    return problems
