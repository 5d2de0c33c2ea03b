"""What a linear reconstruction says of its records. Chen (2025), §1.5."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from paleocloud.analysis.labels import labelled
from paleocloud.kernels.arrays import ratio
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.scores import mean_present
from paleocloud.messages import Notes, counted
from paleocloud.methods.linear.error_model import ErrorModel, FastModel
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.smoothing import Smoothed

_CHANCE = 0.05  # the usual level of significance
_TOO_FAR = 1.4  # innovations of twice the expected variance
_MANY = 100  # calibrated records, past which their shared errors dominate
_FITS = {
    "slope": "slope of the record's proxy system model",
    "intercept": "intercept of the record's proxy system model",
    "correlation": "correlation with the field where they overlap",
    "moisture_slope": "its slope on moisture",
    "p_value": "chance of such a correlation from noise as autocorrelated",
    "overlap": "years of overlap",
    "slope_error": "standard error of a borrowed slope, as a share of it",
    "residual_sd": "error of the proxy system model, that of its slope included",
}


def describe(innovations: Innovations, smoothed: Smoothed | None) -> xr.Dataset:
    setup, fits = innovations.setup, innovations.records
    records, steps = setup.records, setup.steps
    slopes = abs(fits["slope"])
    kept = len(innovations.modes.variances) if innovations.modes else None
    truncation = row_variance(innovations.root[:, kept:]) if kept else np.zeros(len(slopes))
    counts, errors, lost, normalised = [], [], [], []
    for block in blocks(len(steps), 1000):
        binned = innovations.binned(block)
        noise = binned.noise
        expected = noise + row_variance(innovations.root)
        normalised.append((binned.values**2 / expected)[expected > 0])
        counts.append((~np.isnan(noise)).sum(axis=1))
        in_field_units = (noise / np.where(slopes > 0, slopes, np.nan) ** 2).T
        # A slope shrunk to nearly nothing makes a boundless error, which would swamp a plain mean.
        errors.append(
            1 / mean_present(1 / in_field_units)
            if setup.instrumental
            else mean_present(in_field_units)
        )
        lost.append(mean_present((0 * noise + truncation).T))
    units = setup.first_field.units
    attrs = {"surprise": float(np.sqrt(np.concatenate(normalised).mean()))}
    variables = {
        "record_count": labelled(
            *steps.along(np.concatenate(counts)), "records with a sample in the step", "1"
        ),
        "record_error": labelled(
            *steps.along(np.sqrt(np.concatenate(errors))),
            "root-mean-square error of those records in the field's units; harmonic if calibrated",
            units,
        ),
        "record_season": labelled(
            "record",
            np.where(records.used, records.along_all(fits["season"]), records["season"]),
            "season that the record senses",
        ),
    }
    reason = np.where(records.used, records.along_all(fits["reason"]), records["reason"])
    variables["record_reason"] = labelled("record", reason, "why the record was dropped")
    variables["record_used"] = labelled("record", reason == "", "whether the record was used")
    if smoothed:
        attrs["window_steps"] = smoothed.model.windows.length
        variables |= _of_model(innovations, smoothed)
    elif fits["offset"].any():
        offsets = records.along_all(innovations.biases[0])
        variables["record_offset"] = labelled("record", offsets, "the record less the field")
    if (records["model"] != "direct").any():
        variables["record_model"] = labelled(
            "record", records["model"], "direct, given, function, calibrated or borrowed"
        )
        variables |= {
            f"record_{key}": labelled(
                "record",
                records.along_all(fits[key] if key in fits.data else np.nan * slopes),
                what,
            )
            for key, what in _FITS.items()
            if key != "moisture_slope" or setup.settings.moisture
        }
    if not innovations.modes:
        return xr.Dataset(variables, attrs=attrs)
    variables["record_truncation_error"] = labelled(
        *steps.along(np.sqrt(np.concatenate(lost))),
        "root-mean-square truncation error at those records",
        units,
    )
    return xr.Dataset(variables, attrs=attrs)


def _of_model(innovations: Innovations, smoothed: Smoothed) -> dict[str, xr.Variable]:
    setup, model = innovations.setup, smoothed.model
    along_all, errors, bands = setup.records.along_all, model.errors, model.bands
    own, in_reference, of_constant_band = smoothed.constants
    window_years = model.windows.length * setup.steps.step

    def years(autocorrelation: float) -> float:
        with np.errstate(divide="ignore"):
            return float(window_years / abs(np.log(autocorrelation)))

    names = np.array([band.name for band in bands], object)
    variables = {
        "time_scale": labelled("time_scale", names, "frequency band"),
        "climate_memory": labelled(
            "time_scale",
            [years(b.autocorrelation) for b in bands],
            "e-folding time of the band",
            "yr",
        ),
        "error_memory": labelled(
            (), years(errors.autocorrelation), "e-folding time of the records' red noise", "yr"
        ),
        "record_red_noise_sd": labelled(
            "record",
            along_all(np.sqrt(errors.red)),
            "sd of the record's red noise, in record_units",
        ),
        "record_offset": labelled(
            "record",
            along_all(own + (in_reference if setup.instrumental else of_constant_band)),
            "constant part of the record's innovations",
        ),
    }
    return variables | (_of_scalings if setup.instrumental else _of_inflations)(innovations, model)


def _of_inflations(innovations: Innovations, model: ErrorModel) -> dict[str, xr.Variable]:
    """The slow band has the records' white noise, and the long one their red noise."""
    units, variables = innovations.setup.first_field.units, {}
    red = float(np.median(ratio(model.errors.red, innovations.sensitivity**2)))
    noise = {
        "slow": {"errors": model.memory.parameters["white"]},
        "long": {"nugget": red, "errors": 0},
    }
    priors = [replace(band.prior, **noise.get(band.name, {})) for band in model.bands]
    for key, term, what, unit in (
        ("prior", "factor", "factor on the prior's standard deviation", "1"),
        ("uniform", "uniform", "standard deviation of a uniform mode", units),
        ("matern", "matern", "standard deviation of a Matérn field", units),
        ("itself", "nugget", "standard deviation of a record's own error or offset", units),
        ("kind", "kind", "the same for one that a kind of proxy shares", units),
        ("errors", "errors", "factor on the records' stated errors", "1"),
    ):
        values = [np.sqrt(getattr(prior, term)) for prior in priors]
        variables[f"widening_{key}"] = labelled("time_scale", values, what, unit)
    ranges = [prior.range_km for prior in priors]
    return variables | {
        "widening_range": labelled("time_scale", ranges, "range of the Matérn field", "km")
    }


def _of_scalings(innovations: Innovations, model: ErrorModel) -> dict[str, xr.Variable]:
    along_all, errors, by_record = (
        innovations.setup.records.along_all,
        model.errors,
        ("time_scale", "record"),
    )
    fast = model.fast or FastModel(model.slow[0])
    red = errors.red * mean_present(1 / model.split.means(innovations).noise)
    variances = {"slow": errors.white + red, "long": red, "fast": fast.band.errors}
    correlation = errors.correlation if fast.error_correlation is None else fast.error_correlation
    return {
        "record_gain": labelled(
            by_record,
            along_all(np.array([band.slope_scaling for band in model.bands])),
            "factor on the record's slope",
            "1",
        ),
        "record_persistence": labelled(
            by_record,
            along_all(np.array([variances[band.name] for band in model.bands])),
            "its error variance over that of white noise",
            "1",
        ),
        "record_crowding": labelled(
            "record",
            along_all(correlation.sum(axis=0)),
            "records that share its error, itself included",
            "1",
        ),
        "taper_share": labelled(
            (), fast.band.taper_share, "weight of the tapered covariance in the fast band", "1"
        ),
        "error_inflation": labelled(
            (), fast.inflation, "further factor on the fast band's error variances", "1"
        ),
    }


def note(setup: Setup, described: xr.Dataset, notes: Notes) -> None:
    if empty := int((described["record_count"] == 0).sum()):
        notes.warn(f"{counted(empty, 'step')} without a record give the prior.")
    reasons = described["record_reason"].values
    for reason in dict.fromkeys(reasons[setup.records.used & (reasons != "")]):
        setup.records.dropping(reasons == reason, reason, notes, "")
    if not setup.instrumental:
        return
    p_values = described["record_p_value"].dropna("record")
    better, expected = int((p_values < _CHANCE).sum()), _CHANCE * p_values.size
    real = bdtrc(better - 1, p_values.size, _CHANCE) <= _CHANCE
    (notes.tell if real else notes.warn)(
        f"{better:,} of {counted(p_values.size, 'calibrated record')} do better than chance "
        f"(p < {_CHANCE}); of as many records of noise, {expected:.1f} would."
    )


def note_misfit(setup: Setup, result: xr.Dataset, notes: Notes) -> None:
    remedy = " Set reconstruct.calibrate = true."
    if not setup.settings.calibrate and result.attrs["surprise"] > _TOO_FAR:
        notes.warn(
            f"The records lie {result.attrs['surprise']:.1f} times as far from the prior as its "
            f"spread and their errors allow, so the stated errors are too small.{remedy}"
        )
    elif not setup.settings.calibrate and setup.instrumental and setup.records.used.sum() > _MANY:
        notes.warn(
            f"So many calibrated records share errors, which are taken as independent here: "
            f"the stated errors are too small.{remedy}"
        )
