"""Proxy models: what a record at a site would measure, given the fields there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.prepare import units
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.proxy_models import basins
from paleocloud.study.design import ProxyDesign

D18O_PER_DEGREE = -0.22  # ‰; Thompson et al. (2011)
SRCA_PER_DEGREE = -0.06  # mmol/mol
VSMOW_TO_VPDB = 0.97002

ProxyFunction = Callable[[xr.Dataset], xr.DataArray]
"""From every field at the sites, on (site, time), to the proxy on the same dimensions."""


@dataclass(frozen=True)
class ProxyModel:
    """Slopes `a1` and `a2` on `fields`, which are columns of the site table; or a `function`."""

    fields: tuple[str, ...]
    function: ProxyFunction | None = None

    def __call__(self, at_sites: xr.Dataset) -> Floats:
        """The proxy, (site, time)."""
        if self.function is None:
            terms = (
                at_sites[name] * at_sites[a]
                for name, a in zip(self.fields, ("a1", "a2"), strict=False)
            )
            return np.sum([term.transpose("site", "time").values for term in terms], axis=0)
        proxy = self.function(at_sites)
        if not isinstance(proxy, xr.DataArray) or dict(proxy.sizes) != dict(at_sites.sizes):
            raise InputError(
                "proxy_model: it must return a DataArray on all the sites and times given."
            )
        values = proxy.transpose("site", "time").values.astype(float)
        if (bad := ~np.isfinite(values).all(axis=1)).any():
            names = listing(at_sites["site"].values[bad])
            raise InputError(
                f"proxy_model: it gave NaN or infinity at {names}. Make it finite there."
            )
        return values


def proxy_model(design: ProxyDesign, fields: Mapping[str, Field], first_target: str) -> ProxyModel:
    kind = design.proxy_model
    defaults = {
        "coral-d18o": ["sst", "sss"],
        "coral-srca": ["sst" if "sst" in fields else first_target],
    }
    names = tuple(design.proxy_fields or defaults.get(kind, [first_target]))
    _check_fields(kind, names, fields)
    return ProxyModel(names)


def with_slopes(
    design: ProxyDesign, model: ProxyModel, sites: xr.Dataset, notes: Notes
) -> xr.Dataset:
    """The sites with all their slopes filled in."""
    kind, names = design.proxy_model, model.fields
    if kind == "coral-d18o":
        sites = sites.assign(basin=("site", basins.basin(sites["lat"].values, sites["lon"].values)))
        a2 = VSMOW_TO_VPDB * np.array([basins.SLOPES[name] for name in sites["basin"].values])
        usual = {"a1": D18O_PER_DEGREE, "a2": a2}
    else:
        usual = {
            "a1": {"direct": 1.0, "coral-srca": SRCA_PER_DEGREE}.get(kind, np.nan),
            "a2": np.nan,
        }
    for position, key in enumerate(("a1", "a2")):
        column, common = sites[key].values, getattr(design, key)
        if position >= len(names) or kind == "direct":
            if common is not None or not np.isnan(column).all():
                notes.warn(f"{key} is not used by the {kind} proxy model on {listing(names)}.")
            column, common = np.full(len(column), np.nan), None if position < len(names) else 0.0
        slopes = np.where(np.isnan(column), usual[key] if common is None else common, column)
        if np.isnan(slopes).any():
            raise InputError(
                f"{sites.attrs['source']}: the linear proxy model has no {key} for "
                f"{listing(sites['site'].values[np.isnan(slopes)], 4)}. Set design.{key}, or add the column."
            )
        sites = sites.assign({key: ("site", slopes)})
    notes.tell(f"Proxy model: {kind}, on {listing(names)}.")
    return sites


def _check_fields(kind: str, names: tuple[str, ...], fields: Mapping[str, Field]) -> None:
    for name in names:
        if name not in fields and kind == "coral-d18o" and name in ("sst", "sss"):
            raise InputError(
                f"design.proxy_model: coral-d18o needs fields named sst and sss, and there is no "
                f"{name}. Add [fields.{name}], or name the fields to use in design.proxy_fields."
            )
        if name not in fields:
            raise InputError(
                f"design.proxy_fields: no field is called '{name}'. {suggestion(name, fields)}"
            )
    if len(names) > 1 and kind in ("direct", "coral-srca"):
        raise InputError(
            f'design.proxy_fields: {kind} reads one field. Use proxy_model = "linear".'
        )
    first, last = fields[names[0]], fields[names[-1]]
    if (
        kind.startswith("coral")
        and first.units
        and units.temperature_scale(first.units) in (None, "F")
    ):
        raise InputError(
            f"{first.label}: {kind} needs a temperature in K or °C, but the units are "
            f"'{first.units}'. Check `variable`, or set `units`."
        )
    if kind == "coral-d18o" and last.units.replace(" ", "").lower() in (
        "kg/kg",
        "kgkg-1",
        "g/g",
        "msu",
    ):
        raise InputError(
            f"{last.label}: coral-d18o needs salinity in parts per thousand, but the units are "
            f"'{last.units}'. Multiply it by 1000."
        )
