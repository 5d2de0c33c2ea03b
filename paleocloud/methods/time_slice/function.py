"""The method's public function."""

from collections.abc import Mapping, Sequence
from typing import Literal, Never

import xarray as xr

from paleocloud.methods import in_memory
from paleocloud.methods.in_memory import FieldsLike, Keys, RegionLike, TableLike


def reconstruct_time_slice(
    fields: FieldsLike,
    proxies: TableLike,
    *,
    field: str | Sequence[str] = (),
    years: Sequence[int] | None = None,
    ages: Sequence[int] | None = None,
    max_distance_km: float | None = None,
    check_footing: bool = True,
    indices: Mapping[str, RegionLike] | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    errors: Literal["gaussian", "student-t"] = "gaussian",
    process: Literal["regression", "gaussian", "kernel"] = "regression",
    covariance: Literal["shrinkage", "glasso"] = "shrinkage",
    shrinkage: Keys | None = None,
    penalty: float | list[float] = 0.3,
    calibrate: bool = True,
    observes: Mapping[str, str] | None = None,
    pollen: Keys | None = None,
    climatology: xr.DataArray | None = None,
    validate: Keys | None = None,
    seed: int = 0,
    **others: Never,
) -> xr.DataTree:
    """Combine a multi-model ensemble with proxies of one period, by Markov chain Monte Carlo.

    Weitzel (2019), chapter 3. The root has the summaries; ArviZ reads the group `posterior`.

    Args:
        fields: One field or several by name, each on a grid and one dimension of members.
        proxies: A tidy table (`name`, `lat`, `lon`, `value`, `sd`, and `year` or `age`), or the
            path of proxy files in any format.
        climatology: The absolute monthly means that a field of anomalies refers to.
        pollen: The keys of `[pollen]`, whose `modern` may be a DataFrame. `proxies` is
            then the fossil table.
        validate: The keys of `[validate]`; `{}` validates with their defaults.
        seed: Fixes every random draw.
        **others: Keys that only other methods have are ignored, with a warning.

    The remaining keywords are the keys of `[reconstruct]` in the study reference.

    Example:
        >>> runs = xarray.load_dataarray("runs.nc")
        >>> past = paleocloud.reconstruct_time_slice(runs, "proxies.csv", chains=2, draws=50)
        >>> draws = past["posterior"]["sst_area_mean"]
    """
    fields = in_memory.by_member(fields)
    return xr.DataTree.from_dict(in_memory.reconstruct("time-slice", **locals()))
