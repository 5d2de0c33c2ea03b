"""One HTML page that needs no other file and no network."""

import json
from importlib import resources

import jinja2
import matplotlib
import xarray as xr

from paleocloud.report import (
    bayes_parts,
    citations,
    design,
    design_parts,
    linear_parts,
    look,
    reconstruction,
)
from paleocloud.report.summary import finding, is_numeric


def render(result: xr.Dataset) -> str:
    attrs = result.attrs
    with matplotlib.rc_context(look.STYLE):
        if attrs["kind"] == "design":
            sections = [*design.design_sections(result), *design_parts.optional_sections(result)]
            listed = design.sites_table(result)
        else:
            sections = [
                *reconstruction.sections(result),
                *(bayes_parts if "converged" in attrs else linear_parts).sections(result),
            ]
            listed = reconstruction.records_table(result)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["numeric"] = is_numeric
    template = (resources.files("paleocloud.report") / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        attrs=attrs,
        finding=finding(result),
        sections=sections,
        listed=listed,
        method=citations.METHODS[attrs["kind"], attrs["method"]],
        study=json.dumps(json.loads(attrs["study"]), indent=2, ensure_ascii=False),
        **{key: json.loads(attrs[key]) for key in ("notes", "warnings", "inputs", "versions")},
    )
