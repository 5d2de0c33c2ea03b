"""A linear reconstruction: blocks of time steps, each written by its own worker."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analysis.job import Inputs, Job, field_named
from paleocloud.analysis.labels import labelled
from paleocloud.analysis.linear import diagnostics, validation
from paleocloud.analysis.linear.observations import Observations, observe
from paleocloud.analysis.linear.setup import Scheme, Setup, set_up
from paleocloud.analysis.output import Arrays, Output
from paleocloud.analysis.record_table import record_table
from paleocloud.analysis.result_grid import STEPS_A_CHUNK, ResultGrid
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear.posteriors import Localised, Moments, Unlocalised
from paleocloud.messages import Notes, counted
from paleocloud.prepare.records.seasons import level_of
from paleocloud.study.reconstruct import Linear
from paleocloud.study.validate import LinearChecks

_BLOCK_BYTES = 2**27
Part = Callable[[Setup, Observations, Arrays, Runner, Notes], xr.Dataset]
"""What one method adds to the result, given the area means and the amplitudes of any modes."""


def linear_job(
    settings: Linear,
    scheme: Scheme,
    checks: LinearChecks | None,
    inputs: Inputs,
    notes: Notes,
    own_part: Part | None = None,
) -> Job:
    setup = set_up(settings, scheme, inputs, notes)
    steps, size = setup.steps, _steps_a_block(setup)
    comparison = (
        validation.comparison(
            setup, checks, field_named(inputs.fields, checks.field, "validate.field")[0], notes
        )
        if checks and checks.field
        else None
    )

    def work(runner: Runner, output: Output) -> xr.Dataset:
        observations = runner.hold("Read records", _observe, setup)
        for grid in ResultGrid.each(setup.fields):
            _create(grid, setup, output)
        parts = list(
            runner.map(
                "Reconstruct", _remembered, blocks(len(steps), size), setup, observations, output
            )
        )
        series = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        sections = [
            record_table(setup.records),
            *(grid.coords() for grid in ResultGrid.each(setup.fields)),
            _area_means(setup, series),
            runner.call("Describe", diagnostics.describe, setup, observations),
        ]
        if own_part:
            sections.append(own_part(setup, observations, series, runner, notes))
        if checks:
            sections.append(validation.withheld(setup, checks, observations, runner))
        if comparison:
            sections.append(runner.call("Compare", comparison, output))
        result = xr.merge(
            sections[::-1], join="exact", compat="override", combine_attrs="no_conflicts"
        )
        if empty := int((result["record_count"] == 0).sum()):
            notes.warn(f"{counted(empty, 'step')} without a record give the prior.")
        return result.assign_coords(steps.coords()).assign_attrs(
            realisations=setup.realisations, variables=" ".join(f.name for f in setup.fields)
        )

    records, samples = setup.records.data.sizes["record"], setup.records.data.sizes["sample"]
    memory = 8 * (
        3 * records**2 * bool(setup.scheme.localisation_km or checks)
        + (setup.realisations + 1) * (4 * samples + 2 * size * records)
    )
    return Job(work, memory + 4 * _BLOCK_BYTES, "Use fewer records or realisations", setup.records)


def _steps_a_block(setup: Setup) -> int:
    columns = setup.scheme.modes or len(setup.observed.steps)
    band = 8 * min(max(f.valid.size for f in setup.fields), 2**16) * (setup.scheme.members + 1)
    return int(
        np.clip(
            _BLOCK_BYTES // max(16 * columns**2 * (setup.realisations > 1), band), 1, STEPS_A_CHUNK
        )
    )


def _observe(setup: Setup) -> Observations:
    count = setup.scheme.modes
    return observe(setup, setup.observed.modes().leading(count) if count else None)


def _create(grid: ResultGrid, setup: Setup, output: Output) -> None:
    name, time = (
        grid.field.name,
        {dim: (len(setup.steps), _steps_a_block(setup)) for dim in setup.steps.dims},
    )
    grid.create(output, f"{name}_mean", time, f"reconstructed {name}")
    grid.create(output, f"{name}_sd", time, f"standard deviation of {name}")
    if setup.realisations:
        grid.create(
            output,
            f"{name}_sd_realisations",
            time,
            f"the part of {name}_sd that lies between realisations",
        )
    if members := setup.scheme.members:
        grid.create(
            output,
            f"{name}_member",
            {"member": (members, 1)} | time,
            f"posterior members of {name}",
        )


def _remembered(block: range, setup: Setup, observations: Observations, output: Output) -> Arrays:
    return output.remember(
        f"steps-{block.start}", partial(_reconstruct, block, setup, observations, output)
    )


def _reconstruct(block: range, setup: Setup, observations: Observations, output: Output) -> Arrays:
    """Write the block's maps; give its area means and the amplitudes of any modes."""
    scheme, modes, root = setup.scheme, observations.modes, observations.root
    realisations = observations.realisations(block)
    solver: Localised | Unlocalised
    if scheme.localisation_km:
        taper = sphere.taper(observations.places, observations.places, scheme.localisation_km)
        solver = Localised(root, realisations, taper, scheme.members)
    else:
        solver = Unlocalised(
            root, realisations, len(modes.variances) if modes else root.shape[1], scheme.members
        )
    found: Arrays = {}
    for grid in ResultGrid.each(setup.fields):
        means = _write_field(grid, block, setup, observations, solver, output)
        found |= {
            f"{grid.field.name} mean": means.mean,
            f"{grid.field.name} variance": means.variance,
        }
    if modes and isinstance(solver, Unlocalised):
        amplitudes = solver.moments(np.diag(np.sqrt(modes.variances)))
        found |= {"amplitude": amplitudes.mean, "amplitude variance": amplitudes.variance}
    return found


def _write_field(
    grid: ResultGrid,
    block: range,
    setup: Setup,
    observations: Observations,
    solver: Localised | Unlocalised,
    output: Output,
) -> Moments:
    """Write one field a band at a time, adding up its area means on the way."""
    field, timed = grid.field, bool(setup.steps.dims)
    weights = np.array(
        [field.weights(region) for region in (None, *setup.settings.indices.values())]
    )
    level, sums = level_of(field, setup.cycles), defaultdict[str, Any](float)
    for rows, cells, series in field.bands(grid.chunk[0]):
        prior, share = series.mean(axis=1) + level[cells], weights[:, cells]
        root = (
            observations.modes.loadings(anomalies(series))
            if observations.modes
            else anomalies(series) / np.sqrt(series.shape[1] - 1)
        )
        del series
        if isinstance(solver, Localised):
            places = sphere.unit_vectors(field.lat[cells], field.lon[cells])
            taper = sphere.taper(places, observations.places, setup.scheme.localisation_km or 0)
            moments = solver.moments(root, solver.crosses(root, taper))
            sums["crosses"] += np.array([share @ cross for cross in solver.crosses(root, taper)])
        else:
            moments = solver.moments(root)
        sums["prior"] += share @ prior
        sums["root"] += share @ root
        maps = {"mean": prior + moments.mean, "sd": np.sqrt(moments.variance)}
        if setup.realisations:
            maps["sd_realisations"] = np.sqrt(moments.between)
        for key, values in maps.items():
            grid.write(
                output,
                f"{field.name}_{key}",
                [block.start] * timed,
                values if timed else values[0],
                rows,
                cells,
            )
        if setup.scheme.members:
            members = prior + (moments.members if timed else moments.members[:, 0])
            grid.write(
                output, f"{field.name}_member", [0, *[block.start] * timed], members, rows, cells
            )
    if isinstance(solver, Localised):
        means = solver.moments(sums["root"], sums["crosses"], of_means=True)
    else:
        means = solver.moments(sums["root"])
    return Moments(sums["prior"] + means.mean, means.variance, means.between, means.members)


def _area_means(setup: Setup, series: Arrays) -> xr.Dataset:
    variables = {}
    for field in setup.fields:
        name, mean, sd = (
            field.name,
            series[f"{field.name} mean"],
            np.sqrt(series[f"{field.name} variance"]),
        )
        for ending, values, what in (
            ("", mean, "area mean"),
            ("_sd", sd, "standard deviation of the area mean"),
        ):
            variables[f"{name}_area_mean{ending}"] = labelled(
                *setup.steps.along(values[:, 0]), f"{what} of {name}", field.units
            )
            if setup.settings.indices:
                variables[f"{name}_index{ending}"] = labelled(
                    *setup.steps.along(values[:, 1:], "index"),
                    f"{what} of {name} in a region",
                    field.units,
                )
    names = list(setup.settings.indices)
    return xr.Dataset(variables, {"index": np.array(names, object)} if names else {})
