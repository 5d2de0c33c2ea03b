"""What the report shows of a time slice's validation."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.report import maps
from paleocloud.report.posterior import SKILL_HEADINGS, skill_ranges, skill_table
from paleocloud.report.records import at_records, lead_view
from paleocloud.report.style import Picture, Section, Table, with_units

Parts = Iterator[Picture | Table | str]
_MOST_NETWORKS = 6


def sections(result: xr.Dataset, names: list[str]) -> Iterator[Section]:
    for title, parts in (
        ("Skill", [*_withheld(result), *_twins(result, names), *_compared(result, names)]),
        ("The glasso penalty", list(_penalties(result, names))),
        ("Reduced networks", list(_networks(result, names))),
    ):
        if parts:
            yield Section(title, parts)


def _withheld(result: xr.Dataset) -> Parts:
    ways = {"crps": "its cell"} if "withheld_crps" in result else {"brier": "its cell"}
    if "withheld_block_crps" in result:
        ways["block_crps"] = f"its {result['withheld_block_crps'].attrs['block_deg']:g}° block"
    if not (ways := {key: way for key, way in ways.items() if f"withheld_{key}" in result}):
        return
    view, label = lead_view(result), "Brier" if "brier" in ways else "CRPS"
    figure, panels = maps.map_figure(view, len(ways))
    rows = []
    for axes, (key, way) in zip(panels, ways.items(), strict=True):
        own, prior = at_records(result, f"withheld_{key}"), result[f"withheld_{key}_prior"]
        shading = maps.shade(axes, view, 1 - own / prior, cmap="PuOr", vmin=-0.8, vmax=0.8)
        maps.colour_bar(axes, shading, f"{label} skill" * (axes is panels[-1]), extend="both")
        axes.set_title(f"Without {way}")
        covered = result.get(f"withheld_{key.replace('crps', 'coverage')}_all")
        rows.append(
            [
                f"without {way}",
                *(f"{float(each.mean()):.3f}" for each in (own, prior)),
                f"{float(result[f'withheld_{key}_skill']):.0%}",
                "" if covered is None else f"{float(covered):.0%}",
            ]
        )
    yield Picture(
        figure, "Each record's skill over the prior, when it is predicted from the others."
    )
    yield Table(
        ["a record", f"mean {label} score", "the prior's", "skill", "in 90%"],
        rows,
        "Lower scores are better."
        + " The prior has the spread and the extra error that score best." * (label == "CRPS"),
    )


def _twins(result: xr.Dataset, names: list[str]) -> Parts:
    if "twin_member" not in result:
        return
    yield Table(
        ["identical twins", "", *SKILL_HEADINGS],
        [row for name in names for row in skill_ranges(name, result[f"{name}_twin_skill"].values)],
        f"Over {result.sizes['twin']} twins, each with one member as the truth and the others "
        "as the prior.",
    )
    for name in (name for name in names if f"{name}_twin_rmse" in result):
        rmse, bias, crps, coverage = (
            result[f"{name}_twin_{key}"] for key in ("rmse", "bias", "crps", "coverage")
        )
        view, top = maps.View.of(rmse), max(float(np.nanquantile(rmse, 0.98)), 1e-9)
        figure, panels = maps.map_figure(view, 4, across=2)
        shown = (
            (with_units("RMSE", rmse), rmse, "viridis", 0, top, "max"),
            (with_units("Bias", bias), bias, "RdBu_r", -top / 2, top / 2, "both"),
            (with_units("CRPS", crps), crps, "viridis", 0, top, "max"),
            ("In the 90% interval (%)", 100 * coverage, "YlGnBu", 50, 100, "min"),
        )
        for axes, (title, field, colours, low, high, extend) in zip(panels, shown, strict=True):
            shading = maps.shade(axes, view, field, cmap=colours, vmin=low, vmax=high)
            maps.colour_bar(axes, shading, "", extend=extend)
            axes.set_title(title)
        yield Picture(figure, f"Where the network recovers {name}, over all the twins.")


def _compared(result: xr.Dataset, names: list[str]) -> Parts:
    for name in names:
        if f"{name}_compared_skill" in result:
            caption = "The six process models in the identical twins."
            yield skill_table(result[f"{name}_compared_skill"], name, caption)
    if "compared_left_out" in result:
        left = result["compared_left_out"]
        yield Table(
            ["model", left.attrs["long_name"]],
            [(m, f"{v:.3f}") for m, v in zip(result["model"].values, left.values, strict=True)],
            "The six on the given records; lower is better.",
        )


def _means(result: xr.Dataset, names: list[str], label: str) -> dict[str, list[str]]:
    """Columns of a table of short runs."""
    columns = {}
    for name in names:
        mean, sd, width = (
            result[f"{name}_{label}_{key}"] for key in ("area_mean", "area_mean_sd", "width")
        )
        columns[with_units(f"mean {name}", mean)] = [
            f"{m:.2f} ± {s:.2f}" for m, s in zip(mean.values, sd.values, strict=True)
        ]
        columns[f"90% width of {name}"] = [f"{each:.2f}" for each in width.values]
    return columns


def _table(columns: dict[str, list[str]], caption: str) -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def _penalties(result: xr.Dataset, names: list[str]) -> Parts:
    if "penalty_probability" not in result:
        return
    columns = {
        "penalty": [f"{each:g}" for each in result["penalty"].values],
        "probability": [f"{each:.0%}" for each in result["penalty_probability"].values],
    }
    if (left := result.get("penalty_left_out")) is not None:
        columns[left.attrs["long_name"]] = [f"{each:.3f}" for each in left.values]
        columns |= _means(result, names, "penalty")
    yield _table(columns, "The reconstruction weighs each penalty by its probability.")


def _networks(result: xr.Dataset, names: list[str]) -> Parts:
    if "reduced_choice" not in result:
        return
    each = zip(result["network"].values, result["reduced_choice"].values, strict=True)
    whole = " and ".join(
        f"{float(result[f'{name}_area_mean']):.2f} ± {float(result[f'{name}_area_mean_sd']):.2f}"
        for name in names
    )
    yield _table(
        {"network": [f"{number}: {how}" for number, how in each]}
        | _means(result, names, "reduced"),
        f"Reconstructions from half of the records. All of them give {whole}.",
    )
    for name in names:
        change = (result[f"{name}_reduced_mean"] - result[f"{name}_mean"])[:_MOST_NETWORKS]
        view, limit = maps.View.of(change[0]), max(float(np.nanquantile(abs(change), 0.99)), 1e-9)
        figure, panels = maps.map_figure(view, len(change), across=2)
        for axes, own in zip(panels, change, strict=True):
            shading = maps.shade(axes, view, own, cmap="RdBu_r", vmin=-limit, vmax=limit)
            maps.colour_bar(axes, shading, "", extend="both")
            axes.set_title(f"Network {int(own['network'])}")
        label = with_units(name, result[f"{name}_mean"])
        yield Picture(figure, f"The mean of {label} from each network, less that from all records.")
