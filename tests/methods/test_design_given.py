"""Designs on a reconstruction, against dense posterior covariances. All inputs are synthetic."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import paleocloud
from paleocloud import design_ensemble, reconstruct_kalman
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time.operator import EvolutionPrior
from paleocloud.kernels.time_slice import covariances
from tests import small_studies, synthetic
from tests.textbook import ensemble
from tests.textbook.reduced_space import Space

FIELD = synthetic.yearly_field(steps=80)
X, LAT, LON, AREA = synthetic.as_matrix(FIELD)
CELLS, MEAN = np.array([3, 17, 30, 41, 60]), {"field": "sst", "mean_over": "global"}
RUNS = FIELD[:6].rename(time="member").drop_vars("member")


def table(cells=CELLS, years=(1001, 1002, 1003), sd=0.5, **columns):
    rows = synthetic.sites_on(FIELD, np.array(cells)).merge(
        pd.DataFrame({"year": years}), how="cross"
    )
    values = 25 + np.random.default_rng(len(rows)).normal(size=len(rows))
    return rows.assign(value=values, sd=sd, units="degC", **columns)


def picked(design, **columns):
    cells = [
        np.flatnonzero((lat == LAT) & (lon == LON))[0]
        for lat, lon in zip(design["site_lat"].values, design["site_lon"].values, strict=True)
    ]
    return table(cells, **columns).assign(name=lambda rows: "new " + rows["name"])


def updated(p, cells, noise):
    for cell in cells:
        p = p - np.outer(p[cell], p[cell]) / (p[cell, cell] + noise)
    return p


def textbook(steps, target, noise, count):
    """`steps` are each one's covariance and its weight; `target` is (row, cell)."""

    def variance(picks):
        return sum(w * np.trace(target @ updated(p, picks, noise) @ target.T) for p, w in steps)

    picks = []
    for _ in range(count):
        picks.append(int(np.argmin([variance([*picks, cell]) for cell in range(len(LAT))])))
    return picks, np.sqrt([variance(picks[:k]) for k in range(count + 1)])


def from_stated(sd, stated):
    """A textbook's curve, starting from the sd that the reconstruction states. No record removes what
    the curve lacks, and it overstates its gains as it does its start."""
    stated = float(stated)
    return np.sqrt(sd**2 + stated**2 - sd[0] ** 2) if stated > sd[0] else sd * stated / sd[0]


def assert_is(design, picks, sd, rtol=1e-8):
    np.testing.assert_allclose([design["site_lat"], design["site_lon"]], [LAT[picks], LON[picks]])
    np.testing.assert_allclose(
        np.append(design["target_sd_before"], design["target_sd"]), sd, rtol=rtol
    )


@pytest.mark.parametrize("localisation_km", [None, 4000])
@pytest.mark.parametrize(
    ("target", "rows", "weights"),
    [
        ("sst", np.diag(AREA**0.5), [1 / 3] * 3),
        (MEAN | {"years": [1002, 1003]}, AREA[None], [0, 1 / 4, 1 / 4]),
        (MEAN | {"years": [1003, 1003], "less_ages": [949, 948]}, AREA[None], [1 / 4, 1 / 4, 1]),
    ],
)
def test_a_kalman_design_is_the_textbooks(target, rows, weights, localisation_km):
    records = table().query("not (year == 1002 and name == 'S1')")
    distance = ensemble.haversine_km(LAT[:, None], LON[:, None], LAT, LON)
    prior = np.cov(X) * (ensemble.gaspari_cohn(distance, localisation_km) if localisation_km else 1)
    seen = [CELLS, np.delete(CELLS, 1), CELLS]
    result = reconstruct_kalman(FIELD, records, localisation_km=localisation_km)
    design = design_ensemble(given=result, target=target, error=0.3, count=3)
    steps = [(updated(prior, cells, 0.25), w) for cells, w in zip(seen, weights, strict=True)]
    picks, sd = textbook(steps, rows, 0.09, 3)
    stated = sd[0]
    if localisation_km and target != "sst":  # the taper is not the prior of an area mean
        stated = paleocloud.ask(result, **target)["sd"]
    assert_is(design, picks, from_stated(sd, stated))
    without = [
        (updated(prior, cells[cells != 30], 0.25), w)
        for cells, w in zip(seen, weights, strict=True)
    ]
    with_and_without = from_stated(np.append(sd[0], textbook(without, rows, 1, 0)[1]), stated)
    assert design["record_worth"].sel(record="S2") == pytest.approx(np.ptp(with_and_without))
    assert design["sd_reduction"].max() == pytest.approx(
        float(design["target_sd_before"] - design["target_sd"][0])
    )


def test_a_reduced_space_design_narrows_the_kept_modes_and_keeps_its_promise():
    space, records = Space(X, AREA, 8), table(years=[1001])
    result = paleocloud.reconstruct_reduced_space(FIELD, records, modes=8)
    design = design_ensemble(result, target=MEAN, error=0.3, count=3)
    kept = AREA @ space.e @ (AREA[:, None] * space.e).T
    picks, sd = textbook([(updated(np.cov(X), CELLS, 0.25), 1)], kept[None], 0.09, 3)
    assert_is(design, picks, from_stated(sd, result["sst_area_mean_sd"][0]))
    again = paleocloud.reconstruct_reduced_space(
        FIELD, pd.concat([records, picked(design, years=[1001], sd=0.3)]), modes=8
    )
    assert float(again["sst_area_mean_sd"][0]) == pytest.approx(
        float(design["target_sd"][-1]), rel=0.05
    )


def test_a_time_slice_design_with_fixed_parameters_is_the_textbooks():
    fixed = {
        "process": "gaussian",
        "calibrate": False,
        "shrinkage": {"alpha": 0.4, "range_deg": 40},
    }
    result = paleocloud.reconstruct_time_slice(
        RUNS, table(years=[1001]), chains=1, draws=400, **fixed
    )
    members, lattice = X[:, :6].T[..., None], Lattice.around(LAT, LON, 10, 15, False)
    parameters = covariances.ShrinkageSet(0.4, [40], [45])
    prior = covariances.Shrinkage(
        covariances.ensemble_root(members), covariances.spread(members), lattice, parameters
    ).block(np.arange(64))
    design = design_ensemble(result, target=MEAN, error=0.3, count=4)
    picks, sd = textbook([(updated(prior, CELLS, 0.25), 1)], AREA[None], 0.09, 4)
    assert float(result["sst_area_mean_sd"]) == pytest.approx(sd[0], rel=0.1)
    assert_is(design, picks, from_stated(sd, result["sst_area_mean_sd"]))


def test_records_of_a_known_type_share_its_bias():
    records = pd.concat(
        [
            table(range(0, 64, 4), [1001], proxy="a"),
            table([9], [1001], proxy="b").assign(name="lone"),
        ]
    )
    result = paleocloud.reconstruct_time_slice(
        RUNS, records, chains=1, draws=100, shrinkage={"alpha": 0.4, "range_deg": 40}
    )
    typed, unbiased = (
        design_ensemble(result, target=MEAN, count=8, **keys)
        for keys in ({"proxy_type": "A"}, {"error": 0.5})
    )
    assert typed["target_sd_before"] == pytest.approx(float(result["sst_area_mean_sd"]), rel=0.3)
    assert typed["variance_explained"][-1] < 0.7 * unbiased["variance_explained"][-1]
    with pytest.raises(paleocloud.InputError, match=r"no record of 'uk'. Choose from: a, b"):
        design_ensemble(result, proxy_type="uk")


def test_the_space_time_operator_is_the_dense_prior():
    lattice, rng = Lattice.around(LAT[:20], LON[:20], 10, 15, False), np.random.default_rng(0)
    start, end, change = (
        s * lattice.spectrum(r, 30).ravel() for s, r in ((4, 70), (2, 70), (1, 30))
    )
    steps, eta, patterns = (
        np.array([0.3, 0.6]),
        np.array([0.5, 0.2]),
        rng.normal(size=(2, len(start))),
    )
    elapsed, count = np.append(0, np.cumsum(steps)), np.arange(3)
    free = np.kron(np.ones((3, 3)), np.diag(start)) + np.kron(
        np.minimum.outer(elapsed, elapsed), np.diag(change)
    )
    for pattern, variance in zip(patterns, eta, strict=True):
        free += np.kron(
            variance * np.minimum.outer(count, count) + 16 * np.outer(count, count),
            np.outer(pattern, pattern),
        )
    last = free[:, -len(start) :]
    tied = free - last @ np.linalg.solve(last[-len(start) :] + np.diag(end), last.T)
    to_cells = np.kron(
        np.eye(3), lattice.at_cells(np.eye(len(start)).reshape(-1, *lattice.shape)).T
    )
    dense, prior = (
        to_cells @ tied @ to_cells.T,
        EvolutionPrior(lattice, start, end, change, steps, patterns, eta),
    )
    np.testing.assert_allclose(prior.times(np.eye(60), np.arange(60)), dense, atol=1e-9)
    np.testing.assert_allclose(
        prior.local(np.array([[4, 24, 44]]))[0], dense[4::20, 4::20], atol=1e-9
    )


def test_a_short_record_informs_only_its_own_years():
    sites = synthetic.sites_on(FIELD, [10, 11]).assign(last_year=[1001, 1003], weight=[5, 1])
    design = design_ensemble(
        reconstruct_kalman(FIELD, table()),
        sites,
        target=MEAN | {"years": [1002, 1003]},
        error=0.3,
        count=1,
    )
    assert design["site"].values.tolist() == ["S1"]


def promised_and_found(seed):
    """The fall in the area mean's sd from six more records."""
    cells, rng = np.arange(0, 64, 7), np.random.default_rng(seed)
    truth = synthetic.as_matrix(synthetic.yearly_field(seed + 1, steps=80))[0]

    def measured(cells, label):
        values = truth[cells] + rng.normal(0, 0.5, (len(cells), 80))
        return table(cells, range(80)).assign(
            value=values.ravel(), name=lambda rows: label + rows["name"]
        )

    old = measured(cells, "old")
    result = reconstruct_kalman(FIELD, old, calibrate=True)
    design = design_ensemble(result, target=MEAN, error=0.5, count=6)
    new = [
        np.flatnonzero((lat == LAT) & (lon == LON))[0]
        for lat, lon in zip(design["site_lat"].values, design["site_lon"].values, strict=True)
    ]
    again = reconstruct_kalman(
        FIELD, pd.concat([old, measured(np.array(new), "new")]), calibrate=True
    )
    fall = result["sst_area_mean_sd"].mean() - again["sst_area_mean_sd"].mean()
    return float(design["target_sd_before"] - design["target_sd"][-1]), float(fall)


def test_a_calibrated_reconstruction_keeps_the_promise():
    """On average, since each reconstruction fits its parameters afresh."""
    promised, found = np.mean([promised_and_found(seed) for seed in range(5)], axis=0)
    assert found == pytest.approx(promised, rel=0.15)


@pytest.mark.parametrize("method", ["kalman", "space-time"])
def test_a_published_result_is_designed_on_and_reported(method, run, tmp_path):
    small_studies.write_inputs(tmp_path)
    past = run(small_studies.study(method, tmp_path))
    target = {"field": past.attrs["variables"], "mean_over": "global", "ages": [2000, 1000]}
    settings = {"target": target, "error": 0.5, "count": 2}
    design = run({"name": "next", "design": {"given": method} | settings}, report=True)
    np.testing.assert_allclose(design["target_sd"], design_ensemble(past, **settings)["target_sd"])
    assert design.attrs["given_run"] == past.attrs["run_id"]
    assert design["target_sd"][-1] < design["target_sd_before"]


def test_a_result_of_format_1_says_what_to_run_again(tmp_path):
    shutil.unpack_archive(
        Path(__file__).parents[1] / "fixtures/store-v1.tar.xz", tmp_path, filter="data"
    )
    with pytest.raises(paleocloud.InputError, match=r"kalman does not hold .* Run its study again"):
        paleocloud.run({"name": "next", "design": {"given": "kalman", "error": 1}}, tmp_path)


def test_a_calibrated_result_of_format_3_gives_the_design_that_it_gave_then(tmp_path):
    archive = Path(__file__).parents[1] / "fixtures/calibrated-v3.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    result = paleocloud.open_result(tmp_path, "calibrated")
    design = design_ensemble(result, target=MEAN | {"years": [1001, 1030]}, error=0.5, count=1)
    found = [design["target_sd_before"].item(), design["target_sd"].item()]
    assert found == pytest.approx([0.17208657, 0.14227925])
