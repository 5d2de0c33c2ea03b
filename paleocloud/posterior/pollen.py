"""What a result says of its pollen: a row for each site, the estimates, and their skill."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.kernels.arrays import Bools
from paleocloud.messages import Notes, counted, listing
from paleocloud.readers.fields.time_axis import PRESENT

_DESCRIPTIONS = {
    "transfer_skill": "skill of the transfer function on withheld modern samples",
    "local_skill": "skill of local estimates on withheld modern samples",
    "transfer_shared_error": "standard deviation of the error that a block's samples share",
    "transfer_analogues": "number of analogues",
    "transfer_components": "number of components",
    "modern_climate": "climate of each modern sample",
    "modern_estimate": "its estimate while it was withheld",
    "analogue_limit": "squared chord distance past which a sample is no analogue",
    "taxon_response": "posterior mean of the response's coefficients, for standardised climate",
    "taxon_response_sd": "their standard deviations",
    "taxon_modern_count": "modern samples with the taxon",
    "taxon_fossil_count": "fossil samples in which it counts",
    "climate_centre": "modern mean, which standardising subtracts",
    "climate_scale": "modern standard deviation, which it divides by",
    "climate_limits": "range of the modern samples",
}
_TERMS = ["1", "a", "b", "a·b", "a²", "b²"]
_OF_THE_SITE = {"lat", "lon", "cell_lat", "cell_lon", "distance_km", "samples", "season",
                "proxy_type", "archive", "direction", "units", "source", "species"}  # fmt: skip


def described(arrays: Mapping[str, Any]) -> xr.Dataset:
    """Those of the (dimensions, values) that a result keeps as they are."""
    data = xr.Dataset(
        {
            key: labelled(
                arrays[key][0], arrays[key][1], about, "1" if key.endswith("count") else None
            )
            for key, about in _DESCRIPTIONS.items()
            if key in arrays
        }
    )
    return data.assign_coords(term=np.array(_TERMS, object)) if "term" in data.dims else data


def warn_of_no_analogue(sites: xr.Dataset, inside: Bools, notes: Notes) -> None:
    if "analogue_limit" in sites and (far := _no_analogue(sites) & inside).any():
        names = sites["record"].values[np.unique(sites["of_record"].values[far])]
        notes.warn(
            f"No modern analogue was found for {counted(far.sum(), 'fossil sample')} of "
            f"{inside.sum():,}, at {listing(names, 10)}. They are used, but their errors may be "
            "larger than stated; fossil_no_analogue lists them."
        )


def by_site(
    result: xr.Dataset, sites: xr.Dataset, pairs: dict[str, str], inside: Bools
) -> xr.Dataset:
    """`result` with its records joined into sites, and with the pollen's own variables.

    What differs between a site's records is given for each field under the field's name, and for
    the first under the plain name. `inside` marks the samples in the period.
    """
    count, of_site = sites.sizes["record"], sites["of_record"].values
    by_field = {
        name: result.isel(record=slice(i * count, (i + 1) * count)).assign_coords(
            record=sites["record"].values
        )
        for i, name in enumerate(pairs)
    }
    joined = next(iter(by_field.values())).copy()
    for key, variable in result.data_vars.items():
        differs = "record" in variable.dims and str(key).removeprefix("record_") not in _OF_THE_SITE
        if differs and len(by_field) > 1:
            joined = joined.assign({f"{name}_{key}": part[key] for name, part in by_field.items()})
    used = np.logical_or.reduce([part["record_used"].values for part in by_field.values()])
    for key, values in (
        ("record_used", used),
        ("record_reason", np.where(used, "", joined["record_reason"]).astype(object)),
        ("record_proxy_type", np.full(count, "pollen", object)),
    ):
        joined[key] = joined[key].copy(data=values)
    counts = inside & used[of_site]
    for name, column in pairs.items():
        units = result[f"{name}_area_mean"].attrs.get("units")
        joined = joined.assign(_local(sites.sel(climate_variable=column), counts, name, units))
    arrays = {str(key): (variable.dims, variable.values) for key, variable in sites.items()}
    if "present" in sites:
        arrays["taxon_fossil_count"] = ("taxon",), sites["present"].values[counts].sum(axis=0)
    words = {key: values.values for key, values in sites.coords.items() if key != "record"}
    return (
        joined.merge(described(arrays).assign_coords(words), join="exact", combine_attrs="override")
        .assign(_samples(sites, counts))
        .assign_attrs(transfer=sites.attrs["transfer"], transfer_block_deg=sites.attrs["block_deg"])
    )


def _local(
    sites: xr.Dataset, counts: Bools, name: str, units: str | None
) -> dict[str, xr.Variable]:
    of_site, size = sites["of_record"].values[counts], sites.sizes["record"]
    number = np.bincount(of_site, minlength=size)
    total = np.bincount(of_site, sites["estimate"].values[counts], size)
    mean = total / np.where(number > 0, number, np.nan)
    sd = 0 * mean + float(sites["transfer_skill"].sel(statistic="rmse"))
    return {
        f"{name}_local_mean": labelled("record", mean, "mean from the record alone", units),
        f"{name}_local_sd": labelled("record", sd, "the transfer function's error", units),
    }


def _no_analogue(sites: xr.Dataset) -> Bools:
    return (sites["analogue_distance"] > sites["analogue_limit"]).values


def _samples(sites: xr.Dataset, counts: Bools) -> dict[str, xr.Variable]:
    dim, of_site = "fossil_sample", sites["of_record"].values
    variables = {
        "fossil_site": labelled(dim, sites["record"].values[of_site], "the sample's record"),
        "fossil_age": labelled(dim, PRESENT - sites["year"].values, "its age, in years BP"),
        "fossil_estimate": labelled(
            (dim, "climate_variable"), sites["estimate"].values, "climate from the sample alone"
        ),
    }
    if "analogue_limit" in sites:
        far, distance = _no_analogue(sites), sites["analogue_distance"].values
        variables |= {
            "fossil_analogue_distance": labelled(
                dim, distance, "squared chord distance to the closest modern sample", "1"
            ),
            "fossil_no_analogue": labelled(dim, far, "whether it has no modern analogue"),
            "record_no_analogue": labelled(
                "record",
                np.bincount(of_site[far & counts], minlength=sites.sizes["record"]),
                "samples in use that have no modern analogue",
                "1",
            ),
        }
    return variables
