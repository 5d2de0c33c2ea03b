"""Sites ranked by the variance that they remove from an ensemble of the field's time steps."""

import numpy as np

from paleocloud.analysis.design.job import design_job
from paleocloud.analysis.design.layout import Layout, Model, Search
from paleocloud.analysis.design.problems import proxy_series, record_errors, scaled, weighted_tiles
from paleocloud.analysis.design.setup import lay_out_proxies
from paleocloud.analysis.job import Inputs, Job
from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies, compress
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.design.problem import Localisation, Problem
from paleocloud.messages import InputError, Notes
from paleocloud.methods.ensemble_design.given import posterior_job
from paleocloud.methods.ensemble_design.settings import Checks, Settings
from paleocloud.store import results
from paleocloud.study.design import Target
from paleocloud.study.model import Study


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    if inputs.given is not None:
        return posterior_job(settings, checks, inputs, inputs.given, notes)
    return design_job(lay_out(settings, inputs, notes), checks, notes)


def completed(study: Study, store: str) -> Study:
    assert isinstance(study.design, Settings)
    if not study.design.given:
        return study
    try:
        return study.building_on(results.find(store, study.design.given).open())
    except InputError as error:
        raise InputError(f"design.given: in {error}") from None


def lay_out(settings: Settings, inputs: Inputs, notes: Notes) -> Layout:
    search = Search(
        _problems,
        budget=settings.budget,
        realisations=settings.realisations,
        sample_size=settings.sample_size,
        localisation_km=settings.localisation_km,
        record_lengths=settings.record_lengths,
    )
    return lay_out_proxies(settings, search, inputs, notes)


def _problems(layout: Layout, model: Model) -> list[Problem]:
    proxies = anomalies(proxy_series(layout, model))
    steps, half_width = proxies.shape[1], layout.search.localisation_km
    parts = []
    for target in layout.targets:
        field = model.fields[target.field]
        tiles = weighted_tiles(field, target)
        parts.append(
            scaled(
                np.concatenate(list(tiles)) if half_width else compress(tiles, steps), field, target
            )
        )
    noise, correlated = record_errors(layout, model, proxies, layout.targets[0])
    problem = Problem(
        np.concatenate(parts) if half_width else compress(parts, steps),
        proxies,
        noise,
        _localisation(layout, model, half_width) if half_width else None,
        layout.covered(model.first),
        correlated,
    )
    return [problem]


def _localisation(layout: Layout, model: Model, half_width_km: float) -> Localisation:
    sites = sphere.unit_vectors(*model.site_centres)

    def towards(target: Target) -> Floats:
        if target.mean_over:
            return np.ones((len(sites), 1))  # an area mean lies nowhere, so it is not tapered
        field = model.fields[target.field]
        cells = sphere.unit_vectors(field.lat[field.valid], field.lon[field.valid])
        return sphere.taper(sites, cells, half_width_km)

    to_target = np.concatenate([towards(target) for target in layout.targets], axis=1)
    return Localisation(
        to_target, sphere.taper(sites, sites, half_width_km), _on_grid(layout, model)
    )


def _on_grid(layout: Layout, model: Model) -> Ints:
    """The targets' grids lie one above another."""
    parts, top = [], 0
    for target in layout.targets:
        field = model.fields[target.field]
        rows, columns = np.nonzero(field.valid.reshape(field.shape[0], -1))
        parts.append(np.full((2, 1), -1) if target.mean_over else np.array([top + rows, columns]))
        top += field.shape[0]
    return np.concatenate(parts, axis=1)
