"""The method's public function."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Never

import xarray as xr

from paleocloud.methods import in_memory
from paleocloud.methods.in_memory import Keys, RegionLike, TableLike


def reconstruct_space_time(
    start: xr.DataArray,
    end: xr.DataArray,
    proxies: TableLike,
    *,
    field: str | Sequence[str] = (),
    years: Sequence[int] | None = None,
    ages: Sequence[int] | None = None,
    max_distance_km: float | None = None,
    check_footing: bool = True,
    indices: Mapping[str, RegionLike] | None = None,
    step: int | None = None,
    bin_errors: Literal["independent", "shared"] | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    errors: Literal["gaussian", "student-t"] = "gaussian",
    calibrate: bool = False,
    start_sd: float | None = None,
    end_sd: float | None = None,
    offsets: bool | Sequence[str] | None = None,
    age_uncertainty: bool = True,
    mask: str | Keys | None = None,
    pollen: Keys | None = None,
    reference: xr.DataArray | None = None,
    climatology: xr.DataArray | None = None,
    validate: Keys | None = None,
    seed: int = 0,
    **others: Never,
) -> xr.DataTree:
    """Reconstruct a field through time between two ensembles, by Markov chain Monte Carlo.

    Weitzel (2019), chapter 4. The root has the summaries; ArviZ reads the group `posterior`.

    Args:
        start: The ensemble at the oldest step, on a grid and one dimension of members.
        end: The same at the youngest.
        proxies: A tidy table (`name`, `lat`, `lon`, `value`, `sd`, and `year` or `age`), or the
            path of proxy files in any format.
        climatology: The absolute monthly means that a field of anomalies refers to.
        pollen: The keys of `[pollen]`, whose `modern` may be a DataFrame. `proxies` is then the
            fossil table.
        reference: A field through time: the truth of pseudo-proxy experiments.
        validate: The keys of `[validate]`; `{}` validates with their defaults.
        seed: Fixes every random draw.
        **others: Keys that only other methods have are ignored, with a warning.

    The remaining keywords are the keys of `[reconstruct]` in the study reference.

    Example:
        >>> runs = xarray.load_dataarray("runs.nc")
        >>> short = {"chains": 1, "draws": 10, "warmup": 10}
        >>> past = paleocloud.reconstruct_space_time(runs, runs, "proxies.csv", **short)
        >>> rates = past["temperature_rate"]
    """
    arguments: dict[str, Any] = dict(locals(), start="start", end="end")
    fields = dict(in_memory.by_member({"start": start, "end": end}))
    if (truth := arguments.pop("reference")) is not None:
        fields["reference"] = truth
        arguments["validate"] = {"field": "reference", **(validate or {})}
    return xr.DataTree.from_dict(in_memory.reconstruct("space-time", fields=fields, **arguments))
