"""A linear reconstruction's area means from only some of its records. This runs on a worker."""

from dataclasses import replace
from functools import reduce

import numpy as np

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.arrays import Bools
from paleocloud.methods.linear import smoothing
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.prior_chunks import PriorChunk, added, area_rows
from paleocloud.methods.linear.smoothing import Network, Smoothed
from paleocloud.methods.linear.updates import update_for
from paleocloud.posterior.interface import Moments


def area_sums(
    block: range, chunks: list[PriorChunk], innovations: Innovations, smoothed: Smoothed | None
) -> Arrays:
    """The first field's. They do not depend on which records are used."""
    update = update_for(innovations, smoothed, block)
    sums = (chunk.area_sums(update.prepared(chunk.prior)) for chunk in chunks if chunk.field == 0)
    return reduce(added, sums, Arrays())


def area_means(
    network: Bools,
    blocks: list[range],
    sums: list[Arrays],
    innovations: Innovations,
    smoothed: Smoothed | None,
) -> Moments:
    """In the steps of the `blocks`, with the parameters that all the records have given."""
    innovations = replace(innovations, uses=innovations.uses & network)
    if smoothed and (slow := area_rows(sums[0], 0)[1].slow):
        steps = range(blocks[0].start, blocks[-1].stop)
        smoothed = smoothing.smoothed(smoothed.patterns, Network(network, slow.loadings, steps))
    parts = []
    for block, of_block in zip(blocks, sums, strict=True):
        baseline, rows = area_rows(of_block, 0)
        moments = update_for(innovations, smoothed, block).moments(rows)
        parts.append((baseline + moments.mean, np.sqrt(moments.variance)))
    return Moments(*np.concatenate(parts, axis=1))
