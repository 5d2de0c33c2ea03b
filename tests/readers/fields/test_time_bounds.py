"""One time axis, written in many equivalent ways, always has the same years and months."""

import warnings
from dataclasses import dataclass

import cftime
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from paleocloud.messages import Notes
from paleocloud.prepare.fields.arrays import arrays_of, field_from_array
from paleocloud.prepare.fields.plan import plan_field
from paleocloud.readers.fields.time_axis import read_stamps
from paleocloud.study.inputs import FieldSpec

STEPS = 24
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
UNITS = st.builds(
    "{} since {:04d}-{}".format,
    st.sampled_from(["days", "hours", "minutes", "seconds"]),
    st.sampled_from([1, 850, 1850, 1851, 2000]),
    st.sampled_from(["01-01", "01-16 12:00:00", "07-02T12:00:00", "12-30"]),
)
# None leaves dates for xarray to encode, which it does with another origin for each variable.
ENCODINGS = st.none() | UNITS


@dataclass
class Writing:
    first_year: int
    months_a_step: int
    calendar: str
    stamp_at: float
    units: str | None
    bounds_units: str | None
    bounds_as_coordinate: bool
    bounds_transposed: bool

    @property
    def expected(self):
        starts = range(0, STEPS * self.months_a_step, self.months_a_step)
        monthly = self.months_a_step == 1
        return [(self.first_year + m // 12, m % 12 + 1 if monthly else 0) for m in starts]

    def dataset(self, steps=slice(None)):
        months = range(0, (STEPS + 1) * self.months_a_step, self.months_a_step)
        edges = np.array([self._first_of(month) for month in months])
        bounds = np.column_stack([edges[:-1], edges[1:]])[steps]
        stamps = np.array([start + (end - start) * self.stamp_at for start, end in bounds])
        times = self._encoded("time", stamps, self.units)
        times.attrs["bounds"] = "time_bnds"
        inherits = self.bounds_units == "the axis's"
        ends = self._encoded(("time", "nv"), bounds, self.units if inherits else self.bounds_units)
        if inherits:
            ends.attrs = {}
        values = np.random.default_rng(0).normal(size=(len(stamps), 2, 3))
        data = xr.Dataset(
            {"t": (("time", "lat", "lon"), values)},
            {"time": times, "lat": [0.0, 5], "lon": [0.0, 5, 10]},
        ).assign(time_bnds=ends.T if self.bounds_transposed else ends)
        return data.set_coords("time_bnds") if self.bounds_as_coordinate else data

    def _first_of(self, month):
        year = self.first_year + month // 12
        return cftime.datetime(year, month % 12 + 1, 1, calendar=self.calendar)

    def _encoded(self, dims, dates, units):
        if units is None:
            days = "days since 1850-01-01"
            typed = cftime.num2date(cftime.date2num(dates, days), days, self.calendar)
            return xr.Variable(dims, typed)
        numbers = cftime.date2num(dates, units, self.calendar)
        return xr.Variable(dims, numbers, {"units": units, "calendar": self.calendar})


writings = st.builds(
    Writing,
    first_year=st.sampled_from([850, 1850, 1999]),
    months_a_step=st.sampled_from([1, 12]),
    calendar=st.sampled_from(CALENDARS),
    stamp_at=st.sampled_from([0, 0.5, 1]),
    units=ENCODINGS,
    bounds_units=ENCODINGS | st.just("the axis's"),
    bounds_as_coordinate=st.booleans(),
    bounds_transposed=st.booleans(),
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(writings)
def test_every_writing_of_a_time_axis_in_memory_has_the_same_years_and_months(writing):
    field = field_from_array("t", arrays_of(writing.dataset())["t"])
    assert list(zip(field.years, field.data["month"].values, strict=True)) == writing.expected


@settings(derandomize=True, max_examples=40, deadline=None)
@given(writing=writings, form=st.sampled_from(["netCDF", "two files", "Zarr"]))
def test_every_writing_of_a_time_axis_in_files_has_the_same_years_and_months(
    tmp_path_factory, writing, form
):
    folder = tmp_path_factory.mktemp("field")
    with warnings.catch_warnings(action="ignore"):  # xarray's advice to give both one encoding
        if form == "Zarr":
            writing.dataset().to_zarr(folder / "a.zarr")
        elif form == "netCDF":
            writing.dataset().to_netcdf(folder / "a.nc")
        else:
            writing.dataset(slice(1, None)).to_netcdf(folder / "a.nc")
            writing.dataset(slice(1)).to_netcdf(folder / "b.nc")
    average = "monthly" if writing.months_a_step == 1 else "annual"
    plan = plan_field("t", FieldSpec(path=str(folder / "*"), average=average))
    assert [(step.year, step.month) for step in plan.steps] == writing.expected
    assert not plan.notes.warnings


def read(times, time_units, bounds, bounds_attrs, **keys):
    axis = xr.Dataset(
        {"time_bnds": (("time", "nv"), bounds, bounds_attrs)},
        {"time": ("time", times, {"units": time_units, "calendar": "360_day"})},
    )
    stamps = read_stamps(axis, "time", "f.nc", notes := Notes(), **keys)
    return list(zip(stamps.year, stamps.month, strict=True)), " ".join(notes.warnings)


DAYS, ENDS, MONTHS = "days since 1850-01-01", [30, 60], np.array([[0, 30], [30, 60]])


@pytest.mark.parametrize(
    ("bounds", "attrs"),
    [
        (MONTHS, {"units": "days"}),
        (MONTHS / 30, {"units": "months since 1850-01"}),
        (MONTHS * 86_400 * 10**9, {"units": "nanoseconds since 1850-01-01"}),
        ([[18500101, 18500201], [18500201, 18500301]], {"units": "yyyymmdd"}),
        ([[365, 396], [396, 424]], {"units": "days since 1849-01-01", "calendar": "noleap"}),
    ],
)
def test_bounds_may_count_in_another_way_than_their_stamps(bounds, attrs):
    assert read(ENDS, DAYS, bounds, attrs) == ([(1850, 1), (1850, 2)], "")


def test_a_studys_time_units_also_replace_the_same_units_of_the_bounds():
    found, _ = read(ENDS, DAYS, MONTHS, {"units": DAYS}, units="days since 850-01-01")
    assert found == [(850, 1), (850, 2)]


@pytest.mark.parametrize(
    ("bounds", "units", "warning"),
    [
        (MONTHS, "days since 1950-01-01", "does not enclose"),
        ([[0, 30], [30, np.nan]], DAYS, "no intervals"),
        ([[0, 30], [30, 9.97e36]], DAYS, "no intervals"),
    ],
)
def test_bounds_that_do_not_fit_give_way_to_the_stamps(bounds, units, warning):
    found, said = read([15, 45], DAYS, bounds, {"units": units})
    assert found == [(1850, 1), (1850, 2)]
    assert warning in said
