"""`paleocloud init` on two periods, sea and air, named data sets and `--set`."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from paleocloud.first_study.writing import drafted
from paleocloud.messages import InputError
from tests import synthetic
from tests.test_init import FIELD, RUNS, records

BOTH = xr.Dataset({"tas_jja": RUNS, "tas": RUNS - 1, "sst": RUNS}).map(
    lambda runs: runs.drop_attrs(deep=False).assign_attrs(units="degC"), keep_attrs=True
)
MODELS = {
    "lgm.nc": BOTH.map(lambda runs: runs.copy(data=runs.values[::-1] - 3), keep_attrs=True),
    "piControl.nc": BOTH,
}


def cores(level, **times):
    return records(level, **times).assign(proxy_type="uk37")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write arrays and tables into the working folder, and give their names."""
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                content.to_csv(name, index=False)
            else:
                content.to_netcdf(name)
        return list(files)

    return write


def study_of(names, *settings):
    return drafted(names, settings)[0].study()


def test_two_periods_give_changes_of_sea_and_air_in_any_order(write):
    names = write(MODELS | {"MyLGMCores.csv": cores(22), "MyLHCores.csv": cores(25)[2:]})
    for order in list(itertools.permutations(names))[::7]:
        draft, proxies = drafted(order)
        study = draft.study()
        assert study["proxies"] == {"path": "MyLGMCores.csv", "control": "MyLHCores.csv"}
        assert study["reconstruct"]["field"] == ["sst", "tas"]
        assert [field["control"] for field in study["fields"].values()] == ["piControl.nc"] * 2
        np.testing.assert_allclose(proxies["value"], [-3] * 6)
        assert not draft.warnings


@pytest.mark.parametrize(
    ("name", "past", "recent"),
    [
        ("core-tops.csv", {}, {}),
        ("LateHolocene.csv", {}, {}),
        ("modern.csv", {"age": [21500, 20500]}, {}),
        ("a.csv", {"age": [21500, 20500]}, {"age": [3000, 1000]}),
    ],
)
def test_the_control_is_told_by_name_or_age(name, past, recent, write):
    names = write(MODELS | {name: cores(25, **recent), "b.csv": cores(22, **past)})
    assert study_of(names)["proxies"] == {"path": "b.csv", "control": name}


def test_an_unclear_control_is_asked_for(write):
    names = write(MODELS | {"a.csv": cores(22), "b.csv": cores(25)})
    with pytest.raises(InputError, match=r"share 8 records.*--set proxies\.control=b\.csv"):
        drafted(names)
    draft, _ = drafted(names, ["proxies.control=./b.csv"])
    assert draft.study()["proxies"] == {"path": "a.csv", "control": "./b.csv"}
    assert "Not used" not in draft.text()
    assert study_of(names, "proxies.control=none")["proxies"] == {"path": ["a.csv", "b.csv"]}


@pytest.mark.parametrize(
    "tables",
    [
        {"a.csv": cores(22), "b.csv": cores(23).assign(proxy_type="tex86")},
        {"a.csv": cores(22, age=range(11000, 23000, 1000)), "b.csv": cores(25, age=[10000, 0])},
    ],
)
def test_other_proxies_and_pieces_of_a_series_are_pooled(tables, write):
    assert study_of(write(MODELS | tables))["proxies"] == {"path": list(tables)}


def test_a_table_of_another_period_is_left_out(write):
    tables = {"6ka.csv": cores(24), "21ka.csv": cores(22), "0ka.csv": cores(25)}
    names = write(MODELS | tables)
    assert study_of(names)["proxies"] == {"path": "21ka.csv", "control": "0ka.csv"}
    assert study_of(names[:-1])["proxies"] == {"path": "21ka.csv"}


def test_large_anomalies_on_land_keep_the_control_and_observe_the_air(write):
    (field,) = study_of(write(MODELS | {"pollen.csv": records(-10)}))["fields"].values()
    assert (field["variable"], field["control"]) == ("tas", "piControl.nc")


def test_a_table_from_land_observes_the_air_beside_one_from_the_sea(write, cli, tmp_path):
    land = records(-5)[:3].assign(name=list("xyz"))
    code, _, errors = cli("init", *write(MODELS | {"a.csv": cores(-3), "b.csv": land}))
    assert code == 0, errors
    study = tomllib.loads((tmp_path / "study.toml").read_text())
    assert study["reconstruct"]["observes"] == {"sst": "a.csv", "tas": "b.csv"}


def test_a_column_headed_sst_is_marine(write):
    names = write(MODELS | {"c.csv": records(-3).rename(columns={"value": "SST"})})
    assert study_of(names)["reconstruct"]["field"] == ["sst", "tas"]


def test_marine_records_that_meet_only_air_are_warned_of(write, cli, tmp_path):
    code, _, errors = cli("init", *write({"lgm.nc": BOTH[["tas"]], "cores.csv": cores(24)}))
    assert code == 0
    for said in (errors, (tmp_path / "study.toml").read_text()):
        assert "8 marine records to measure 'tas'" in said


@pytest.mark.parametrize("instruments", [{}, {"hadisst.nc": FIELD}])
def test_a_kalman_filter_also_has_sea_and_air(instruments, write, cli, tmp_path):
    air = (FIELD - 1).drop_attrs(deep=False).assign_attrs(units="degC")
    run = xr.Dataset({"tas": air, "sst": FIELD})
    files = {"run.nc": run, "c.csv": cores(25, year=range(1900, 2021))}
    code, _, errors = cli("init", *write(files | instruments))
    assert code == 0, errors
    study = tomllib.loads((tmp_path / "study.toml").read_text())
    assert study["reconstruct"]["field"] == ["sst", "tas"]


@pytest.mark.parametrize(
    ("section", "table"), [("proxies", cores(24)), ("sites", synthetic.site_table())]
)
def test_advice_on_a_sheet_can_be_followed(section, table, write):
    names = [*write({"sst.nc": FIELD}), "book.xlsx"]
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("old", "new"):
            table.to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(InputError, match=r"--set proxies\.sheet="):
        drafted(names)
    assert study_of(names, "proxies.sheet=new")[section] == {"path": "book.xlsx", "sheet": "new"}


def test_settings_choose_columns_and_variables_and_are_written(write):
    table = cores(-3).rename(columns={"value": "höhe", "lat": "phi"})
    names = [*write(MODELS), "cores.csv"]
    table.to_csv("cores.csv", index=False, encoding="cp850")
    with pytest.raises(InputError, match=r"--set proxies\.columns\.lat=HEADING"):
        drafted(names)
    columns = ("proxies.columns.value=höhe", "proxies.columns.lat=phi", "proxies.encoding=cp850")
    study = study_of(names, *columns, "fields.air.variable=tas_jja", "validate=none", "seed=3")
    assert study["proxies"]["columns"] == {"value": "höhe", "lat": "phi"}
    assert study["reconstruct"]["field"] == ["sst", "air"]
    assert study["fields"]["air"]["control"] == "piControl.nc"
    assert (study["seed"], "validate" in study) == (3, False)


def test_advice_on_time_units_can_be_followed(write):
    time = "time", np.arange(70.0), {"units": "moons"}
    names = write({"hadisst.nc": FIELD.assign_coords(time=time)})
    with pytest.raises(InputError, match=r"--set fields\.observed\.time_units="):
        drafted(names)
    study = study_of(names, "fields.observed.time_units=years since 1900")
    assert study["fields"] == {"sst": {"path": "hadisst.nc", "time_units": "years since 1900"}}


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("proxies.shet=a", "--set: proxies.shet: unknown key. Did you mean 'sheet'"),
        ("reconstruct.draws=many", "--set: reconstruct.draws"),
        ("fields.ice.grid=5", "has no [fields.ice]"),
        ("fields.sst=3", "fields.NAME.KEY=VALUE"),
        ("sheet", "write key=value"),
    ],
)
def test_a_bad_setting_writes_no_study(setting, cause, write, cli, tmp_path):
    code, _, errors = cli("init", *write(MODELS | {"c.csv": cores(-3)}), "--set", setting)
    assert (code, cause in errors, (tmp_path / "study.toml").exists()) == (2, True, False), errors


@pytest.mark.slow
def test_data_sets_keep_their_names(cli, data, tmp_path):
    names = ("tierney-2020-late-holocene", "pmip-lgm-control", "tierney-2020-lgm", "pmip-lgm")
    recent, control, past, runs = (f"dataset://{name}" for name in names)
    assert cli("init", recent, control, past, runs)[0] == 0
    study = tomllib.loads((tmp_path / "study.toml").read_text())
    assert study["proxies"] == {"path": past, "control": recent}
    ensemble = {"path": runs, "control": control, "members": "files", "grid": 5}
    assert study["fields"] == {name: ensemble | {"variable": name} for name in ("sst", "tas")}


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_tierneys_two_tables_give_the_cooling_of_the_gallerys_study(cli, data, run, tmp_path):
    files = (data / "lgm/Tierney2020_L*ProxyData.csv", data / "ensembles/pmip-5deg/*lgm.nc")
    assert cli("init", *files, "--set", "validate=none")[0] == 0
    result = run(tmp_path / "study.toml", "reconstruct.chains=1", "reconstruct.draws=300")
    area = np.cos(np.radians(result["lat"]))
    for name, gallery in (("tas", -4.96), ("sst", -2.59)):
        assert result[f"{name}_mean"].weighted(area).mean() == pytest.approx(gallery, abs=0.5)
