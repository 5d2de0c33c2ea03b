"""A linear reconstruction's stored draws: those of its area means, and any members of its fields."""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np

from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.joint.errors import Draws, JointErrors
from paleocloud.kernels.joint.normals import DRAWS_A_BLOCK
from paleocloud.kernels.joint.rows import Means
from paleocloud.methods.linear.chunking import Chunking
from paleocloud.methods.linear.roots import StoredRows
from paleocloud.methods.linear.setup import Setup

_STORED_DRAWS = 500  # they give an interval's ends to a tenth of the sd
_LEAST_DRAWS, _MOST_VALUES = 100, 10**7  # a very long result has fewer
_STEPS_A_TASK = 250
_VALUES_AT_ONCE = 2**23  # bounds the memory


def of_area_means(setup: Setup, errors: JointErrors, runner: Runner) -> Callable[[], Floats]:
    """What gives their errors, (draw, step, mean), with each field's area mean and indices in turn."""
    means = len(setup.fields) * len(setup.observations.regions)
    count = np.clip(_MOST_VALUES // (means * len(setup.steps)), _LEAST_DRAWS, _STORED_DRAWS)
    drawn = runner.hold("Draw", _of_stored, errors, int(count), setup.seed)
    steps = blocks(len(setup.steps), _STEPS_A_TASK)
    started = [runner.start("Draw", _in_steps, block, drawn) for block in steps]
    return cache(lambda: np.concatenate([part() for part in started], axis=1))


def _of_stored(errors: JointErrors, count: int, seed: int) -> tuple[Draws, Means, Floats | float]:
    assert errors.stored is not None
    draws = errors.draws(range(count), seed, whole=False)
    return draws, errors.stored, draws.baseline(errors.stored)


def _in_steps(steps: range, drawn: tuple[Draws, Means, Floats | float]) -> Floats:
    draws, means, baseline = drawn
    return draws.of(means, steps, baseline)


def write(
    setup: Setup, chunking: Chunking, errors: JointErrors, runner: Runner, output: Output
) -> None:
    """They are the draws that `paleocloud.draws` gives with the study's seed."""
    count = setup.scheme.members
    time = dict.fromkeys(setup.steps.dims, (len(setup.steps), chunking.chunk_steps))
    for grid in chunking.grids:
        name = grid.field.name
        grid.create(
            output, f"{name}_member", {"member": (count, 1)} | time, f"posterior draws of {name}"
        )
    tasks = list(itertools.product(blocks(count, DRAWS_A_BLOCK), StoredRows.of(chunking)))
    list(
        runner.map("Draw members", _write_some, tasks, setup, chunking.chunk_steps, errors, output)
    )


def _write_some(
    task: tuple[range, StoredRows],
    setup: Setup,
    chunk_steps: int,
    errors: JointErrors,
    output: Output,
) -> None:
    (members, part), has_time = task, bool(setup.steps.dims)
    grid, name = part.grid, part.grid.field.name
    cells, draws = (
        errors.cells(part.grid_cells(output, setup, errors)),
        errors.draws(members, setup.seed),
    )
    baseline = draws.baseline(cells)
    a_chunk = len(members) * len(part.rows) * grid.width * chunk_steps
    for steps in blocks(len(setup.steps), chunk_steps * max(_VALUES_AT_ONCE // a_chunk, 1)):
        mean = part.read(output, f"{name}_mean", *[slice(steps.start, steps.stop)] * has_time)
        values = mean + draws.of(cells, steps, baseline)
        start = [members.start, *[steps.start] * has_time]
        grid.write(
            output,
            f"{name}_member",
            start,
            values if has_time else values[:, 0],
            part.rows,
            part.cells,
        )
