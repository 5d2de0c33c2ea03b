"""One HTML page that needs no other file and no network."""

import json
from importlib import resources
from types import ModuleType

import jinja2
import matplotlib
import xarray as xr

from paleocloud.report import (
    design,
    pollen,
    reconstruction,
    style,
)
from paleocloud.report.summary import finding, is_numeric


def render(result: xr.Dataset, method: ModuleType) -> str:
    """`method` is the `report` part of the method that made the result."""
    attrs = result.attrs
    with matplotlib.rc_context(style.STYLE):
        sections = [*method.sections(result), *pollen.sections(result)]
    listed = (
        design.sites_table(result)
        if attrs["kind"] == "design"
        else reconstruction.records_table(result)
    )
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["numeric"] = is_numeric
    template = (resources.files("paleocloud.report") / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        attrs=attrs,
        finding=finding(result),
        sections=sections,
        listed=listed,
        method=[method.DESCRIPTION, *method.CITATIONS, *pollen.cited(result)],
        study=json.dumps(json.loads(attrs["study"]), indent=2, ensure_ascii=False),
        **{key: json.loads(attrs[key]) for key in ("notes", "warnings", "inputs", "versions")},
    )
