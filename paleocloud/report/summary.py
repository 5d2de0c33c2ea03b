"""A result in plain words and one table, for the terminal and the top of the report."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from paleocloud.posterior.change import Change, time_dim
from paleocloud.report import design_summary, reconstruction_summary

Rows = Sequence[Sequence[object]]


def summary(result: xr.Dataset) -> str:
    return "\n\n".join([columns(*main_table(result)), " ".join(finding(result))])


def finding(result: xr.Dataset) -> list[str]:
    """The answer, then what to bear in mind."""
    return (
        design_summary.finding(result)
        if result.attrs["kind"] == "design"
        else list(reconstruction_summary.finding(result))
    )


def main_table(result: xr.Dataset) -> tuple[list[str], Rows]:
    """A design's picks, or a reconstruction's area means at up to eleven steps."""
    if result.attrs["kind"] == "design":
        return design_summary.picks_table(result)
    time, names = time_dim(result), result.attrs["variables"].split()
    keys = [f"{name}_area_mean{end}" for name in names for end in ("", "_sd")]
    header = [heading for name in names for heading in (f"mean {name}", "sd")]
    if not time:
        return header, [[f"{float(result[key]):.2f}" for key in keys]]
    steps = np.unique(np.linspace(0, result.sizes[time] - 1, 11).round().astype(int))
    table = [(time, result[time].values[steps])]
    for name in names:
        mean, sd = (result[f"{name}_area_mean{end}"].values[steps] for end in ("", "_sd"))
        table += [(f"mean {name}", [f"{x:.2f}" for x in mean]), ("sd", [f"{x:.2f}" for x in sd])]
        if baseline := Change.of(result, name).area_reference:
            table.append(("change", [f"{x - baseline:+.2f}" for x in mean]))
    headings, values = zip(*table, ("records", result["record_count"].values[steps]), strict=True)
    return list(headings), list(zip(*values, strict=True))


def columns(header: Sequence[str], rows: Rows) -> str:
    """Aligned text: words to the left, numbers to the right."""
    lines = [list(header), *([" ".join(str(cell).split()) for cell in row] for row in rows)]
    aligned = []
    for column in zip(*lines, strict=True):
        width = max(map(len, column))
        aligned.append(
            [cell.rjust(width) if is_numeric(column[1:]) else cell.ljust(width) for cell in column]
        )
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))


def is_numeric(cells: Sequence[object]) -> bool:
    return all(not str(cell).strip("0123456789.,+-%() e") for cell in cells)
