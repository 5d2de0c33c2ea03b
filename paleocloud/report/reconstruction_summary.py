"""A reconstruction in plain words: its answer, and how far to trust it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.messages import counted
from paleocloud.posterior.change import Change, time_dim, when
from paleocloud.posterior.interface import ENSEMBLE_MEAN
from paleocloud.report import headline

_LEAST_COVERAGE = (
    0.7  # of 90% intervals. A few decades share most of their error, so chance may give so little
)
_MOST_INDICES = 3  # the report has a table of all


def finding(result: xr.Dataset) -> Iterator[str]:
    if result.attrs.get("converged") == "no":
        yield (
            f"NOT CONVERGED: {result.attrs['convergence']} Do not use these numbers; raise "
            "reconstruct.draws."
        )
    changes = [Change.of(result, name) for name in result.attrs["variables"].split()]
    for change in changes:
        yield from headline.answer(change)
    if any(change.label == ENSEMBLE_MEAN for change in changes):
        yield (
            "The ensemble is of the same period, so that is not a change from today. For one, give "
            "the field a `control`, and the records as anomalies or with a `control` of their own."
        )
    yield from _tests(result)
    basis = f"It rests on {counted(int(result['record_used'].sum()), 'record')}."
    counts = np.atleast_1d(result.get("record_count", 0))
    if counts.min() < counts.max() / 5:
        basis += (
            f" Some steps have only {counts.min():,}, and the fewer a step has, the more it is drawn "
            "towards the prior."
        )
    converged = result.attrs.get("converged") == "yes"
    yield f"{basis} The chains converged: {result.attrs['convergence']}" if converged else basis


def _tests(result: xr.Dataset) -> Iterator[str]:
    tests = [*_instruments(result), *_cross_validation(result)]
    if "experiment_skill" in result:
        covered = float(result["experiment_skill"].sel(statistic="coverage_90").mean())
        tests.append(
            f"In pseudo-proxy experiments the 90% intervals hold {covered:.0%} of the truth."
        )
    yield from tests or [
        "These errors hold only as far as the prior does; a [validate] section tests them."
    ]
    if "transfer_skill" in result:
        yield (
            f"{transfer_finding(result)} Such estimates lean towards the modern mean, which flattens "
            "both changes and gradients."
        )


def _cross_validation(result: xr.Dataset) -> Iterator[str]:
    way, how = "withheld", "cell by cell"
    if any(
        f"withheld_block_{score}_skill" in result for score in ("crps", "brier")
    ):  # the harder test
        way, how = "withheld_block", f"in blocks of {result.attrs['block_deg']:g}°"
    if (skill := result.get(f"{way}_crps_skill")) is not None:
        covered = float(result[f"{way}_coverage_all"])
        yield (
            f"In cross-validation {how}, the 90% intervals hold {covered:.0%} of the withheld "
            f"values, and the error (CRPS) is {_compared(float(skill))} that of "
            f"{skill.attrs['baseline']}."
        )
    elif (skill := result.get(f"{way}_brier_skill")) is not None:
        than = _compared(float(skill))
        yield f"In cross-validation {how}, the Brier score of the taxa is {than} the prior's."


def _compared(skill: float) -> str:
    if round(skill, 2) == 0:
        return "no smaller than"
    return f"{abs(skill):.0%} {'smaller' if skill > 0 else 'larger'} than"


def _instruments(result: xr.Dataset) -> Iterator[str]:
    if "instrumental_bias" in result:
        keys = ("area_mean_rmse", "bias", "area_mean_coverage", "field_re", "coverage")
        rmse, bias, of_mean, reduction, of_cells = (
            float(result[f"instrumental_{k}"]) for k in keys
        )
        years = result[time_dim(result)].values[result["instrumental_area_mean"].notnull()]
        yield (
            f"Against the instruments of {when(result, years[0], years[-1])}, the area mean has an "
            f"RMSE of {rmse:.2f} and a bias of {bias:+.2f}, and its 90% intervals hold {of_mean:.0%}. "
            f"The cells' intervals hold {of_cells:.0%}, and their squared error is "
            f"{_compared(reduction)} that of a constant climate (RE)."
        )
        yield from _of_indices(result)
        if "network" in result.dims:
            yield trust(result)
    elif "instrumental_area_mean_correlation" in result:
        yield (
            "The area mean correlates at "
            f"{float(result['instrumental_area_mean_correlation']):.2f} with the instrumental one."
        )


def _of_indices(result: xr.Dataset) -> Iterator[str]:
    if "instrumental_index_re" not in result:
        return
    keys = [f"instrumental_index_{key}" for key in ("correlation", "re", "coverage")]
    for name, r, reduction, covered in (
        result[keys].to_dataframe().dropna()[:_MOST_INDICES].itertuples()
    ):
        yield (
            f"The index {name} correlates with them at {r:.2f} and has an RE of {reduction:.2f}, and "
            f"its intervals hold {covered:.0%}."
        )


def trust(result: xr.Dataset) -> str:
    """From when the nested networks verify. If all the records do not, a few that do are luck."""
    of_all, held = (float(result[f"instrumental_area_mean_{key}"]) for key in ("re", "coverage"))
    if not (of_all > 0 and held >= _LEAST_COVERAGE):
        return (
            f"The area mean is NOT VERIFIED: all the records together give an RE of {of_all:.2f}, and "
            f"their intervals hold {held:.0%}."
        )
    years, skill, covered, records = (
        result[key].values
        for key in ("network", "nested_area_mean_re", "nested_area_mean_coverage", "nested_records")
    )
    failing = np.flatnonzero(~((skill > 0) & (covered >= _LEAST_COVERAGE)))
    first = failing[-1] + 1 if failing.size else 0

    def of(number: int) -> str:
        return (
            f"the {counted(records[number], 'record')} that reach back to {years[number]} CE give an RE of "
            f"{skill[number]:.2f} by themselves, and their intervals hold {covered[number]:.0%}"
        )

    if first == len(years):
        return f"The area mean is NOT VERIFIED before the records are complete: {of(-1)}."
    earlier = f" Before that it is NOT VERIFIED: {of(first - 1)}." if first else ""
    return f"The area mean can be trusted from {years[first]} CE on: {of(first)}.{earlier}"


def transfer_finding(result: xr.Dataset) -> str:
    size, skill = result.attrs["transfer_block_deg"], result["transfer_skill"].to_pandas()
    scores = (
        f"{name} has an RMSE of {row.rmse:.3g} and a bias of {row.bias:+.2g}"
        for name, row in skill.iterrows()
    )
    how = f"by blocks of {size:g}°" if size else "at random"
    return f"On modern pollen withheld {how}, {'; '.join(scores)}."
