"""What a design asks of a reconstruction: which target, and what kind of new record."""

import numpy as np
import xarray as xr

from paleocloud.analysis.design.layout import Layout, Search
from paleocloud.analysis.design.setup import lay_out
from paleocloud.analysis.job import Inputs, field_named
from paleocloud.grids import on_own_grid
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.methods.ensemble_design.record_type import habitat_of, records_like
from paleocloud.methods.ensemble_design.settings import Settings
from paleocloud.posterior.covariance import STORED, Question
from paleocloud.prepare.fields.arrays import field_from_array
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.proxy_models.at_sites import ProxyModel
from paleocloud.readers.ages import PRESENT
from paleocloud.study.design import Target

_UNUSED = {
    "realisations",
    "sample_size",
    "localisation_km",
    "sweep",
    "swaps",
    "from_scratch",
    "proxy_model",
    "a1",
    "a2",
}
_MOST_MAPS = 25


def ask(
    settings: Settings, inputs: Inputs, result: xr.Dataset, notes: Notes
) -> tuple[Layout, Question]:
    if result.attrs.get("kind") != "reconstruction":
        raise InputError(f"design.given: '{settings.given}' is no reconstruction. Name one.")
    settings, unused = settings.without(_UNUSED)
    if unused := unused + ["[fields]"] * bool(inputs.fields):
        notes.warn(f"A design with `given` does not use {listing(unused)}.")
    names, years = result.attrs["variables"].split(), _years(result)
    (target,) = settings.target or [Target(field=names[0])]
    (observed, *_) = settings.proxy_fields or names
    for key, name in (("target", target.field), ("proxy_fields", observed)):
        field_named(dict.fromkeys(names, ()), name, f"design.{key}")
    weights, like = _weights(target, years), records_like(settings, result, notes)
    knows_what_lasts = "converged" in result.attrs or STORED + "lasting" in result
    if not knows_what_lasts and weights is not None and np.count_nonzero(weights) > 1:
        notes.warn(
            "The reconstruction takes its steps' errors as independent, so the target's standard "
            "deviation is a lower bound. Run it again with this version and calibrate = true."
        )
    if like.any():  # its error is the type's, so there is no default to warn of
        settings = settings.model_copy(update={"error": 1, "snr": None, "error_fraction": None})
    elif not settings.noise and (
        inputs.sites is None
        or inputs.sites[["snr", "error"]].to_dataarray().isnull().all("variable").any()
    ):
        raise InputError(
            "design.error: missing. Give the new records' error in the field's units, or their proxy_type."
        )
    fields = {
        name: [_spread(result, name, weights)] for name in dict.fromkeys([target.field, observed])
    }
    search = Search(lambda *_: [], budget=settings.budget, record_lengths=True)
    proxy = ProxyModel((observed,), lambda at_sites: at_sites[observed])
    sd_inputs = Inputs(fields, inputs.seed, sites=inputs.sites, site_limit_km=inputs.site_limit_km)
    habitat = habitat_of(result, like, notes)
    layout = lay_out(settings, search, [target], proxy, sd_inputs, notes, habitat)
    if existing := len(layout.rules.existing):
        notes.warn(
            f"The table's {counted(existing, 'existing site')} are added to the reconstruction before any "
            "pick. Remove those that it has already."
        )
    first, last = (layout.sites[key].values[:, None] for key in ("first_year", "last_year"))
    covered = ~(((years < first) | (years > last)) & settings.record_lengths)
    return layout, Question(target.field, observed, weights, covered, like)


def _years(result: xr.Dataset) -> Floats:
    """Of each step, CE; NaN for the one step of a result without time."""
    if "age" in result.dims:
        return PRESENT - result["age"].values
    return result["year"].values if "year" in result.dims else np.full(1, np.nan)


def _weights(target: Target, years: Floats) -> Floats | None:
    def mean_over(period: tuple[int, int] | None, ages: tuple[int, int] | None) -> Floats:
        if not (ends := period or (ages and [PRESENT - age for age in ages])):
            return np.zeros(len(years))
        within = (ends[0] <= years) & (years <= ends[1])
        if not within.any():
            has = "no time" if np.isnan(years[0]) else f"steps from {years[0]} to {years[-1]} CE"
            raise InputError(
                f"design.target: no step lies in {ends[0]} to {ends[1]} CE; "
                f"the reconstruction has {has}. "
                "Change or remove the period."
            )
        return within / within.sum()

    if not (target.years or target.ages):
        return None
    weights = mean_over(target.years, target.ages) - mean_over(target.less_years, target.less_ages)
    if not weights.any():
        raise InputError("design.target: the two periods hold the same steps. Change one.")
    return weights


def _spread(result: xr.Dataset, name: str, weights: Floats | None) -> Field:
    """The field's grid, with the root-mean-square of its sd in the target's steps as its one map."""
    sd = on_own_grid(result, f"{name}_sd")
    for time in {"year", "age"} & set(sd.dims):
        # Only the Bayesian methods' masks change in time, and they have few steps.
        everywhere = (
            sd.isel({time: spread_over(sd.sizes[time], 400 if "converged" in result.attrs else 1)})
            .notnull()
            .all(time)
        )
        steps: Ints = np.arange(sd.sizes[time]) if weights is None else np.flatnonzero(weights)
        some = sd.isel({time: steps[spread_over(len(steps), _MOST_MAPS)]})
        sd = ((some**2).mean(time, skipna=False) ** 0.5).where(everywhere)
    field = field_from_array(name, sd.rename("spread").drop_attrs(deep=False).expand_dims(time=[0]))
    return Field.of(
        name, field.data.assign_attrs(units=result[f"{name}_sd"].attrs.get("units", ""))
    )
