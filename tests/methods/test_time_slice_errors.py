"""Shared biases, gross errors and the validation's experiments, on synthetic records."""

from dataclasses import replace

import numpy as np
import pytest

import paleocloud
from paleocloud.methods.time_slice import job, report
from tests import synthetic
from tests.methods.test_time_slice import ENSEMBLE, FIXED, warnings

CELLS = np.tile(np.arange(0, 35, 2), 2)
TRUTH = ENSEMBLE[1].values.ravel()[CELLS]
ROWS = synthetic.sites_on(ENSEMBLE.rename(member="time"), CELLS).assign(
    name=[f"core {i}" for i in range(36)],
    value=TRUTH + np.random.default_rng(0).normal(0, 0.2, 36),
    sd=0.2,
)


def reconstruct(rows, **keys):
    quick = {"chains": 1, "draws": 150, "warmup": 30, "calibrate": True}
    return paleocloud.reconstruct_time_slice(ENSEMBLE, rows, **FIXED | quick | keys)


def test_the_difference_between_two_species_is_found_as_their_biases():
    species = np.repeat(["ruber", "pachy"], 18)
    rows = ROWS.assign(
        proxy_type="Mg/Ca", species=species, value=ROWS["value"] + (species == "ruber")
    )
    result = reconstruct(rows)
    bias = result["type_bias"].to_series()
    assert bias["mg/ca ruber"] - bias["mg/ca pachy"] == pytest.approx(1, abs=0.2)
    assert "The records' errors" in [s.title for s in report.sections(result.to_dataset())]


def test_a_lone_type_has_no_bias_to_take_the_fields_level():
    typed, plain = (
        reconstruct(ROWS.assign(proxy_type="UK37"), draws=10),
        reconstruct(ROWS, draws=10),
    )
    np.testing.assert_array_equal(typed["sst_mean"], plain["sst_mean"])


def test_a_known_shared_error_does_not_average_away(monkeypatch):
    """Against a prior that is far wider, a cell is as uncertain as the error its records share."""
    set_up = job.set_up

    def with_shared_error(*arguments):
        setup = set_up(*arguments)
        records = setup.records.with_columns(shared_sd=np.full(36, 0.5))
        return replace(setup, observations=replace(setup.observations, records=records))

    monkeypatch.setattr(job, "set_up", with_shared_error)
    rows = ROWS.assign(lat=40, lon=0, proxy_type="UK37", value=0)
    result = paleocloud.reconstruct_time_slice(
        12 * ENSEMBLE, rows, chains=1, draws=600, warmup=1, check_footing=False, **FIXED
    )
    assert float(result["sst_sd"][0, 0]) == pytest.approx(0.5, rel=0.1)


def test_a_gross_error_is_named_and_under_student_t_does_no_harm():
    spoilt = ROWS.assign(value=ROWS["value"] + 20 * (ROWS["name"] == "core 7"))
    clean, robust = (reconstruct(rows, errors="student-t") for rows in (ROWS, spoilt))
    assert abs(robust["sst_mean"] - clean["sst_mean"]).values.ravel()[CELLS].max() < 0.2
    assert robust["record_weight"].sel(record="core 7") < 0.01
    assert "down-weighted 1 record to under 0.3 of the usual weight: core 7" in warnings(robust)
    assert "down-weighted" not in warnings(clean)
    said = warnings(reconstruct(spoilt, draws=20))
    assert all(words in said for words in ("1 record: core 7", 'errors = "student-t"'))


def test_blocks_no_larger_than_cells_score_as_cells_and_wide_ones_worse():
    rows = ROWS.assign(value=ROWS["value"] + 3 * np.sin(ROWS["lon"] / 3))
    small, wide = (
        reconstruct(rows, calibrate=False, validate={"twins": 0, "block_deg": size})
        for size in (1, 10)
    )
    by_cell = float(small["withheld_crps"].mean())
    assert float(small["withheld_block_crps"].mean()) == pytest.approx(by_cell, rel=0.03)
    assert wide["withheld_block_crps"].mean() > 1.2 * by_cell
    assert wide["withheld_crps_prior"].mean() < wide["withheld_crps_ensemble"].mean()


def test_twins_penalties_and_reduced_networks_reach_the_result_and_the_report():
    result = reconstruct(
        ROWS,
        calibrate=False,
        covariance="glasso",
        penalty=[0.05, 50],
        validate={"twins": 2, "reduced_networks": 2},
    ).to_dataset()
    mapped = result["sst_twin_crps"].weighted(np.cos(np.radians(result.lat))).mean()
    crps = result["sst_twin_skill"].sel(statistic="crps").mean()
    assert float(mapped) == pytest.approx(float(crps), rel=1e-3)
    assert result["penalty_probability"].values.tolist() == [1, 0]
    assert result["penalty_left_out"][0] < result["penalty_left_out"][1]
    assert result["reduced_used"].sum("record").values.tolist() == [18, 18]
    assert (result["sst_reduced_area_mean_sd"] > result["sst_area_mean_sd"]).all()
    titles = {section.title for section in report.experiment_report.sections(result, ["sst"])}
    assert titles == {"Perfect-model experiments", "The glasso penalty", "Reduced networks"}
