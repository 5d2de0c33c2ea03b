"""The method's public function."""

from collections.abc import Sequence
from typing import Literal, Never

import xarray as xr

from paleocloud.methods import in_memory
from paleocloud.methods.in_memory import FieldsLike, Keys, TableLike
from paleocloud.prepare.proxy_models.at_sites import ProxyFunction


def design_ensemble(
    fields: FieldsLike | xr.DataTree | None = None,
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
    realisations: int = 1000,
    sample_size: int | None = None,
    given: xr.Dataset | xr.DataTree | None = None,
    proxy_type: str | None = None,
    localisation_km: float | None = None,
    max_distance_km: float | None = None,
    validate: Keys | None = None,
    seed: int = 0,
    **others: Never,
) -> xr.Dataset:
    """Rank sites by the variance of a target that their records would remove.

    Comboul et al. (2015). The result has `site` and `variance_explained` along `pick`, and more.

    Args:
        fields: One field or several by name, each on a grid and one dimension of time steps, which
            are used as they are. A list of arrays averages the score over several climate models.
        sites: A site table, or its path: `name`, `lat`, `lon` and any optional columns.
        given: A reconstruction to design on, in place of `fields`; it may stand first instead.
        max_distance_km: How far a site may be from the nearest valid cell.
        proxy_model: A built-in model, or a function from a Dataset of the fields at the sites, on
            (site, time) and with the table's columns, to a DataArray on the same dimensions.
        validate: The keys of `[validate]`; `{}` validates with their defaults.
        seed: Fixes every random draw.
        **others: Keys that only other methods have are ignored, with a warning.

    The remaining keywords are the keys of `[design]` in the study reference.

    Example:
        >>> sst = xarray.load_dataarray("sst.nc")
        >>> design = paleocloud.design_ensemble(sst, "sites.csv", snr=0.5, count=3)
        >>> best = design["site"].values[0]
    """
    return in_memory.design("ensemble", **locals())
