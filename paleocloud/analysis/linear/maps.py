"""Writing a block of a linear reconstruction's steps, and the area means that come of it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.linear.error_model import ErrorModel
from paleocloud.analysis.linear.observations import Observations
from paleocloud.analysis.linear.reference import baseline
from paleocloud.analysis.linear.setup import Setup
from paleocloud.analysis.linear.updates import Rows, Update, update_for
from paleocloud.analysis.output import Arrays, Output
from paleocloud.analysis.result_grid import STEPS_A_CHUNK, ResultGrid
from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.prepare.records.seasons import level_of

_BLOCK_BYTES = 2**27
Levels = dict[str, Floats]
"""For each field, a map to take from its result."""


def steps_a_chunk(setup: Setup) -> int:
    scheme = setup.scheme
    columns = scheme.modes or len(setup.observed.steps)
    band = 8 * min(max(f.valid.size for f in setup.fields), 2**16) * (scheme.members + 1)
    among_columns = setup.realisations > 1 and not setup.settings.calibrate
    moving = band * len(setup.records.used) * bool(scheme.prior_window)
    return int(
        np.clip(
            _BLOCK_BYTES // max(16 * columns**2 * among_columns, band, moving), 1, STEPS_A_CHUNK
        )
    )


def create(grid: ResultGrid, setup: Setup, output: Output) -> None:
    name, time = (
        grid.field.name,
        {dim: (len(setup.steps), steps_a_chunk(setup)) for dim in setup.steps.dims},
    )
    grid.create(output, f"{name}_mean", time, f"reconstructed {name}")
    grid.create(output, f"{name}_sd", time, f"standard deviation of {name}")
    if setup.scheme.modes:
        grid.create(output, f"{name}_sd_modes", time, "the same within the kept EOFs alone")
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


def area_means(setup: Setup, series: Arrays) -> xr.Dataset:
    variables = {}
    for field in setup.fields:
        name, mean, sd = (
            field.name,
            series[f"{field.name} mean"],
            np.sqrt(series[f"{field.name} variance"]),
        )
        parts = [("", mean, "area mean"), ("_sd", sd, "standard deviation of the area mean")]
        if setup.scheme.modes:
            what = "standard deviation, within the kept EOFs, of the area mean"
            parts.append(("_sd_modes", np.sqrt(series[f"{name} in modes"]), what))
        for ending, values, what in parts:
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


def summed(block: range, observations: Observations, model: ErrorModel | None) -> Levels:
    """Each field's reconstruction, summed over the block's steps."""
    update, sums = update_for(observations, model, block), Levels()
    for grid in ResultGrid.each(observations.setup.fields):
        sums[grid.field.name] = np.zeros(grid.field.valid.size)
        for _, cells, level, rows in _bands(grid, observations.setup, update):
            sums[grid.field.name][cells] = (level + update.moments(rows).mean).sum(axis=0)
    return sums


def write_block(
    block: range,
    observations: Observations,
    model: ErrorModel | None,
    reference: Levels,
    output: Output,
) -> Arrays:
    """Write the block's maps; give its area means and the amplitudes of any modes."""

    def compute() -> Arrays:
        setup, modes, found = observations.setup, observations.modes, Arrays()
        update = update_for(observations, model, block)
        for grid in ResultGrid.each(setup.fields):
            found |= _write_field(grid, block, setup, update, reference, output)
        if modes:
            series = (modes.amplitudes * np.sqrt(modes.variances * (len(modes.amplitudes) - 1))).T
            amplitudes = update.moments(update.prepared(Rows(series, observed=False)))
            found |= {"amplitude": amplitudes.mean, "amplitude variance": amplitudes.in_modes}
        return found

    return output.remember(f"steps-{block.start}", compute)


def _bands(
    grid: ResultGrid, setup: Setup, update: Update
) -> Iterator[tuple[range, Ints, Floats, Rows]]:
    """Runs of the grid's rows, with their valid cells, those cells' prior means, and the cells prepared."""
    field = grid.field
    footing, steps = level_of(field, setup.cycles), baseline(field, setup)
    for rows, cells, series in field.bands(grid.chunk[0]):
        level = series[:, steps].mean(axis=1) + footing[cells]
        places = sphere.unit_vectors(field.lat[cells], field.lon[cells])
        yield (
            rows,
            cells,
            level,
            update.prepared(Rows(anomalies(series), field is setup.observed, places)),
        )


def _write_field(
    grid: ResultGrid, block: range, setup: Setup, update: Update, reference: Levels, output: Output
) -> Arrays:
    """Write one field a band at a time, adding up its area means on the way."""
    name, start = grid.field.name, [block.start] if setup.steps.dims else []
    weights = np.array(
        [grid.field.weights(region) for region in (None, *setup.settings.indices.values())]
    )
    means, mean_level = None, np.zeros(len(weights))
    for rows, cells, level, prepared in _bands(grid, setup, update):
        level = level - (reference[name][cells] if reference else 0)
        means, mean_level = (
            prepared.averaged(weights[:, cells], means),
            mean_level + weights[:, cells] @ level,
        )
        moments = update.moments(prepared)
        maps = {"mean": level + moments.mean, "sd": np.sqrt(moments.variance)}
        if setup.scheme.modes and moments.in_modes is not None:
            maps["sd_modes"] = np.sqrt(moments.in_modes)
        if setup.realisations:
            maps["sd_realisations"] = np.sqrt(moments.between)
        for key, values in maps.items():
            grid.write(output, f"{name}_{key}", start, values if start else values[0], rows, cells)
        if setup.scheme.members:
            members = level + (moments.members if start else moments.members[:, 0])
            grid.write(output, f"{name}_member", [0, *start], members, rows, cells)
    assert means
    moments = update.moments(means)
    found = {f"{name} mean": mean_level + moments.mean, f"{name} variance": moments.variance}
    found[f"{name} departure"] = moments.mean
    return found | ({f"{name} in modes": moments.in_modes} if setup.scheme.modes else {})
