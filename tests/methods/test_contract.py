"""What every reconstruction method must do alike, on synthetic data. The toy solver is one of them."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from paleocloud.kernels import scores
from paleocloud.methods import METHODS, Method, in_memory, method_named
from paleocloud.posterior.change import Change
from paleocloud.posterior.record_fit import RecordFit
from paleocloud.report import page
from tests import synthetic

GRID = {"lat": np.arange(-20.0, 21, 10), "lon": np.arange(150.0, 211, 10)}
TOY = Method("reconstruct", "toy", "tests.methods.toy_solver")
LINEAR, SAMPLED = ["kalman", "reduced-space"], ["time-slice", "space-time"]
each_method = pytest.mark.parametrize("method", [*LINEAR, *SAMPLED, "toy"])
each_with_several_fields = pytest.mark.parametrize("method", ["kalman", "time-slice", "toy"])
KEYS = {
    "time-slice": {"chains": 1, "draws": 150, "warmup": 30, "shrinkage": {"alpha": 0.3, "range_deg": 30}},
    "space-time": {"chains": 1, "draws": 40, "warmup": 30},
}  # fmt: skip


@pytest.fixture(autouse=True)
def _with_the_toy():
    METHODS.append(TOY)
    yield
    METHODS.remove(TOY)


def climate(seed, mean=25.0, steps=40, units="degC"):
    """From 1901 on, with a standard deviation of 1."""
    noise = synthetic.smooth_noise(np.random.default_rng(seed), steps, 5, 7, 1.2)
    coords = {"time": ("time", 1901 + np.arange(steps), {"units": "year"})} | GRID
    return xr.DataArray(mean + noise / noise.std(), coords, tuple(coords), "t", {"units": units})


def truth_for(method, mean=25.0, seed=0, **options):
    return climate(seed, mean, **options)[: 1 if method == "time-slice" else 6]


def records_of(truth, sd=0.3, **columns):
    """The truth in every other cell, without noise."""
    rows = truth.to_dataframe("value").reset_index().rename(columns={"time": "year"})
    cell = rows.groupby(["lat", "lon"]).ngroup()
    labels = {"name": [f"core {i:02}" for i in cell], "sd": sd, "units": truth.attrs["units"]}
    return rows.assign(**labels | columns)[cell % 2 == 0]


def solved(*arguments, **keys):
    return groups_of(*arguments, **keys)[""]


def groups_of(method, priors, rows, validate=None, climatology=None, **keys):
    priors = priors if isinstance(priors, dict) else {"t": priors}
    keys = KEYS.get(method, {}) | {"field": list(priors)} | keys
    if method in SAMPLED:
        priors = in_memory.by_member(
            {
                name: prior[:8].drop_vars("time").rename(time="member")
                for name, prior in priors.items()
            }
        )
    if method == "space-time":
        keys |= dict.fromkeys(("start", "end"), keys["field"][0])
    inputs = {"fields": priors, "proxies": rows, "climatology": climatology, "validate": validate}
    return in_memory.reconstruct(method, seed=0, others={}, **inputs, **keys)


def warnings(result):
    return " ".join(json.loads(result.attrs["warnings"]))


def level(result, name="t"):
    return float(result[f"{name}_area_mean"].mean())


def assert_alike(result, other, shift=0.0, scale=1.0, exact=False):
    """Up to the Monte Carlo error of short chains, unless they are `exact`."""
    misfit = ((other["t_mean"] - shift) / scale - result["t_mean"]) / result["t_sd"]
    assert float(abs(misfit).mean()) < (1e-6 if exact else 0.3)
    ratio = float(other["t_sd"].mean() / result["t_sd"].mean()) / scale
    assert ratio == pytest.approx(1, abs=1e-6 if exact else 0.15)


@each_method
def test_a_shift_of_all_inputs_shifts_the_answer(method):
    rows = records_of(truth_for(method))
    shifted = solved(method, climate(1, 5), rows.assign(value=rows["value"] - 20))
    assert_alike(solved(method, climate(1), rows), shifted, shift=-20, exact=method in LINEAR)


@each_method
@pytest.mark.parametrize(("scale", "units"), [(365.25, "mm/yr"), (1e-6, "s-1")])
def test_other_units_scale_the_answer(method, scale, units):
    prior, rows = climate(1, 8, units="mm/day"), records_of(truth_for(method, 8, units="mm/day"))
    scaled = rows.assign(value=scale * rows["value"], sd=scale * rows["sd"], units=units)
    result, other = (
        solved(method, prior, rows),
        solved(method, (scale * prior).assign_attrs(units=units), scaled),
    )
    assert_alike(result, other, scale=scale, exact=method in LINEAR)
    assert Change.of(other, "t").label == Change.of(result, "t").label


@each_method
def test_the_order_of_the_rows_and_of_the_priors_steps_does_not_count(method):
    prior, rows = climate(1, steps=8 if method in SAMPLED else 40), records_of(truth_for(method))
    shuffled = solved(method, prior[::-1], rows.sample(frac=1, random_state=0))
    assert_alike(solved(method, prior, rows), shuffled, exact=method in LINEAR)


@pytest.mark.parametrize("method", LINEAR)
def test_a_calibrated_priors_years_may_fall(method):
    prior, rows = climate(1, steps=60), records_of(climate(0))
    rising, falling = (solved(method, each, rows, calibrate=True) for each in (prior, prior[::-1]))
    assert falling["time_scale"].values.tolist() == ["slow", "fast", "constant", "long"]
    assert_alike(rising, falling)


@each_method
def test_the_spelling_of_a_proxy_does_not_count(method):
    rows = records_of(truth_for(method, 15)).drop(columns=["sd", "units"])
    rows["value"] = 0.044 + 0.033 * rows["value"]
    number = rows.groupby("name").ngroup()
    results = [
        solved(method, climate(1, 15), rows.assign(proxy_type=np.take(names, number, mode="wrap")))
        for names in (["UK37"], ["UK37", "alkenone", "Uk'37"])
    ]
    assert_alike(*results, exact=True)
    assert ("share with their proxy type" in warnings(results[0])) == (method == "toy")


@each_method
@pytest.mark.parametrize("calibrate", [False, True])
def test_what_an_anomaly_counts_from_does_not_move_an_absolute_field(method, calibrate):
    truth = truth_for(method)
    rows = records_of(truth)
    marked = rows.groupby("name").ngroup() % 4 == 0
    results = [
        solved(
            method,
            climate(1),
            rows.assign(datum=np.where(marked, "anom", "abs"), value=rows["value"] - zero * marked),
            calibrate=calibrate,
        )
        for zero in (25, 20)
    ]
    assert_alike(*results)
    assert level(results[0]) == pytest.approx(float(truth.mean()), abs=0.4)
    has_offsets = method not in ("time-slice", "toy")
    assert results[0]["record_used"].all() == has_offsets
    assert ("marked as an anomaly" in warnings(results[0])) != has_offsets


def test_free_offsets_are_those_of_one_joint_update_of_all_steps():
    prior, rows = climate(1), records_of(climate(0)[:3])
    marked = rows["name"] < "core 20"
    rows = rows.assign(datum=np.where(marked, "anom", "abs"))
    result = solved("kalman", prior, rows, realisations=4000)
    ensemble = prior.values.reshape(40, -1)
    covariance, mean = np.kron(np.eye(3), np.cov(ensemble.T)), np.tile(ensemble.mean(axis=0), 3)
    seen, names = rows.index.to_numpy(), rows["name"].to_numpy()
    errors = 0.3**2 * np.eye(len(rows)) + 1e6 * (names[:, None] == names) * marked.to_numpy()
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)] + errors, covariance[seen]).T
    np.testing.assert_allclose(
        result["t_mean"].values.ravel(), mean + gain @ (rows["value"] - mean[seen]), atol=1e-3
    )
    np.testing.assert_allclose(
        result["t_sd"].values.ravel(),
        np.diag(covariance - gain @ covariance[seen]) ** 0.5,
        rtol=0.02,
    )


@each_method
def test_records_marked_absolute_are_refused_by_a_field_marked_as_anomalies(method):
    """Their values are too alike for their size to tell."""
    prior = climate(1, 0).assign_attrs(long_name="temperature anomaly")
    with pytest.raises(paleocloud.InputError, match=r"marked as absolute.*climatology"):
        solved(method, prior, records_of(truth_for(method, 2), datum="abs"))


@pytest.mark.parametrize("method", ["time-slice", "toy"])
@pytest.mark.parametrize("said_by", ["field", "records"])
def test_a_large_anomaly_is_still_an_anomaly(method, said_by):
    prior = climate(1, 9).assign_attrs(long_name="anomaly" if said_by == "field" else "")
    rows = records_of(climate(0, 9)[:1], **({"datum": "anom"} if said_by == "records" else {}))
    change, _ = Change.of(solved(method, prior, rows), "t").area_mean()
    assert change.item() == pytest.approx(9, abs=1)


@each_method
def test_the_period_runs_from_the_start_of_its_first_year_to_the_end_of_its_last(method):
    rows = records_of(climate(0)[:1])
    rows["year"] = np.resize([1989.9, 1990.0, 1992.9, 1993.0], len(rows))
    result = solved(
        method,
        climate(1),
        rows,
        years=[1990, 1992],
        **({} if method == "time-slice" else {"step": 1}),
    )
    assert result["record_used"].values.tolist() == rows["year"].between(1990, 1992.95).tolist()


@each_with_several_fields
@pytest.mark.parametrize("order", [["tos", "tas"], ["tas", "tos"]])
@pytest.mark.parametrize(
    ("key", "sea", "air"),
    [
        ("proxy_type", "tos", "tas"),
        ("archive", "marine sediment", "lake sediment"),
        ("proxy_type", "Mg/Ca", "pollen"),
    ],
)
def test_a_record_observes_its_own_field(method, order, key, sea, air):
    priors, truths = (
        {"tos": climate(1), "tas": climate(2, 20)},
        {"tos": climate(3)[:1], "tas": climate(4, 20)[:1]},
    )
    rows = pd.concat(
        [records_of(truths[name], **{key: word}) for name, word in (("tos", sea), ("tas", air))]
    )
    rows["name"] += rows[key]
    result = solved(method, {name: priors[name] for name in order}, rows)
    observed = result["record_field"].to_series()
    assert (observed == np.where(observed.index.str.endswith(sea), "tos", "tas")).all()
    for name, truth in truths.items():
        misfits = [
            float(abs(mean - truth[0]).mean())
            for mean in (result[f"{name}_mean"], priors[name].mean("time"))
        ]
        assert misfits[0] < 0.6 * misfits[1]


def test_calibration_inflates_each_fields_prior_for_its_own_records():
    priors = {"tos": climate(1), "tas": climate(2, 20)}
    result = solved("kalman", priors, records_of(climate(3, 25), proxy_type="tas"), calibrate=True)
    assert [level(result, name) for name in priors] == pytest.approx([25, 25], abs=1)


@each_method
def test_records_of_the_other_realm_are_warned_of(method):
    rows = records_of(truth_for(method), archive="marine sediment")
    said = [warnings(solved(method, {name: climate(1)}, rows)) for name in ("tas", "sst")]
    assert ["18 marine records measure" in text for text in said] == [True, False]


@each_method
def test_a_seasonal_record_is_compared_with_its_own_season(method):
    """Every month is as usual, but for June to August, which are 6 K warmer than the year."""
    cycle = xr.DataArray(
        np.where(np.isin(range(12), [5, 6, 7]), 26, 18), {"month": np.arange(1, 13)}
    )
    climatology = (cycle + 0 * climate(0)[0].drop_vars("time")).assign_attrs(units="degC")
    truth = truth_for(method, 0)
    rows = records_of(truth, season="jun-aug")
    result = solved(
        method, climate(1, 0), rows.assign(value=rows["value"] + 26), climatology=climatology
    )
    assert level(result) == pytest.approx(20 + float(truth.mean()), abs=0.4)


def test_space_time_takes_the_records_step_where_500_years_are_too_long():
    rows = records_of(truth_for("space-time"))
    for factor, step in ((1, 1), (300, 500)):
        spread = rows.assign(year=(rows["year"] - 1901) * factor)
        assert set(np.diff(solved("space-time", climate(1), spread)["year"])) == {step}


@each_method
def test_a_benthic_species_is_not_taken_for_the_surface(method):
    rows = records_of(truth_for(method))
    deep = rows[:1].assign(
        name="deep",
        value=2.4,
        sd=np.nan,
        units="",
        proxy_type="d18O",
        species="Cibicidoides pachyderma",
    )
    result = solved(method, climate(1), pd.concat([rows, deep]))
    assert "benthic" in result["record_reason"].sel(record="deep").item()


@each_method
def test_cells_and_blocks_are_cross_validated_and_reported(method):
    rows = records_of(truth_for(method))
    rows["value"] += np.random.default_rng(0).normal(0, 0.3, len(rows))
    checks = {"block_deg": 30} | {
        "time-slice": {"twins": 0},
        "space-time": {"folds": 3, "draws": 40},
    }.get(method, {})
    result = solved(method, climate(1), rows, validate=checks)
    assert result["withheld_coverage_all"] > 0.75
    # The samplers' priors are wider than this truth. Far too wide an interval would spoil the CRPS.
    assert method in SAMPLED or result["withheld_coverage_all"] <= 0.99
    assert result["withheld_crps"].mean() < result["withheld_crps_ensemble"].mean()
    # A prediction that had seen its record would score as the fit does.
    fits = xr.concat([RecordFit(result, "t").of_record(i) for i in range(18)], "record")
    in_sample = scores.normal_crps(fits["value"], fits["fit"], np.hypot(fits["fit_sd"], 0.3)).mean()
    for way in ("withheld", "withheld_block"):
        assert result[f"{way}_crps"].mean() > 1.2 * in_sample
    assert result["withheld_crps_prior"].mean() <= result["withheld_crps_ensemble"].mean()
    plain = 1 - result["withheld_crps"].sum() / result["withheld_crps_prior"].sum()
    assert float(result["withheld_crps_skill"]) == pytest.approx(float(plain), abs=0.05)
    report = method_named("reconstruct", method).part("report")
    html = page.render(
        result.assign_attrs(study="{}", inputs="{}", title="trial", run_id="1", created=""), report
    )
    assert "In cross-validation in blocks of 30°" in html


@each_method
def test_a_regions_mean_can_be_asked_for_and_drawn(method):
    truth, west = truth_for(method), {"lon": [150, 170]}
    result = xr.DataTree.from_dict(groups_of(method, climate(1), records_of(truth)))
    answer = paleocloud.ask(result, mean_over=west)
    cells = result["t_mean"].sel(lon=slice(150, 170))
    expected = cells.weighted(np.cos(np.radians(cells["lat"]))).mean(["lat", "lon"])
    np.testing.assert_allclose(answer["mean"], expected, rtol=1e-5)
    drawn = paleocloud.draws(result, mean_over=west, count=1000)
    np.testing.assert_allclose(drawn.std("draw"), answer["sd"], rtol=0.15)
