"""A result in plain words and one table, for the terminal and the top of the report."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from paleocloud.messages import counted
from paleocloud.report import design_summary
from paleocloud.report.change import time_dim, when

Rows = Sequence[Sequence[object]]


def summary(result: xr.Dataset) -> str:
    return "\n\n".join([columns(*main_table(result)), " ".join(finding(result))])


def finding(result: xr.Dataset) -> list[str]:
    """The answer, then what to bear in mind."""
    return (
        design_summary.finding(result)
        if result.attrs["kind"] == "design"
        else list(_of_reconstruction(result))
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
    shown = result[[*keys, "record_count"]].isel(
        {time: np.unique(np.linspace(0, result.sizes[time] - 1, 11).round().astype(int))}
    )
    values = [[f"{value:.2f}" for value in shown[key].values] for key in keys]
    return [time, *header, "records"], list(
        zip(shown[time].values, *values, shown["record_count"].values, strict=True)
    )


def _of_reconstruction(result: xr.Dataset) -> Iterator[str]:
    time, records = time_dim(result), counted(int(result["record_used"].sum()), "record")
    if result.attrs.get("converged") == "no":
        yield (
            f"NOT CONVERGED: {result.attrs['convergence']} Do not use these numbers; raise reconstruct.draws."
        )
    for name in result.attrs["variables"].split():
        mean, sd = (np.atleast_1d(result[f"{name}_area_mean{end}"].values) for end in ("", "_sd"))
        units = result[f"{name}_area_mean"].attrs.get("units", "").replace("degC", "°C")
        low, high = (
            f"{mean[i]:.2f} ± {sd[i]:.2f} {units}".strip()
            + (f" at {when(result, int(result[time][i]))}" if time else "")
            for i in (mean.argmin(), mean.argmax())
        )
        answer = f"was lowest, {low}, and highest, {high}" if len(mean) > 1 else f"was {low}"
        yield f"From {records}, the area mean of {name} {answer} (± one standard deviation)."
    if result.attrs.get("converged") == "yes":
        yield f"The chains converged: {result.attrs['convergence']}"
    if "withheld_coverage_all" in result:
        yield (
            f"The 90% intervals hold {float(result['withheld_coverage_all']):.0%} of withheld "
            "values, and their "
            f"CRPS skill over the prior is {float(result['withheld_crps_skill']):.0%}."
        )
    elif "withheld_brier_skill" in result:
        yield (
            "With each cell left out, the Brier skill of its taxa over the prior is "
            f"{float(result['withheld_brier_skill']):.0%}."
        )
    elif "experiment_skill" in result:
        covered = result["experiment_skill"].sel(statistic="coverage_90").mean()
        yield f"In pseudo-proxy experiments the 90% intervals hold {float(covered):.0%} of the truth."
    else:
        yield ("These errors hold only as far as the prior does; a [validate] section tests them.")
    if "transfer_skill" in result:
        yield transfer_finding(result)
    if "instrumental_bias" in result:
        keys = ("area_mean_rmse", "bias", "area_mean_coverage", "field_re", "coverage")
        rmse, bias, of_mean, reduction, of_cells = (
            float(result[f"instrumental_{k}"]) for k in keys
        )
        yield (
            f"Against the instruments, the area mean has an RMSE of {rmse:.2f} and a bias of {bias:+.2f}, "
            f"and its 90% band holds {of_mean:.0%}. The cells have an RE of {reduction:.2f}, and their "
            f"intervals hold {of_cells:.0%}."
        )
    elif "instrumental_area_mean_correlation" in result:
        yield (
            "The area mean correlates at "
            f"{float(result['instrumental_area_mean_correlation']):.2f} with the instrumental one."
        )


def transfer_finding(result: xr.Dataset) -> str:
    size, skill = result.attrs["transfer_block_deg"], result["transfer_skill"].to_pandas()
    each = (
        f"{name} has an RMSE of {row.rmse:.3g} and a bias of {row.bias:+.2g}"
        for name, row in skill.iterrows()
    )
    how = f"by blocks of {size:g}°" if size else "at random"
    return f"On modern pollen withheld {how}, {'; '.join(each)}."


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
