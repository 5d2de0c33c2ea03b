"""The method's public function."""

from collections.abc import Sequence
from typing import Literal, Never

import xarray as xr

from paleocloud.methods import in_memory
from paleocloud.methods.in_memory import FieldsLike, Keys, TableLike


def design_stations(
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
    realisations: int = 1000,
    sample_size: int | None = None,
    gaussian: bool = False,
    explain: float = 0.95,
    coarsen_deg: float | None = None,
    max_distance_km: float | None = None,
    validate: Keys | None = None,
    seed: int = 0,
    **others: Never,
) -> xr.Dataset:
    """Find how often each cell or station is among the best for monitoring an area mean.

    Mauger et al. (2013). Without `sites`, every valid cell is a candidate.

    Args:
        fields: One field or several by name, each on a grid and one dimension of time steps, which
            are used as they are. A list of arrays averages the score over several climate models.
        sites: A site table, or its path: `name`, `lat`, `lon` and any optional columns.
        max_distance_km: How far a site may be from the nearest valid cell.
        validate: The keys of `[validate]`; `{}` validates with their defaults.
        seed: Fixes every random draw.
        **others: Keys that only other methods have are ignored, with a warning.

    The remaining keywords are the keys of `[design]` in the study reference.

    Example:
        >>> sst = xarray.load_dataarray("sst.nc")
        >>> design = paleocloud.design_stations(sst, error=0.3, count=3, realisations=100)
        >>> often = design["sst_frequency"]
    """
    return in_memory.design("stations", **locals())
