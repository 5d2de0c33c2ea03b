"""The sections of a linear reconstruction's report: its proxy models and its skill."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.report import maps
from paleocloud.report.reconstruction import at_records, lead_view
from paleocloud.report.style import Picture, Section, Table, picture


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "record_slope" in result:
        yield Section(
            "Proxy models",
            [
                _by_record(
                    result,
                    "record_",
                    (
                        "model",
                        "season",
                        "slope",
                        "intercept",
                        "correlation",
                        "overlap",
                        "residual_sd",
                    ),
                    "Value = intercept + slope × the field in that season.",
                )
            ],
        )
    if "withheld_ce" in result:
        yield Section("Withheld records", _withheld(result))
    if "instrumental_ce" in result:
        yield Section("Against the instrumental field", [_instrumental(result)])


def _by_record(result: xr.Dataset, prefix: str, keys: tuple[str, ...], caption: str) -> Table:
    used = (
        result[[prefix + key for key in keys]]
        .isel(record=result["record_used"].values)
        .isel(record=slice(60))
    )
    columns = [
        [
            v if isinstance(v, str) else "" if np.isnan(v) else f"{v:.3g}"
            for v in used[prefix + key].values
        ]
        for key in keys
    ]
    cut = " The first 60 are shown." if result["record_used"].sum() > 60 else ""
    return Table(
        ["record", *(key.replace("_", " ") for key in keys)],
        list(zip(used["record"].values, *columns, strict=True)),
        caption + cut,
    )


def _withheld(result: xr.Dataset) -> list[Picture | Table | str]:
    view = lead_view(result)
    figure, panels = maps.map_figure(view, 2)
    skill = 1 - at_records(result, "withheld_crps") / result["withheld_crps_prior"]
    maps.colour_bar(
        panels[0],
        maps.shade(panels[0], view, skill, cmap="PuOr", vmin=-0.5, vmax=0.5, s=30),
        "",
        extend="both",
    )
    maps.colour_bar(
        panels[1],
        maps.shade(
            panels[1],
            view,
            at_records(result, "withheld_coverage"),
            cmap="viridis",
            vmin=0,
            vmax=1,
            s=30,
        ),
        "",
    )
    panels[0].set_title("CRPS skill over the prior")
    panels[1].set_title("Share in the 90% interval")
    rows = []
    for key, label in (
        ("correlation", "correlation"),
        ("ce", "CE"),
        ("crps", "CRPS"),
        ("crps_prior", "CRPS of the prior"),
        ("coverage", "share in the 90% interval"),
    ):
        if (values := result[f"withheld_{key}"].dropna("record").values).size:
            rows.append([label, *(f"{q:.2f}" for q in np.quantile(values, [0.25, 0.5, 0.75]))])
    caption = f"Records are predicted from the others, withheld in {result.attrs['folds']} groups of cells."
    return [
        Table(["over records", "lower quartile", "median", "upper quartile"], rows, caption),
        picture(figure, "The same, record by record."),
    ]


def _instrumental(result: xr.Dataset) -> Picture:
    view = lead_view(result)
    figure, panels = maps.map_figure(view, 2)
    for axes, key, title in zip(panels, ("correlation", "ce"), ("Correlation", "CE"), strict=True):
        maps.colour_bar(
            axes,
            maps.shade(axes, view, result[f"instrumental_{key}"], cmap="PuOr", vmin=-1, vmax=1),
            "",
        )
        axes.set_title(title)
    return picture(
        figure,
        "Each series less its own mean over the overlap. The area means have a CE of "
        f"{float(result['instrumental_area_mean_ce']):.2f}, "
        f"and the 90% intervals hold {float(result['instrumental_coverage']):.0%} of the cells' values.",
    )
