"""The sections of a linear reconstruction's report: its proxy system models and fitted errors."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.report.style import Section, Table, with_units

_MOST_RECORDS = 60


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "record_slope" in result:
        yield Section("Proxy system models", [_proxy_models(result)])
    if "time_scale" in result.dims:
        yield Section("The fitted errors", [_fitted_errors(result)])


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
            len(group),
            *(
                (f"{group['correlation'].median():.2f}", (group["p_value"] < 0.05).sum())
                if group["p_value"].notna().any()
                else ("", "")
            ),
        )
        for kind, group in table[table["used"]].groupby(names[:3])
    ]
    return Table(
        ["archive", "proxy", "model", "records", "median correlation", "better than chance"],
        sorted(rows, key=lambda row: -row[3]),
        "Correlations are with the calibration field, in each record's stated direction. Chance is p < 0.05.",
    )


def _fitted_errors(result: xr.Dataset) -> Table | str:
    if "error_inflation" not in result:
        names = [
            str(name)
            for name in result.data_vars
            if str(name).startswith(("widening_", "climate_"))
        ]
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
    said = (
        f"The typical record answers decadal changes {float(slow['record_gain']):.1f} times as strongly "
        f"as its yearly slope says, with {float(slow['record_persistence']):.1f} times the error "
        f"variance of white noise, and shares its error with "
        f"{float(result['record_crowding'].median()) - 1:.1f} others. Cross-validated years ask for a "
        f"further factor of {float(result['error_inflation']):.1f} on the error variances."
    )
    if "error_memory" in result:
        said += (
            f" Its red noise has an e-folding time of {float(result['error_memory']):,.0f} years."
        )
    return said
