"""A table's rows as samples: each with its value, error and time."""

import contextlib
import itertools
from collections.abc import Mapping
from functools import cache

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted
from paleocloud.readers import ages
from paleocloud.readers.proxies.columns import choose
from paleocloud.readers.proxies.headings import TIMES, Offer, is_radiocarbon, quoted, sigmas, stem
from paleocloud.readers.proxies.markers import without_markers
from paleocloud.readers.proxies.materials import headed
from paleocloud.readers.proxies.records import Implied, Options, Record, Samples
from paleocloud.readers.proxies.uncertainty import spread
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import factorized
from paleocloud.readers.tables.table import Table

_CELLS_TRIED = 5
_WARMEST_SEA = 40


def offer_of(
    table: Table,
    units: Mapping[str, str] | None = None,
    *,
    archive: bool = False,
    roles: Mapping[str, str] | None = None,
) -> Offer:
    @cache
    def is_numeric(heading: str) -> bool:
        filled = itertools.filterfalse(cells.is_missing, filter(None, table.others[heading]))
        tried = list(itertools.islice(filled, _CELLS_TRIED))
        if tried and all(map(cells.is_number, tried)):
            return True
        tried += itertools.islice(filled, _CELLS_TRIED**4)
        return 2 * sum(map(cells.is_number, set(tried))) > len(set(tried))

    stated = {heading: (units or {}).get(heading, "") for heading in table.others}
    return Offer(table.name, stated, is_numeric, archive, roles or {})


def read_samples(
    table: Table, offer: Offer, options: Options, notes: Notes
) -> tuple[Table, Samples]:
    """Every row as a sample, and the table with its columns under our names."""
    asked = {role: heading for role, heading in options.columns.items() if role not in table}
    table = table.using(choose(offer, asked, notes))
    measures = {
        role: _measured(table, role, offer, notes)
        for role in ("value", "sd", "lower", "upper")
        if role in table
    }
    value = measures.pop("value")
    try:
        sd, rule = spread(value, measures, table.headings, offer, table.require)
    except InputError as error:
        if not offer.archive or asked.keys() & measures.keys():
            raise
        # Nobody can be asked to correct a published file.
        sd, rule = np.full(len(value), np.nan), "no error column"
        notes.warn(
            f"{table.name}: {quoted([table.headings[role] for role in measures])} cannot be its "
            f"errors, and went unused ({str(error).partition(': ')[2].partition('. ')[0]})."
        )
    counts, year, age_sd, timing = _times(table, offer, options, notes)
    notes.tell(f"{table.name}: value '{offer.label(table.headings['value'])}'; {rule}; {timing}.")
    return table, Samples(counts, year, value, sd, age_sd)


def whole_record(samples: Samples, source: str, offer: Offer, heading: str) -> Record:
    """A record without name or place, with all that the heading of its values says."""
    # A sea's temperature is in °C unless it is too high for that.
    celsius = "sst" in stem(heading) and not (samples.value > _WARMEST_SEA).any()
    record = Record(
        "",
        np.nan,
        np.nan,
        samples,
        source,
        offer.season_of(heading),
        units=offer.units_of(heading),
        implied=Implied(units="degC" * celsius),
        quantity=offer.quantity_of(heading),
    )
    return headed(record, heading)


def column_numbers(table: Table, heading: str) -> Floats:
    """The numbers under one of the file's own headings."""
    return _numbers(table.using({"column": heading}), "column")


def _numbers(table: Table, role: str) -> Floats:
    """Cells that a program wrote need none of the care that typed ones do."""
    if table.point_is_decimal and isinstance(column := table.columns[role], list):
        with contextlib.suppress(ValueError):
            values = np.array(column, float)
            if not ((values <= -999) | np.isinf(values)).any():
                return values
    return table.numbers(role)


def _measured(table: Table, role: str, offer: Offer, notes: Notes) -> Floats:
    return without_markers(_numbers(table, role), role, table.headings[role], offer, notes)


def _times(
    table: Table, offer: Offer, options: Options, notes: Notes
) -> tuple[str, Floats, Floats, str]:
    roles = [role for role in TIMES if role in table]
    if not roles:
        return "none", np.full(len(table), np.nan), np.full(len(table), np.nan), "no time"
    # With both a year and an age, `time_units` can only be about the one of its own kind.
    asked = {
        r: options.time_units
        if len(roles) == 1 or (r == "year") == (options.time_units == "CE")
        else None
        for r in roles
    }
    dated = [_years(table, role, offer, asked[role], notes) for role in roles]
    (scale, year), (last_scale, other) = dated[0], dated[-1]
    table.require(
        ~(abs(year - other) > np.maximum(1, abs(last_scale.step) / 20)),
        lambda _: "its year and its age disagree. Choose one with `columns.year` or `columns.age`",
    )
    year = np.where(np.isnan(year), other, year)
    timing = f"time '{table.headings[roles[0]]}'"
    if "bottom" in table:
        year = (year + scale.years(table.numbers("bottom"))) / 2
        timing = (
            f"time midway between '{table.headings[roles[0]]}' and '{table.headings['bottom']}'"
        )
    age_sd, rule = _age_sd(table, offer, last_scale, notes)
    return scale.counts, year, age_sd, f"{timing}, in {scale.name}{rule}"


def _years(
    table: Table, role: str, offer: Offer, asked: str | None, notes: Notes
) -> tuple[ages.Scale, Floats]:
    label = offer.label(table.headings[role])
    scale = ages.find_scale(label, role, asked, table.name, notes)
    times = _numbers(table, role)
    # -999 is a year like any other in a series that reaches back before the common era.
    if scale.step > 0 and (times < 0).any() and np.isnan(times).any():
        times = table.numbers(role, sentinels=False)
    times = without_markers(times, scale.counts, table.headings[role], offer, notes)
    if "age_units" in table:
        return _on_scales_by_row(table, times, scale, notes)
    if not asked:
        ages.doubt_scale(label, times, scale, table.name, notes)
    return scale, scale.years(times)


def _on_scales_by_row(
    table: Table, times: Floats, usual: ages.Scale, notes: Notes
) -> tuple[ages.Scale, Floats]:
    """Years from times whose units stand in a column of their own."""
    codes, stated = factorized(table.columns["age_units"])
    years, scales = np.empty(len(times)), [ages.stated_scale(units) or usual for units in stated]
    for code, scale in enumerate(scales):
        years[codes == code] = scale.years(times[codes == code])
    if count := table.parse("age_units", is_radiocarbon).sum():
        notes.warn(
            f"{table.name}: '{table.headings['age_units']}' says radiocarbon years for "
            f"{counted(count, 'sample')}. They were taken as calendar years; check that they are."
        )
    return scales[0] if len(set(scales)) == 1 else usual, years


def _age_sd(table: Table, offer: Offer, scale: ages.Scale, notes: Notes) -> tuple[Floats, str]:
    if "age_sd" not in table:
        return np.full(len(table), np.nan), ""
    errors = _measured(table, "age_sd", offer, notes)
    label = offer.described(table.headings["age_sd"])
    table.require(~(errors < 0), lambda i: f"{label} {errors[i]:g} is negative. Correct it")
    factor = (ages.years_per_unit(label) or abs(scale.step)) / (sigmas(label) or 1)
    return np.round(errors * factor, 6), f"; age_sd '{label}'" + f" × {factor:g}" * (factor != 1)
