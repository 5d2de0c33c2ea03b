"""The linear methods through time, on a synthetic climate and records that both have memory."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from benchmarks import transient
from paleocloud import reconstruct_kalman
from paleocloud.kernels.linear.smoother import ar1_series
from paleocloud.kernels.scores import NINETY
from paleocloud.report.reconstruction_summary import trust
from tests import synthetic

YEARS, CELLS = np.arange(1401, 2001), np.arange(0, 64, 2)
WEATHER = synthetic.yearly_field(0, 900)
PRIOR = WEATHER[:300].assign_coords(time=np.arange(1701, 2001))
RECENT = {"calibration": "obs", "calibration_years": [1901, 2000], "calibrate": True}


def red(rng, count, years):
    decay = np.full(len(YEARS) - 1, np.exp(-1 / years))
    return ar1_series(rng.normal(size=(len(YEARS), count)), decay).T


def climate(slow):
    """The prior's kind of weather, with a `slow` change everywhere."""
    return (WEATHER[300:] + slow[:, None, None]).assign_coords(time=YEARS).assign_attrs(PRIOR.attrs)


def records(truth, rng, slope=1, **columns):
    values = slope * synthetic.as_matrix(truth)[0][CELLS]
    values += abs(slope) * (rng.normal(0, 0.5, values.shape) + 0.3 * red(rng, len(CELLS), 50))
    sites = synthetic.sites_on(truth, CELLS).merge(pd.DataFrame({"year": YEARS}), how="cross")
    return sites.assign(value=values.ravel(), **columns)


def area_mean(field):
    cells, *_, area = synthetic.as_matrix(field)
    return area @ cells


COLD_PAST = climate(-0.6 * np.clip((1900 - YEARS) / 200, 0, 1))


@pytest.fixture(scope="module")
def calibrated():
    """Eight records reach back to the start, and six of the others end before the instruments."""
    rows = records(
        COLD_PAST, np.random.default_rng(0), -0.2, units="permil", proxy="d18O", archive="coral"
    )
    number = rows["name"].str[1:].astype(int)
    fossil = number.isin([1, 6, 11, 17, 22, 27])
    kept = np.where(
        fossil, rows["year"].between(1500, 1750), (number % 4 == 0) | (rows["year"] > 1700)
    )
    return reconstruct_kalman(
        {"sst": PRIOR, "obs": COLD_PAST.sel(time=slice(1801, None))},
        rows[kept].assign(value=rows["value"] + 7 * fossil),
        indices={"west": {"lon": [120, 175]}},
        validate={"field": "obs", "years": [1801, 1900], "networks": [1401, 1701]},
        **RECENT,
    )


def test_a_few_early_records_keep_the_amplitude_of_a_cold_past(calibrated):
    truth = area_mean(COLD_PAST)
    early = slice(0, 100)
    found = (calibrated["sst_area_mean"] - calibrated["sst_area_mean_reference"]).values
    assert found[early].mean() == pytest.approx(truth[early].mean() - truth[-100:].mean(), abs=0.2)
    assert found[-100:].mean() == pytest.approx(0, abs=0.02)
    assert (
        calibrated["sst_area_mean_sd"][early].mean()
        > calibrated["sst_area_mean_sd"][350:450].mean()
    )


def test_fossil_records_borrow_the_slope_of_their_kind(calibrated):
    borrowed = calibrated.isel(record=calibrated["record_model"].values == "borrowed")
    assert borrowed["record_used"].values.tolist() == [True] * 6
    np.testing.assert_allclose(borrowed["record_slope"], -0.2, rtol=0.15)
    assert (borrowed["record_slope_error"] > 0.01).all()


def test_no_slope_is_borrowed_without_units_or_from_noise():
    rng = np.random.default_rng(0)
    for slope, units, reason in ((1, "unitless", "years of overlap"), (1e-9, "mm", "is not known")):
        rows = records(COLD_PAST, rng, slope, units=units).query("year > 1800")
        rows["value"] += rng.normal(size=len(rows))
        rows = rows[(rows["name"] != "S0") | (rows["year"] < 1900)]
        result = reconstruct_kalman({"sst": PRIOR, "obs": COLD_PAST}, rows, **RECENT)
        assert reason in result["record_reason"].values[0]


def test_indices_are_scored_as_the_area_mean_is(calibrated):
    scored = calibrated.sel(year=slice(1801, 1900), index="west")
    ours, theirs = scored["sst_index"].values, scored["instrumental_index"].values
    west = area_mean(COLD_PAST[:, :, :4])[400:500]
    np.testing.assert_allclose(theirs - theirs.mean(), west - west.mean(), atol=1e-5)
    assert scored["instrumental_index_rmse"] == pytest.approx(
        np.sqrt(((ours - theirs) ** 2).mean())
    )
    ours, theirs = (
        x - np.polyval(np.polyfit(range(100), x, 1), range(100)) for x in (ours, theirs)
    )
    assert scored["instrumental_index_detrended_correlation"] == pytest.approx(
        np.corrcoef(ours, theirs)[0, 1]
    )
    assert scored["instrumental_index_detrended_ce"] == pytest.approx(
        1 - np.var(ours - theirs) / np.var(theirs)
    )


def test_nested_networks_have_the_records_that_reach_back_so_far(calibrated):
    assert calibrated["nested_records"].values.tolist() == [8, 32]
    for score in ("rmse", "re", "coverage"):
        every = float(calibrated[f"instrumental_area_mean_{score}"])
        assert calibrated[f"nested_area_mean_{score}"][1] == pytest.approx(every, abs=1e-5)
    assert calibrated["nested_area_mean_rmse"][0] > 1.2 * calibrated["nested_area_mean_rmse"][1]
    verified = calibrated.assign(
        nested_area_mean_coverage=("network", [0.9, 0.9]), instrumental_area_mean_coverage=0.9
    )
    assert "NOT VERIFIED: all" in trust(verified.assign(instrumental_area_mean_coverage=0.6))
    assert "trusted from 1401 CE on" in trust(verified)
    assert "from 1701 CE on" in trust(verified.assign(nested_area_mean_re=("network", [-0.1, 0.5])))
    assert "NOT VERIFIED" in trust(
        verified.assign(nested_area_mean_coverage=("network", [0.9, 0.4]))
    )


@pytest.mark.parametrize("keys", [{}, {"prior_window": 100}])
def test_without_calibrate_a_nested_network_scores_as_its_own_reconstruction_does(keys):
    rows = records(COLD_PAST, np.random.default_rng(0), sd=0.6, units="degC").query("year > 1940")
    old = rows["name"].isin(["S0", "S9", "S20"])
    fields, checks = {"sst": PRIOR, "obs": COLD_PAST}, {"field": "obs", "years": [1961, 1980]}
    both, alone = (
        reconstruct_kalman(fields, table, validate=checks, **keys)
        for table in (rows[old | (rows["year"] > 1950)], rows[old])
    )
    assert both["network"].values.tolist() == [1941]
    assert "network" not in alone.dims
    with pytest.raises(paleocloud.InputError, match="no record in use reaches back to 1900"):
        reconstruct_kalman(fields, rows, validate=checks | {"networks": [1900]})
    for score in ("bias", "rmse", "ce", "coverage"):
        expected = float(alone[f"instrumental_area_mean_{score}"])
        assert both[f"nested_area_mean_{score}"].item() == pytest.approx(expected, abs=1e-6)


def test_a_period_before_the_instruments_counts_from_them_all_the_same():
    rows = records(COLD_PAST, np.random.default_rng(0), units="mm").query("name < 'S2'")
    whole, early = (
        reconstruct_kalman({"sst": PRIOR, "obs": COLD_PAST}, rows, years=years, **RECENT)
        for years in ([1401, 2000], [1401, 1500])
    )
    keys = ["sst_area_mean", "sst_area_mean_sd"]
    xr.testing.assert_allclose(whole[keys].sel(year=early["year"]), early[keys], atol=1e-6)


def test_intervals_and_members_hold_for_centuries_and_their_differences():
    scores, spreads = [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        truth = climate(0.4 * red(rng, 1, 150)[0])
        rows = records(truth, rng, sd=0.5, units="degC")
        rows = rows[rows["name"].isin(rows["name"].unique()[::3])]
        result = reconstruct_kalman(
            PRIOR, rows, calibrate=True, offsets=True, step=20, years=[1411, 1991], members=50,
            reference_years=[1911, 1991],
        )  # fmt: skip
        errors = result["sst_member"].values - truth.coarsen(time=20).mean().values
        errors += truth[-100:].mean("time").values
        spreads.append(float((result["sst_member"].std("member") / result["sst_sd"]).mean()))
        of_centuries = errors[:, :25].reshape(50, 5, 5, -1).mean(axis=2)
        for drawn in (of_centuries, np.diff(of_centuries, axis=1)):
            scores.append((drawn.mean(axis=0) / drawn.std(axis=0)).ravel())
    held = abs(np.concatenate(scores))
    assert 0.83 < (held[~np.isnan(held)] < NINETY).mean() < 0.96
    assert np.mean(spreads) == pytest.approx(1, abs=0.1)


def test_a_transient_prior_carries_its_pattern_of_change_to_cells_without_records():
    pattern = np.linspace(-2, 2, 11) * ((YEARS - 1700) / 300)[:, None, None]
    truth = climate(0 * YEARS) + pattern
    prior = (WEATHER[:600] + pattern).assign_coords(time=YEARS).assign_attrs(PRIOR.attrs)
    rows = records(truth, np.random.default_rng(0), sd=0.5, units="degC").query(
        "name in ['S2', 'S14', 'S30']"
    )
    moving, fixed = (
        reconstruct_kalman(
            prior, rows, calibrate=True, step=20, years=[1411, 1991], prior_window=window
        )
        for window in (100, None)
    )
    error, of_fixed = (
        r["sst_mean"] - truth.coarsen(time=20).mean().values for r in (moving, fixed)
    )
    assert (error**2).mean() < (of_fixed**2).mean() / 2


@pytest.mark.slow
@pytest.mark.parametrize("changes", [False, True])
def test_one_holocene_run_is_held_by_intervals_from_another(data, changes):
    trace, mpi = transient.runs(data).values()
    pairs = [(trace, mpi), (mpi, trace)]
    held = [transient.trial(*pair, seed, changes)[0] for pair in pairs for seed in range(4)]
    assert 0.8 < np.mean(held) < 0.95


def test_a_design_on_a_period_knows_that_its_errors_do_not_average_away(calibrated):
    target = {"field": "sst", "mean_over": "global", "years": [1401, 1500]}
    design = paleocloud.design_ensemble(calibrated, target=target, error=0.5, count=2)
    yearly = float(calibrated["sst_area_mean_sd"][:100].mean())
    assert "lower bound" not in design.attrs["warnings"]
    assert 0.4 * yearly < design["target_sd_before"] < yearly
    assert design["target_sd"][-1] < design["target_sd"][0] < design["target_sd_before"]
