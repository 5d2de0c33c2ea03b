"""One result less another: whether they can be compared, and what that assumes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.messages import InputError, counted
from paleocloud.prepare import units
from paleocloud.questions.reconstruction import Reconstruction
from paleocloud.questions.uncertainty import of_normal


def other_of(first: Reconstruction, result: object) -> Reconstruction:
    """The field of the same name, or else the first of the same quantity."""
    names = Reconstruction.of(result, None, "less").result.attrs["variables"].split()
    fields = [
        Reconstruction.of(result, name, "less") for name in sorted(names, key=first.field.__ne__)
    ]
    other = next((one for one in fields if one.field == first.field or _alike(first, one)), None)
    if other is None:
        raise InputError(
            f"less: {first.title} has {first.about['quantity']} ({first.field}), and {fields[0].title} has "
            f"{fields[0].about['quantity']} ({fields[0].field}). Compare results of the same field."
        )
    if first.units != other.units and other.units not in units.alike(first.units):
        raise InputError(
            f"less: {first.field} is in {first.units or 'no units'} in one result, and in "
            f"{other.units or 'no units'} in the other. Run one of them again in the other's units."
        )
    return other


def _alike(first: Reconstruction, other: Reconstruction) -> bool:
    """A temperature that does not say whether it is the sea's or the air's is like either."""
    words = {one.about["quantity"] for one in (first, other)}
    return len(words) == 1 or (
        "temperature" in words and all("temperature" in word for word in words)
    )


def require_one_baseline(first: Reconstruction, other: Reconstruction) -> None:
    baselines = [one.about["baseline"] for one in (first, other)]
    if baselines[0] != baselines[1]:
        remedy = (
            "Give less_years or less_ages, to compare their changes from a period that both have."
            if first.time and other.time
            else "Run one of them again on the other's baseline."
        )
        raise InputError(
            f"less: the baselines differ. That of {first.title} is '{baselines[0]}', and that of "
            f"{other.title} is '{baselines[1]}'. {remedy}"
        )


def aligned(values: xr.DataArray, first: Reconstruction, other: Reconstruction) -> xr.DataArray:
    """The `other` result's values under the first's labels, where both have them."""
    if set(other.grid.dims) <= set(values.dims):
        if first.grid.shape != other.grid.shape or not np.allclose(
            first.centres, other.centres, atol=2e-3, equal_nan=True
        ):
            raise InputError(
                "less: the two results are on different grids. Give mean_over, or run both with one `grid`."
            )
        values = values.drop_vars(other.grid.coords).rename(
            dict(zip(other.grid.dims, first.grid.dims, strict=True))
        )
        values = values.assign_coords(first.grid.coords)
    if not (first.time and other.time in values.dims):
        return values
    _, ours, theirs = np.intersect1d(first.years, other.years, return_indices=True)
    if first.step_years != other.step_years or not ours.size:
        raise InputError(
            f"less: the two results share no steps; theirs are {first.step_years:,} and "
            f"{other.step_years:,} years long. Give years or ages that both cover."
        )
    values = (
        values.isel({other.time: theirs}).drop_vars(other.time).rename({other.time: first.time})
    )
    return values.assign_coords({first.time: first.result[first.time][ours]})


def difference(
    ours: xr.Dataset, theirs: xr.Dataset, first: Reconstruction, other: Reconstruction
) -> xr.Dataset:
    mean, sd = (aligned(theirs[key], first, other) for key in ("mean", "sd"))
    mean, sd = ours["mean"] - mean, (ours["sd"] ** 2 + sd**2) ** 0.5
    return xr.Dataset({"mean": mean} | of_normal(mean, sd))


def assumptions(first: Reconstruction, other: Reconstruction) -> Iterator[str]:
    yield "The two results' errors are taken as independent."
    ours, theirs = (
        set(one.result["record"].values[one.result["record_used"].values]) for one in (first, other)
    )
    if first.time and other.time:
        overlap = np.intersect1d(first.years, other.years).size > 0
    else:  # the same cores may be sampled at another time, so only a rerun counts
        overlap = not (first.time or other.time) and (ours <= theirs or theirs <= ours)
    if overlap and (shared := ours & theirs):
        yield (
            f"They share {counted(len(shared), 'record')}. If one is a rerun of the other, they err alike, "
            "so the interval is conservative: wider than it need be."
        )
