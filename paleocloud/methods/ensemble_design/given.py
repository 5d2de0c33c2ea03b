"""A design on a reconstruction: the records that would most narrow what is still uncertain."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.design.layout import Layout
from paleocloud.analysis.design.problems import split_errors
from paleocloud.analysis.design.result import network_dataset
from paleocloud.analysis.design.search import pick_in_turn
from paleocloud.analysis.job import Inputs, Job
from paleocloud.analysis.labels import EAST, NORTH, labelled, mapped
from paleocloud.analysis.output import Output
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.design.greedy import NetworkScore, first_best
from paleocloud.kernels.design.on_posterior import Forecast, NewRecords
from paleocloud.messages import InputError, Notes
from paleocloud.methods import method_of_result
from paleocloud.methods.ensemble_design.question import question_for
from paleocloud.methods.ensemble_design.settings import Checks, Settings
from paleocloud.methods.ensemble_design.target_variance import target_variance
from paleocloud.posterior.covariance import Gaussian, Part, Question, median_of
from paleocloud.questions.reconstruction import Reconstruction

_TARGET_VALUES, _LEAST_ROWS = 2**25, 16
_SKETCH_STREAM = 8


def posterior_job(
    settings: Settings,
    checks: Checks | None,
    inputs: Inputs,
    given: xr.Dataset | xr.DataTree,
    notes: Notes,
) -> Job:
    if given.attrs.get("kind") != "reconstruction":
        raise InputError(f"design.given: '{settings.given}' is no reconstruction. Name one.")
    reconstruction = Reconstruction.of(given, None, "design.given")
    result = reconstruction.result
    layout, question = question_for(settings, inputs, reconstruction, notes)
    if checks:
        notes.warn("A design with `given` has no years to hold out, so [validate] is not used.")
    parts: list[Part] = (
        method_of_result(result.attrs)
        .part("covariance")
        .parts(result, _with_cells(layout, question))
    )
    rules, sites = layout.rules, layout.sites.sizes["site"]
    if result.attrs.get("converged") == "no":
        notes.warn("The reconstruction has not converged, so neither has this design.")

    def work(runner: Runner, output: Output) -> xr.Dataset:
        shared = runner.hold(
            "Hold the reconstruction", tuple, [layout, parts, result.sizes["record"]]
        )
        with runner.resident("Score sites", _Outcome, range(len(parts)), shared) as visit:
            first = visit(_Outcome.after, ())
            total = sum(variance for variance, _ in first)
            stated = runner.call(
                "Ask the reconstruction", target_variance, layout, question, reconstruction, total
            )
            # What the parts lack, no record removes. What they overstate, their gains overstate alike.
            whole = max(total, stated)

            def score_of(picks: tuple[int, ...]) -> NetworkScore:
                variances, gains = zip(*visit(_Outcome.after, rules.existing + picks), strict=True)
                site_gains = np.sum(gains, axis=0)[:sites] / whole
                removed = np.array([total - sum(variances)]) / whole
                return NetworkScore(
                    site_gains, removed, first_best(rules.scores(site_gains, picks))[None]
                )

            picked = pick_in_turn(score_of, rules)
            worth = np.sum(visit(_Outcome.worth), axis=0)
        network = network_dataset(layout, picked)
        gains = np.sum([gain for _, gain in first], axis=0)[sites:]
        return _labelled(
            layout, network, result, stated, stated / whole * gains, stated / whole * worth
        )

    cells = int(layout.lead.valid.sum())
    return Job(
        work,
        8 * _TARGET_VALUES * 3 + 8 * len(parts) * (result.sizes["record"] ** 2 + 4 * cells),
        "Use a coarser reconstruction",
    )


def _with_cells(layout: Layout, question: Question) -> Question:
    """After the candidates comes every cell, with a record in all steps, for the map of their worth."""
    cells = int(layout.models[0].first.valid.sum())
    covered = np.vstack([question.covered, np.ones((cells, question.covered.shape[1]), bool)])
    return replace(question, covered=covered)


class _Outcome:
    """One part's share of the target's variance, as records are added."""

    def __init__(self, number: int, shared: tuple[Layout, list[Part], int]) -> None:
        layout, parts, self._records = shared
        self._part, self._picks = parts[number](), tuple[int, ...]()
        self._rows = _target_rows(layout, self._part, len(parts), number)
        self._start = partial(
            Forecast,
            self._part.posterior,
            _new_records(layout, self._part),
            self._rows,
            self._part.target.ravel(),
        )
        self._forecast = self._start()

    def after(self, picks: tuple[int, ...]) -> tuple[float, Floats]:
        """The variance that is left, and what one more record would remove."""
        if picks[: len(self._picks)] != self._picks:
            self._forecast, self._picks = self._start(), ()
        for site in picks[len(self._picks) :]:
            self._forecast.assimilate(site)
        self._picks = picks
        return self._forecast.variance, self._forecast.gains()

    def worth(self) -> Floats:
        return self._part.posterior.worth(self._rows, self._part.target.ravel(), self._records)


def _target_rows(layout: Layout, part: Gaussian, parts: int, number: int) -> Floats:
    """Weights on the target's entries, whose variances add up to the target's.

    Too many are replaced by fewer sums of them with random signs. That leaves every variance
    unbiased, and unlike a sample of the field invents no covariance.
    """
    (target,), field = layout.targets, layout.lead
    area = field.weights(target.mean_over)[field.valid]
    count = len(part.in_time) * (1 if target.mean_over else len(area))
    most = max(_TARGET_VALUES // (parts * (part.covers.size + part.target.size)), _LEAST_ROWS)
    if count <= most:
        signs = np.eye(count)
    else:
        signs = generator(layout.seed, _SKETCH_STREAM, number).choice(
            [-1, 1], (most, count)
        ) / np.sqrt(most)
    rows = signs.reshape(len(signs), len(part.in_time), -1) * (
        area if target.mean_over else np.sqrt(area)
    )
    rows = part.in_time.T @ (part.reduce(rows) if part.reduce else rows)
    return rows.reshape(len(rows), -1)


def _new_records(layout: Layout, part: Gaussian) -> NewRecords:
    sites, (model,), design = layout.sites, layout.models, layout.design
    field = model.first
    everywhere = np.arange(int(field.valid.sum()))
    cells = np.append((np.cumsum(field.valid) - 1)[model.cells[field.name]], everywhere)
    entries = part.observed.T[cells]
    error, snr = (
        np.append(sites[key].values, np.full(len(everywhere), median_of(sites[key].values)))
        for key in ("error", "snr")
    )
    if np.isnan(error).any():  # a ratio is to the prior's spread
        spread = np.sqrt(
            part.posterior.prior.local(entries).diagonal(axis1=1, axis2=2).mean(axis=1)
        )
        error = np.where(np.isnan(error), spread / snr / np.sqrt(part.errors), error)
    noise = part.errors * error**2 + part.extra
    if getattr(design, "proxy_type", None):
        noise = np.full(
            len(cells), np.nan_to_num(part.typical, nan=1e30)
        )  # coarse types see no fast part
    places = field.lat[field.valid][cells], field.lon[field.valid][cells]
    noise, shared = split_errors(design, np.maximum(noise, 1e-12), *places)
    new = NewRecords(entries, part.covers, noise, part.biases, part.offset)
    if not shared:
        return new
    return replace(
        new, shared=lambda site: shared.rows(np.array([site]))[0], shared_variance=shared.sd**2
    )


def _labelled(
    layout: Layout,
    network: xr.Dataset,
    result: xr.Dataset,
    variance: float,
    gains: Floats,
    worth: Floats,
) -> xr.Dataset:
    field = layout.lead
    units = layout.lead.units
    sd = np.sqrt(variance)
    used = result["record_used"].values
    what = "standard deviation of the target"
    explained = {
        "": network["variance_explained"].variable,
        "_existing": network["variance_explained_existing"].variable,
    }
    variables = {
        "target_sd_before": labelled((), sd, f"{what} in the reconstruction", units),
        **{
            f"target_sd{end}": labelled(
                share.dims, sd * np.sqrt(1 - share.values), f"{what} with the records so far", units
            )
            for end, share in explained.items()
        },
        "variability": mapped(
            field,
            field.flat("mean")[field.valid],
            f"reconstruction's standard deviation of {field.name}",
            units,
        ),
        "record": labelled(
            "record", result["record"].values[used].astype(object), "record of the reconstruction"
        ),
        "record_lat": labelled("record", result["record_lat"].values[used], "its latitude", NORTH),
        "record_lon": labelled("record", result["record_lon"].values[used], "its longitude", EAST),
        "record_worth": labelled(
            "record",
            np.sqrt(variance + worth[used]) - sd,
            f"rise in the {what} without the record",
            units,
        ),
    }
    observed = layout.models[0].first
    fall = mapped(
        observed,
        sd - np.sqrt(np.maximum(variance - gains, 0)),
        f"fall in the {what} from one more record",
        units,
    )
    grid = ResultGrid.of_fields([field, observed])[1]
    title = result.attrs.get("title", "the reconstruction")
    return (
        network.assign(variables)
        .assign(sd_reduction=grid.renamed(fall))
        .assign_attrs(given=title, given_run=result.attrs.get("run_id", ""))
    )
