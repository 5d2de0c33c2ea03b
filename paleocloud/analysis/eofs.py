"""A field's area-weighted EOFs, from covariances that workers sum over blocks of its rows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from paleocloud.cluster.runner import Runner
from paleocloud.kernels import eofs
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks
from paleocloud.prepare.fields.field import Field

_MOST_BLOCKS, _SUMS_BYTES = 16, 2**28  # all the blocks' sums meet on one worker


def leading(field: Field, count: int, runner: Runner) -> Any:
    """A handle on the `Modes`, with the signs that make their area means positive."""
    if field.valid.sum() < len(field.steps):
        return runner.hold("Find EOFs", _of_few_cells, field, count)
    sums = [runner.hold("Sum covariances", _summed, field, rows) for rows in _blocks(field)]
    return runner.hold("Find EOFs", _of_sums, count, *sums)


def memory(field: Field) -> float:
    """The bytes that this takes, beside those of reading."""
    cells, steps = int(field.valid.sum()), len(field.steps)
    if cells < steps:
        return 8 * 2 * cells * steps
    count = len(_blocks(field))
    return 8 * steps**2 * (count + (count > 1))


def _blocks(field: Field) -> list[range]:
    tile = field.tile_rows
    count = np.clip(_SUMS_BYTES // (8 * len(field.steps) ** 2), 1, _MOST_BLOCKS)
    return blocks(field.shape[0], tile * math.ceil(field.shape[0] / count / tile))


def _weighted(field: Field, rows: range | None, mean: Floats) -> Iterator[Floats]:
    """Tiles of anomalies times the root of their weights. Their part of the area mean is added to `mean`."""
    weights = field.weights()
    for _, cells, series in field.row_chunks(rows=rows):
        anomaly = anomalies(series)
        mean += weights[cells] @ anomaly
        anomaly *= np.sqrt(weights[cells, None])
        yield anomaly


def _summed(field: Field, rows: range) -> tuple[Floats, Floats]:
    mean = np.zeros(len(field.steps))
    return eofs.gram_matrix(_weighted(field, rows, mean), len(mean)), mean


def _of_sums(count: int, *sums: tuple[Floats, Floats]) -> eofs.Modes:
    grams, means = zip(*sums, strict=True)
    whole = grams[0] + grams[1] if len(grams) > 1 else grams[0]
    for gram in grams[2:]:
        whole += gram
    return eofs.modes_of_gram(whole, count).signed_by(np.sum(means, axis=0))


def _of_few_cells(field: Field, count: int) -> eofs.Modes:
    mean = np.zeros(len(field.steps))
    rows = np.concatenate(list(_weighted(field, None, mean)))
    return eofs.find_modes(rows, count).signed_by(mean)
