"""The variables that every reconstruction has: its maps, area means, reference and records."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import EAST, NORTH, labelled, mapped
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.kernels.scores import mean_present
from paleocloud.observations.observed_fields import realm_of_field
from paleocloud.observations.table import Observations
from paleocloud.posterior.interface import Moments, Posterior, RecordFits
from paleocloud.prepare.units import Quantity

MOST_VALUES = 20_000_000  # steps × records, or 160 MB; a report says so if a result has none
_RECORD_COLUMNS = {
    "lat": ("latitude as given", NORTH),
    "lon": ("longitude as given", EAST),
    "cell_lat": ("latitude of the nearest valid cell", NORTH),
    "cell_lon": ("longitude of the nearest valid cell", EAST),
    "distance_km": ("distance to the nearest valid cell", "km"),
    "reason": ("why the record was dropped", None),
    "samples": ("samples in the period", "1"),
    "season": ("season that the record senses", None),
    "proxy_type": ("kind of proxy", None),
    "marine_model": ("proxy system model that turned the raw values into °C", None),
    "species": ("species that was measured", None),
    "archive": ("kind of archive", None),
    "direction": ("sign of the stated response to climate; 0 if none is stated", "1"),
    "units": ("units of the record's values", None),
    "source": ("file of the record", None),
}


def common_variables(posterior: Posterior) -> Iterator[xr.Dataset]:
    observations = posterior.observations
    attrs = {"variables": " ".join(field.name for field in observations.fields)}
    yield xr.Dataset(coords=observations.steps.coords(), attrs=attrs)
    yield _record_table(observations)
    for number, grid in enumerate(ResultGrid.of_fields(observations.fields)):
        yield grid.coords()
        if not posterior.wrote_maps:
            yield _maps(posterior, number, grid)
        means = area_means(observations, number, posterior.area_means(number))
        field = grid.field
        means[f"{field.name}_area_mean"].attrs.update(
            baseline=posterior.reference(number).baseline,
            quantity=quantity_in_words(field.name, field.units, realm_of_field(field)),
        )
        yield means
        yield _area_weights(posterior, number, grid)
        yield _reference(posterior, number, grid)
    fits = posterior.record_fits()
    if fits and len(observations.steps) * len(observations.records.used) <= MOST_VALUES:
        yield _record_values(observations, fits)


def _maps(posterior: Posterior, number: int, grid: ResultGrid) -> xr.Dataset:
    steps, field, variables = posterior.observations.steps, grid.field, {}
    mean, sd = posterior.maps(number)(np.arange(len(steps)))
    for key, values, what in (("mean", mean, "mean"), ("sd", sd, "standard deviation")):
        dims, values = steps.along(values)
        variable = mapped(field, values, f"posterior {what}", field.units, *dims)
        variables[f"{field.name}_{key}"] = grid.renamed(variable)
    return xr.Dataset(variables)


def area_means(
    observations: Observations, number: int, means: Moments, remark: str = ""
) -> xr.Dataset:
    """A field's mean over its whole area and over each index's region."""
    field = observations.fields[number]
    steps = observations.steps
    indices = list(observations.regions)[1:]
    variables = {}
    for ending, values, what in (
        ("", means.mean, ""),
        ("_sd", means.sd, "standard deviation of the "),
    ):
        what += f"area mean of {field.name}{remark}"
        variables[f"{field.name}_area_mean{ending}"] = labelled(
            *steps.along(values[:, 0]), what, field.units
        )
        if indices:
            variables[f"{field.name}_index{ending}"] = labelled(
                *steps.along(values[:, 1:], "index"), f"{what} in a region", field.units
            )
    return xr.Dataset(variables, {"index": np.array(indices, object)} if indices else {})


def area_mean_draws(posterior: Posterior) -> Iterator[xr.Dataset]:
    """Each field's, for the group `posterior`."""
    steps, indices = posterior.observations.steps, list(posterior.observations.regions)[1:]
    for number, field in enumerate(posterior.observations.fields):
        if (draws := posterior.area_mean_draws(number)) is None:
            continue
        draws, dims = draws if steps.dims else draws[:, :, 0], ("chain", "draw", *steps.dims)
        what = f"joint draws of the area mean of {field.name}"
        coords = {
            "chain": np.arange(len(draws)),
            "draw": np.arange(draws.shape[1]),
        } | steps.coords()
        variables = {f"{field.name}_area_mean": labelled(dims, draws[..., 0], what, field.units)}
        if indices:
            coords["index"] = np.array(indices, object)
            variables[f"{field.name}_index"] = labelled(
                (*dims, "index"), draws[..., 1:], f"{what} in a region", field.units
            )
        yield xr.Dataset(variables, coords)


def quantity_in_words(name: str, units: str, realm: str) -> str:
    """Such as 'air temperature'; the field's name, if nothing better is known."""
    quantity = Quantity.of(name, {}, units)
    if quantity.temperature:
        return {"air": "air ", "sea": "sea-surface "}.get(
            realm or quantity.realm, ""
        ) + "temperature"
    return "precipitation" if quantity.precipitation else "salinity" if quantity.salinity else name


def _area_weights(posterior: Posterior, number: int, grid: ResultGrid) -> xr.Dataset:
    weights, field = posterior.area_weights(number), grid.field
    what = "the cell's weight in the area mean"
    variables = {f"{field.name}_area_weight": mapped(field, weights[0], what, "1")}
    if len(weights) > 1:
        variables[f"{field.name}_index_weight"] = mapped(
            field, weights[1:], f"{what} of a region", "1", "index"
        )
    return xr.Dataset({key: grid.renamed(values) for key, values in variables.items()})


def _reference(posterior: Posterior, number: int, grid: ResultGrid) -> xr.Dataset:
    """What `Change` reads."""
    reference, field = posterior.reference(number), grid.field
    sd = (
        posterior.area_means(number).sd[:, 0]
        if reference.change_sd is None
        else reference.change_sd
    )
    change_sd = labelled(
        *posterior.observations.steps.along(sd),
        "standard deviation of the area mean less its reference",
        field.units,
    )
    change_sd.attrs.update(reference=reference.label, reference_steps=reference.steps, caveat="")
    result = xr.Dataset({f"{field.name}_area_change_sd": change_sd})
    if reference.values is not None:
        mean = posterior.area_weights(number)[0] @ np.nan_to_num(reference.values)
        result[f"{field.name}_reference"] = grid.renamed(
            mapped(field, reference.values, reference.label, field.units)
        )
        result[f"{field.name}_area_mean_reference"] = labelled(
            (), mean, "its area mean", field.units
        )
    return result


def _record_table(observations: Observations) -> xr.Dataset:
    records, names = observations.records, np.array([f.name for f in observations.fields], object)
    variables = {
        f"record_{key}": labelled("record", records[key], *about)
        for key, about in _RECORD_COLUMNS.items()
        if key in records.data
    }
    variables["record_used"] = labelled("record", records.used, "whether the record was used")
    observed = np.where(records.used, names[records["field"]], "")
    variables["record_field"] = labelled("record", observed, "field that the record observes")
    attrs = {"unreadable_records": records.data.attrs.get("dropped", json.dumps([]))}
    return xr.Dataset(variables, {"record": records["record"]}, attrs)


def _record_values(observations: Observations, fits: RecordFits) -> xr.Dataset:
    along_all, steps = observations.records.along_all, observations.steps
    values, variances = observations.binned(fits.records)
    intercept, slope = (
        np.broadcast_to(term, values.shape[1]) for term in (fits.intercept, fits.slope)
    )
    variables = {
        "record_value": labelled(
            *steps.along(along_all(values).astype(np.float32), "record"),
            "mean of the record's samples at their given ages, in record_units",
        ),
        "record_value_sd": labelled(
            *steps.along(along_all(np.sqrt(variances)).astype(np.float32), "record"),
            "its stated error",
        ),
        "record_fit_intercept": labelled(
            "record", along_all(intercept), "the record's fit where the field is zero"
        ),
        "record_fit_slope": labelled(
            "record", along_all(slope), "change of its fit with the field in its cell"
        ),
        "record_count": labelled(
            *steps.along(np.isfinite(values).sum(axis=1)), "records with a sample in the step", "1"
        ),
        "record_error": labelled(
            *steps.along(np.sqrt(mean_present(variances.T))),
            "root-mean-square error of those records",
            observations.fields[0].units,
        ),
    }
    return xr.Dataset(variables)
