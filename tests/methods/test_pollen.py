"""Synthetic pollen, whose climate is known, through the public functions."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models.pollen_estimates import read_estimates
from paleocloud.study.pollen import PollenSpec
from tests import real_studies

OPTIMA = np.random.default_rng(0).uniform([0, 200], [24, 1400], (24, 2))
TAXA = [f"Taxon {chr(97 + i)}" for i in range(24)]
GRID = {"lat": np.arange(40.0, 52, 2), "lon": np.arange(0.0, 12, 2)}
QUICK = {"chains": 1, "draws": 30, "warmup": 30}
SLICE = QUICK | {"shrinkage": {"alpha": 0.3, "range_deg": 10}}


def counts(climate, rng, grains=60):
    liking = np.exp(-(((climate[:, None] - OPTIMA) / [6, 350]) ** 2).sum(axis=2))
    return pd.DataFrame(rng.multinomial(grains, liking / liking.sum(axis=1)[:, None]), columns=TAXA)


def modern_table(regional_error=0.0):
    rng = np.random.default_rng(1)
    lat, lon, warm, wet = rng.uniform([30, 0, 2, 300], [60, 20, 22, 1300], (300, 4)).T
    error = regional_error * (-1) ** (lat // 10 + lon // 10)
    table = pd.DataFrame({"lat": lat, "lon": lon, "mat": warm + error, "map": wet})
    return table.join(counts(np.column_stack([warm, wet]), rng))


def fossil_table(climate, **columns):
    rng = np.random.default_rng(2)
    places = {key: rng.choice(values, len(climate)) for key, values in GRID.items()}
    table = pd.DataFrame({"name": [f"lake {i}" for i in range(len(climate))], **places} | columns)
    return table.join(counts(np.asarray(climate, float), rng))


def ensemble(mean, sd, units, dim="member", size=6):
    rng = np.random.default_rng(mean)
    values = mean + sd * (rng.normal(size=(size, 1, 1)) + 0.3 * rng.normal(size=(size, 6, 6)))
    return xr.DataArray(values, {dim: np.arange(size) + 1950, **GRID}, attrs={"units": units})


MODERN, FOSSIL = modern_table(), fossil_table([(15, 600)] * 20)
FIELDS = {"tas": ensemble(11, 3, "degC"), "pr": ensemble(800, 200, "mm/yr")}


def estimates(fossil=FOSSIL, modern=MODERN, **keys):
    estimates.notes = Notes()
    spec = PollenSpec(fossil="", modern="", **{"climate": "mat", "transfer": "analogues"} | keys)
    return read_estimates(spec, estimates.notes, fossil, modern)


def time_slice(fossil=FOSSIL, fields=FIELDS, transfer="wa-pls", climate=("mat", "map"), **keys):
    pollen = {"modern": MODERN, "climate": climate, "transfer": transfer}
    keys = SLICE | {"field": list(fields)} | keys
    return paleocloud.reconstruct_time_slice(fields, fossil, pollen=pollen, **keys).to_dataset()


@pytest.mark.parametrize("transfer", ["pitm", "analogues", "wa-pls"])
def test_each_transfer_function_finds_the_climate_of_the_fossils(transfer):
    result = time_slice(transfer=transfer, validate={"twins": 0})
    assert result["record"].values.tolist() == FOSSIL["name"].tolist()
    # Fossils of one climate share their error, so that their mean is no better than one of them.
    assert abs(result["tas_area_mean"] - 15) < 1.645 * result["tas_local_sd"].mean() < 3
    assert result["pr_area_mean"] == pytest.approx(600, rel=0.15)
    assert result["pr_local_mean"].mean() == pytest.approx(600, rel=0.15)
    assert result["pr_withheld_crps"].mean() > 10 * result["tas_withheld_crps"].mean()
    assert (abs(result["local_skill"].sel(statistic="coverage_90") - 0.9) < 0.05).all()
    if transfer == "pitm":
        assert result["withheld_brier_skill"] > 0
        assert result["taxon_fossil_count"].values.tolist() == (FOSSIL[TAXA] > 0).sum().tolist()


def test_columns_go_to_fields_by_pattern_then_name_then_order():
    by_name = time_slice(fields={"map": FIELDS["pr"], "mat": FIELDS["tas"]})
    assert by_name["mat_local_mean"].mean() == pytest.approx(15, abs=1)
    chosen = time_slice(observes={"pr": "map"})
    assert chosen["pr_local_mean"].mean() == pytest.approx(600, rel=0.15)
    assert "no field from mat" in chosen.attrs["warnings"]
    with pytest.raises(paleocloud.InputError, match=r"tas is typically .* the modern map runs"):
        time_slice(climate=["map", "mat"])


def test_counts_and_percentages_give_one_estimate_whatever_else_was_counted():
    percent = FOSSIL.assign(**(100 * FOSSIL[TAXA] / 60), Wollemia=np.arange(20))
    xr.testing.assert_allclose(estimates(percent)["estimate"], estimates()["estimate"])


def test_fossils_with_no_analogue_or_no_taxon_are_listed():
    fossil = FOSSIL.copy()
    fossil.loc[[3, 4], TAXA] = 0
    fossil.loc[3, [TAXA[OPTIMA[:, 0].argmin()], TAXA[OPTIMA[:, 0].argmax()]]] = 30
    result = time_slice(fossil, transfer="analogues", climate="mat")
    assert result["fossil_site"][result["fossil_no_analogue"]].values.tolist() == ["lake 3"]
    assert any("analogue" in w and "lake 3" in w for w in json.loads(result.attrs["warnings"]))
    assert result["record_reason"].sel(record="lake 4") == "no calibrated taxon is present"
    assert result["record_used"].sum() == 19


def test_blocks_see_an_error_that_neighbours_share_and_random_samples_do_not():
    modern = modern_table()
    block = (modern["lat"] // 10 * 2 + modern["lon"] // 10).astype(int) - 6
    markers = 200 * pd.get_dummies(block).add_prefix("Endemic ")
    modern = modern.join(markers).assign(mat=modern["mat"] + 4 * (-1) ** block)
    fossil = FOSSIL.assign(**dict.fromkeys(markers, 0))
    blocked, random = estimates(fossil, modern), estimates(fossil, modern.drop(columns="lat"))
    assert "withheld at random" in estimates.notes.warnings[0]
    assert blocked["transfer_skill"][0, 0] > 4 > 2 * random["transfer_skill"][0, 0]
    assert blocked["transfer_shared_error"] > 3


def test_a_regional_calibration_is_withheld_by_smaller_blocks():
    found = estimates(modern=MODERN.assign(lat=MODERN["lat"] / 10, lon=MODERN["lon"] / 4))
    assert found.attrs["block_deg"] == 2.5
    assert "2.5°" in estimates.notes.warnings[0]


def test_a_modern_sample_without_a_place_is_left_out_and_blocks_are_kept():
    found = estimates(modern=MODERN.assign(lon=MODERN["lon"].where(MODERN.index > 0)))
    assert estimates.notes.warnings == ["modern: left out 1 sample without a place."]
    xr.testing.assert_identical(found, estimates(modern=MODERN[1:]))


def test_a_fixed_number_of_analogues_is_used():
    found = estimates(MODERN.assign(name=MODERN.index), analogues=3, components=2)
    assert found["transfer_analogues"].item() == 3
    assert "does not use these keys of [pollen]: components" in estimates.notes.warnings[0]


@pytest.mark.parametrize("transfer", [pytest.param("pitm", marks=pytest.mark.slow), "analogues"])
def test_dated_cores_give_the_warming_through_time(transfer):
    ages = np.tile(np.arange(0.0, 2001, 250), 3)
    places = np.repeat([42, 46, 48], 9)
    climate = np.column_stack([16 - ages / 250, 0 * ages + 800])
    fossil = fossil_table(climate, name=places, lat=places, lon=places - 40, age=ages)
    fossil.loc[1, "age"] = np.nan
    pollen = {"modern": MODERN, "climate": ["mat", "map"], "transfer": transfer}
    result = paleocloud.reconstruct_space_time(
        FIELDS["tas"], FIELDS["tas"], fossil, pollen=pollen, ages=[2000, 0], step=1000, **QUICK
    )
    at_a_core = result["temperature_mean"].sel(lat=46, lon=6, age=[2000, 1000, 0])
    estimated = result["record_value"].mean("record")
    np.testing.assert_allclose(estimated, [8, 12, 16], atol=2)
    np.testing.assert_allclose(at_a_core, estimated, atol=1.5)  # two posterior sds
    assert "1 fossil sample without an age" in result.attrs["warnings"]


def test_many_sites_in_a_block_leave_the_error_that_they_share():
    pollen = {"modern": modern_table(2.0), "climate": "mat", "transfer": "wa-pls"}
    fossil = fossil_table([(15, 600)] * 100, lat=44, lon=4, year=1900)
    prior = ensemble(11, 30, "degC", "year", 40).rename("tas")
    result = paleocloud.reconstruct_kalman(prior, fossil, pollen=pollen, check_footing=False)
    shared = result["transfer_shared_error"].item()
    assert shared == pytest.approx(2, rel=0.25)
    assert result["tas_sd"].sel(lat=44, lon=4).item() == pytest.approx(shared, rel=0.05)
    slice_ = paleocloud.reconstruct_time_slice(
        ensemble(11, 30, "degC"),
        fossil,
        pollen=pollen,
        check_footing=False,
        calibrate=False,
        **SLICE | {"draws": 300},
    )
    assert slice_["field_sd"].sel(lat=44, lon=4).item() == pytest.approx(shared, rel=0.15)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transfer": "pitm", "climate": "mat"}, "pitm takes two columns"),
        ({"transfer": "mat"}, "analogues"),
        ({"climate": ["mat", "mat"]}, "named twice"),
        ({"fossil": FOSSIL.iloc[:, :4]}, "percentages need two taxa"),
        ({"observes": {"tas": "ma*"}}, "must match one of pollen.climate"),
    ],
)
def test_bad_pollen_settings_are_refused_with_their_cause(keys, message):
    with pytest.raises(paleocloud.InputError, match=message):
        time_slice(**keys)


def test_a_study_stages_its_estimates_and_reports_their_skill(run, tmp_path):
    MODERN.to_csv(tmp_path / "modern.csv", index=False)
    FOSSIL.assign(year=1900).to_csv(tmp_path / "fossil.csv", index=False)
    ensemble(11, 3, "degC", "year", 40).rename("tas").to_netcdf(tmp_path / "tas.nc")
    tables = {name: tmp_path / f"{name}.csv" for name in ("fossil", "modern")}
    study = {
        "name": "lakes",
        "fields": {"tas": {"path": tmp_path / "tas.nc"}},
        "pollen": tables | {"climate": "mat", "transfer": "analogues"},
        "reconstruct": {"method": "kalman"},
    }
    result = run(study, report=True)
    np.testing.assert_allclose(result["fossil_estimate"], estimates()["estimate"])
    (page,) = (tmp_path / "store/results/lakes").glob("*.html")
    rmse = result["transfer_skill"].sel(statistic="rmse").item()
    assert f"blocks of 10°, mat has an RMSE of {rmse:.3g}" in page.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("transfer", ["pitm", "analogues", "wa-pls"])
def test_european_surface_samples_give_their_own_mean_climate(data, tmp_path, transfer):
    study, truth = real_studies.modern_as_fossils(data, tmp_path)
    fossil, modern = (str(study["pollen"][key]) for key in ("fossil", "modern"))
    found = estimates(fossil, modern, climate=["mat", "map"], transfer=transfer)
    warm, wet = found["estimate"].mean("sample").values
    assert warm == pytest.approx(truth["mat"].mean(), abs=1)
    assert wet == pytest.approx(truth["map"].mean(), rel=0.15)
    assert (abs(found["transfer_skill"].sel(statistic="coverage_90") - 0.9) < 0.05).all()


@pytest.mark.slow
def test_a_slice_of_two_fields_converges_where_its_proposals_are_hard_to_tune(data, tmp_path):
    study, _ = real_studies.modern_as_fossils(data, tmp_path)
    study["pollen"]["transfer"] = "analogues"
    run = paleocloud.run(study, tmp_path / "store", prefect=False, report=False)
    assert run.open().attrs["converged"]
