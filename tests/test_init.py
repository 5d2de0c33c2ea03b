"""`paleocloud init`. The inputs are synthetic, but for the last test's."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import synthetic

FIELD = synthetic.yearly_field(steps=70)
RUNS = FIELD[:5].rename(time="model").drop_vars("model")


@pytest.fixture
def init(cli, tmp_path):
    """Write arrays and tables under their names, and give the study and what was said."""

    def init(files, code=0):
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                content.to_csv(tmp_path / name, index=False)
            else:
                content.to_netcdf(tmp_path / name)
        found, out, errors = cli("init", "--", *files)
        assert found == code, errors
        return tomllib.loads((tmp_path / "study.toml").read_text()), out + errors

    return init


def records(level, **times):
    rows = synthetic.site_table(count=8)
    rows = rows.merge(pd.DataFrame(times), how="cross") if times else rows
    values = level + np.random.default_rng(0).normal(size=len(rows))
    return rows.assign(value=values, sd=0.5, units="degC")


def test_any_file_name_stays_a_name_and_no_study_is_overwritten(init, cli, tmp_path):
    name = 'a "b" [c] \\d #é\x7f\n[design]\n.csv'
    unused = "\nseed = 1\n.csv"
    sites = synthetic.site_table()
    study, said = init({"sst.nc": FIELD, name: sites.assign(depth=3), unused: sites})
    assert study["sites"] == {"path": name}
    assert study["design"] == {"method": "ensemble", "snr": 0.5, "count": 10}
    assert (study["name"], study["validate"], "seed" in study) == ("d-design", {}, False)
    assert "Not used" in said
    before = (tmp_path / "study.toml").read_text()
    code, _, errors = cli("init", "sst.nc")
    assert (code, "exists already" in errors) == (2, True)
    assert (tmp_path / "study.toml").read_text() == before


def test_runs_and_instruments_give_a_calibrated_kalman_filter_scored_on_other_years(init):
    runs = {f"run{i}.nc": synthetic.yearly_field(i, 70) for i in (1, 2)}
    raw = records(0, year=range(1900, 2021)).drop(columns="sd").assign(units="mm")
    study, _ = init(runs | {"rings.csv": raw, "hadisst.nc": FIELD})
    assert study["fields"]["sst"] == {"path": list(runs), "members": "files"}
    assert study["reconstruct"] == {
        "method": "kalman",
        "calibrate": True,
        "years": [1900, 2020],
        "calibration": "observed",
        "calibration_years": [1985, 2020],
    }
    assert study["validate"] == {"field": "observed", "years": [1951, 1984]}


def test_pieces_of_a_run_are_joined_and_a_level_is_chosen(init):
    deep = FIELD.expand_dims(depth=[50.0, 5.0])
    study, _ = init({"early.nc": deep[:, :30], "late.nc": deep[:, 30:]})
    assert study["fields"]["sst"] == {"path": ["early.nc", "late.nc"], "select": {"depth": 5}}
    assert study["design"]["candidates"] == "cells"


@pytest.mark.parametrize("level", [-3, 22])
def test_a_time_slice_takes_the_records_period_and_a_control_only_for_anomalies(level, init):
    files = {"midHolocene.nc": RUNS, "lgm.nc": RUNS - 3, "piControl.nc": RUNS[::-1]}
    study, said = init(files | {"cores_21ka.csv": records(level)})
    control = {"control": "piControl.nc"} if level < 0 else {}
    assert study["fields"] == {"sst": {"path": "lgm.nc", "members": "model"} | control}
    assert study["reconstruct"] == {"method": "time-slice", "calibrate": True}
    assert "midHolocene.nc" in said


def test_dated_records_between_two_ensembles_give_space_time(init):
    cores = records(24, age=range(5000, 22000, 1000))
    study, _ = init({"mh.nc": RUNS, "lgm.nc": RUNS - 3, "cores.csv": cores})
    assert [study["fields"][end]["path"] for end in ("start", "end")] == ["lgm.nc", "mh.nc"]
    assert study["reconstruct"]["ages"] == [21000, 6000]


def test_absolute_records_take_a_climatology(init):
    months = synthetic.monthly_field(years=1)
    anomalies = (FIELD - 25).assign_attrs(FIELD.attrs)
    cores = records(25, age=[3000, 2000, 1000])
    study, _ = init({"sst.nc": anomalies, "clim.nc": months, "cores.csv": cores})
    assert study["fields"]["sst"]["climatology"] == "clim.nc"


def test_stations_alone_are_ranked(init):
    rows = records(10, year=range(1950, 1990)).drop(columns=["sd", "units"])
    study, _ = init({"stations.csv": rows.rename(columns={"value": "tmax"}).assign(rain=1)})
    assert study["fields"] == {"tmax": {"path": "stations.csv", "variable": "tmax"}}
    assert study["design"]["method"] == "stations"


def test_what_cannot_be_guessed_is_said(init, cli, tmp_path):
    records(0).to_csv(tmp_path / "cores.csv", index=False)
    xr.Dataset({"x": ("n", [1.0])}).to_netcdf(tmp_path / "odd.nc")
    for name, cause in (
        ("cores.csv", "no gridded"),
        ("core.csv", "Did you mean"),
        ("odd.nc", "odd.nc"),
    ):
        code, _, errors = cli("init", name)
        assert (code, cause in errors, (tmp_path / "study.toml").exists()) == (2, True, False)
    _, said = init({"lgm.nc": RUNS, "cores.csv": records(0)}, code=2)
    assert "needs an edit" in said
    assert "Give the field a `control`" in said


@pytest.mark.slow
@pytest.mark.timeout(1500)
@pytest.mark.parametrize(
    ("patterns", "score"),
    [
        ("sites/comboul-2015.csv fields/kaplan*", "area_mean_coverage"),
        ("compilations/pages2k/*.zip fields/TREFHT* fields/pcm/* fields/hadcrut*", "instrumental_coverage"),
        ("proxies/*06ka* ensembles/*PMIP3*", "withheld_coverage_all"),
    ],
)  # fmt: skip
def test_real_files_run_with_no_edit(patterns, score, cli, data, run, tmp_path):
    assert cli("init", *(data / pattern for pattern in patterns.split()))[0] == 0
    assert run(tmp_path / "study.toml")[score] > 0.8
