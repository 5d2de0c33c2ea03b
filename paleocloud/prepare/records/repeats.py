"""Finding a series that stands twice, as a core does in two compilations."""

import re

import numpy as np
import scipy

from paleocloud.kernels.arrays import Floats
from paleocloud.readers.proxies.records import Reading, Record

_ROUNDED_DEG = 0.51
_TELLING_VALUES = 3
_BEYOND_CHANCE = 10


def without_repeats(records: list[Record]) -> Reading:
    """Of records that are one series, the longest. Their samples must be complete and in order.

    Rows of one table are what its author meant them to be, and are not compared with each other.
    """
    if len(records) < 2 or (
        len({r.source for r in records}) == 1 and not records[0].implied.may_repeat
    ):
        return Reading(records)
    places = np.array([(record.lat + 90, (record.lon + 360) % 360) for record in records])
    pairs = scipy.spatial.KDTree(places, boxsize=360).query_pairs(_ROUNDED_DEG, p=np.inf)
    repeats: dict[int, int] = {}
    for i, j in sorted(pairs):
        first, second = records[i], records[j]
        comparable = first.source != second.source or first.implied.may_repeat
        if comparable and i not in repeats and j not in repeats and _one_series(first, second):
            repeats |= {i: j} if _worth(second) > _worth(first) else {j: i}
    return Reading(
        [record for i, record in enumerate(records) if i not in repeats],
        [
            records[i].dropped(
                "it repeats another record", f"{records[j].name} of {records[j].source}"
            )
            for i, j in sorted(repeats.items())
        ],
    )


def _worth(record: Record) -> tuple[int, bool]:
    return len(record.samples.value), bool(np.isfinite(record.samples.sd).any())


def _one_series(first: Record, second: Record) -> bool:
    """The same values, allowing for rounding, and for either a new age model or a shorter span."""
    short, long = sorted((first.samples, second.samples), key=lambda samples: len(samples.value))
    reach = short.value.std() / 4 + 1e-6
    if short.value.max() > long.value.max() + reach or short.value.min() < long.value.min() - reach:
        return False
    namesakes = first.source != second.source and _bare_name(first) == _bare_name(second)
    variety = len(np.unique(short.value))
    if variety < _TELLING_VALUES:
        return (
            namesakes
            and (first.season, first.proxy_type) == (second.season, second.proxy_type)
            and np.array_equal(short.year, long.year, equal_nan=True)
            and np.array_equal(short.value, long.value)
        )
    # Rounding can only be told from a real difference while it is small beside the signal, and
    # a few values may agree that well by chance.
    rounding = min(max(_rounding(short.value), _rounding(long.value)), reach)
    rounding = (
        rounding if variety >= _BEYOND_CHANCE else min(rounding, 0.051 if namesakes else 1e-6)
    )
    same_size = len(short.value) == len(long.value)
    if (
        same_size
        and (namesakes or variety >= _BEYOND_CHANCE)
        and (abs(short.value - long.value) <= rounding).all()
    ):
        return True
    if short.counts == "none":
        return False
    after = np.clip(long.year.searchsorted(short.year), 1, len(long.year) - 1)
    nearest = after - (short.year - long.year[after - 1] < long.year[after] - short.year)
    alike = abs(long.value[nearest] - short.value) <= rounding
    return bool((alike & (abs(long.year[nearest] - short.year) <= 1)).mean() >= 0.9)


def _bare_name(record: Record) -> str:
    return re.sub(r"[\W_]+", "", record.name.removesuffix(f" ({record.source})").casefold())


def _rounding(values: Floats) -> float:
    """Half of the last decimal place."""
    values = values[:: len(values) // 100 + 1]
    places = next((n for n in range(6) if (abs(values - values.round(n)) < 1e-9).all()), 6)
    return 0.5001 * 10.0**-places
