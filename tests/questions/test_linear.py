"""Questions to the linear methods, on synthetic data."""

import functools

import dask.array
import numpy as np
import pytest
import xarray as xr

import paleocloud
from paleocloud import ask, draws
from paleocloud.kernels.linear.windows import Windows
from paleocloud.posterior.joint_variables import from_variables
from tests.methods.test_contract import climate, records_of
from tests.textbook import joint as textbook
from tests.textbook import smoother as textbook_smoother

BOX = {"lat": [-10, 20], "lon": [160, 180]}
PRIOR, STEPS = climate(1, steps=70), 30
EARLY, LATE = [1901, 1908], [1914, 1930]


def in_space(region=None):
    weights = np.cos(np.radians(PRIOR.lat)) + 0 * PRIOR.lon
    if region:
        weights = weights.sel({key: slice(*ends) for key, ends in region.items()})
    weights = weights.reindex_like(PRIOR[0], fill_value=0)
    return weights / weights.sum()


def in_time(first, last, count=STEPS):
    years = 1901 + np.arange(count)
    return ((first <= years) & (years <= last)) / (last - first + 1)


def sparse_records(steps=STEPS, **columns):
    """Nine noisy records, which start one after another."""
    rows = records_of(climate(0)[:steps], sd=0.6, **columns)
    number = rows.groupby("name").ngroup()
    rows = rows[(number % 2 == 0) & (rows["year"] >= 1899 + number * steps // 30)]
    return rows.assign(value=rows["value"] + np.random.default_rng(0).normal(0, 0.6, len(rows)))


def raw_records():
    rows = sparse_records(40)
    return rows.assign(value=3 * rows["value"], units="mm").drop(columns="sd")


def on_instruments(method=paleocloud.reconstruct_kalman, **keys):
    fields = {"t": PRIOR, "seen": climate(0)[15:]}
    keys = {"field": "t", "calibration": "seen", "years": [1901, 1930], "calibrate": True} | keys
    return method(fields, raw_records(), **keys)


def kalman(rows=None, **keys):
    return paleocloud.reconstruct_kalman(PRIOR, sparse_records() if rows is None else rows, **keys)


def reduced(**keys):
    return paleocloud.reconstruct_reduced_space(PRIOR, sparse_records(), modes=4, **keys)


CASES = {
    "plain": kalman,
    "reduced": reduced,
    "localised": lambda **keys: kalman(localisation_km=3000, **keys),
    "offsets": lambda **keys: kalman(offsets=True, realisations=20, **keys),
    "ages": lambda **keys: kalman(sparse_records(age_sd=2), years=[1901, 1930], realisations=5, **keys),
    "resampled": lambda **keys: kalman(
        sample_size=20, proxy_fraction=0.7, realisations=4, localisation_km=6000, **keys
    ),
    "transient": lambda **keys: kalman(prior_window=30, localisation_km=6000, **keys),
    "calibrated": lambda **keys: kalman(calibrate=True, **keys),
    "calibrated, reduced": lambda **keys: reduced(calibrate=True, **keys),
    "calibrated, localised": lambda **keys: kalman(calibrate=True, localisation_km=6000, **keys),
    "calibrated, resampled": lambda **keys: kalman(calibrate=True, proxy_fraction=0.7, realisations=3, **keys),
    "calibrated, long steps": lambda **keys: kalman(calibrate=True, step=10, years=[1901, 1931], **keys),
    "on instruments": on_instruments,
}  # fmt: skip
each_case = pytest.mark.parametrize("case", CASES)


@functools.cache
def result_of(case):
    return CASES[case](indices={"box": BOX})


def without_shortcuts(result):
    """A region that the result does not know to be its index."""
    return result.drop_vars("t_index_weight")


@functools.cache
def dense(offsets):
    rows, ensemble = sparse_records(), PRIOR.values.reshape(len(PRIOR), -1)
    names = rows["name"].to_numpy()
    free = (names[:, None] == names) * (names < "core 20") * offsets
    result = kalman(rows, offsets=sorted(set(names[names < "core 20"])) if offsets else None, realisations=3000 if offsets else None)  # fmt: skip
    return result, textbook.posterior(
        np.tile(ensemble.mean(axis=0), STEPS),
        np.kron(np.eye(STEPS), np.cov(ensemble.T)),
        rows.index.to_numpy(),
        rows["value"].to_numpy(),
        0.6**2 * np.eye(len(rows)) + 1e6 * free,
    )


@pytest.mark.parametrize(("offsets", "tolerance"), [(False, 1e-8), (True, 0.02)])
def test_answers_are_those_of_the_dense_posterior(offsets, tolerance):
    """Offsets are drawn, so they are right only to their sampling error."""
    result, exact = dense(offsets)
    change, box = in_time(*EARLY) - in_time(*LATE), in_space(BOX).values.ravel()
    series = np.eye(STEPS) - in_time(*LATE)
    cases = [
        ({"mean_over": BOX, "years": EARLY}, [(in_time(*EARLY), box)]),
        ({"mean_over": "global", "years": EARLY, "less_years": LATE}, [(change, in_space().values.ravel())]),
        ({"mean_over": BOX, "less_years": LATE}, [(step, box) for step in series]),
        ({"years": EARLY, "less_years": LATE}, [(change, cell) for cell in np.eye(35)]),
        ({"less_years": LATE}, [(step, cell) for step in series for cell in np.eye(35)]),
    ]  # fmt: skip
    for question, sums in cases:
        found = ask(result, **question)
        mean, sd = np.transpose([textbook.of_weighted_sum(*exact, *weights) for weights in sums])
        np.testing.assert_allclose(found["mean"].values.ravel(), mean, atol=tolerance / 10)
        np.testing.assert_allclose(found["sd"].values.ravel(), sd, rtol=tolerance)
        np.testing.assert_allclose(found["upper"] - found["lower"], 3.2897 * found["sd"], rtol=1e-3)


def test_draws_have_the_dense_covariance():
    result, (mean, covariance) = dense(True)
    drawn = draws(result, count=3000).values.reshape(3000, -1)
    sd = np.sqrt(covariance.diagonal())
    assert abs((drawn.mean(axis=0) - mean) / sd).max() < 4.5 / 3000**0.5
    misfit = (np.cov(drawn.T) - covariance) / np.outer(sd, sd)
    assert misfit.std() == pytest.approx(3000**-0.5, rel=0.15)
    assert abs(misfit).max() < 7 / 3000**0.5


def test_slow_bands_are_those_of_the_dense_posterior_with_their_fitted_parameters():
    result = result_of("calibrated, long steps")
    slow = from_variables(result).slow
    (errors,), root = slow.errors, result["covariance_root_t"].values.reshape(-1, 35).T
    windows, count = Windows(0, 1, 4), slow.observed.shape[1]
    to_steps = windows.interpolation(range(4)).toarray()
    of_columns = np.empty(count)
    for (first, _, end), autocorrelation in zip(slow.columns, slow.autocorrelations, strict=True):
        of_columns[first:end] = autocorrelation
    inflated = errors.white * errors.variance_inflation
    assert errors.variance_inflation.max() < 1.2
    _, covariance = textbook_smoother.posterior(
        slow.observed,
        of_columns,
        0 * inflated,
        np.tile(to_steps, (len(inflated.T), 1, 1)),
        inflated,
        errors.red * errors.variance_inflation.mean(axis=0),
        errors.autocorrelation,
        errors.offsets,
    )
    weights = np.outer([0.5, 0.5, 0, -1] @ to_steps, in_space(BOX).values.ravel() @ root).ravel()
    exact = np.sqrt(weights @ covariance.reshape(6 * count, -1) @ weights)
    found = ask(without_shortcuts(result), mean_over=BOX, years=[1901, 1911], less_years=1931)
    assert float(found["sd"]) == pytest.approx(exact, rel=2e-3)


@each_case
def test_each_steps_error_is_the_one_that_the_result_states(case):
    result = result_of(case)
    found = ask(without_shortcuts(result), mean_over=BOX)
    np.testing.assert_allclose(found["mean"], result["t_index"][:, 0])
    np.testing.assert_allclose(
        found["sd"], result["t_index_sd"][:, 0], rtol=0.01 if "," in case else 1e-6
    )


@each_case
def test_draws_agree_with_the_answers(case):
    result = result_of(case)
    drawn = draws(result, count=1200).compute()
    early, late = (drawn.sel(year=slice(*ends)).mean("year") for ends in (EARLY, LATE))
    other = {"lat": [-20, 0], "lon": [180, 210]}
    for question, values in [
        ({"years": EARLY, "less_years": LATE, "mean_over": other}, (early - late).dot(in_space(other))),
        ({"years": LATE, "mean_over": "global"}, late.dot(in_space())),
        ({"less_years": LATE, "mean_over": BOX}, (drawn - late).dot(in_space(BOX))),
    ]:  # fmt: skip
        found = ask(result, **question)
        assert (abs(values.mean("draw") - found["mean"]) < 0.12 * found["sd"] + 1e-9).all()
        np.testing.assert_allclose(values.std("draw"), found["sd"], rtol=0.08, atol=1e-6)
    # Where the prior is tapered or corrected, the cells' variance is matched only on average in time.
    for question, values in [({}, drawn), ({"years": EARLY, "less_years": LATE}, early - late)]:
        ratio = values.std("draw") / ask(result, **question)["sd"]
        assert float(ratio.mean()) == pytest.approx(1, abs=0.05)
        assert float(abs(ratio - 1).quantile(0.9)) < 0.2


@each_case
def test_a_draw_is_the_same_history_however_it_is_asked_for(case):
    result = result_of(case)
    maps = draws(result, count=40, seed=3)
    assert isinstance(maps.data, dask.array.Array)
    assert maps.dims == ("draw", "year", "lat", "lon")
    whole = maps.compute()
    xr.testing.assert_equal(
        draws(result, count=7, seed=3)[2:, 1:3, 4].compute(), whole[2:7, 1:3, 4]
    )
    for region in (None, BOX, {"lat": [0, 0], "lon": [150, 200]}):
        mean = draws(result, mean_over=region or "global", count=30, seed=3)
        np.testing.assert_allclose(mean, whole[:30].dot(in_space(region)), atol=1e-9)
    assert not np.allclose(draws(result, count=7, seed=4), whole[:7])


@each_case
def test_reference_years_give_the_error_of_the_change(case):
    changes = CASES[case](indices={"box": BOX}, reference_years=[1911, 1921])
    if case != "on instruments":  # whose result counts from the calibration years otherwise
        for key, region in (("t_sd", None), ("t_area_mean_sd", "global")):
            expected = ask(result_of(case), mean_over=region, less_years=[1911, 1921])["sd"]
            np.testing.assert_allclose(changes[key], expected, rtol=1e-6)
    of_reference = ask(changes, mean_over=BOX, years=[1911, 1921])
    assert [of_reference["mean"], of_reference["sd"]] == pytest.approx([0, 0], abs=1e-6)
    drawn = draws(changes, count=5).sel(year=slice(1911, 1921)).mean("year")
    np.testing.assert_allclose(drawn, 0, atol=1e-9)
    assert of_reference.attrs["baseline"] == "anomaly from the mean of 1911–1921 CE"


@pytest.mark.parametrize("case", ["reduced", "offsets", "calibrated, reduced", "on instruments"])
def test_a_year_less_itself_has_no_error(case):
    result = CASES[case](reference_years=[1912, 1912])
    for key, values in result.data_vars.items():
        if "_sd" in key and key.startswith("t_") and "year" in values.dims:
            assert float(values.sel(year=1912).max()) < 1e-6 < float(values.sel(year=1902).max()), (
                key
            )


@pytest.mark.parametrize("case", ["localised", "on instruments"])
def test_members_are_the_draws_and_may_outnumber_the_prior(case):
    result = CASES[case](members=80, seed=2)
    np.testing.assert_allclose(result["t_member"], draws(result, count=80, seed=2), atol=1e-9)


def test_an_answer_about_several_independent_steps_says_so():
    def caveats(case, years):
        return ask(result_of(case), mean_over="global", years=years).attrs["caveats"]

    assert "independent" in caveats("plain", EARLY)
    assert caveats("plain", 1905) == caveats("calibrated", EARLY) == ""
