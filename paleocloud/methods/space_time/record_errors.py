"""What a space-time result says of its records' errors."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from paleocloud.analysis.labels import NORTH, labelled
from paleocloud.analysis.output import Arrays
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.space_time.samples import Samples
from paleocloud.messages import Notes
from paleocloud.methods.space_time.setup import Evolution

_BY_DRAW, _POOLED = ("chain", "draw"), (0, 1)
_FEWEST, _TOO_LARGE = 50, 1.5  # samples, and misfit over stated error; choices of when to warn
_TOO_ALIKE = 2 / 3  # as for normal errors that correlate at 0.5


def note_misfit(setup: Evolution, mean: Floats, offsets: Floats, notes: Notes) -> None:
    """Warn if the misfits to the `mean` field belie independent errors of the stated size."""
    samples = setup.samples
    if setup.settings.calibrate or len(samples.step) < _FEWEST:
        return
    at, order = (samples.step, samples.cell), np.lexsort((samples.step, samples.record))
    misfit = (samples.value - mean[at] - offsets[samples.record]) * np.sqrt(samples.precision)
    size = np.median(abs(misfit)) / ndtri(0.75)
    alike = (np.diff(np.sign(misfit[order])) == 0)[np.diff(samples.record[order]) == 0]
    faults = [f"are {size:.1f} times their stated errors"] * bool(size > _TOO_LARGE)
    if len(alike) >= _FEWEST and alike.mean() > _TOO_ALIKE:
        faults.append(f"keep their sign from one sample to the next {alike.mean():.0%} of the time")
    if faults:
        notes.warn(
            f"The records' misfits {', and '.join(faults)}, so the intervals are likely too narrow. "
            "Set reconstruct.calibrate = true."
        )


def as_independent(setup: Evolution, draws: Arrays, weights: Floats) -> Samples:
    """The samples that see the field, with independent errors and offsets of the inferred sizes."""
    if not setup.errors:
        return setup.samples
    model = setup.errors.model
    samples = setup.samples.of_records(model.direct)
    variance, offsets = 1 / samples.precision, samples.offset_precision
    if fit := model.calibration:
        factor, share, _ = draws["sizes"].mean(axis=_POOLED)[fit.group].T
        variance = variance * factor[samples.record] ** 2 + (share * fit.sd)[samples.record] ** 2
        spread = draws["offset_sd"].mean(axis=_POOLED)[fit.group]
        offsets = np.where(np.isinf(offsets), spread**-2, offsets)
    weight = weights[samples.record] if model.heavy_tails else 1
    return replace(samples, precision=weight / variance, offset_precision=offsets)


def posterior(setup: Evolution, draws: Arrays) -> xr.Dataset:
    """The draws of what is inferred of each kind and group of records."""
    errors, units, result = setup.errors, setup.field.units, xr.Dataset()
    if errors and errors.kinds:
        result.coords["kind"] = np.array(errors.kinds, object)
        result["type_bias"] = labelled(
            (*_BY_DRAW, "kind"),
            draws["effect"] @ errors.biases.T,
            "bias that the records share",
            units,
        )
    if errors and errors.model.calibration:
        result.coords["error_group"] = np.array(errors.groups, object)
        factor, share, memory = np.moveaxis(draws["sizes"], -1, 0)
        for key, about in {
            "error_factor": (factor, "white noise, over the stated error", "1"),
            "persistent_error": (share, "AR(1) error, over the stated error", "1"),
            "error_memory": (memory * setup.steps.step, "its e-folding time", "years"),
            "offset_spread": (draws["offset_sd"], "scale of the offsets that are not free", units),
        }.items():
            result[key] = labelled((*_BY_DRAW, "error_group"), *about)
        for i, part in enumerate(("error", "offset") if errors.model.heavy_tails else ()):
            result[f"{part}_freedom"] = labelled(
                _BY_DRAW, draws["freedom"][..., i], f"degrees of freedom of the {part}s' tails", "1"
            )
    return result


def summary(setup: Evolution, draws: Arrays) -> xr.Dataset:
    """The records' offsets, and the seasons' departures."""
    errors, units, result = setup.errors, setup.field.units, xr.Dataset()
    if setup.records["offset"].any() or setup.settings.calibrate:
        offsets = total_offsets(setup, draws)
        for key, values in (
            ("offset", offsets.mean(axis=_POOLED)),
            ("offset_sd", offsets.std(axis=_POOLED)),
        ):
            result[f"record_{key}"] = labelled(
                "record",
                setup.records.along_all(values),
                "the record less the field: posterior " + ("sd" if "_" in key else "mean"),
                units,
            )
    if errors and errors.seasons:
        effects = draws["effect"].reshape(-1, draws["effect"].shape[-1])
        shapes = errors.season_shapes
        dims = ("season", "season_lat", *setup.steps.dims)
        what = "the season's departure from the field, about its mean"
        result["season_departure"] = labelled(dims, shapes @ effects.mean(axis=0), what, units)
        result["season_departure_sd"] = labelled(
            dims,
            np.sqrt(np.vecdot(shapes @ np.cov(effects.T), shapes)),
            "its standard deviation",
            units,
        )
        result.coords["season"] = np.array(errors.seasons, object)
        result.coords["season_lat"] = labelled("season_lat", errors.knots, "latitude", NORTH)
    return result


def total_offsets(setup: Evolution, draws: Arrays) -> Floats:
    """All that is constant in each record less its cell, biases included."""
    offsets = draws["offset"]
    if errors := setup.errors:
        offsets = offsets + offsets[..., errors.partner] * (errors.partner >= 0)
    return offsets + setup.site_offsets
