"""A network's skill on years that its design has not seen. Comboul et al. (2015), §3e."""

import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from paleocloud.analysis.design.layout import Layout, Model
from paleocloud.analysis.design.problems import proxy_response, proxy_series, record_errors
from paleocloud.analysis.design.solve import Solved
from paleocloud.analysis.labels import labelled, mapped
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.bootstrap import blocks, generator
from paleocloud.kernels.design.assessment import Experiment, Split, assess, pseudo_proxies
from paleocloud.kernels.design.band import Band, band
from paleocloud.kernels.design.greedy import Picks, Rules
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.scores import BAND
from paleocloud.messages import InputError, Notes, counted
from paleocloud.study.validate import DesignChecks

_NETWORK_STREAM = 2
_NOISE_BLOCK = 25


@dataclass(frozen=True)
class HeldOut:
    """Each model at the time steps that are kept from the design."""

    models: list[Model]
    settings: DesignChecks


@dataclass(frozen=True)
class Scored:
    """An experiment, with the weights on its rows that make the design's target, and those that
    make the first target alone in its own units; and each site's response to a unit rise of that."""

    experiment: Experiment
    weights: Floats
    physical: Floats
    response: Floats


def hold_out(layout: Layout, settings: DesignChecks, notes: Notes) -> tuple[Layout, HeldOut]:
    designs, tests = [], []
    for model in layout.models:
        years = np.unique(model.first.years)
        first, last = settings.years or (
            years[0],
            years[max(round(settings.fraction * len(years)), 1) - 1],
        )
        held = model.within((first, last))
        if min(held.sum(), (~held).sum()) < 3:
            raise InputError(
                f"validate: years {first} to {last} hold {held.sum()} of the {len(held)} time steps of "
                f"{model.first.label} ({years[0]} to {years[-1]}). Leave at least 3 on each side."
            )
        designs.append(model.at(~held))
        tests.append(model.at(held, baseline=designs[-1]))
        notes.tell(
            f"Years {first} to {last} ({counted(held.sum(), 'step')}) are held out: the design "
            "does not see them."
        )
    if len(layout.assessed) < len(layout.targets):
        notes.tell(f"Only {layout.lead.name} is assessed.")
    return replace(layout, models=designs), HeldOut(tests, settings)


def scored_experiment(layout: Layout, design: Model, test: Model) -> Scored:
    targets, fields = layout.assessed, design.fields_of(layout.assessed)
    seen, unseen = (
        np.concatenate([series for f in fields for _, series in model.fields[f.name].tiles()])
        for model in (design, test)
    )
    cells, proxies = Split.of(seen, unseen), proxy_series(layout, design)
    field_of_row = np.repeat([f.name for f in fields], [f.valid.sum() for f in fields])
    means = np.zeros((len(targets), len(seen)))
    for area, target in zip(means, targets, strict=True):
        field = design.fields[target.field]
        area[field_of_row == field.name] = field.weights(target.mean_over)[field.valid]
    covered = layout.covered(test.first)
    noise, shared = record_errors(layout, design, proxies, targets[0])
    experiment = Experiment(
        cells,
        means,
        Split.of(proxies, proxy_series(layout, test)),
        noise,
        np.ones((len(proxies), unseen.shape[1]), bool) if covered is None else covered,
        np.concatenate([sphere.unit_vectors(f.lat[f.valid], f.lon[f.valid]) for f in fields]),
        sphere.unit_vectors(*design.site_centres),
        layout.search.localisation_km,
        layout.seed,
        shared,
    )
    each = np.array(
        [
            np.append(0 * area, one) if t.mean_over else np.append(area, 0 * one)
            for t, area, one in zip(targets, means, np.eye(len(targets)), strict=True)
        ]
    )
    shares = np.array([t.weight for t in targets]) / (
        each @ row_variance(experiment.with_means(cells.root))
    )
    return Scored(
        experiment, shares @ each, each[0], proxy_response(layout, design, targets[0].field)
    )


def skill(records: Picks, scored: Scored, realisations: int) -> Floats:
    """Variance explained, CE and the first target's root-mean-square error."""
    truth = scored.experiment.with_means(scored.experiment.cells.truth)
    squared = assess(scored.experiment, records, range(realisations))
    error, w = scored.weights @ squared, scored.weights
    return np.array(
        [
            1 - error / (w @ (truth**2).mean(axis=1)),
            1 - error / (w @ truth.var(axis=1)),
            np.sqrt(scored.physical @ squared),
        ]
    )


def random_networks(rules: Rules, size: int, count: int, seed: int) -> list[Picks]:
    """The existing records and `size` more, at different sites as long as there are enough."""
    open_to = np.flatnonzero(rules.allowed(()))
    streams = (generator(seed, _NETWORK_STREAM, i) for i in range(count))
    return [
        rules.existing + tuple(np.resize(rng.permutation(open_to), size).tolist())
        for rng in streams
    ]


def assess_network(solved: Solved, held_out: HeldOut, runner: Runner) -> xr.Dataset:
    layout, picks, settings = solved.layout, solved.network.picks, held_out.settings
    rules, units = layout.rules, layout.lead.units
    growing = [rules.existing + picks[:k] for k in range(len(picks) + 1)]
    networks = growing + random_networks(rules, len(picks), settings.random_networks, layout.seed)
    held = [
        runner.hold("Read held-out years", scored_experiment, layout, *pair)
        for pair in zip(layout.models, held_out.models, strict=True)
    ]
    skills = np.mean(
        [
            list(runner.map("Assess networks", skill, networks, each, settings.realisations))
            for each in held
        ],
        axis=0,
    )
    variables = {}
    for values, (name, what, unit) in zip(
        skills.T,
        (
            ("variance_explained", "share of the prior's error variance removed", "1"),
            ("ce", "coefficient of efficiency", "1"),
            ("rmse", f"root-mean-square error of {layout.lead.name}", units),
        ),
        strict=True,
    ):
        what = f"{what} in held-out years"
        variables[f"held_out_{name}"] = labelled("pick", values[1 : len(growing)], what, unit)
        variables[f"held_out_{name}_existing"] = labelled(
            (), values[0], f"{what}, existing sites alone", unit
        )
        variables[f"held_out_{name}_random"] = labelled(
            "network", values[len(growing) :], f"{what}, random networks", unit
        )
    set_aside = tuple(np.flatnonzero(layout.sites.get("set_aside", False)).tolist())
    mapped_networks = [growing[0], growing[-1], *[set_aside] * bool(set_aside)]
    details = _details(layout, held_out, held[0], mapped_networks, runner)
    years = held_out.models[0].first.years
    return details.assign(variables).assign_attrs(
        held_out_years=json.dumps([int(years.min()), int(years.max())])
    )


def _area_mean(scored: Scored, records: Picks) -> tuple[Band, Floats, Floats]:
    """The area mean's estimator and true series, and each cell's true variance."""
    experiment, truth = scored.experiment, scored.experiment.cells.truth
    return (
        band(experiment, records, scored.response),
        experiment.means[0] @ truth,
        truth.var(axis=1),
    )


def _noise_block(
    block: range, scored: Scored, networks: list[Picks], gain: Floats
) -> tuple[Floats, Floats]:
    squared = np.array([assess(scored.experiment, records, block) for records in networks])
    values = pseudo_proxies(scored.experiment, np.array(networks[1]), block)
    return len(block) * squared, (gain * values).sum(axis=1)


def _details(
    layout: Layout, held_out: HeldOut, scored: Scored, networks: list[Picks], runner: Runner
) -> xr.Dataset:
    """Maps and the area mean, in the first model. `networks` are the existing one, the designed one,
    and any that a design from scratch set aside."""
    field, count = layout.lead, held_out.settings.realisations
    fit, truth, variance = runner.call("Fit the band", _area_mean, scored, networks[1])
    gain, sd, inflation = fit
    parts = runner.map(
        "Draw noise", _noise_block, blocks(count, _NOISE_BLOCK), scored, networks, gain
    )
    squared, estimates = zip(*parts, strict=True)
    cells, means = slice(int(field.valid.sum())), np.concatenate(estimates)
    before, after, *present = np.where(
        variance[cells] > 0,
        1 - ratio(np.sum(squared, axis=0)[:, cells] / count, variance[cells]),
        np.nan,
    )
    test = held_out.models[0].first
    month = test.data["month"].values[test.steps]
    what = f"area mean of {field.name}, less its mean in the design's years"
    variables = {
        "ce": mapped(field, after, "coefficient of efficiency in held-out years", "1"),
        "ce_gained": mapped(field, after - before, "CE gained over the existing network", "1"),
        "area_mean_true": labelled("held_out_year", truth, what, field.units),
        "area_mean_estimate": labelled(
            "held_out_year", means[0], "its estimate from one draw of noise", field.units
        ),
        "area_mean_sd": labelled(
            "held_out_year", sd, "the estimate's claimed standard deviation", field.units
        ),
        "area_mean_inflation": labelled(
            "held_out_year", inflation, "factor in it, fitted within the design's years", "1"
        ),
        "area_mean_coverage": labelled(
            (),
            (abs(means - truth) <= BAND * sd).mean(),
            "share of years and draws with the truth in the 95% band",
            "1",
        ),
    }
    if present:
        variables["ce_present"] = mapped(
            field, present[0], "CE of the network that was set aside", "1"
        )
    return xr.Dataset(
        variables, {"held_out_year": test.years + np.where(month > 0, (month - 0.5) / 12, 0)}
    )
