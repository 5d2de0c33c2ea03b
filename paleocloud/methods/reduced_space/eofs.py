"""The EOFs of the field, their amplitudes, and the records' own EOFs. Chen (2025), §2."""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.output import Arrays
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.eofs import Modes, find_modes
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.scores import mean_present
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.setup import Setup

SMOOTHING = (1, 3, 5, 10)
_MAPPED_MODES, _COMPARED_MODES = 6, 3


def describe(innovations: Innovations, series: Arrays) -> xr.Dataset:
    setup = innovations.setup
    assert innovations.modes
    parts = [_of_modes(setup, innovations.modes, series), _compared(setup, innovations)]
    return xr.merge(parts, compat="override", join="exact")


def _of_modes(setup: Setup, modes: Modes, series: Arrays) -> xr.Dataset:
    field, patterns, truncation = setup.first_field, [], []
    shown = modes.leading(_MAPPED_MODES)
    for _, values in field.tiles():
        loadings, variance = modes.loadings(anomalies(values)), values.var(axis=1, ddof=1)
        patterns.append(loadings[:, :_MAPPED_MODES] / np.sqrt(shown.variances))
        truncation.append(np.sqrt(np.maximum(variance - row_variance(loadings), 0)))
    amplitude, error = series["amplitude"], series["amplitude variance"]
    variables = {
        "eof": mapped(
            field,
            np.concatenate(patterns).T,
            "leading EOFs, with an area-weighted mean square of 1",
            "1",
            "eof_mode",
        ),
        f"{field.name}_truncation_sd": mapped(
            field,
            np.concatenate(truncation),
            "standard deviation of what the kept EOFs leave out",
            field.units,
        ),
        "amplitude": labelled(
            *setup.steps.along(amplitude, "mode"),
            "reconstructed amplitude of each EOF",
            field.units,
        ),
        "amplitude_sd": labelled(
            *setup.steps.along(np.sqrt(error), "mode"), "its standard deviation", field.units
        ),
        "mode_variance": labelled("mode", modes.variances, "variance of each EOF in the field"),
        "mode_variance_fraction": labelled(
            "mode", modes.variances / modes.total, "share of the field's variance", "1"
        ),
        "mode_variance_reconstructed": labelled(
            "mode",
            (amplitude**2 + error).mean(axis=0),
            "mean square amplitude plus its error variance; near mode_variance if the prior fits",
        ),
    }
    return xr.Dataset(
        variables,
        {
            "mode": np.arange(len(modes.variances)) + 1,
            "eof_mode": np.arange(len(shown.variances)) + 1,
        },
    )


def by_cell(binned: Realisation, cells: np.ndarray) -> tuple[np.ndarray, Floats]:
    """The distinct cells, and their records merged by inverse variance, (step, cell)."""
    distinct, which = np.unique(cells, return_inverse=True)
    member = np.eye(len(distinct))[which]
    precision = np.nan_to_num(1 / binned.noise) @ member
    return distinct, np.nan_to_num(binned.values / binned.noise) @ member / np.where(
        precision > 0, precision, np.nan
    )


def _patterns(series: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The leading EOFs of (place, time), times the root of the weights; and their shares of variance."""
    weighted = np.sqrt(weights)[:, None] * anomalies(series)
    leading = find_modes(weighted, _COMPARED_MODES).signed_by(np.sqrt(weights) @ weighted)
    missing = _COMPARED_MODES - len(leading.variances)
    patterns = np.pad(
        (leading.loadings(weighted) / np.sqrt(leading.variances)).T,
        ((0, missing), (0, 0)),
        constant_values=np.nan,
    )
    return patterns, np.pad(leading.variances / leading.total, (0, missing), constant_values=np.nan)


def _compared(setup: Setup, innovations: Innovations) -> xr.Dataset:
    """The records' own EOFs beside the field's at the same cells, for cells with half the steps or more."""
    field, records = setup.first_field, setup.records.kept()
    if len(setup.steps) * len(records.used) > 10**7 or len(records.used) > 3000:
        return xr.Dataset()
    cells, merged = by_cell(innovations.binned(range(len(setup.steps))), records["cell"])
    full = (~np.isnan(merged)).mean(axis=0) >= 0.5
    a_year = 12 if field.monthly else 1
    widths = [w for w in SMOOTHING if len(field.steps) - a_year * w >= _COMPARED_MODES]
    if min(int(full.sum()), len(setup.steps)) <= _COMPARED_MODES or not widths:
        return xr.Dataset()
    cells, weights = cells[full], field.weights()[cells[full]] / field.weights()[cells[full]].sum()
    proxy, share = _patterns(
        np.nan_to_num(merged[:, full] - mean_present(merged[:, full])).T, weights
    )
    windows = (
        np.lib.stride_tricks.sliding_window_view(field.series(cells), a_year * w, axis=1)
        for w in widths
    )
    modern, shares = map(
        np.array, zip(*(_patterns(window.mean(axis=2), weights) for window in windows), strict=True)
    )
    both = ("smoothing", "compared_mode")
    variables = {
        "compared_lat": labelled(
            "compared_cell", field.lat[cells], "latitude of a cell with records"
        ),
        "compared_lon": labelled("compared_cell", field.lon[cells], "its longitude"),
        "proxy_eof": labelled(
            ("compared_mode", "compared_cell"), proxy / np.sqrt(weights), "EOFs of the records", "1"
        ),
        "proxy_eof_fraction": labelled("compared_mode", share, "their shares of variance", "1"),
        "modern_eof": labelled(
            (*both, "compared_cell"),
            modern / np.sqrt(weights),
            "EOFs of the smoothed field at those cells",
            "1",
        ),
        "modern_eof_fraction": labelled(both, shares, "their shares of variance", "1"),
        "eof_congruence": labelled(
            both, abs((modern * proxy).sum(axis=2)), "cosine of the angle between the two EOFs", "1"
        ),
    }
    return xr.Dataset(
        variables,
        {
            "smoothing": labelled("smoothing", widths, "years in the running mean"),
            "compared_mode": np.arange(_COMPARED_MODES) + 1,
        },
    )
