"""A network's skill on years that its design has not seen. Comboul et al. (2015), §3e."""

import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from paleocloud.analysis.design.layout import FEWEST_STEPS, Layout, Model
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

_NETWORK_STREAM = 2  # keeps the random networks independent of the seed's other uses
_NOISE_BLOCK = 25  # noise realisations in one task, which limits its memory


@dataclass(frozen=True)
class HeldOut:
    """Each model at the time steps that are kept from the design, for verification."""

    models: list[Model]
    settings: DesignChecks


@dataclass(frozen=True)
class Verification:
    """An experiment, with two sets of weights on its rows: `weights` make the design's target, and
    `physical` the first target in its own units. `response` is each proxy's slope on that field."""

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
        withheld = model.within((first, last))
        count, steps = withheld.sum(), len(withheld)
        if min(count, steps - count) < FEWEST_STEPS:
            raise InputError(
                f"validate: years {first} to {last} hold {count} of the {steps} time steps of "
                f"{model.first.label} ({years[0]} to {years[-1]}). "
                f"Leave at least {FEWEST_STEPS} on each side."
            )
        designs.append(model.at(~withheld))
        tests.append(model.at(withheld, baseline=designs[-1]))
        notes.tell(
            f"Years {first} to {last} ({counted(count, 'step')}) are kept for verification: the "
            "design does not see them."
        )
    if len(layout.assessed) < len(layout.targets):
        notes.tell(f"Only {layout.lead.name} is verified.")
    return replace(layout, models=designs), HeldOut(tests, settings)


def scored_experiment(layout: Layout, design: Model, test: Model) -> Verification:
    targets, fields = layout.assessed, design.fields_of(layout.assessed)
    in_design, in_test = (
        np.concatenate([series for f in fields for _, series in model.fields[f.name].tiles()])
        for model in (design, test)
    )
    cells, proxies = Split.of(in_design, in_test), proxy_series(layout, design)
    field_of_row = np.repeat([f.name for f in fields], [f.valid.sum() for f in fields])
    means = np.zeros((len(targets), len(in_design)))
    for area, target in zip(means, targets, strict=True):
        field = design.fields[target.field]
        area[field_of_row == field.name] = field.weights(target.mean_over)[field.valid]
    covered = layout.covered(test.first)
    noise, correlated = record_errors(layout, design, proxies, targets[0])
    experiment = Experiment(
        cells,
        means,
        Split.of(proxies, proxy_series(layout, test)),
        noise,
        np.ones((len(proxies), in_test.shape[1]), bool) if covered is None else covered,
        np.concatenate([sphere.unit_vectors(f.lat[f.valid], f.lon[f.valid]) for f in fields]),
        sphere.unit_vectors(*design.site_centres),
        layout.search.localisation_km,
        layout.seed,
        correlated,
    )
    by_target = np.array(
        [
            np.append(0 * area, one) if t.mean_over else np.append(area, 0 * one)
            for t, area, one in zip(targets, means, np.eye(len(targets)), strict=True)
        ]
    )
    shares = np.array([t.weight for t in targets]) / (
        by_target @ row_variance(experiment.with_means(cells.root))
    )
    response = proxy_response(layout, design, targets[0].field)
    return Verification(experiment, shares @ by_target, by_target[0], response)


def skill(records: Picks, verification: Verification, realisations: int) -> Floats:
    """Variance explained, CE and the first target's root-mean-square error."""
    truth = verification.experiment.with_means(verification.experiment.cells.truth)
    squared = assess(verification.experiment, records, range(realisations))
    error, w = verification.weights @ squared, verification.weights
    return np.array(
        [
            1 - error / (w @ (truth**2).mean(axis=1)),
            1 - error / (w @ truth.var(axis=1)),
            np.sqrt(verification.physical @ squared),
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
    experiments = [
        runner.hold("Read verification years", scored_experiment, layout, *pair)
        for pair in zip(layout.models, held_out.models, strict=True)
    ]
    by_model = [
        list(runner.map("Assess networks", skill, networks, experiment, settings.realisations))
        for experiment in experiments
    ]
    variables = {}
    for values, (name, what, unit) in zip(
        np.mean(by_model, axis=0).T,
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
    details = _details(layout, held_out, experiments[0], mapped_networks, runner)
    years = held_out.models[0].first.years
    return details.assign(variables).assign_attrs(
        held_out_years=json.dumps([int(years.min()), int(years.max())])
    )


def _area_mean(verification: Verification, records: Picks) -> tuple[Band, Floats, Floats]:
    """The area mean's estimator and true series, and each cell's true variance."""
    experiment, truth = verification.experiment, verification.experiment.cells.truth
    fit = band(experiment, records, verification.response)
    return fit, experiment.means[0] @ truth, truth.var(axis=1)


def _noise_block(
    block: range, verification: Verification, networks: list[Picks], gain: Floats
) -> tuple[Floats, Floats]:
    squared = np.array([assess(verification.experiment, records, block) for records in networks])
    values = pseudo_proxies(verification.experiment, np.array(networks[1]), block)
    return len(block) * squared, (gain * values).sum(axis=1)


def _details(
    layout: Layout,
    held_out: HeldOut,
    verification: Verification,
    networks: list[Picks],
    runner: Runner,
) -> xr.Dataset:
    """Maps and the area mean, in the first model. `networks` are the existing one, the designed one,
    and any that a design from scratch set aside."""
    field, count = layout.lead, held_out.settings.realisations
    fit, truth, variance = runner.call("Fit the band", _area_mean, verification, networks[1])
    gain, sd, inflation = fit
    parts = runner.map(
        "Draw noise", _noise_block, blocks(count, _NOISE_BLOCK), verification, networks, gain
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
