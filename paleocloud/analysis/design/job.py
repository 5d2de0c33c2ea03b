"""A whole design: the network, the parts that its method and study ask for, and its assessment."""

from collections.abc import Callable, Iterator

import xarray as xr

from paleocloud.analysis.design import assessment, chance, solve
from paleocloud.analysis.design.layout import Layout, bootstrap_for, note_lengths
from paleocloud.analysis.design.result import network_dataset, variability
from paleocloud.analysis.job import FLOPS, Job
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes, counted
from paleocloud.study.validate import DesignChecks

Parts = Callable[[solve.Solved, Runner, Notes], Iterator[xr.Dataset]]
"""What one method adds to the result."""


def design_job(
    layout: Layout, validation: DesignChecks | None, notes: Notes, own_parts: Parts | None = None
) -> Job:
    held_out = None
    if validation:
        layout, held_out = assessment.hold_out(layout, validation, notes)
    note_lengths(layout, notes)
    design = layout.design
    variants = [layout, *(layout.varied(*trial) for trial in design.sweep.trials())]
    approaches = [[solve.approach(each, model) for model in each.models] for each in variants]
    bootstrap, algorithm = (
        bootstrap_for(layout.search, layout.lead, layout.seed),
        approaches[0][0][1],
    )
    samples = (
        counted(bootstrap.realisations, "realisation")
        if bootstrap.realisations
        else "The whole record"
    )
    notes.tell(f"{samples} of {bootstrap.size:,} time steps, in the {algorithm.name} form.")

    def run(runner: Runner, output: Output) -> xr.Dataset:
        solved = solve.solve(layout, runner, output)
        parts = [network_dataset(layout, solved.network), *_parts(solved, runner)]
        if own_parts:
            parts += own_parts(solved, runner, notes)
        if held_out:
            parts.append(assessment.assess_network(solved, held_out, runner))
        else:
            parts.append(chance.by_chance(solved, runner))
        result = xr.merge(parts, join="exact", compat="override", combine_attrs="no_conflicts")
        return result.assign_attrs(form=algorithm.name, realisations=bootstrap.realisations)

    kept = max(sum(b.count * f.bytes_each for b, f in each) for each in approaches)
    return Job(
        run,
        _series_bytes(layout, whole=bool(validation)),
        "Use fewer realisations, sites or cells",
        spread=kept,
        seconds=_seconds(layout, kept * len(variants), validation),
    )


def _seconds(layout: Layout, kept: float, validation: DesignChecks | None) -> float:
    """Each pick is a pass over what the realisations keep; stations' own picks, over the candidates."""
    rules, search, steps = layout.rules, layout.search, len(layout.lead.steps)
    picks, cells = len(rules.existing) + rules.most_picks, layout.lead.valid.size
    searching = 1e-9 * kept * picks * (picks if layout.design.swaps else 1)
    own = search.own_picks * search.realisations * picks * len(rules.cost) * steps
    networks = 1 + validation.random_networks if validation else 1
    return searching + (4 * own + 4 * networks * cells * steps * max(steps, picks)) / FLOPS


def _parts(solved: solve.Solved, runner: Runner) -> Iterator[xr.Dataset]:
    layout, design = solved.layout, solved.layout.design
    yield runner.call("Map", variability, layout.lead)
    yield solve.sensitivity(solved)
    if design.swaps:
        yield solve.swap_gain(solved)
    if len(layout.models) > 1:
        yield solve.by_member(solved)
    cheap = not any(trial.algorithm.ordered for trial in solved.trials)
    if layout.rules.existing and (cheap if design.worth is None else design.worth):
        yield solve.worth(solved, runner)
    if design.sweep.trials():
        yield solve.sweep(solved, runner)


def _series_bytes(layout: Layout, whole: bool) -> int:
    """The sites' series, and the fields' where a method needs them whole, with a working copy."""
    whole = whole or layout.search.localisation_km is not None
    sites = layout.sites.sizes["site"]
    fields = [field for model in layout.models for field in model.fields.values()]
    return sum(
        16 * field.data.sizes["time"] * (sites + whole * int(field.valid.sum())) for field in fields
    )
