"""A linear reconstruction's fields, a region at a time, with each region's prior read once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks
from paleocloud.methods.linear import bands, covariance, maps, reference
from paleocloud.methods.linear.bands import Band
from paleocloud.methods.linear.panes import Panes
from paleocloud.methods.linear.setup import Setup


@dataclass(frozen=True)
class Reconstructed:
    """`series` are area means and amplitudes by step; `references`, what each region departs from."""

    series: Arrays
    references: list[reference.Part]


def reconstruct(
    setup: Setup,
    panes: Panes,
    period: range,
    fitted: tuple[Any, Any],
    runner: Runner,
    output: Output,
) -> Reconstructed:
    """`fitted` are handles on the innovations and the error model. The mean over the steps of the
    reference `period`, if there are any, is taken from the maps."""
    maps.create(setup, panes, output)
    slabs, references = blocks(len(setup.steps), panes.slab), []
    found = [Arrays() for _ in slabs]
    for number, region in enumerate(panes.regions):
        held = runner.hold("Read the prior", bands.read, region, setup, panes)
        if period:
            shares = [period[b.start : b.stop] for b in blocks(len(period), panes.block)]
            total = sum(runner.map("Reference period", maps.summed, shares, held, *fitted))
            held = runner.hold("Reference period", _less, held, total / len(period))
        each = [maps.Pane(number, slab, own) for slab, own in zip(slabs, found, strict=True)]
        found = list(runner.map("Reconstruct", maps.write_pane, each, held, *fitted, panes, output))
        runner.call("Store the covariance", covariance.store_roots, held, *fitted, panes, output)
        references.append(runner.call("Keep the reference", reference.part, held, fitted[0]))
        del held  # before the next is read
    series = {key: np.concatenate([part[key] for part in found]) for key in found[0]}
    return Reconstructed(series, references)


def _less(held: list[Band], means: Floats) -> list[Band]:
    each = np.split(means, np.cumsum([len(band.cells) for band in held])[:-1])
    return [replace(band, level=band.level - own) for band, own in zip(held, each, strict=True)]
