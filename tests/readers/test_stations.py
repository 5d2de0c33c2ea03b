import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.prepare.fields.sources import sources
from paleocloud.study.inputs import FieldSpec

HEAD = "name,lat,lon,year,month,t\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **spec):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return sources("t", FieldSpec(path=str(tmp_path / "t.csv"), **spec))[0]

    return read


@settings(derandomize=True, max_examples=25, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    seed=st.integers(0, 99),
    step=st.sampled_from(["D", "MS", "YS"]),
    dated=st.booleans(),
    european=st.booleans(),
)
def test_daily_monthly_and_yearly_tables_give_each_years_value(read, seed, step, dated, european):
    rng, dates = np.random.default_rng(seed), pd.date_range("2000", "2002-12-31", freq=step)
    truth = rng.normal(size=(3, 2)).round(2)
    rows = pd.concat(
        pd.DataFrame(
            {
                "Station": name,
                "lat": 40.5 + i,
                "lon": -105.25,
                "date": dates,
                "T (°C)": truth[dates.year - 2000, i],
            }
        )
        for i, name in enumerate(["007", "Peña"])
    )
    rows = rows.sample(frac=0.8 if step == "D" else 1, random_state=seed)
    if not dated:
        date = rows.pop("date").dt
        rows = rows.assign(
            **{
                key: getattr(date, key)
                for key in ["year", "month", "day"][: {"D": 3, "MS": 2, "YS": 1}[step]]
            }
        )
    field = read(rows.to_csv(index=False, **({"sep": ";", "decimal": ","} if european else {})))
    np.testing.assert_allclose(field.value.sel(station=["007", "Peña"]), truth, atol=1e-12)
    assert (field.year.values.tolist(), field.attrs["units"]) == ([2000, 2001, 2002], "degC")


def test_a_year_needs_nine_months_and_is_not_biased_by_those_it_lacks(read):
    months = [(y, m) for y in (2000, 2001) for m in range(1, 13)]
    lacking = {"whole": 0, "nine": 3, "eight": 4}
    lines = [
        f"{s},1,{n},{y},{m},{'' if y == 2001 and m <= n else m}\n"
        for s, n in lacking.items()
        for y, m in months
    ]
    field = read(HEAD + "".join(lines))
    np.testing.assert_allclose(field.value, [[6.5, 6.5, 6.5], [6.5, 6.5, np.nan]])
    assert field.valid.values.tolist() == [True, True, False]
    assert "eight" in field.attrs["notes"]


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y 00:00", "%d-%b-%Y", "%B %d, %Y"]
)
def test_dates_that_end_in_the_year_are_read_and_remarks_are_not_values(read, form):
    dates = pd.date_range("2000", "2001-12-31")
    rows = pd.DataFrame({"name": "a", "lat": 1, "lon": 2, "date": dates, "t": dates.month})
    text = rows.assign(Remarks="checked in 2019").to_csv(index=False, date_format=form)
    np.testing.assert_allclose(read(text, average="mar-may").value, [[4], [4]])


def test_a_month_needs_ten_days(read):
    lines = [
        f"{s},1,2,2000-{m:02d}-{d + 1:02d},{m}\n"
        for s, days in (("a", 10), ("b", 9))
        for m in (1, 2)
        for d in range(days)
    ]
    field = read("name,lat,lon,date,t\n" + "".join(lines), average="jan-feb")
    np.testing.assert_allclose(field.value, [[1.5, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "a,1,2,2000,1,5\na,1,2,2000,1,6", "row 3 .*same station and date"),
        (HEAD + "a,1,2,2000,1,5\na,3,2,2000,2,6", "row 3 .*lies elsewhere"),
        (HEAD + "a,1,2,2000,13,5", "month 13"),
        (HEAD + "a,1,2,2000,1,warm", "'warm' is not a number"),
        (HEAD + "a,1,2,2000,1,5\nb,1,2,2001,1,5", "no station has a value in every step"),
        ("name,lat,lon,date,t\na,1,2,01/02/2000,5", "no row shows whether.*year first"),
        ("name,lat,lon,date,t\na,1,2,13/02/2000,5\na,1,2,02/14/2000,5", "some rows have the day"),
        ("name,lat,lon,date,t\na,1,2,32888,5", "not a date"),
        ("name,lat,lon,year,t,p\na,1,2,2000,5,6", "Set `variable`"),
        ("name,lat,lon\na,1,2", "year or date"),
    ],
)
def test_a_bad_station_table_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def yearly(heading, values):
    rows = (f"Омск,1,2,{1950 + i},{value}\n" for i, value in enumerate(values))
    return f"name,lat,lon,year,{heading}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("heading", "low", "high", "odd", "is_marker"),
    [
        ("t (°C)", -50, 35, -99.9, True),
        ("t (°C)", 5, 35, 99.9, True),
        ("t (°C)", 5, 35, -500, True),
        ("t (K)", 270, 300, -99, True),
        ("tmax", -20, 30, -99.99, True),
        ("precip", 0, 3000, -9.99, True),
        ("flow", 0, 3000, -99.9, True),
        ("flow", 0, 3000, 9999, True),
        ("t (°C)", 5, 15, -9.9, False),
        ("t (°F)", 20, 60, 99, False),
        ("precip (mm)", 0, 40, 99.9, False),
        ("precip (mm)", 0, 900, 999, False),
        ("tmin", -300, 200, -99, False),
    ],
)
def test_a_marker_is_a_gap_and_a_possible_value_is_not(read, heading, low, high, odd, is_marker):
    field = read(yearly(heading, [*np.linspace(low, high, 20).round(2), odd]))
    assert field.sizes["time"] == 21 - is_marker
    assert (f"{odd:g} can only mark gaps" in field.attrs["notes"]) == is_marker


def test_the_study_names_a_marker_that_could_be_a_value(read):
    field = read(yearly("precip", [10, 99.9, 30]), missing=99.9)
    assert field.value.values.ravel().tolist() == [10, 30]


def test_a_station_table_takes_an_encoding_and_a_row_of_units(tmp_path):
    content = yearly("t (max)", [283.15, 284.15]).replace("\n", "\n,deg,deg,CE,K\n", 1)
    (path := tmp_path / "t.csv").write_text(content, "cp1251")
    field = sources("t", FieldSpec(path=str(path), encoding="cp1251"))[0]
    np.testing.assert_allclose(field.value.sel(station="Омск"), [10, 11])


def test_files_are_joined_unless_their_units_differ(tmp_path):
    spec = FieldSpec(path=str(tmp_path / "*.csv"))
    (tmp_path / "a.csv").write_text("name,lat,lon,year,t (°C)\nA,1,2,2000,5\nB,3,4,2000,6")
    (tmp_path / "b.csv").write_text("name,lat,lon,year,t (degC)\nB,3,4,2001,8\nA,1,2,2001,7")
    np.testing.assert_allclose(sources("t", spec)[0].value, [[5, 6], [7, 8]])
    (tmp_path / "b.csv").write_text("name,lat,lon,year,t (°F)\nB,3,4,2001,48")
    with pytest.raises(InputError, match="its files are in °C, °F"):
        sources("t", spec)


def daily(heading, values):
    days = pd.date_range("2000", periods=len(values))
    rows = pd.DataFrame({"name": "A", "lat": 40, "lon": -105, "date": days, heading: values})
    return rows.to_csv(index=False)


def test_screening_drops_a_day_that_is_far_from_its_own_calendar_month(read):
    month = pd.date_range("2000", "2002-12-31").month.to_numpy()
    values = np.where(month < 4, -10.0, 20.0) + np.arange(len(month)) % 2
    values[4] = 20  # a summer's value in January
    text, gap = daily("t (°C)", values), np.where(np.arange(len(month)) == 4, np.nan, values)
    screened = read(text, screen=True)
    np.testing.assert_allclose(screened["value"], read(daily("t (°C)", gap))["value"])
    assert "20 at A on 2000-01-05" in screened.attrs["notes"]
    assert read(text)["value"][0] > screened["value"][0]


@pytest.mark.parametrize(("units", "limit"), [("mm", 254), ("mm/day", 254), ("in", 10)])
def test_screening_keeps_any_precipitation_up_to_254_mm(read, units, limit):
    values = np.zeros(1096)
    values[[3, 40]] = limit, limit + 1
    notes = read(daily(f"prcp ({units})", values), screen=True).attrs["notes"]
    assert f"screened out 1 day over 254 mm: {limit + 1} at A on 2000-02-10" in notes


def test_precipitation_without_units_cannot_be_screened(read):
    with pytest.raises(InputError, match="Set `units`"):
        read(daily("prcp", np.ones(400)), screen=True)
