"""A linear reconstruction's joint errors, from what was fitted. This runs on a worker."""

from dataclasses import replace

import numpy as np

from paleocloud.analysis.output import precision
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.kernels.joint.independent_steps import IndependentSteps
from paleocloud.kernels.joint.rows import GridCells
from paleocloud.kernels.joint.samples import Samples
from paleocloud.kernels.joint.slow_bands import SlowBands
from paleocloud.kernels.linear.windows import Windows
from paleocloud.methods.linear.bands import FrequencyBand, single_band
from paleocloud.methods.linear.calibrated_update import FastRecords
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.rows import Rows
from paleocloud.methods.linear.smoothing import Smoothed

# With `calibrate`, each realisation that is kept adds a copy of the records to the result, and each
# smoother adds its whole cost to every question.
_MOST_REALISATIONS, _MOST_SMOOTHERS = 32, 4
_STEPS_AT_ONCE = 1000  # bounds the memory


def bands_of(innovations: Innovations, smoothed: Smoothed | None) -> list[FrequencyBand]:
    """In the order in which their roots are stored."""
    return smoothed.model.bands if smoothed else [single_band(*innovations.signal.shape)]


def grid_cells(prior: Rows, innovations: Innovations, smoothed: Smoothed | None) -> GridCells:
    """Without their remainder."""
    assert prior.places is not None
    assert prior.field is not None
    bands, places, field = bands_of(innovations, smoothed), prior.places, prior.field

    def root_of(anomalies: Floats) -> Floats:
        return np.hstack([band.root(anomalies, places, field) for band in bands])

    root = kept = root_of(prior.anomalies)
    if modes := innovations.modes:
        kept = root_of(prior.anomalies @ modes.amplitudes @ modes.amplitudes.T)
    return GridCells(field, root, kept, places, np.zeros(len(root)))


def joint_errors(innovations: Innovations, smoothed: Smoothed | None) -> JointErrors:
    """Without the stored means, which follow once all cells have been read."""
    reference = np.zeros(len(innovations.setup.steps))
    if innovations.setup.settings.reference_years:
        reference[innovations.reference_steps] = 1 / len(innovations.reference_steps)
    if not smoothed:
        return JointErrors(_without_memory(innovations), None, reference)
    bands = smoothed.model.bands
    widths = [band.observed(innovations).shape[1] for band in bands]
    ends = np.cumsum(widths)
    columns = {band.name: (end - n, end) for band, n, end in zip(bands, widths, ends, strict=True)}
    fast = (
        _fast_band(innovations, smoothed, np.array(columns["fast"])) if "fast" in columns else None
    )
    return JointErrors(fast, _slow_bands(smoothed, columns), reference)


def _without_memory(innovations: Innovations) -> IndependentSteps:
    setup, records, rows = innovations.setup, innovations.records, innovations.rows
    count, window = len(setup.steps), setup.scheme.prior_window
    step = innovations.step[rows.start :]
    step = step[:1] if (step == step[0]).all() else step
    samples = Samples(
        records["of_record"],
        step.clip(-1, count).astype(np.int16 if count < 2**15 else np.int32),
        innovations.values[None],
        records["sd"][None] ** 2,
        records["shared_error"],
        innovations.uses[rows],
        innovations.biases[rows],
        innovations.sampled,
    )
    observed = single_band(*innovations.signal.shape).observed(innovations)
    return IndependentSteps(
        samples,
        observed,
        innovations.places,
        np.array([0, observed.shape[1]]),
        Windows(0, 1, count),
        setup.steps.years,
        localisation_km=setup.scheme.localisation_km or 0,
        prior_years=setup.first_field.years if window else None,
        prior_window=window or 0,
    )


def _fast_band(innovations: Innovations, smoothed: Smoothed, columns: Ints) -> IndependentSteps:
    """Its samples are the records' fast parts, merged and with their errors as the update has them."""
    setup, fast, records = (
        innovations.setup,
        smoothed.model.fast,
        FastRecords(innovations, smoothed),
    )
    assert fast
    count, size = min(len(innovations.rows), _MOST_REALISATIONS), len(records.observed)
    shape = (2, count, len(setup.steps), size)
    binned: Floats = np.empty(shape, precision(dict(enumerate(shape))))
    values, noise = binned
    for number in range(count):
        for block in blocks(len(setup.steps), _STEPS_AT_ONCE):
            data = records.binned(block, number)
            binned[:, number, block.start : block.stop] = data.values, data.noise
    step, record = np.nonzero(~np.isnan(noise).all(axis=0))
    samples = Samples(
        record.astype(np.int32),
        step[None].astype(np.int32),
        values[:, step, record],
        noise[:, step, record],
        np.zeros(size, bool),
        np.ones((count, size), bool),
        np.zeros((count, size)),
    )
    return IndependentSteps(
        samples,
        records.observed,
        records.places,
        columns,
        smoothed.model.windows,
        setup.steps.years,
        fast.band.taper_share,
        setup.scheme.localisation_km or 0,
        fast.correction,
        fast.band.scaling_error,
    )


def _slow_bands(smoothed: Smoothed, columns: dict[str, tuple[int, int]]) -> SlowBands:
    patterns, model = smoothed.patterns, smoothed.model
    innovations, errors, knot_weights = patterns.innovations, [], []
    for row in innovations.rows[:_MOST_SMOOTHERS]:
        means = model.split.means(innovations, row)
        errors.append(patterns.errors(means, innovations.uses[row]))
        knot_weights.append(means.weights)
    observed = np.zeros((len(innovations.signal), max(end for _, end in columns.values())))
    extents = []
    for band, root in zip(model.slow, patterns.observed, strict=True):
        first, end = columns[band.name]
        observed[:, first:end] = root
        extents.append([first, first + band.filter.shape[1], end])
    return SlowBands(
        model.windows,
        patterns.reference,
        np.array([band.autocorrelation for band in model.slow]),
        np.array([weights.shape[1] for weights in patterns.weights]),
        np.array(extents),
        observed,
        np.hstack(patterns.weights),
        patterns.records.loadings,
        innovations.places,
        innovations.setup.scheme.localisation_km or 0,
        innovations.modes is not None,
        model.slow[0].scaling_error,
        smoothed.means[:_MOST_REALISATIONS],
        errors,
        np.array(knot_weights),
    )


def within_modes(cells: GridCells) -> GridCells:
    """The part of the cells that the kept EOFs hold."""
    return replace(cells, root=cells.kept)
