"""A linear reconstruction's fields, a part of the grid at a time, with each part's prior read once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.kernels.joint.rows import Means
from paleocloud.methods.linear import maps, nested, prior_chunks, reference, roots
from paleocloud.methods.linear.chunking import Chunking
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.joint_model import joint_errors
from paleocloud.methods.linear.prior_chunks import PriorChunk
from paleocloud.methods.linear.referenced import ReferenceErrors
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.smoothing import Smoothed


@dataclass(frozen=True)
class Reconstructed:
    """`series` are area means and amplitudes by step; `references`, each part's baseline; and
    `area_sums`, what makes the area means of each block of steps that is to be verified.
    `errors` is a handle on the joint errors."""

    series: Arrays
    references: list[reference.Part]
    area_sums: list[Arrays]
    errors: Any


def reconstruct(
    setup: Setup,
    chunking: Chunking,
    period: range,
    verified: list[range],
    fitted: tuple[Any, Any],
    runner: Runner,
    output: Output,
) -> Reconstructed:
    """`fitted` are handles on the innovations and any smoothed slow bands. The mean over the steps of the
    reference `period`, if there are any, is taken from the maps."""
    maps.create(setup, chunking, output)
    step_ranges, references = blocks(len(setup.steps), chunking.task_steps), []
    sums = [Arrays() for _ in step_ranges]
    area_sums = [Arrays() for _ in verified]
    errors, means = runner.hold("Join the errors", joint_errors, *fitted), dict[int, Means]()
    for number, part in enumerate(chunking.parts):
        prior = runner.hold("Read the prior", prior_chunks.read, part, setup, chunking, fitted[1])
        if period:
            shares = [period[b.start : b.stop] for b in blocks(len(period), chunking.solve_steps)]
            total = sum(runner.map("Reference period", maps.summed, shares, prior, *fitted))
            prior = runner.hold(
                "Reference period", _less, prior, total / len(period), *fitted, errors
            )
        tasks = [
            maps.Task(number, steps, carried)
            for steps, carried in zip(step_ranges, sums, strict=True)
        ]
        sums = list(
            runner.map(
                "Reconstruct", maps.write_task, tasks, prior, *fitted, errors, chunking, output
            )
        )
        stored = runner.call(
            "Store the roots", roots.store, prior, *fitted, errors, chunking, output
        )
        for field, share in stored:
            means[field] = means[field] + share if field in means else share
        references.append(runner.call("Keep the reference", reference.part, prior, fitted[0]))
        shares_of_part = runner.map(
            "Sum the area means", nested.area_sums, verified, prior, *fitted
        )
        area_sums = list(map(prior_chunks.added, area_sums, shares_of_part))
        del prior  # before the next is read
    series = {key: np.concatenate([part[key] for part in sums]) for key in sums[0]}
    stored_means = Means.joined([means[field] for field in range(len(setup.fields))])
    errors = runner.hold(
        "Join the errors", roots.with_stored_means, errors, stored_means, setup, chunking, output
    )
    return Reconstructed(series, references, area_sums, errors)


def _less(
    prior: list[PriorChunk],
    means: Floats,
    innovations: Innovations,
    smoothed: Smoothed | None,
    errors: JointErrors,
) -> list[PriorChunk]:
    """Slow bands count from the reference years already, so only independent steps need more."""
    by_chunk, changed = np.split(means, np.cumsum([len(chunk.cells) for chunk in prior])[:-1]), []
    for chunk, mean in zip(prior, by_chunk, strict=True):
        in_reference = None
        if errors.independent:
            in_reference = ReferenceErrors.of(chunk.prior, innovations, smoothed, errors)
        changed.append(
            replace(chunk, baseline=chunk.baseline - mean, reference_errors=in_reference)
        )
    return changed
