"""Synthetic proxy files of every format, and what the readers refuse."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import proxies_from_frame, read_proxies
from paleocloud.study.proxies import ProxiesSpec, season_of
from tests.readers.proxies.synthetic_files import zipped

TIMES = {"CE": ("year", "AD"), "BP": ("age", "yr BP"), "ka": ("age", "ka BP")}
TIDY = "name,lat,lon,age,value,sd\na,1,2,1000,5,0.5\na,1,2,2000,6,\nb,3,4,1000,7,0\nc,5,6,1000,,\n"


def synthetic(seed):
    """A place, and samples in no order of which one has no value."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 9)
    samples = pd.DataFrame({"age": rng.choice(np.arange(3000, 30000), count, replace=False)})
    samples["value"], samples["sd"] = rng.uniform([-2, 0.1], [30, 2], (count, 2)).round(2).T
    samples.loc[rng.integers(count), "value"] = np.nan
    return rng.uniform([-90, -180], [90, 180]).round(3).tolist(), samples


def timed(samples, scale):
    time = {"CE": 1950 - samples.age, "BP": samples.age, "ka": samples.age / 1000}[scale]
    return samples.assign(age=time)


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def book(sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for title, rows in sheets.items():
            pd.DataFrame(map(pd.Series, rows)).to_excel(
                writer, sheet_name=title, header=False, index=False
            )
    return content.getvalue()


def tidy(place, samples, scale):
    frame = timed(samples, scale).assign(site="007", lat=place[0], lon=place[1])
    return frame.rename(columns={"age": "{} ({})".format(*TIMES[scale])})


def as_csv(*given):
    return text(tidy(*given), sep=";", decimal=",", na_rep="-999").encode("utf-16")


def as_excel(*given):
    frame = tidy(*given)
    frame = frame.assign(lower=frame.value - 2 * frame.sd, upper=frame.value + 2 * frame.sd).drop(
        columns="sd"
    )
    return book({"About": [["corals"]], "Data": [["A title"], list(frame), *frame.to_numpy()]})


def as_grid(place, samples, scale):
    frame = timed(samples, scale).set_index("age")
    grid = (
        frame.to_xarray().expand_dims(lon=[place[1]], lat=[place[0]]).reindex(lon=[place[1], 181])
    )
    grid.age.attrs["units"] = TIMES[scale][1]
    return bytes(grid.transpose("lon", "age", "lat").to_netcdf(engine="scipy"))


def as_hoffman(place, samples, _):
    head = [
        "ID",
        "Longitude",
        "Latitude",
        "Tie Point Age (yr)",
        "SST (ºC)",
        "Age (yr)",
        "SST -2sd",
        "SST mean",
        "SST +2sd",
    ]
    rows = [[None] * 3 + [1, 99, t, x - 2 * sd, x, x + 2 * sd] for t, x, sd in samples.to_numpy()]
    rows[0][:3] = "core", place[1], place[0]
    return book({"TEMPLATE": [head, ["", "a note"]], "core": [head, *rows]})


def as_shakun(place, samples, _):
    head = ["Published temperature", "sd", "Published age", "Marine04 age", None, "Marine04 age"]
    rows = [[x, sd, 1, t, None, 2] for t, x, sd in samples.fillna(-999).to_numpy()]
    metadata = [["Core", "Location", "Proxy", "Lat (°)", "Lon (°)", "Reference"]]
    metadata += [["V 21", "Sea", "UK'37", 0, 0, "A"], ["V 21", "Sea", "Mg/Ca", *place, "B"]]
    return book(
        {"METADATA": metadata, "V21 MgCa": [head, ["(°C)", "(°C)", "(yr BP)", "(yr BP)"], *rows]}
    )


def as_pangaea(place, samples, scale):
    header = ["{} [{}]".format(*TIMES[scale]), "SST (1-12) [°C]", "SST std dev [±]"]
    event = (
        f"Event(s):\tcore (alias) * LATITUDE: {place[0]} * LONGITUDE: {place[1]} * ELEVATION: -9 m"
    )
    return f"/* DATA DESCRIPTION:\n{event}\n*/\n" + text(
        timed(samples, scale), sep="\t", header=header
    )


def as_noaa(place, samples, scale):
    sides = [
        "Northernmost_Latitude",
        "Southernmost_Latitude",
        "Easternmost_Longitude",
        "Westernmost_Longitude",
    ]
    head = "".join(f"#\t{side}: {place[i // 2]}\n" for i, side in enumerate(sides))
    head += f"# Chronology:\ndepth\tage\n1\t2\n## age\tage,,,{TIMES[scale][1]},,,,,N\n"
    head += "## sst\ttemperature,,,degrees Celsius,,,,,N\n# Missing_Values: -99\n"
    return head + text(
        timed(samples, scale), sep="\t", header=["age", "sst", "sst_err"], na_rep="-99.0"
    )


def as_lipd(place, samples, scale, ensemble=None):
    names = [TIMES[scale], ("temperature", "degC"), ("uncertainty", "degC"), ("depth", "cm")]
    columns = [{"number": i, "variableName": n, "units": u} for i, (n, u) in enumerate(names, 1)]
    table = {"filename": "a.csv", "missingValue": "-77", "columns": columns}
    metadata = {
        "geo": {"geometry": {"coordinates": place[::-1]}},
        "paleoData": [{"measurementTable": [table]}],
    }
    frame = timed(samples, scale).assign(depth=samples.age / 100)
    members = {"a.csv": text(frame, header=False, na_rep="-77")}
    if ensemble:
        depth = {"number": 1, "variableName": "depth", "units": "m"}
        ages = {
            "number": list(range(2, ensemble.count(",") // 2 + 2)),
            "variableName": "age",
            "units": "ka",
        }
        metadata["chronData"] = [
            {"model": [{"ensembleTable": [{"filename": "e.csv", "columns": [depth, ages]}]}]}
        ]
        members["e.csv"] = ensemble
    return zipped({"metadata.jsonld": json.dumps(metadata), **members})


@pytest.mark.parametrize(
    "write", [as_csv, as_excel, as_grid, as_hoffman, as_shakun, as_pangaea, as_noaa, as_lipd]
)
@settings(derandomize=True, max_examples=15, deadline=None, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 9999), scale=st.sampled_from(list(TIMES)))
def test_every_format_gives_back_what_was_written(read, write, seed, scale):
    place, samples = synthetic(seed)
    proxies = read(write(place, samples, scale))
    kept = samples.dropna().sort_values("age", ascending=False)
    assert [proxies.lat.item(), proxies.lon.item()] == place
    np.testing.assert_array_equal([1950 - proxies.year, proxies.value], [kept.age, kept.value])
    np.testing.assert_allclose(proxies.sd, kept.sd)
    assert "1 sample without a value" in read.notes.warnings[-1]


def test_age_ensembles_are_interpolated_and_padded(read):
    given = (*synthetic(1), "BP")
    other = as_lipd(*synthetic(2), "BP", "0,0\n4,40")
    proxies = read(as_lipd(*given, "0,0,1\n4,40,41"), other, TIDY)
    two, one, none = (proxies.isel(sample=proxies.of_record.values == i) for i in range(3))
    np.testing.assert_allclose(two.year_ensemble.T, [two.year, two.year - 1000])
    np.testing.assert_allclose(two.age_sd, 500)
    np.testing.assert_allclose(one.year_ensemble.T, [one.year, one.year * np.nan])
    assert none.year_ensemble.isnull().all()


def test_the_study_fills_only_what_the_file_leaves_open(read):
    proxies = read(TIDY, sd=2, age_sd=50, units="°C", season="JJA", summer=["b"])
    assert proxies.sd.values.tolist() == [2, 0.5, 0]
    assert proxies.age_sd.values.tolist() == [50] * 3
    assert proxies.season.values.tolist() == ["jun-aug", "summer"]
    assert proxies.units.values.tolist() == ["degC"] * 2
    assert json.loads(proxies.dropped) == [["c", "no sample has a value"]]


def test_a_frame_reads_as_its_file_does(read):
    proxies = proxies_from_frame(pd.read_csv(io.StringIO(TIDY)).set_index("name"), Notes())
    xr.testing.assert_equal(proxies.drop_vars("source"), read(TIDY).drop_vars("source"))
    assert proxies.dropped == read(TIDY).dropped
    assert proxies.record.dtype == proxies.season.dtype == object


def test_records_are_kept_and_left_out_by_name(read):
    assert read(TIDY, records=["a", "b"], exclude="a").record.values.tolist() == ["b"]


def test_a_name_in_two_files_stays_two_records(read):
    other = TIDY.replace("1000,5", "1000,4").replace("1000,7", "1000,8")
    assert read(TIDY, other).record.values[[0, 2]].tolist() == ["a (file0)", "a (file1)"]


def test_names_that_differ_only_in_case_are_pointed_out(read):
    read(TIDY.replace("a,1,2,2000", "A,1,2,2000"))
    assert "'a' and 'A'" in read.notes.warnings[0]


def test_a_zarr_grid_is_read_through_a_mapping(tmp_path):
    maps = {
        key: (("lat", "lon"), [[x, np.nan]]) for key, x in {"a": 1.0, "b": 2.0, "c": 0.5}.items()
    }
    xr.Dataset(maps, {"lat": [10], "lon": [20, 30]}).to_zarr(tmp_path / "g", consolidated=False)
    proxies = read_proxies(
        ProxiesSpec(path=str(tmp_path / "g"), columns={"value": "b", "sd": "c"}), Notes()
    )
    assert (proxies.record.item(), proxies.value.item(), proxies.sd.item()) == ("10N 20E", 2, 0.5)


def test_a_pangaea_file_of_several_events_gives_a_record_for_each(read):
    events = "Event(s):\tA * LATITUDE: 1 * LONGITUDE: 2\n\tB (x) * LATITUDE: 3 * LONGITUDE: 4"
    proxies = read(f"/* DATA DESCRIPTION:\n{events}\n*/\nEvent\tSST (7-9) [°C]\nB\t5\nA\t6\n")
    assert (proxies.lat.values.tolist(), proxies.value.values.tolist()) == ([3, 1], [5, 6])
    assert set(proxies.season.values) == {"jul-sep"}


@pytest.mark.parametrize(
    ("headings", "cells", "keys", "expected"),
    [
        ("Age (kyr BP),age_sd,value,2σ", "6,0.1,5,1", {}, (-4050, 100, 0.5)),
        ("age_ka,age_err_2sd (yr),value,error", "6,100,5,1", {}, (-4050, 50, 1)),
        ("age,value,age_sd,sd", "6,5,0.1,1", {"time_units": "ka"}, (-4050, 100, 1)),
        ("Year BP,value", "6000,5", {}, (-4050, np.nan, np.nan)),
        ("age b2k,value", "6050,5", {}, (-4050, np.nan, np.nan)),
        ("Year (BC),value", "1,5", {}, (0, np.nan, np.nan)),
        ("year,age,value", "950,1000,5", {}, (950, np.nan, np.nan)),
        (
            "when,x,y,dy",
            "950,1,5,2",
            {"columns": {"year": "when", "value": "y", "sd": "dy"}},
            (950, np.nan, 2),
        ),
    ],
)
def test_times_and_errors_are_brought_to_years_and_one_sigma(read, headings, cells, keys, expected):
    proxies = read(f"lat,lon,{headings}\n1,2,{cells}", **keys)
    np.testing.assert_array_equal(
        [proxies[key].item() for key in ("year", "age_sd", "sd")], expected
    )


@pytest.mark.parametrize(
    ("words", "season"),
    [("1 2 3 4 5 6 7 8 9 10 11 12", "annual"), ("-12 1 2", "dec-feb"), ("6,7,8", "jun-aug"), ("12-2", "dec-feb"),
     ("Aug", "aug-aug"), ("Summer", "summer"), ("N/A (subannually resolved)", "annual"), ("1 5", None)],
)  # fmt: skip
def test_seasons_are_read_in_their_usual_spellings(words, season):
    assert season_of(words) == season


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (TIDY.replace("0.5", "-0.5"), {}, r"file0, row 2 \(a\): sd -0.5 is negative"),
        (
            TIDY.replace("a,1,2,2000", "a,9,2,2000"),
            {},
            "row 3 .*row 2 has the same name at another place",
        ),
        (TIDY, {"exclude": ["aa"]}, "no record is called 'aa'. Did you mean 'a'"),
        (TIDY, {"columns": {"value": "valeu"}}, "is no column here. Did you mean 'value'"),
        (TIDY, {"records": ["c"]}, "no record is left"),
        (TIDY, {"format": "hoffman"}, "no workbook"),
        (TIDY, {"format": "pangaea"}, "ends PANGAEA's description"),
        ("lat,lon,a,b\n1,2,3,4", {}, "no column is headed value; the choice is 'a', 'b'"),
        ("lat,lon,value,value\n1,2,3,4", {}, "could each be the value"),
        ("lat,lon,value,lower,upper\n1,2,3,4,5", {}, "outside its bounds"),
        ("lat,lon,value,time\n1,2,3,4", {}, "Set `time_units`"),
        ("lat,lon,value,14C age\n1,2,3,4", {}, "not in calendar years"),
        ("lat,lon,value,year,age\n1,2,3,2012,6000", {}, "disagree"),
        ("lat,lon,value,season\n1,2,3,sumer", {}, "'sumer' is no season"),
        (
            as_noaa([9, 2], synthetic(0)[1], "BP").replace("Latitude: 9", "Latitude: 30", 1),
            {},
            "a region",
        ),
        (as_pangaea([95, 0], synthetic(0)[1], "BP"), {}, "event core: latitude 95"),
        (as_grid([1, 2], synthetic(0)[1].assign(sd=-1), "BP"), {}, "cell 1N 2E: sd -1 is negative"),
        (as_lipd(*synthetic(0), "BP")[:200], {}, "damaged"),
        (
            as_lipd(*synthetic(0), "BP"),
            {"columns": {"value": "d18O"}},
            "no column is called 'd18O'",
        ),
        (zipped({"m.jsonld": "{"}), {}, "not laid out as LiPD"),
        (book({"a": [["x"]]}), {"format": "shakun"}, "METADATA"),
    ],
    ids=lambda value: "" if len(value) > 50 else None,
)
def test_a_bad_file_is_refused_with_its_place_and_cause(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"sst": "value"}}, 'Write value = "sst"'),
        ({"season": "wet"}, "no season"),
        ({"records": []}, "empty"),
    ],
)
def test_a_bad_section_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        ProxiesSpec(path="a.csv", **keys)
