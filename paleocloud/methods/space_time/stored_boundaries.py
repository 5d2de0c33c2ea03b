"""Time-slice results from the store as the boundary conditions of a space-time model."""

import xarray as xr

from paleocloud.messages import InputError
from paleocloud.methods.space_time.settings import Settings
from paleocloud.store import results
from paleocloud.study.inputs import FieldSpec
from paleocloud.study.model import Study


def completed(study: Study, store: str) -> Study:
    """The study with a field for each boundary condition that names a time-slice result."""
    settings, fields, spreads = study.reconstruct, dict(study.fields), {}
    assert isinstance(settings, Settings)
    for key in ("start", "end"):
        if (name := getattr(settings, key)) in study.fields:
            continue
        try:
            run = results.find(store, name)
        except InputError as error:
            raise InputError(
                f"reconstruct.{key}: no field is called '{name}', and in {error}"
            ) from None
        result = run.open()
        if "converged" not in result.attrs or {"year", "age"} & set(result.dims):
            raise InputError(
                f"reconstruct.{key}: '{name}' is no time-slice result. Name one, or a field."
            )
        known = result.attrs["variables"].split()
        variable = next((field for field in settings.field if field in known), known[0])
        fields[name] = FieldSpec(path=[run.url], variable=f"{variable}_mean", members="files")
        variance = (
            (result[f"{variable}_sd"] ** 2)
            .weighted(xr.ufuncs.cos(xr.ufuncs.radians(result["lat"])))
            .mean()
        )
        spreads[f"{key}_sd"] = getattr(settings, f"{key}_sd") or float(variance) ** 0.5
    return study.model_copy(
        update={"fields": fields, "reconstruct": settings.model_copy(update=spreads)}
    )
