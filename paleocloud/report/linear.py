"""The sections of a linear reconstruction's report: its proxy models and its skill."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.report import maps
from paleocloud.report.records import at_records, lead_view
from paleocloud.report.style import Picture, Section, Table, with_units

_MOST_RECORDS = 60


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "record_slope" in result:
        yield Section("Proxy models", [_proxy_models(result)])
    if "time_scale" in result.dims:
        yield Section("The fitted errors", [_fitted_errors(result)])
    if "withheld_ce" in result:
        yield Section("Withheld records", _withheld(result))
    if "instrumental_ce" in result:
        scores = [_instrumental_scores(result)] if "instrumental_bias" in result else []
        yield Section("Against the instrumental field", [*scores, _instrumental(result)])


def _by_record(result: xr.Dataset, prefix: str, keys: tuple[str, ...], caption: str) -> Table:
    used = (
        result[[prefix + key for key in keys]]
        .isel(record=result["record_used"].values)
        .isel(record=slice(_MOST_RECORDS))
    )
    columns = [
        [
            v if isinstance(v, str) else "" if np.isnan(v) else f"{v:.3g}"
            for v in used[prefix + key].values
        ]
        for key in keys
    ]
    cut = (
        f" The first {_MOST_RECORDS} are shown."
        if result["record_used"].sum() > _MOST_RECORDS
        else ""
    )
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
    if "withheld_block_coverage_all" in result:
        caption += (
            f" With whole {result.attrs['block_deg']:g}° boxes withheld, the intervals hold "
            f"{float(result['withheld_block_coverage_all']):.0%}, and the CRPS skill is "
            f"{float(result['withheld_block_crps_skill']):.0%}."
        )
    return [
        Table(["over records", "lower quartile", "median", "upper quartile"], rows, caption),
        Picture(figure, "The same, record by record."),
    ]


def _instrumental(result: xr.Dataset) -> Picture:
    view = lead_view(result)
    figure, panels = maps.map_figure(view, 2)
    key, title = ("re", "Reduction of error") if "instrumental_re" in result else ("ce", "CE")
    for axes, name, text in zip(panels, ("correlation", key), ("Correlation", title), strict=True):
        shading = maps.shade(
            axes, view, result[f"instrumental_{name}"], cmap="PuOr", vmin=-1, vmax=1
        )
        maps.colour_bar(axes, shading, "")
        axes.set_title(text)
    return Picture(figure, "Each cell against the instruments; 1 is perfect.")


def _instrumental_scores(result: xr.Dataset) -> Table:
    def row(label: str, keys: tuple[str, ...]) -> list[str]:
        *scores, coverage = (float(result[f"instrumental_{key}"]) for key in keys)
        return [label, *(f"{score:.2f}" for score in scores), f"{coverage:.0%}"]

    of_mean = ("bias", *(f"area_mean_{key}" for key in ("rmse", "re", "ce", "coverage")))
    return Table(
        ["", "bias", "RMSE", "RE", "CE", "in the 90% interval"],
        [
            row("area mean", of_mean),
            row("cells", ("bias", "rmse", "field_re", "field_ce", "coverage")),
        ],
        "RE is the share of squared error removed from guessing the mean of the years that the two "
        "are aligned on. CE is the same for the scored years' own mean, which is far harder to beat.",
    )


def _proxy_models(result: xr.Dataset) -> Table:
    """A row a kind of proxy, or for a few records, a row each."""
    keys = ("model", "season", "slope", "intercept", "correlation", "overlap", "residual_sd")
    if result["record_used"].sum() <= _MOST_RECORDS or "record_p_value" not in result:
        return _by_record(
            result, "record_", keys, "Value = intercept + slope × the field in that season."
        )
    names = ["archive", "proxy_type", "model", "correlation", "p_value", "direction", "used"]
    table = result[[f"record_{name}" for name in names]].to_dataframe().set_axis(names, axis=1)
    table["correlation"] *= np.where(table["direction"] < 0, -1, 1)
    rows = [
        (
            *kind,
            len(own),
            *(
                (f"{own['correlation'].median():.2f}", (own["p_value"] < 0.05).sum())
                if own["p_value"].notna().any()
                else ("", "")
            ),
        )
        for kind, own in table[table["used"]].groupby(names[:3])
    ]
    return Table(
        ["archive", "proxy", "model", "records", "median correlation", "better than chance"],
        sorted(rows, key=lambda row: -row[3]),
        "Correlations are with the calibration field, in each record's stated direction. Chance is p < 0.05.",
    )


def _fitted_errors(result: xr.Dataset) -> Table | str:
    if "error_inflation" not in result:
        names = [str(name) for name in result.data_vars if str(name).startswith("widening_")]
        rows = [
            (
                with_units(result[name].attrs["long_name"], result[name]).removesuffix(" (1)"),
                *(f"{v:,.2f}" if v < 100 else f"{v:,.0f}" for v in result[name].values),
            )
            for name in names
        ]
        return Table(
            ["", *result["time_scale"].values],
            rows,
            "Fitted to the records, by marginal likelihood.",
        )
    slow = result[["record_gain", "record_persistence"]].sel(time_scale="slow").median()
    return (
        f"On the calibration years, the typical record answers decadal changes "
        f"{float(slow['record_gain']):.1f} "
        f"times as strongly as its yearly slope says, with "
        f"{float(slow['record_persistence']):.1f} times the "
        "error variance of white noise, and shares its error with "
        f"{float(result['record_crowding'].median()) - 1:.1f} others. "
        f"Withheld years ask for a further factor of "
        f"{float(result['error_inflation']):.1f} on the error variances."
    )
