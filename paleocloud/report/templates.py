"""HTML in which a user's text stays text."""

import json
from typing import Any

import jinja2
import xarray as xr

from paleocloud.messages import alike
from paleocloud.report.summary import finding, is_numeric, main_table


def filled(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("paleocloud.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["numeric"] = is_numeric
    return environment.get_template(template).render(values)


def card(result: xr.Dataset, places: dict[str, str | None]) -> str:
    """The summary, for a notebook."""
    header, rows = main_table(result)
    return filled(
        "card.html",
        attrs=result.attrs,
        finding=finding(result),
        header=header,
        rows=rows,
        warnings=alike(json.loads(result.attrs["warnings"])),
        places=places,
    )
