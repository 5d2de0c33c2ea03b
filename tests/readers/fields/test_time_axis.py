import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from paleocloud.messages import InputError, Notes
from paleocloud.readers.fields.time_axis import read_stamps

seeded = settings(derandomize=True, max_examples=60, deadline=None)
cases = st.sampled_from([str, str.lower, str.upper])
LENGTHS = {"yr": 1, "years": 1, "a": 1, "cal yr": 1, "ka": 1e3, "kyr": 1e3, "ky": 1e3, "kyrs": 1e3,
           "cal ka": 1e3, "thousand years": 1e3, "Ma": 1e6, "Myr": 1e6, "million years": 1e6}  # fmt: skip
ORIGINS = {"BP": 1950, "B.P.": 1950, "before present": 1950, "before 1950": 1950, "ago": 1950,
           "b2k": 2000, "before 2000": 2000}  # fmt: skip


def dated(values, bounds=None, keys=None, **attrs):
    axis = xr.Dataset(coords={"time": ("time", values, attrs)})
    if bounds is not None:
        axis["time_bnds"] = ("time", "nv"), bounds
    stamps = read_stamps(axis, "time", "f.nc", Notes(), **keys or {})
    return list(zip(stamps.year.tolist(), stamps.month.tolist(), strict=True))


@settings(seeded, max_examples=200)
@given(
    unit=st.sampled_from(list(LENGTHS)),
    origin=st.sampled_from(list(ORIGINS)),
    between=st.sampled_from([" ", "_"]),
    case=cases,
    dtype=st.sampled_from(["f4", "f8"]),
    ages=st.lists(st.integers(1, 5000), min_size=2, max_size=4, unique=True),
)
def test_every_spelling_of_an_age_gives_its_year(unit, origin, between, case, dtype, ages):
    ages = 1000 * np.array(ages)
    units = case(f"{unit} {origin}".replace(" ", between))
    found = dated((ages / LENGTHS[unit]).astype(dtype), units=units)
    assert [year for year, _ in found] == (ORIGINS[origin] - ages).tolist()


@seeded
@given(
    calendar=st.sampled_from([("noleap", 365), ("no leap", 365), ("365day", 365), ("365_days", 365),
                              ("360", 360), ("360-day", 360), ("all leap", 366), ("366_day", 366)]),
    unit=st.sampled_from([("days", 1), ("day", 1), ("hours", 24), ("seconds", 86400)]),
    origin=st.sampled_from(["0001-01-01", "1-1-1", "0001-01-01 00:00:00", "0001/01/01", "0001"]),
    case=cases,
    year=st.integers(1, 20_000),
)  # fmt: skip
def test_every_spelling_of_a_calendar_counts_its_days(calendar, unit, origin, case, year):
    days = calendar[1] * (year - 1) + np.array([15.0, 345])
    found = dated(
        days * unit[1], units=case(f"{unit[0]} since {origin}"), calendar=case(calendar[0])
    )
    assert found == [(year, 1), (year, 12)]


@seeded
@given(
    form=st.sampled_from([("{}{:02d}15", ""), ("{}{:02d}", ""), ("{}{:02d}1512", ""),
                          ("{}{:02d}15", "YYYYMMDD"), ("{}{:02d}15.5", "day as %Y%m%d.%f"),
                          ("{}{:02d}.5", "month as %Y%m.%f"), ("{}-{:02d}-15_00:00:00", "")]),
    first=st.integers(12_000, 30_000),
)  # fmt: skip
def test_dates_as_digits_or_text_give_their_months(form, first):
    months = [(m // 12, m % 12 + 1) for m in range(first, first + 14)]
    texts = np.array([form[0].format(*month) for month in months])
    assert dated(texts if "-" in form[0] else texts.astype(float), units=form[1]) == months


@pytest.mark.parametrize("attrs", [{"climatology": "time_bnds"}, {}])
@pytest.mark.parametrize("years", [2, 30, 31])
def test_a_climatologys_bounds_give_each_its_own_month(attrs, years):
    starts = 30.0 * np.arange(6, 18)
    bounds = np.column_stack([starts, starts + 360 * (years - 1) + 30])
    found = dated(starts + 15, bounds, units="days since 1950-01-01", calendar="360_day", **attrs)
    assert [month for _, month in found] == [7, 8, 9, 10, 11, 12, 1, 2, 3, 4, 5, 6]


def test_a_study_replaces_units_and_calendar_that_cannot_be_read():
    times = [15.0, 3600 + 345]
    with pytest.raises(InputError, match="`time_units`"):
        dated(times, units="model days")
    with pytest.raises(InputError, match="`calendar`"):
        dated(times, units="days since 850-01-01", calendar="lunar")
    keys = {"units": "days since 850-01-01", "calendar": "360_day"}
    assert dated(times, keys=keys, units="model days") == [(850, 1), (860, 12)]


def test_the_long_name_may_give_the_origin_and_days_are_not_years():
    assert dated([1.0, 2], units="ka", long_name="age b2k") == [(1000, 1), (0, 1)]
    with pytest.raises(InputError, match="not understood"):
        dated([365.0, 730], units="days BP")
