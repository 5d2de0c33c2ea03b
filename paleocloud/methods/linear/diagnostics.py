"""What a linear reconstruction says of its records. Chen (2025), §1.5."""

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from paleocloud.analysis.labels import labelled
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.scores import mean_present
from paleocloud.messages import Notes, counted
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.setup import Setup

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
    "residual_sd": "error of the proxy system model, that of its slope included",
}


def describe(innovations: Innovations, model: ErrorModel | None) -> xr.Dataset:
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
    if model:
        attrs["window_steps"] = model.window
        variables |= _of_model(setup, model)
    elif fits["offset"].any():
        offsets = records.along_all(innovations.biases[0])
        variables["record_offset"] = labelled("record", offsets, "the record less the field")
    if (records["model"] != "direct").any():
        variables["record_model"] = labelled(
            "record", records["model"], "direct, given, function or calibrated"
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


def _of_model(setup: Setup, model: ErrorModel) -> dict[str, xr.Variable]:
    units, bands = setup.first_field.units, model.bands
    variables = {
        "time_scale": labelled(
            "time_scale", np.array([s.name for s in bands], object), "frequency band"
        ),
        "record_offset": labelled(
            "record",
            setup.records.along_all(model.offsets),
            "constant taken from the record's innovations",
        ),
    }
    if model.error_correlation is None:
        for key, what, unit in (
            ("prior", "factor on the prior's standard deviation", "1"),
            ("uniform", "standard deviation of a uniform mode", units),
            ("matern", "standard deviation of a Matérn field", units),
            ("itself", "standard deviation of a record's own error or offset", units),
            ("kind", "the same for one that a kind of proxy shares", units),
            ("errors", "factor on the records' stated errors", "1"),
        ):
            term = {"prior": "factor", "itself": "nugget"}.get(key, key)
            values = [np.sqrt(getattr(band.prior, term)) for band in bands]
            variables[f"widening_{key}"] = labelled("time_scale", values, what, unit)
        ranges = [band.prior.range_km for band in bands]
        return variables | {
            "widening_range": labelled("time_scale", ranges, "range of the Matérn field", "km")
        }
    by_record = ("time_scale", "record")
    return variables | {
        "record_gain": labelled(
            by_record,
            setup.records.along_all(np.array([s.slope_scaling for s in bands])),
            "factor on the record's slope",
            "1",
        ),
        "record_persistence": labelled(
            by_record,
            setup.records.along_all(np.array([s.errors for s in bands])),
            "its error variance over that of white noise",
            "1",
        ),
        "record_crowding": labelled(
            "record",
            setup.records.along_all(model.error_correlation.sum(axis=0)),
            "records that share its error, itself included",
            "1",
        ),
        "taper_share": labelled(
            (),
            bands[0].taper_share,
            "weight of the tapered covariance in the prior",
            "1",
        ),
        "error_inflation": labelled(
            (), model.inflation, "further factor on all error variances", "1"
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
