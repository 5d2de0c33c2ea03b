"""The labelled result that every design shares."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from paleocloud.analysis.design.layout import Layout
from paleocloud.analysis.design.search import Network
from paleocloud.analysis.labels import EAST, NORTH, labelled, mapped
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.design.greedy import TIED
from paleocloud.prepare.fields.field import Field
from paleocloud.study.design import Target
from paleocloud.study.inputs import Region

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)  # the median, and the central 50% and 90%
_CANDIDATE = {
    "lat": ("latitude as listed", NORTH),
    "lon": ("longitude as listed", EAST),
    "cell_lat": ("latitude of the nearest valid cell", NORTH),
    "cell_lon": ("longitude of the nearest valid cell", EAST),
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


def network_dataset(layout: Layout, network: Network) -> xr.Dataset:
    sites, picks = layout.sites, list(network.picks)
    chosen = sites.isel(site=picks)
    earlier = [picks[:k].count(site) for k, site in enumerate(picks)]
    replicate = np.array(earlier) + chosen["existing"].values + 1
    picked = np.zeros(layout.table.sizes["site"], int)
    picked[layout.table["used"].values] = np.bincount(picks, minlength=sites.sizes["site"])
    variables = {
        "site": labelled("pick", chosen["site"].values, "site of the pick"),
        "site_lat": labelled("pick", chosen["lat"].values, "latitude of the site", NORTH),
        "site_lon": labelled("pick", chosen["lon"].values, "longitude of the site", EAST),
        "replicate": labelled("pick", replicate, "records at the site, this one included", "1"),
        "spent": labelled("pick", chosen["cost"].values.cumsum(), "cost of the picks so far"),
        **explained_variables(np.array([score.explained for score in network.scores])),
        **_stability(layout, network),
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
    targets = map(describe_target, layout.targets)
    attrs = {"target": " and ".join(targets)}
    return xr.Dataset(variables, coords, attrs)


def describe_target(target: Target) -> str:
    text = target.field
    if target.mean_over:
        text = f"mean {text}" + (
            "" if target.mean_over == Region() else f" over {target.mean_over.label}"
        )
    for word, years, ages in (
        (" in", target.years, target.ages),
        (" less that in", target.less_years, target.less_ages),
    ):
        if period := years or ages:
            text += (
                f"{word} {period[0]:,} to {period[1]:,} BP"
                if ages
                else f"{word} {period[0]} to {period[1]} CE"
            )
    return text


def explained_variables(explained: Floats) -> dict[str, xr.Variable]:
    """From (existing sites and then each pick, realisation)."""
    what = "in-sample fraction of the target's variance explained by the existing sites"
    mean, spread = explained.mean(axis=1), np.quantile(explained, QUANTILES, axis=1)
    variables = {
        "variance_explained": labelled("pick", mean[1:], f"{what} and the picks so far", "1"),
        "variance_explained_existing": labelled((), mean[0], what, "1"),
    }
    if explained.shape[1] > 1:
        for name, dims, values in (
            ("variance_explained", ("quantile", "pick"), spread[:, 1:]),
            ("variance_explained_existing", ("quantile",), spread[:, 0]),
        ):
            variables[f"{name}_quantile"] = labelled(dims, values, f"quantiles of {name}", "1")
    return variables


def _stability(layout: Layout, network: Network) -> dict[str, xr.Variable]:
    """How clear each pick was, given those before it."""
    rules, names, picks = layout.rules, layout.sites["site"].values, network.picks
    rivals, ratios, agreement = [], [], []
    for k, (site, score) in enumerate(zip(picks, network.scores, strict=False)):
        scores = rules.scores(score.gains, picks[:k])
        best = scores[site]
        scores[abs(scores - best) <= TIED * best] = -np.inf  # the site, and any tied with it
        contested = np.isfinite(scores.max()) and best > 0
        rivals.append(names[scores.argmax()] if contested else "")
        ratios.append(scores.max() / best if contested else np.nan)
        agreement.append((score.favourite == site).mean())
    variables = {
        "runner_up": labelled("pick", np.array(rivals, object), "best other site at this pick"),
        "runner_up_score": labelled("pick", ratios, "its score as a fraction of the pick's", "1"),
    }
    if len(network.scores[0].favourite) > 1:
        variables["agreement"] = labelled(
            "pick", agreement, "share of realisations that would make this pick by themselves", "1"
        )
    return variables


def padded_names(layout: Layout, networks: Sequence[Sequence[int]], length: int) -> np.ndarray:
    """The sites of several networks, (network, rank), with '' past the end of a short one."""
    names, table = layout.sites["site"].values, np.full((len(networks), length), "", object)
    for row, picks in zip(table, networks, strict=True):
        row[: len(picks)] = names[list(picks[:length])]
    return table


def padded(values: Sequence[float], length: int) -> Floats:
    return np.append(values, np.full(length, np.nan))[:length]


def variability(field: Field) -> xr.Dataset:
    """The map of a field's standard deviation in time."""
    spread = np.concatenate([series.std(axis=1, ddof=1) for _, series in field.tiles()])
    return xr.Dataset(
        {
            "variability": mapped(
                field, spread, f"standard deviation of {field.name} in time", field.units
            )
        }
    )
