"""The labelled result that every design shares."""

from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analyses.layout import Layout
from paleocloud.analyses.search import Network
from paleocloud.kernels.arrays import Floats
from paleocloud.prepare.field import Field

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_NORTH, _EAST = "degrees_north", "degrees_east"
_CANDIDATE = {
    "lat": ("latitude as listed", _NORTH),
    "lon": ("longitude as listed", _EAST),
    "cell_lat": ("latitude of the nearest valid cell", _NORTH),
    "cell_lon": ("longitude of the nearest valid cell", _EAST),
    "distance_km": ("distance to the nearest valid cell", "km"),
    "used": ("whether the site was near enough to a valid cell", None),
    "reason": ("why the site was dropped", None),
    "existing": ("whether the site already has a record", None),
    "weight": ("weight on the site's score", "1"),
    "cost": ("cost of a record", None),
    "snr": ("signal-to-noise ratio", "1"),
    "error": ("standard deviation of a record's error, in the proxy's units", None),
    "a1": ("proxy model's slope on its first field", None),
    "a2": ("proxy model's slope on its second field", None),
    "basin": ("ocean basin of the default salinity slope", None),
    "first_year": ("first year of the record", None),
    "last_year": ("last year of the record", None),
}


def labelled(dims: Any, values: Any, long_name: str, units: str | None = None) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name} | ({"units": units} if units else {}))


def network_dataset(layout: Layout, network: Network) -> xr.Dataset:
    sites, picks = layout.sites, list(network.picks)
    chosen = sites.isel(site=picks)
    earlier = [picks[:k].count(site) for k, site in enumerate(picks)]
    replicate = np.array(earlier) + chosen["existing"].values + 1
    picked = np.zeros(layout.table.sizes["site"], int)
    picked[layout.table["used"].values] = np.bincount(picks, minlength=sites.sizes["site"])
    variables = {
        "site": labelled("pick", chosen["site"].values, "site of the pick"),
        "site_lat": labelled("pick", chosen["lat"].values, "latitude of the site", _NORTH),
        "site_lon": labelled("pick", chosen["lon"].values, "longitude of the site", _EAST),
        "replicate": labelled("pick", replicate, "records at the site, this one included", "1"),
        "spent": labelled("pick", chosen["cost"].values.cumsum(), "cost of the picks so far"),
        **explained_variables(np.array([outlook.explained for outlook in network.outlooks])),
        "candidate_picks": labelled("candidate", picked, "times the site was picked", "1"),
    }
    for key, (long_name, units) in _CANDIDATE.items():
        if key in layout.table:
            variables[f"candidate_{key}"] = labelled(
                "candidate", layout.table[key].values, long_name, units
            )
    coords = {
        "pick": labelled("pick", np.arange(1, len(picks) + 1), "rank of the pick"),
        "candidate": labelled("candidate", layout.table["site"].values, "name of the site"),
        "quantile": labelled("quantile", list(QUANTILES), "quantile over realisations"),
    }
    targets = (
        t.field + (f" mean over {t.mean_over}" if t.mean_over else "") for t in layout.targets
    )
    attrs = {"kind": "design", "method": layout.design.method, "target": " and ".join(targets)}
    return xr.Dataset(variables, coords, attrs)


def explained_variables(explained: Floats) -> dict[str, xr.Variable]:
    """From (existing sites and then each pick, realisation)."""
    what = "in-sample fraction of the target's variance explained by the existing sites"
    mean, spread = explained.mean(axis=1), np.quantile(explained, QUANTILES, axis=1)
    return {
        "variance_explained": labelled("pick", mean[1:], f"{what} and the picks so far", "1"),
        "variance_explained_existing": labelled((), mean[0], what, "1"),
        "variance_explained_quantile": labelled(
            ("quantile", "pick"), spread[:, 1:], "quantiles of variance_explained", "1"
        ),
        "variance_explained_existing_quantile": labelled(
            "quantile", spread[:, 0], "quantiles of variance_explained_existing", "1"
        ),
    }


def variability(field: Field) -> xr.Dataset:
    """The map of a field's standard deviation in time."""
    spread = np.concatenate([series.std(axis=1, ddof=1) for _, series in field.tiles()])
    attrs = {"long_name": f"standard deviation of {field.name} in time", "units": field.units}
    return xr.Dataset({"variability": field.on_grid(spread).assign_attrs(attrs)})
