"""The method's public function."""

from collections.abc import Sequence
from typing import Literal, Never

import xarray as xr

from paleocloud.methods import in_memory
from paleocloud.methods.in_memory import FieldsLike, Keys, RegionLike, TableLike
from paleocloud.prepare.proxy_models.at_sites import ProxyFunction


def design_reduced_space(
    fields: FieldsLike,
    sites: TableLike | None = None,
    *,
    target: str | Keys | Sequence[str | Keys] = (),
    snr: float | None = None,
    error: float | None = None,
    error_fraction: float | None = None,
    error_correlation: float = 0,
    error_correlation_km: float | None = None,
    count: int | None = None,
    replicates: bool = True,
    candidates: Literal["sites", "cells"] | None = None,
    mask: str | Keys | None = None,
    from_scratch: bool = False,
    record_lengths: bool = True,
    swaps: bool = False,
    worth: bool | None = None,
    sweep: Keys | None = None,
    proxy_model: Literal["direct", "linear", "coral-d18o", "coral-srca"] | ProxyFunction = "direct",
    proxy_fields: str | Sequence[str] = (),
    a1: float | None = None,
    a2: float | None = None,
    budget: float | None = None,
    modes: int = 80,
    indices: Sequence[RegionLike] = (),
    exact: int | Sequence[int] = (),
    max_distance_km: float | None = None,
    validate: Keys | None = None,
    seed: int = 0,
    **others: Never,
) -> xr.Dataset:
    """Rank sites by the error that they remove from a field's leading `modes` EOFs.

    Evans et al. (1998). The result has `site` along `pick`, a map of `error_reduction`, and more.

    Args:
        fields: One field or several by name, each on a grid and one dimension of time steps, which
            are used as they are. A list of arrays averages the score over several climate models.
        sites: A site table, or its path: `name`, `lat`, `lon` and any optional columns.
        max_distance_km: How far a site may be from the nearest valid cell.
        proxy_model: A built-in model, or a function from a Dataset of the fields at the sites, on
            (site, time) and with the table's columns, to a DataArray on the same dimensions.
        validate: The keys of `[validate]`; `{}` validates with their defaults.
        seed: Fixes every random draw.
        **others: Keys that only other methods have are ignored, with a warning.

    The remaining keywords are the keys of `[design]` in the study reference.

    Example:
        >>> sst = xarray.load_dataarray("sst.nc")
        >>> design = paleocloud.design_reduced_space(sst, "sites.csv", error=0.3, modes=5)
        >>> removed = design["error_reduction"]
    """
    return in_memory.design("reduced-space", **locals())
