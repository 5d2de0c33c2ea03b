"""A design in plain words and one table."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from paleocloud.kernels.design.greedy import TIED
from paleocloud.messages import counted

Rows = Sequence[Sequence[object]]


def finding(result: xr.Dataset) -> list[str]:
    """How far to trust the design, then its answer."""
    if "target_sd" in result:
        return _of_posterior(result)
    explained = result["variance_explained"].values
    existing = _existing_sites(result)
    before = float(result["variance_explained_existing"])
    start = (
        f"from {before:.0%} with the {counted(existing, 'existing record')} " if existing else ""
    )
    return [
        *_test(result),
        f"{_advice(result)} raises the variance of {result.attrs['target']} that "
        f"is explained in-sample {start}to {explained[-1]:.0%}.",
        *_caveats(result),
    ]


def _existing_sites(result: xr.Dataset) -> int:
    return int((result["candidate_existing"] & result["candidate_used"]).sum())


def _advice(result: xr.Dataset) -> str:
    sites = result["site"].values
    records, places = counted(len(sites), "record"), counted(len(set(sites)), "site")
    return f"Sample {sites[0]} next. Adding {records} at {places}"


def _of_posterior(result: xr.Dataset) -> list[str]:
    units = result["target_sd"].attrs.get("units", "").replace("degC", "°C")
    before, after = float(result["target_sd_existing"]), float(result["target_sd"][-1])
    without_sites = float(result["target_sd_before"])
    existing = _existing_sites(result)
    starting_point = (
        f"The starting value includes the table's {counted(existing, 'existing site')}; the "
        f"reconstruction alone has {f'{without_sites:.3g} {units}'.strip()}."
    )
    return [
        f"{_advice(result)} would narrow the standard deviation of {result.attrs['target']} from "
        f"{before:.3g} to {f'{after:.3g} {units}'.strip()}, by {1 - after / before:.0%}.",
        f"That holds as far as the errors of {result.attrs['given']} do, and those of the new records.",
        *([starting_point] if existing else []),
    ]


def _caveats(result: xr.Dataset) -> Iterator[str]:
    if "variance_explained_greedy" in result:
        gain = float(result["variance_explained"][-1] - result["variance_explained_greedy"])
        yield (
            f"Swaps added {gain:.2%} to the greedy network."
            if gain > TIED
            else "No swap improves it."
        )
    if "ce" in result:
        yield (
            "On the verification years, the area mean's 95% band holds the truth "
            f"{float(result['area_mean_coverage']):.0%} of the time."
        )
    else:
        yield "An in-sample figure can flatter; [validate] measures it on verification years."


def _test(result: xr.Dataset) -> Iterator[str]:
    """The verification figure, or else chance's. A result of an earlier release may have neither."""
    target = result.attrs["target"]
    if "ce" in result:
        explained = result["held_out_variance_explained"].values[-1]
        random = result["held_out_variance_explained_random"].values
        yield (
            f"On verification years this design explains {explained:.0%} of the variance of {target}, "
            f"more than {(random < explained).sum()} of {counted(len(random), 'random network')} of its "
            f"size (median {np.median(random):.0%})."
        )
    elif "variance_explained_chance" in result:
        explained = float(result["variance_explained"][-1])
        chance = float(result["variance_explained_chance"][-1])
        yield (
            f"By chance alone, a design of this size would seem to explain {chance:.0%} of the "
            f"variance of {target}; this one explains {explained:.0%}."
        )


def picks_table(result: xr.Dataset, *, wide: bool = False) -> tuple[list[str], Rows]:
    explained = result["variance_explained"].values
    gain = np.diff(explained, prepend=float(result["variance_explained_existing"]))
    table = {
        "pick": result["pick"].values,
        "site": result["site"].values,
        "lat": [f"{lat:.1f}" for lat in result["site_lat"].values],
        "lon": [f"{lon:.1f}" for lon in result["site_lon"].values],
        "record": result["replicate"].values,
        "gain": [f"{value:+.2%}" for value in gain],
        "explained": [f"{value:.1%}" for value in explained],
    }
    if "target_sd" in result:
        table["sd"] = [f"{value:.4g}" for value in result["target_sd"].values]
    if "variance_explained_quantile" in result:
        low, high = result["variance_explained_quantile"].sel(quantile=[0.05, 0.95]).values
        table["5-95%"] = [f"{100 * a:.1f}-{b:.1%}" for a, b in zip(low, high, strict=True)]
    for column, name in (
        ("verification", "held_out_variance_explained"),
        ("chance", "variance_explained_chance"),
    ):
        if name in result:
            table[column] = [f"{value:.1%}" for value in result[name].values]
    if "agreement" in result:
        table["agree"] = [f"{value:.0%}" for value in result["agreement"].values]
    if wide:
        rivals = zip(result["runner_up"].values, result["runner_up_score"].values, strict=True)
        table["runner-up"] = [f"{name} ({score:.0%})" if name else "" for name, score in rivals]
    if (result["candidate_cost"] != 1).any():
        table["spent"] = [f"{value:,g}" for value in result["spent"].values]
    return list(table), list(zip(*table.values(), strict=True))
