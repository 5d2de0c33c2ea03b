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
from paleocloud.questions.question import Period
from paleocloud.questions.reconstruction import Reconstruction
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


def question_for(
    settings: Settings, inputs: Inputs, given: Reconstruction, notes: Notes
) -> tuple[Layout, Question]:
    result = given.result
    settings, unused = settings.without(_UNUSED)
    if unused := unused + ["[fields]"] * bool(inputs.fields):
        notes.warn(f"A design with `given` does not use {listing(unused)}.")
    names, years = result.attrs["variables"].split(), given.years
    (target,) = settings.target or [Target(field=names[0])]
    (observed, *_) = settings.proxy_fields or names
    for key, name in (("target", target.field), ("proxy_fields", observed)):
        field_named(dict.fromkeys(names, ()), name, f"design.{key}")
    weights, like = _weights(target, given), records_like(settings, result, notes)
    has_memory = "converged" in result.attrs or STORED + "lasting" in result
    if not has_memory and weights is not None and np.count_nonzero(weights) > 1:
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


def _weights(target: Target, given: Reconstruction) -> Floats | None:
    period, less = (
        Period.of(*ends)
        for ends in ((target.years, target.ages), (target.less_years, target.less_ages))
    )
    if not period:
        return None
    weights = period.weights(given, "design.target", whole=False)
    weights = weights - (less.weights(given, "design.target", whole=False) if less else 0)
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
