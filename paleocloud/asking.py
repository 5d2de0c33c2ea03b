"""Questions to a reconstruction, and its joint draws."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import xarray as xr

from paleocloud.api import Published
from paleocloud.questions.answers import Inquiry, announce
from paleocloud.remote.faults import without_credentials

Result: TypeAlias = Published | xr.Dataset | xr.DataTree
RegionLike: TypeAlias = str | Mapping[str, Any] | xr.DataArray
PeriodLike: TypeAlias = Sequence[int] | int


def ask(
    result: Result,
    field: str | None = None,
    *,
    mean_over: RegionLike | None = None,
    years: PeriodLike | None = None,
    ages: PeriodLike | None = None,
    less_years: PeriodLike | None = None,
    less_ages: PeriodLike | None = None,
    less: Result | None = None,
) -> xr.Dataset:
    """The climate of any region and period, less any other period or result, with its uncertainty.

    Args:
        result: What `run`, `open_result` or a `reconstruct_*` function gives.
        field: One of the result's fields; by default the first.
        mean_over: The region to average over: a name such as "global", "europe" or "land", one of
            the result's indices, a box such as `{"lat": [35, 60], "lon": [-10, 30]}`, or a mask.
            Without it the answer is a map.
        years: The first and last year CE of the period to average over, or one year. Without a
            period the answer is a series.
        ages: The same in years before 1950.
        less_years: A period, CE, whose mean is taken away.
        less_ages: The same in years before 1950.
        less: Another result, whose answer to the same question is taken away. If only one of the
            two has time, the period is that one's.

    Returns:
        `mean`, `sd`, `lower` and `upper` (the 90% interval), and `probability_above` (zero). The
        attributes have the `units`, the `baseline`, any `caveats`, and a `summary` in one sentence.

    Raises:
        InputError: The period is outside the result, the region is empty, the two results cannot be
            compared, or the result is too old to tell.

    Example:
        >>> past = paleocloud.reconstruct_kalman(xarray.load_dataarray("sst.nc"), "proxies.csv")
        >>> change = paleocloud.ask(past, mean_over="tropics", ages=[4000, 3000], less_ages=1000)
        >>> sentence = change.attrs["summary"]
    """
    when = {"years": years, "ages": ages, "less_years": less_years, "less_ages": less_ages}
    with without_credentials():
        answer = Inquiry.of(_opened(result), field, mean_over, _opened(less), **when).answer()
    announce(answer.attrs)
    return answer


def draws(
    result: Result,
    field: str | None = None,
    *,
    mean_over: RegionLike | None = None,
    count: int = 200,
    seed: int = 0,
) -> xr.DataArray:
    """Joint histories from the posterior, with its correlations through time and space.

    With one seed, draw number n is the same history whatever the field, region or count.

    Args:
        result: What `run`, `open_result` or a `reconstruct_*` function gives.
        field: One of the result's fields; by default the first.
        mean_over: A region to average over, as for `ask`. Without it the draws are maps, in a lazy
            Dask array that runs on your cluster if you have a `Client`.
        count: How many draws to make.
        seed: Fixes them.

    Returns:
        The draws on (`draw`, `year` or `age`, `lat`, `lon`), less the dimensions that were averaged.

    Example:
        >>> past = paleocloud.reconstruct_kalman(xarray.load_dataarray("sst.nc"), "proxies.csv")
        >>> histories = paleocloud.draws(past, mean_over="global", count=500)
        >>> chance = (histories.idxmax("age") == 4000).mean()
    """
    with without_credentials():
        found = Inquiry.of(_opened(result), field, mean_over).draws(count, seed)
    announce(found.attrs)
    return found


def _opened(result: Result | None) -> xr.Dataset | xr.DataTree | None:
    return result.open() if isinstance(result, Published) else result
