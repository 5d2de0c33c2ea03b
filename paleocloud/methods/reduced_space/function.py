"""The method's public function."""

from collections.abc import Mapping, Sequence
from typing import Literal, Never

import xarray as xr

from paleocloud.methods import in_memory
from paleocloud.methods.in_memory import FieldsLike, Keys, RegionLike, TableLike
from paleocloud.prepare.proxy_models.at_sites import ProxyFunction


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
    offsets: bool | Sequence[str] | None = None,
    summer_month: Literal["local", "august"] = "local",
    realisations: int | None = None,
    proxy_fraction: float = 1,
    modes: int = 20,
    calibrate: bool = False,
    centre_members: bool | None = None,
    reference_years: Sequence[int] | None = None,
    proxy_model: Literal["direct", "calibrated", "bilinear"] | ProxyFunction | None = None,
    calibration: str | None = None,
    calibration_years: Sequence[int] | None = None,
    moisture: str | None = None,
    calibration_moisture: str | None = None,
    screen: float | None = None,
    min_overlap: int = 15,
    seasons: Sequence[str] = (),
    linear: Mapping[str, Keys] | None = None,
    pollen: Keys | None = None,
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
        proxy_model: May be a function from a Dataset of the reconstructed fields at the records,
            on (site, time) and with the records' labels, to a DataArray of what each would measure.
        pollen: The keys of `[pollen]`, whose `modern` may be a DataFrame. `proxies` is then the
            fossil table.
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
