"""A reconstruction's records: where and when they are, and how they stand against the fit."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from paleocloud.grids import on_own_grid
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.scores import mean_present
from paleocloud.posterior.change import Change, time_dim
from paleocloud.posterior.record_fit import RecordFit
from paleocloud.report import maps
from paleocloud.report.change_maps import about_zero
from paleocloud.report.series import band, time_axis
from paleocloud.report.style import (
    GREY,
    INK,
    MISSING,
    PALETTE,
    VERMILION,
    WIDTH,
    Picture,
    Section,
    Sheet,
    Table,
    charts,
    with_units,
)

_MOST_ROWS, _MOST_PANELS, _MOST_POINTS = 2000, 12, 200


def sections(result: xr.Dataset) -> Iterator[Section]:
    in_time = result.sizes.get(time_dim(result), 1) > 1
    field_fits = [RecordFit(result, name) for name in result.attrs["variables"].split()]
    against: list[Picture | str] = []
    for fits in (fits for fits in field_fits if fits.has_values and fits.measuring.any()):
        if not in_time:
            against.append(_scatter(fits))
        else:
            against.append(_panels(fits))
            if fits.measuring.sum() > _MOST_PANELS:
                against.append(_all_rows(fits))
    if not field_fits[0].has_values:
        against.append("This result does not hold its records' values, so they are not drawn.")
    if against:
        yield Section("The records against the fit", against)
    yield Section("The network", [_network(result), *([_counts(field_fits[0])] if in_time else [])])


def lead_view(result: xr.Dataset) -> maps.View:
    name = result.attrs["variables"].split()[0]
    field = on_own_grid(result, f"{name}_mean")
    return maps.View.of(field.isel({time_dim(result): 0}) if time_dim(result) else field, name)


def at_records(result: xr.Dataset, key: str) -> xr.DataArray:
    return result[key].assign_coords(lat=result["record_lat"], lon=result["record_lon"])


def records_table(result: xr.Dataset) -> Table:
    keys = ("lat", "lon", "distance_km", "samples", "season", "reason")
    columns = [result["record"].values, *(result[f"record_{key}"].values for key in keys)]
    order = np.argsort(result["record_used"].values, kind="stable")[:_MOST_ROWS]
    rows = [
        (
            name,
            f"{lat:g}",
            f"{lon:g}",
            f"{km:,.0f}",
            samples,
            season,
            f"dropped: {why}" if why else "used",
        )
        for name, lat, lon, km, samples, season, why in zip(
            *(column[order] for column in columns), strict=True
        )
    ]
    cut = f" The first {_MOST_ROWS:,} are shown." if result.sizes["record"] > _MOST_ROWS else ""
    return Table(
        ["record", "lat", "lon", "moved (km)", "samples", "season", "status"],
        rows,
        f"Each record counts as lying at the centre of its cell.{cut}",
    )


def _kinds(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The records in use by archive, or else by proxy type; the rarer ones are put together."""
    used, names = result["record_used"].values, np.full(result.sizes["record"], "", object)
    for key in ("record_proxy_type", "record_archive"):
        if key in result and len(set(result[key].values[used])) > 1:
            names = result[key].values
    counts = Counter(names[used]).most_common()
    named = [name for name, _ in counts if name][: len(PALETTE) - 1]
    kinds = {str(name)[:24]: used & (names == name) for name in named}
    if (rest := used & ~np.isin(names, named)).any():
        kinds["others" if kinds else "used"] = rest
    return kinds


def _network(result: xr.Dataset) -> Picture:
    view, used = lead_view(result), result["record_used"].values
    figure, (axes,) = maps.map_figure(view, legend=True)
    x, y = view.x(result["record_lon"].values), result["record_lat"].values
    size = np.clip(12000 / used.sum(), 14, 30)
    for (name, kind), colour in zip(_kinds(result).items(), PALETTE, strict=False):
        label = f"{name} ({kind.sum():,})"
        axes.scatter(x[kind], y[kind], size, colour, edgecolor=INK, lw=0.4, label=label, zorder=3)
    if not used.all():
        label = f"dropped ({(~used).sum():,})"
        axes.scatter(x[~used], y[~used], size, INK, marker="x", lw=0.8, label=label, zorder=3)
    maps.legend(axes)
    caption = f"Where the records lie: {used.sum():,} of {len(used):,} are used."
    return Picture(figure, caption, "network")


def _counts(fits: RecordFit) -> Picture:
    result = fits.result
    figure, (counts, errors) = charts(2, widths=(3, 2), height=3)
    x, kinds = time_axis(counts, result), _kinds(result)
    if fits.has_values:
        present = fits.values().notnull().values
        layers = [present[:, kind].sum(axis=1) for kind in kinds.values()]
        counts.stackplot(x, layers, labels=list(kinds), colors=PALETTE, step="mid", linewidth=0)
        if len(kinds) > 1:
            figure.legend(
                *counts.get_legend_handles_labels(),
                fontsize=9,
                ncols=8,
                loc="outside lower left",
                handlelength=1,
                columnspacing=1,
            )
    else:
        counts.fill_between(x, result["record_count"], step="mid", color=GREY, linewidth=0)
    counts.set(ylabel="records", ylim=(0, None))
    counts.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    time_axis(errors, result)
    errors.locator_params("x", nbins=5)
    for key, label in (("record_error", "records' own"), ("record_truncation_error", "truncation")):
        if key in result:
            errors.plot(x, result[key], linewidth=1.2, label=label)
    errors.set(ylabel=with_units("typical error", result["record_error"]), ylim=(0, None))
    if len(errors.lines) > 1:
        errors.legend(fontsize=9)
    caption = "How many records have a sample in each step, at their given ages, and their error."
    return Picture(figure, caption, "network_in_time")


def _shortened(values: np.ndarray) -> np.ndarray:
    """Means over runs of steps, which are the first axis, so that a long series can be read."""
    run = -(-len(values) // _MOST_POINTS)
    padding = [(0, -len(values) % run)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values.astype(float), padding, constant_values=np.nan)
    return mean_present(padded.reshape(-1, run, *values.shape[1:]).swapaxes(0, 1))


def _in_runs(steps: int) -> str:
    return f" Values are means of {run} steps." if (run := -(-steps // _MOST_POINTS)) > 1 else ""


def _shown(fits: RecordFit) -> np.ndarray:
    """The records that tell most, from north to south."""
    result, free = fits.result, fits.measuring
    if (
        "season_departure" in result
        and (annual := free & (result["record_season"].values == "annual")).any()
    ):
        free = annual  # the fit leaves out a season's departure
    length = np.isfinite(_shortened(fits.values().values)).sum(axis=0)
    merit = length.astype(float)
    if "record_correlation" in result:  # a calibrated record counts by its correlation, squared
        merit *= np.nan_to_num(result["record_correlation"].values ** 2, nan=0.25)
    ranked = np.sort(merit[free])[::-1]
    least = ranked[min(2 * _MOST_PANELS, len(ranked)) - 1]
    longest = np.flatnonzero(free & (merit >= 0.9 * least))
    by_latitude = longest[np.argsort(-result["record_lat"].values[longest], kind="stable")]
    return by_latitude[spread_over(len(by_latitude), _MOST_PANELS)]


def _panels(fits: RecordFit) -> Picture:
    result, shown = fits.result, _shown(fits)
    across = min(len(shown), 3)
    down = -(-len(shown) // across)
    figure = Sheet.fixed(WIDTH, 1.75 * down + 0.3)
    margins = {"top": 1 - 0.4 / figure.get_figheight(), "bottom": 0.45 / figure.get_figheight()}
    grid = figure.add_gridspec(
        down, across, left=0.07, right=0.98, wspace=0.3, hspace=0.5, **margins
    )
    names, lat, units = (result[key].values for key in ("record", "record_lat", "record_units"))
    for i, record in enumerate(shown):
        axes, series = figure.add_subplot(grid[i]), fits.of_record(record)
        x = _shortened(time_axis(axes, result))
        value, fit, sd = (_shortened(series[key].values) for key in ("value", "fit", "fit_sd"))
        band(axes, x, fit, sd, "")
        axes.plot(
            x, value, ".", color=VERMILION, markersize=3.5 if len(x) > 40 else 6, clip_on=False
        )
        name = names[record] if len(names[record]) < 28 else f"{names[record][:26]}…"
        axes.set_title(f"{name}, {abs(lat[record]):.0f}°{'NS'[int(lat[record] < 0)]}", fontsize=8.5)
        axes.set_ylabel(units[record].replace("degC", "°C")[:16], fontsize=8)
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize=8)
        axes.xaxis.label.set(fontsize=8, visible=i >= len(shown) - across)
    total = fits.measuring.sum()
    which = (
        "The records"
        if len(shown) == total
        else f"{len(shown)} of the {total:,} records, among the longest and best calibrated,"
    )
    return Picture(
        figure,
        f"{which} from north to south, in their own units (dots). The line is what the "
        f"reconstruction of {fits.name} predicts there, through any proxy model or offset; its 90% "
        "interval is that of one step, and leaves out the record's own error. These records shaped the "
        f"fit, so only withheld ones test it.{_in_runs(result.sizes[time_dim(result)])}",
        f"{fits.name}_records",
    )


def _all_rows(fits: RecordFit) -> Picture:
    result, lat = fits.result, fits.result["record_lat"].values
    order = np.flatnonzero(fits.measuring)[np.argsort(lat[fits.measuring], kind="stable")]
    values = _shortened(fits.values().values[:, order])
    values = (values - mean_present(values)) * fits.signs[order]
    spread = np.sqrt(mean_present(values**2))
    figure, (axes,) = charts(1, height=float(np.clip(len(order) / 30, 3, 5.5)))
    x = time_axis(axes, result)
    half = (x[1] - x[0]) / 2
    image = axes.imshow(
        (values / np.where(spread > 0, spread, 1)).T,
        "RdBu_r",
        aspect="auto",
        interpolation="nearest",
        vmin=-2.5,
        vmax=2.5,
        origin="lower",
        extent=(x[0] - half, x[-1] + half, -0.5, len(order) - 0.5),
    )
    rows = np.linspace(0, len(order) - 1, 7).round().astype(int)
    axes.set_yticks(rows, [f"{abs(y):.0f}°{'NS'[int(y < 0)]}" for y in lat[order][rows]])
    axes.set(facecolor=MISSING)
    axes.grid(visible=False)
    maps.colour_bar(axes, image, "standard deviations", extend="both")
    return Picture(
        figure,
        f"All {len(order):,} records, a row each, about their own means. Red stands for higher "
        f"{fits.name}, and grey for no sample.{_in_runs(len(x))}",
        f"{fits.name}_all_records",
    )


def _scatter(fits: RecordFit) -> Picture:
    change = Change.of(fits.result, fits.name)
    field = change.map()
    observed, fitted = fits.changes(change), field.values[tuple(fits.cells.values())]
    view, scale = maps.View.of(field, fits.name), about_zero(observed)
    figure, (on_map, axes) = charts(2, widths=(max(1, min(2, 1 / view.tallness)), 1), height=3.8)
    shading = maps.shade(maps.outline(on_map, view), view, observed, s=16, **scale)
    maps.colour_bar(on_map, shading, "", extend="both")
    on_map.set_title(with_units(f"Records of {fits.name}, less {change.label}", field))
    for kind, colour in zip(_kinds(fits.result).values(), PALETTE, strict=False):
        axes.scatter(fitted[kind], observed[kind], 10, colour, alpha=0.7, linewidth=0)
    axes.axline((float(observed.median()),) * 2, slope=1, color=INK, linewidth=0.8)
    axes.set(xlabel=with_units("fit", field), ylabel=with_units("record", field))
    return Picture(
        figure,
        "Each record less any bias that its type shares, and against the reconstruction in its "
        "cell, coloured as in the network's map. These records shaped the fit, so only withheld "
        "ones test it.",
        f"{fits.name}_records",
    )
