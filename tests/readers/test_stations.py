import calendar

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.first_study.writing import drafted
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


def by_month(values, headings):
    """`values` is (station, year, month); the table has a row for each station and year."""
    rows = pd.DataFrame(values.reshape(-1, 12), columns=headings)
    keys = [(f"S{i}", i, 5, 2000 + year) for i, year in np.ndindex(values.shape[:2])]
    return pd.DataFrame(keys, columns=["name", "lat", "lon", "year"]).join(rows)


@settings(derandomize=True, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    seed=st.integers(0, 99),
    month=st.sampled_from(["{abbr}", "{name}", "{number}", "{number:02}"]),
    around=st.sampled_from(["{}", "{} (°C)", "t2m_{}", "{}.tmax"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    european=st.booleans(),
)
def test_a_column_a_month_gives_each_months_value(read, seed, month, around, case, european):
    rng = np.random.default_rng(seed)
    truth = rng.normal(10, 5, (2, 3, 12)).round(1)
    spelt = (
        month.format(abbr=calendar.month_abbr[m], name=calendar.month_name[m], number=m)
        for m in range(1, 13)
    )
    table = by_month(truth, [case(around.format(text)) for text in spelt]).assign(Annual=10.5)
    table = table[rng.permutation(table.columns)]
    text = table.to_csv(index=False, **({"sep": ";", "decimal": ","} if european else {}))
    field = read(text, average="monthly")
    np.testing.assert_allclose(field.value.T, truth.reshape(2, -1))
    assert field.attrs["units"] == ("degC" if "°" in around else "")


@pytest.mark.parametrize("form", ["%Y-%m", "%Y%m", "%b %Y", "%Y-%m-%d 00:00:00", "X%Y.%m"])
def test_a_row_a_station_may_have_a_column_a_date(read, form):
    table = pd.DataFrame([np.arange(24)], columns=pd.date_range("2000", periods=24, freq="MS"))
    table = table.rename(columns=lambda date: date.strftime(form)).assign(name="A", lat=1, lon=2)
    field = read(table.to_csv(index=False), average="jun-aug")
    assert (field.year.values.tolist(), field.value.values.tolist()) == ([2000, 2001], [[6], [18]])


def test_variable_chooses_among_quantities_or_takes_one_month(read, tmp_path):
    values, months = np.arange(24.0).reshape(1, 2, 12), calendar.month_abbr[1:]
    high, low = (by_month(values + i, [f"{q}_{m}" for m in months]) for i, q in enumerate("ab"))
    text = high.merge(low).to_csv(index=False)
    np.testing.assert_allclose(read(text, variable="b").value, [[6.5], [18.5]])
    np.testing.assert_allclose(read(text, variable="a_Feb").value, [[1], [13]])
    with pytest.raises(InputError, match=r"its value columns are a, b\."):
        read(text)
    assert drafted([str(tmp_path / "t.csv")])[0].sections["fields.a"]["variable"][0] == "a"


def test_numbered_columns_that_run_past_twelve_are_no_months(read):
    table = by_month(np.ones((1, 2, 12)), [f"bio{i}" for i in range(1, 13)]).assign(bio13=1)
    with pytest.raises(InputError, match="Set `variable`"):
        read(table.to_csv(index=False))


@pytest.mark.parametrize("files", [1, 3])
@pytest.mark.parametrize("ids", ["STATION", "id", "WMO ID"])
def test_ids_tell_stations_of_one_name_apart(tmp_path, files, ids):
    places = pd.DataFrame(
        {"NAME": ["Ely", "Ely", "Ayr"], ids: [7, 8, 9], "lat": [1, 2, 3], "lon": 4}
    )
    rows = places.merge(pd.DataFrame({"year": [2000, 2001]}), how="cross").assign(t=range(6))
    for i, part in rows.groupby(rows[ids] % files):
        part.to_csv(tmp_path / f"{i}.csv", index=False)
    field = sources("t", FieldSpec(path=str(tmp_path / "*.csv")))[0]
    found = field.value.sel(station=["Ely (7)", "Ely (8)", "Ayr"])
    assert (found.values.tolist(), found.lat.values.tolist()) == ([[0, 2, 4], [1, 3, 5]], [1, 2, 3])


def test_one_id_under_two_names_does_not_discredit_the_other_ids(read):
    rows = ["1,A,1,2,2000,5", "2,A,3,4,2000,6", "3,B,5,6,2000,7", "3,b,5,6,2001,8"]
    field = read("\n".join(["id,name,lat,lon,year,t", *rows]), years=(2000, 2000))
    assert field.value.sel(station=["A (1)", "A (2)"]).values.tolist() == [[5, 6]]


def test_a_rows_number_does_not_split_a_station(read):
    field = read("id,name,lat,lon,year,t\n1,A,1,2,2000,5\n2,A,1,2,2001,6")
    assert field.value.values.tolist() == [[5], [6]]


def test_files_that_put_one_name_in_two_places_are_warned_of(tmp_path):
    for year, lat in ((2000, 1), (2001, 30)):
        (tmp_path / f"{year}.csv").write_text(f"name,lat,lon,year,t\nA,{lat},2,{year},5")
    field = sources("t", FieldSpec(path=str(tmp_path / "*.csv")))[0]
    assert "differ on the place of 1 station (A)" in field.attrs["notes"]


@pytest.mark.parametrize(
    ("level", "scaled", "place"), [(12, 8, r"csv\): "), (28, 8, r"csv\): "), (12, 1, ", S0: ")]
)
def test_a_table_or_one_station_in_tenths_is_refused(read, level, scaled, place):
    values = np.random.default_rng(0).normal(level, 2, (8, 3, 12))
    values[:scaled] = (10 * values[:scaled]).round()
    text = by_month(values, calendar.month_abbr[1:]).to_csv(index=False)
    with pytest.raises(InputError, match=f"{place}values from .* impossible.*tenths"):
        read(text, variable="tmax", units="degC")
