"""What the report shows of a time slice's experiments."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.report import maps
from paleocloud.report.style import Picture, Section, Table, with_units
from paleocloud.report.validation import (
    SKILL_HEADINGS,
    perfect_model_maps,
    skill_ranges,
    skill_table,
)

Parts = Iterator[Picture | Table | str]
_MOST_NETWORKS = 6  # that are mapped; a choice that keeps the figure to three rows


def sections(result: xr.Dataset, names: list[str]) -> Iterator[Section]:
    for title, parts in (
        ("Perfect-model experiments", [*_perfect_models(result, names), *_compared(result, names)]),
        ("The glasso penalty", list(_penalties(result, names))),
        ("Reduced networks", list(_networks(result, names))),
    ):
        if parts:
            yield Section(title, parts)


def _perfect_models(result: xr.Dataset, names: list[str]) -> Parts:
    if "twin_member" not in result:
        return
    yield Table(
        ["field", "", *SKILL_HEADINGS],
        [row for name in names for row in skill_ranges(name, result[f"{name}_twin_skill"].values)],
        f"Over {result.sizes['twin']} experiments, each with one member as the truth and the others "
        "as the prior.",
    )
    for name in (name for name in names if f"{name}_twin_rmse" in result):
        yield perfect_model_maps(
            result, f"{name}_twin", f"Where the network recovers {name}, over all the experiments."
        )


def _compared(result: xr.Dataset, names: list[str]) -> Parts:
    for name in names:
        if f"{name}_compared_skill" in result:
            caption = "The six process models in the perfect-model experiments."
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
        columns[f"90% width of {name}"] = [f"{value:.2f}" for value in width.values]
    return columns


def _table(columns: dict[str, list[str]], caption: str) -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def _penalties(result: xr.Dataset, names: list[str]) -> Parts:
    if "penalty_probability" not in result:
        return
    columns = {
        "penalty": [f"{value:g}" for value in result["penalty"].values],
        "probability": [f"{value:.0%}" for value in result["penalty_probability"].values],
    }
    if (left := result.get("penalty_left_out")) is not None:
        columns[left.attrs["long_name"]] = [f"{value:.3f}" for value in left.values]
        columns |= _means(result, names, "penalty")
    yield _table(columns, "The reconstruction weighs each penalty by its probability.")


def _networks(result: xr.Dataset, names: list[str]) -> Parts:
    if "reduced_choice" not in result:
        return
    choices = zip(result["network"].values, result["reduced_choice"].values, strict=True)
    whole = " and ".join(
        f"{float(result[f'{name}_area_mean']):.2f} ± {float(result[f'{name}_area_mean_sd']):.2f}"
        for name in names
    )
    yield _table(
        {"network": [f"{number}: {how}" for number, how in choices]}
        | _means(result, names, "reduced"),
        f"Reconstructions from half of the records. All of them give {whole}.",
    )
    for name in names:
        change = (result[f"{name}_reduced_mean"] - result[f"{name}_mean"])[:_MOST_NETWORKS]
        view, limit = maps.View.of(change[0]), max(float(np.nanquantile(abs(change), 0.99)), 1e-9)
        figure, panels = maps.map_figure(view, len(change), across=2)
        for axes, difference in zip(panels, change, strict=True):
            shading = maps.shade(axes, view, difference, cmap="RdBu_r", vmin=-limit, vmax=limit)
            maps.colour_bar(axes, shading, "", extend="both")
            axes.set_title(f"Network {int(difference['network'])}")
        label = with_units(name, result[f"{name}_mean"])
        yield Picture(figure, f"The mean of {label} from each network, less that from all records.")
