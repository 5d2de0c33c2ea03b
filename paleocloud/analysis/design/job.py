"""A whole design: the network, the parts that its method and study ask for, and its assessment."""

from collections.abc import Callable, Iterator

import xarray as xr

from paleocloud.analysis.design import assessment, chance, costs, solve
from paleocloud.analysis.design.layout import Layout, bootstrap_for, note_lengths
from paleocloud.analysis.design.result import network_dataset, variability
from paleocloud.analysis.design.scoring import order_matters
from paleocloud.analysis.job import Job
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes, counted
from paleocloud.study.validate import DesignChecks

Parts = Callable[[solve.Solved, Runner, Notes], Iterator[xr.Dataset]]
"""What one method adds to the result."""


def design_job(
    layout: Layout, validation: DesignChecks | None, notes: Notes, method_parts: Parts | None = None
) -> Job:
    held_out = None
    if validation:
        layout, held_out = assessment.hold_out(layout, validation, notes)
    note_lengths(layout, notes)
    design = layout.design
    variants = [layout, *(layout.varied(*trial) for trial in design.sweep.trials())]
    sized = [[costs.Costs.of(v, model) for model in v.models] for v in variants]
    bootstrap = bootstrap_for(layout.search, layout.lead, layout.seed)
    algorithm = sized[0][0].algorithm
    samples = counted(bootstrap.realisations, "realisation") if bootstrap.realisations else ""
    notes.tell(
        f"The design uses {samples or 'the whole record'} of {bootstrap.size:,} time steps, "
        f"with the {algorithm.name} algorithm."
    )

    def run(runner: Runner, output: Output) -> xr.Dataset:
        solved = solve.solve(layout, runner, output)
        parts = [network_dataset(layout, solved.network), *_parts(solved, runner)]
        if method_parts:
            parts += method_parts(solved, runner, notes)
        if held_out:
            parts.append(assessment.assess_network(solved, held_out, runner))
        else:
            parts.append(chance.by_chance(solved, runner))
        result = xr.merge(parts, join="exact", compat="override", combine_attrs="no_conflicts")
        return result.assign_attrs(form=algorithm.name, realisations=bootstrap.realisations)

    return Job(
        run,
        max(costs.memory(models, bool(validation)) for models in sized),
        "Use fewer realisations, sites or cells",
        spread=max(sum(model.kept for model in models) for models in sized),
        seconds=sum(
            model.seconds(validation if models is sized[0] else None)
            for models in sized
            for model in models
        ),
    )


def _parts(solved: solve.Solved, runner: Runner) -> Iterator[xr.Dataset]:
    layout, design = solved.layout, solved.layout.design
    yield runner.call("Map", variability, layout.lead)
    yield solve.sensitivity(solved)
    if design.swaps:
        yield solve.swap_gain(solved)
    if len(layout.models) > 1:
        yield solve.by_member(solved)
    cheap = not order_matters(solved.trials)
    if layout.rules.existing and (cheap if design.worth is None else design.worth):
        yield solve.worth(solved, runner)
    if design.sweep.trials():
        yield solve.sweep(solved, runner)
