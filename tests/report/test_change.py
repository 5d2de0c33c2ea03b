"""Changes from a reference, and records against the fit, on synthetic data."""

import numpy as np
import pandas as pd
import pytest

import paleocloud
from paleocloud.grids import of_the_sea
from paleocloud.posterior.change import Change
from paleocloud.posterior.older_formats import opened
from paleocloud.posterior.record_fit import RecordFit
from paleocloud.report.headline import answer
from tests import synthetic

FIELD = synthetic.yearly_field()
RUNS = FIELD[:4].rename(time="member").drop_vars("member")
LATER = ["sst_reference", "sst_area_change_sd", "sst_area_weight"]  # than format 2


def records(sd, key="year", times=range(1701, 1721)):
    rows = synthetic.sites_on(FIELD, [3, 20, 41]).merge(pd.DataFrame({key: times}), how="cross")
    values = 26 + np.random.default_rng(0).normal(size=len(rows))
    return rows.assign(value=values, sd=sd, units="degC")


def test_a_linear_change_counts_from_the_priors_mean():
    result = paleocloud.reconstruct_kalman(FIELD, records(0.5))
    change, (cells, *_, area) = Change.of(result, "sst"), synthetic.as_matrix(FIELD)
    assert change.label == "the prior's mean of 1951–1980 CE"
    expected = result.sst_mean - FIELD.mean("time")
    np.testing.assert_allclose(change.map(4), expected[4], atol=1e-5)
    np.testing.assert_allclose(change.series(lat=2, lon=3), expected[:, 2, 3], atol=1e-5)
    mean, sd = change.area_mean()
    np.testing.assert_allclose(mean, result.sst_area_mean - area @ cells.mean(axis=1), atol=1e-3)
    assert sd.equals(result.sst_area_mean_sd)


def test_without_a_stored_reference_the_sd_is_a_bound_and_says_so():
    result = paleocloud.reconstruct_kalman(FIELD, records(0.5))
    older = result.drop_vars([*LATER, "sst_area_mean_reference"])
    change = Change.of(opened(lambda group: older.assign_attrs(format_version=2)), "sst")
    (mean, sd), own = change.area_mean(), result.sst_area_mean_sd.values
    assert change.label == "the mean of 1719–1720 CE"
    assert "upper bound" in change.caveat
    assert abs(mean[-2:].sum()) < 1e-9
    np.testing.assert_allclose(sd, own + own[-2:].mean())


@pytest.mark.parametrize(
    "options",
    [{}, {"reference_years": (1701, 1710)}, {"linear": {"S1": {"slope": -2, "intercept": 76}}}],
)
def test_nearly_exact_records_are_fitted_exactly(options):
    rows = records(1e-3)
    fits = RecordFit(paleocloud.reconstruct_kalman(FIELD, rows, **options), "sst")
    one, step = fits.of_record(1), fits.at_step(5)
    np.testing.assert_allclose(one.value, rows.value[rows.name == "S1"], atol=1e-5)
    np.testing.assert_allclose(one.fit, one.value, atol=1e-3)
    np.testing.assert_allclose(step.fit, rows.value[rows.year == 1706], atol=1e-3)


def test_a_space_time_change_has_the_sd_of_its_draws():
    rows = records(0.5, "age", [4000, 3000, 2000, 1000])
    rows["value"] += 10 * (rows.name == "S2")
    tree = paleocloud.reconstruct_space_time(
        RUNS, RUNS, rows, field="sst", step=1000, chains=2, draws=10, warmup=10, offsets=["S2"]
    )
    result, draws = tree.to_dataset(), tree["posterior"]["sst_area_mean"]
    change, drawn = Change.of(result, "sst"), draws - draws.sel(age=1000)
    assert (change.label, change.caveat) == ("the step at 1,000 BP", "")
    np.testing.assert_allclose(change.area_mean()[1], drawn.std(["chain", "draw"], ddof=1))
    groups = {
        None: result.drop_vars(LATER).assign_attrs(format_version=2),
        "posterior": draws.to_dataset(),
    }
    np.testing.assert_allclose(opened(groups.get).sst_area_change_sd, result.sst_area_change_sd)
    for sign in (1, -1):  # the reference is then the highest step, or the lowest
        steady = result.sst_area_mean_reference + sign * (result.age - 999.999)
        (said,) = answer(
            Change.of(result.assign(sst_area_mean=result.sst_area_mean.copy(data=steady)), "sst")
        )
        assert said.endswith("at 4,000 BP.")
    own = RecordFit(result, "sst").of_record(2)
    assert abs((own.value - own.fit).mean()) < 1


@pytest.mark.slow
def test_a_space_time_fit_counts_a_types_bias_once():
    sites = synthetic.sites_on(FIELD, np.repeat(range(0, 60, 5), 2))
    rows = sites.assign(proxy_type=["a", "b"] * 12).merge(pd.DataFrame({"age": [3, 2, 1]}), "cross")
    noise = np.random.default_rng(0).normal(0, 0.3, len(rows))
    rows = rows.assign(value=23.5 + 3 * (rows.proxy_type == "a") + noise, sd=1, age=1000 * rows.age)
    result = paleocloud.reconstruct_space_time(
        RUNS, RUNS, rows, field="sst", step=1000, chains=2, draws=30, warmup=30, calibrate=True
    ).to_dataset()
    step = RecordFit(result, "sst").at_step(1)
    assert np.ptp(result.type_bias.values) > 2
    assert abs(step.value - step.fit).mean() < 0.5


def test_a_time_slice_names_its_reference_and_fits_each_fields_own_records():
    rows = records(0.01, times=[1700]).assign(proxy_type=["a", "b", "a"])
    result = paleocloud.reconstruct_time_slice(
        {"sst": RUNS, "tas": RUNS[:, :, ::-1].assign_coords(lon=RUNS.lon).fillna(25)},
        rows,
        field=["sst", "tas"],
        observes={"sst": "a", "tas": "b"},
        shrinkage={"alpha": 0.3, "range_deg": 40},
        calibrate=False,
        chains=2,
        draws=20,
    ).to_dataset()
    assert Change.of(result, "sst").label == "the ensemble's mean"
    for name, own in (("sst", [True, False, True]), ("tas", [False, True, False])):
        fit = RecordFit(result, name).at_step().fit
        np.testing.assert_allclose(fit, rows.value.where(own), atol=0.02)


def test_only_the_seas_fields_hide_the_land():
    assert [of_the_sea(name) for name in ("SST", "tos_lgm", "tas", "photos")] == [1, 1, 0, 0]
