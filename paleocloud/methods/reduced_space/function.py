"""The method's public function."""

from collections.abc import Mapping, Sequence
from typing import Literal, Never

import xarray as xr

from paleocloud.methods import in_memory
from paleocloud.methods.in_memory import FieldsLike, Keys, RegionLike, TableLike


def reconstruct_reduced_space(
    field: FieldsLike,
    proxies: TableLike,
    *,
    years: Sequence[int] | None = None,
    ages: Sequence[int] | None = None,
    max_distance_km: float | None = None,
    check_footing: bool = True,
    indices: Mapping[str, RegionLike] | None = None,
    step: int | None = None,
    bin_errors: Literal["independent", "shared"] | None = None,
    summer_month: Literal["local", "august"] = "local",
    realisations: int | None = None,
    proxy_fraction: float = 1,
    modes: int = 20,
    climatology: xr.DataArray | None = None,
    validate: Keys | None = None,
    seed: int = 0,
    **others: Never,
) -> xr.Dataset:
    """Interpolate proxy records optimally in the leading `modes` EOFs of a modern field.

    Chen (2025). The result has `FIELD_mean` and `FIELD_sd`, and more.

    Args:
        field: Time steps on a grid, used as they are; or several fields by name.
        proxies: A tidy table (`name`, `lat`, `lon`, `value`, `sd`, and `year` or `age`), or the
            path of proxy files in any format.
        climatology: The absolute monthly means that a field of anomalies refers to.
        validate: The keys of `[validate]`; `{}` validates with their defaults.
        seed: Fixes every random draw.
        **others: Keys that only other methods have are ignored, with a warning.

    The remaining keywords are the keys of `[reconstruct]` in the study reference.

    Example:
        >>> sst = xarray.load_dataarray("sst.nc")
        >>> past = paleocloud.reconstruct_reduced_space(sst, "proxies.csv", modes=4)
        >>> oldest = past["sst_mean"].sel(age=4000)
    """
    arguments = dict(locals())
    return in_memory.reconstruct("reduced-space", fields=arguments.pop("field"), **arguments)[""]
