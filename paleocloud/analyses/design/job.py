"""A whole design: the network, the parts that its method and study ask for, and its assessment."""

from collections.abc import Iterator

import xarray as xr

from paleocloud.analyses.design import assessment, reduced_space, solve, stations
from paleocloud.analyses.design.layout import Layout, bootstrap_for, note_lengths
from paleocloud.analyses.design.result import network_dataset, variability
from paleocloud.analyses.job import Job
from paleocloud.analyses.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes, counted
from paleocloud.study.validate import Validate


def design_job(layout: Layout, validation: Validate | None, notes: Notes) -> Job:
    held_out = None
    if validation:
        layout, held_out = assessment.hold_out(
            layout, validation.for_method("design", notes), notes
        )
    note_lengths(layout, notes)
    reduced_space.check_exact(layout)
    design = layout.design
    variants = [layout, *(layout.varied(*trial) for trial in design.sweep.trials())]
    approaches = [[solve.approach(each, model) for model in each.models] for each in variants]
    bootstrap, form = bootstrap_for(design, layout.lead, layout.seed), approaches[0][0][1]
    samples = (
        counted(bootstrap.realisations, "realisation")
        if bootstrap.realisations
        else "The whole record"
    )
    notes.tell(f"{samples} of {bootstrap.size:,} time steps, in the {form.name} form.")

    def run(runner: Runner, output: Output) -> xr.Dataset:
        solved = solve.solve(layout, runner, output)
        parts = [network_dataset(layout, solved.network), *_parts(solved, runner, notes)]
        if held_out:
            parts.append(assessment.assess_network(solved, held_out, runner))
        result = xr.merge(parts, join="exact", compat="override", combine_attrs="no_conflicts")
        return result.assign_attrs(form=form.name, realisations=bootstrap.realisations)

    kept = max(sum(b.count * f.bytes_each for b, f in each) for each in approaches)
    return Job(
        run,
        kept + _series_bytes(layout, whole=bool(validation)),
        "Use fewer realisations, sites or cells",
    )


def _parts(solved: solve.Solved, runner: Runner, notes: Notes) -> Iterator[xr.Dataset]:
    layout, design = solved.layout, solved.layout.design
    yield runner.call("Map", variability, layout.lead)
    if design.swaps:
        yield solve.swap_gain(solved)
    if len(layout.models) > 1:
        yield solve.by_member(solved)
    cheap = not any(trial.form.ordered for trial in solved.trials)
    if layout.rules.existing and (cheap if design.worth is None else design.worth):
        yield solve.worth(solved, runner)
    if design.sweep.trials():
        yield solve.sweep(solved, runner)
    if design.method == "reduced-space":
        yield from reduced_space.parts(solved, runner, notes)
    if design.method == "stations":
        yield from stations.parts(solved, runner, notes)


def _series_bytes(layout: Layout, whole: bool) -> int:
    """The sites' series, and the fields' where a method needs them whole, with a working copy."""
    whole = whole or layout.design.localisation_km is not None
    sites = layout.sites.sizes["site"]
    fields = [field for model in layout.models for field in model.fields.values()]
    return sum(
        16 * field.data.sizes["time"] * (sites + whole * int(field.valid.sum())) for field in fields
    )
