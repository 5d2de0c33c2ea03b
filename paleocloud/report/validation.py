"""What a report shows of cross-validation, of verification on instruments, and of known truths."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.colors import TwoSlopeNorm

from paleocloud.posterior.change import era
from paleocloud.readers.fields.time_axis import PRESENT
from paleocloud.report import maps
from paleocloud.report.reconstruction_summary import trust
from paleocloud.report.records import at_records, lead_view
from paleocloud.report.series import time_axis
from paleocloud.report.style import BLUE, GREY, Picture, Section, Table, charts, with_units

_SCORE_HEADINGS = {
    "bias": "bias",
    "rmse": "RMSE",
    "re": "RE",
    "ce": "CE",
    "correlation": "r",
    "detrended_ce": "detrended CE",
    "detrended_correlation": "detrended r",
    "coverage": "in the 90% interval",
}
SKILL_HEADINGS = ["RMSE", "bias", "50% width", "90% width", "in 50%", "in 90%", "CRPS"]


def sections(result: xr.Dataset) -> Iterator[Section]:
    for score, label in (("crps", "CRPS"), ("brier", "Brier")):
        if f"withheld_{score}" in result:
            yield Section("Cross-validation", list(_cross_validation(result, score, label)))
            break
    if "instrumental_ce" in result:
        scores = [_instrumental_scores(result)] if "instrumental_bias" in result else []
        yield Section("Verification on the instruments", [*scores, _instrumental(result)])
    if "network" in result.dims:
        yield Section("Verification of nested networks", list(_nested_networks(result)))


def _cross_validation(result: xr.Dataset, score: str, label: str) -> Iterator[Picture | Table]:
    ways = {
        "withheld": "without its cell",
        "withheld_block": f"without its {result.attrs.get('block_deg', 0):g}° block",
        "withheld_change": "without its cell, and about its own mean",
    }
    ways = {way: words for way, words in ways.items() if f"{way}_{score}" in result}

    def cell(key: str, form: str, average: str = "mean") -> str:
        values = result.get(key, xr.DataArray(np.nan))
        return format(float(getattr(values, average)()), form) if values.notnull().any() else ""

    rows = [
        [
            words,
            f"{int(result[f'{way}_{score}'].count()):,}",
            *(cell(f"{way}_{key}", ".3g") for key in (score, f"{score}_prior")),
            *(cell(f"{way}_{key}", ".0%") for key in (f"{score}_skill", "coverage_all")),
            *(cell(f"{way}_{key}", ".2f", "median") for key in ("correlation", "ce")),
        ]
        for way, words in ways.items()
    ]
    header = [
        "a record",
        "records",
        f"mean {label}",
        "the baseline's",
        "skill",
        "in 90%",
        "median r",
        "median CE",
    ]
    filled = [i for i in range(len(header)) if any(row[i] for row in rows)]
    baseline = result[f"withheld_{score}_skill"].attrs["baseline"]
    yield Table(
        [header[i] for i in filled],
        [[row[i] for i in filled] for row in rows],
        f"Each record is predicted from the others. A lower {label} score is better, and the "
        f"baseline is {baseline}. A record with an offset is always scored about its own mean.",
    )
    view, shown = lead_view(result), list(ways)[:2]
    figure, panels = maps.map_figure(view, len(shown))
    for axes, way in zip(panels, shown, strict=True):
        skill = 1 - at_records(result, f"{way}_{score}") / result[f"{way}_{score}_prior"]
        shading = maps.shade(axes, view, skill, cmap="PuOr", vmin=-0.8, vmax=0.8)
        maps.colour_bar(axes, shading, f"{label} skill" * (axes is panels[-1]), extend="both")
        axes.set_title(ways[way].capitalize())
    yield Picture(figure, "Each record's skill over the baseline.")


def perfect_model_maps(result: xr.Dataset, prefix: str, caption: str) -> Picture:
    rmse, bias, crps, coverage = (
        result[f"{prefix}_{key}"] for key in ("rmse", "bias", "crps", "coverage")
    )
    view, top = maps.View.of(rmse), max(float(np.nanquantile(rmse, 0.98)), 1e-9)
    figure, panels = maps.map_figure(view, 4, across=2)
    errors = {"cmap": "viridis", "vmin": 0, "vmax": top}
    shown = (
        (with_units("RMSE", rmse), rmse, errors, "max"),
        (
            with_units("Bias", bias),
            bias,
            {"cmap": "RdBu_r", "vmin": -top / 2, "vmax": top / 2},
            "both",
        ),
        (with_units("CRPS", crps), crps, errors, "max"),
        (
            "Share in the 90% interval",
            coverage,
            {"cmap": "PuOr", "norm": TwoSlopeNorm(0.9, 0.5, 1)},
            "min",
        ),
    )
    for axes, (title, field, colours, extend) in zip(panels, shown, strict=True):
        maps.colour_bar(axes, maps.shade(axes, view, field, **colours), "", extend=extend)
        axes.set_title(title)
    return Picture(
        figure, f"{caption} In the last map, orange marks intervals that are too narrow."
    )


def _cells(values: np.ndarray) -> list[str]:
    return [
        f"{value:.0%}" if heading.startswith("in") else f"{value:.2f}"
        for heading, value in zip(SKILL_HEADINGS, values, strict=True)
    ]


def skill_table(skill: xr.DataArray, first: str, caption: str) -> Table:
    return Table(
        [first, *SKILL_HEADINGS],
        [
            [name, *_cells(row)]
            for name, row in zip(skill[skill.dims[0]].values, skill.values, strict=True)
        ],
        caption,
    )


def skill_ranges(label: str, values: np.ndarray) -> list[list[str]]:
    rows = {"least": values.min(axis=0), "mean": values.mean(axis=0), "most": values.max(axis=0)}
    shown = rows if len(values) > 1 else {"": values[0]}
    return [[label * (i == 0), word, *_cells(row)] for i, (word, row) in enumerate(shown.items())]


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


def _score_cells(scores: list[xr.DataArray | None]) -> list[str]:
    """In the order of `_SCORE_HEADINGS`. A result may lack some."""
    values = [np.nan if score is None else float(score) for score in scores]
    return [
        "" if np.isnan(value) else format(value, ".0%" if key == "coverage" else ".2f")
        for key, value in zip(_SCORE_HEADINGS, values, strict=True)
    ]


def _instrumental_scores(result: xr.Dataset) -> Table:
    of_cells = {"re": "field_re", "ce": "field_ce", "correlation": "none"}
    rows = {
        "area mean": [result.get(f"instrumental_area_mean_{key}") for key in _SCORE_HEADINGS],
        "cells": [result.get(f"instrumental_{of_cells.get(key, key)}") for key in _SCORE_HEADINGS],
    }
    for index in result["index"].values if "instrumental_index_re" in result else ():
        rows[index] = [
            result[f"instrumental_index_{key}"].sel(index=index) for key in _SCORE_HEADINGS
        ]
    return Table(
        ["", *_SCORE_HEADINGS.values()],
        [[label, *_score_cells(scores)] for label, scores in rows.items()],
        "RE is the share of squared error removed from guessing the mean of the years that the two "
        "are aligned on. CE is the same for the scored years' own mean, which is far harder to beat.",
    )


def _nested_networks(result: xr.Dataset) -> Iterator[Picture | Table]:
    """Each network's scores stand until the next begins, and all the records' for the last step."""
    scores = {key: result[f"nested_area_mean_{key}"] for key in _SCORE_HEADINGS}
    figure, panels = charts(2)
    for axes, key, title in zip(panels, ("re", "coverage"), ("Skill", "Coverage"), strict=True):
        times = time_axis(axes, result)
        years = result["year"].values if "year" in result.dims else PRESENT - result["age"].values
        by_network = np.concatenate([[np.nan], scores[key]])
        values = by_network[result["network"].values.searchsorted(years, "right")]
        values[result["instrumental_area_mean"].notnull()] = result[f"instrumental_area_mean_{key}"]
        axes.plot(times, values, color=BLUE, drawstyle="steps-post")
        axes.axhline(0.9 if key == "coverage" else 0, color=GREY, linewidth=0.8)
        axes.set(title=f"{title} of the area mean", ylabel=_SCORE_HEADINGS[key])
        axes.set_ylim(min(np.nanmin(values), 0) - 0.05, 1.05)
    yield Picture(figure, trust(result), "nested_networks")
    yield Table(
        ["network of", "records", *_SCORE_HEADINGS.values()],
        [
            [era("year", year), f"{int(size):,}", *_score_cells([s[i] for s in scores.values()])]
            for i, (year, size) in enumerate(
                zip(result["network"].values, result["nested_records"], strict=True)
            )
        ],
        "The area mean on the instruments, from only the records that reach back to each year.",
    )
