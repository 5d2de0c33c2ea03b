"""One HTML page that needs no other file and no network, and its main figures."""

import json
from types import ModuleType

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from paleocloud.messages import alike
from paleocloud.report import design, pollen, reconstruction, records, style
from paleocloud.report.summary import finding
from paleocloud.report.templates import filled

_MOST_READ = 2**23  # values; a larger map has a copy that is chunked for one cell's series


def render(result: xr.Dataset, method: ModuleType) -> str:
    """`method` is the `report` part of the method that made the result."""
    attrs, result = result.attrs, _with_small_parts_read(result)
    with matplotlib.rc_context(style.STYLE):
        return filled(
            "page.html",
            attrs=attrs,
            finding=finding(result),
            sections=_sections(result, method),
            listed=(design.sites_table if attrs["kind"] == "design" else records.records_table)(
                result
            ),
            method=[method.DESCRIPTION, *method.CITATIONS, *pollen.cited(result)],
            datasets=json.loads(attrs.get("datasets", "[]")),
            study=json.dumps(json.loads(attrs["study"]), indent=2, ensure_ascii=False),
            warnings=alike(json.loads(attrs["warnings"])),
            **{key: json.loads(attrs[key]) for key in ("notes", "inputs", "versions")},
        )


def figures(result: xr.Dataset, method: ModuleType) -> dict[str, Figure]:
    with matplotlib.rc_context(style.STYLE):
        sections = _sections(_with_small_parts_read(result), method)
        parts = [part for section in sections for part in section.parts]
    return {
        part.name: part.figure for part in parts if isinstance(part, style.Picture) and part.name
    }


def _sections(result: xr.Dataset, method: ModuleType) -> list[style.Section]:
    of_method = method.sections(result) if hasattr(method, "sections") else ()
    if result.attrs["kind"] == "design":
        return list(of_method)
    return list(reconstruction.sections(result, of_method))


def _with_small_parts_read(result: xr.Dataset) -> xr.Dataset:
    """Figures ask for the same variables again and again, and a store may be far away."""
    return result.assign(
        {
            name: variable.compute()
            for name, variable in result.data_vars.variables.items()
            if (variable.size <= _MOST_READ or name == "record_value")
            and not str(name).startswith(("covariance_", "joint_"))
            and not str(name).endswith("_member")
        }
    )
