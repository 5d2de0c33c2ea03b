import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import paleocloud
from paleocloud.kernels import scores
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.linear import ages
from paleocloud.methods.linear import chunking
from tests import synthetic
from tests.textbook import ensemble, kalman
from tests.textbook.reduced_space import Space

FIELD = synthetic.yearly_field(steps=40)
X, LAT, LON, AREA = synthetic.as_matrix(FIELD)
CELLS = np.array([3, 17, 17, 30, 41, 52, 60])
RHO = ensemble.gaspari_cohn(
    ensemble.haversine_km(LAT[:, None], LON[:, None], LAT[CELLS], LON[CELLS]), 4000
)
YEARS = range(1001, 1009)


def records(seed=0):
    """Gaps, an empty year, unequal errors, and two records in one cell."""
    rng = np.random.default_rng(seed)
    rows = (
        synthetic.sites_on(FIELD, CELLS)
        .reset_index()
        .merge(pd.DataFrame({"year": YEARS}), how="cross")
    )
    rows = rows.assign(value=25 + rng.normal(size=len(rows)), sd=rng.uniform(0.2, 1, len(rows)))
    return rows[(rng.random(len(rows)) < 0.75) & (rows["year"] != 1004)]


def on_cells(variable):
    return variable.stack(cell=["lat", "lon"]).isel(cell=FIELD[0].notnull().values.ravel()).values


def by_the_book(rows, localised=False, x=X, observed=X):
    found = []
    for year in YEARS:
        now = rows[rows["year"] == year]
        used = now["index"].to_numpy()
        tapers = (RHO[:, used], RHO[CELLS[used]][:, used]) if localised else (1, 1)
        found.append(
            kalman.update(x, observed[CELLS[used]], now["sd"] ** 2, now["value"].to_numpy(), tapers)
        )
    return np.moveaxis(found, 1, 0)


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(chunking, "STEPS_A_CHUNK", 3)


def test_reduced_space_equals_the_textbook_on_merged_records():
    rows, space = records(), Space(X, AREA, 5)
    result = paleocloud.reconstruct_reduced_space(FIELD, rows, modes=5)
    for i, year in enumerate(YEARS):
        now = rows[rows["year"] == year].assign(
            cell=lambda r: CELLS[r["index"]], w=lambda r: r["sd"] ** -2
        )
        merged = now.assign(total=now["w"] * now["value"]).groupby("cell")[["w", "total"]].sum()
        cells, noise = merged.index.to_numpy(), 1 / merged["w"].to_numpy()
        mean, sd = space.reconstruct(cells, noise, merged["total"].to_numpy() * noise)
        np.testing.assert_allclose(
            [on_cells(result.sst_mean)[i], on_cells(result.sst_sd_modes)[i]], [mean, sd], atol=1e-9
        )
        whole = space.whole_error(cells, noise)
        np.testing.assert_allclose(on_cells(result.sst_sd)[i] ** 2, np.diag(whole))
        assert result.sst_area_mean_sd[i] ** 2 == pytest.approx(AREA @ whole @ AREA)
        assert result.sst_area_mean_sd_modes[i] ** 2 == pytest.approx(
            space.error(cells, noise, AREA)
        )
        np.testing.assert_allclose(result.amplitude_sd[i] ** 2, np.diag(space.p(cells, noise)))
    np.testing.assert_allclose(
        on_cells(result.sst_truncation_sd) ** 2, space.e_rest**2 @ space.lam_rest
    )
    assert (on_cells(result.eof) @ AREA > 0).all()
    assert result.sst_mean.isel(lat=0, lon=0).isnull().all()


@pytest.mark.parametrize("localised", [False, True])
def test_kalman_equals_the_textbook_for_two_fields(localised):
    other, rows = (synthetic.yearly_field(1, steps=40) + FIELD) / 2, records()
    settings = {
        "field": ["sst", "z"],
        "localisation_km": 4000 if localised else None,
        "indices": {"enso": "nino34"},
    }
    result = paleocloud.reconstruct_kalman({"sst": FIELD, "z": other}, rows, **settings)
    for name, x in (("sst", X), ("z", synthetic.as_matrix(other)[0])):
        got = [on_cells(result[f"{name}_mean"]), on_cells(result[f"{name}_sd"])]
        np.testing.assert_allclose(got, by_the_book(rows, localised, x), atol=1e-9)
        np.testing.assert_allclose(result[f"{name}_area_mean"], got[0] @ AREA)
    box = result.sst_mean.sel(lat=slice(-5, 5), lon=slice(190, 240))
    np.testing.assert_allclose(result.sst_index[:, 0], box.mean(["lat", "lon"]))


def test_members_outnumber_the_prior_and_are_drawn_afresh_in_each_step():
    result = paleocloud.reconstruct_kalman(FIELD, records(), members=1000)
    errors = on_cells((result.sst_member - result.sst_mean) / result.sst_sd)
    assert abs(errors.mean(axis=0)).max() < 4.5 / np.sqrt(1000)
    np.testing.assert_allclose(errors.std(axis=0), 1, atol=0.1)
    assert abs((errors[:, 0] * errors[:, 1]).mean()) < 0.05
    np.testing.assert_allclose(
        (on_cells(result.sst_member) @ AREA).std(axis=0), result.sst_area_mean_sd, rtol=0.1
    )


@pytest.mark.parametrize("localised", [False, True])
def test_realisations_mix_the_textbooks_posteriors(localised):
    rows = records().assign(age_sd=1.0)
    settings = {
        "realisations": 6,
        "sample_size": 25,
        "proxy_fraction": 0.7,
        "localisation_km": 4000 if localised else None,
    }
    result = paleocloud.reconstruct_kalman(
        FIELD, rows, seed=2, bin_errors="independent", **settings
    )
    drawn = ages.draw_years(
        rows["year"].to_numpy(float),
        np.ones(len(rows)),
        rows["index"].to_numpy(),
        None,
        [generator(2, 3, i) for i in range(6)],
    )
    each = []
    for i, sample in enumerate(ensemble.draw_samples(2, 6, 40, 25)):
        own = rows.assign(year=np.round(drawn[i]))
        own = own[own["index"].isin(generator(2, 4, i).permutation(7)[:5])]
        each.append(by_the_book(own, localised, X[:, sample], X[:, sample]))
    mean, sd = np.moveaxis(each, 1, 0)
    np.testing.assert_allclose(on_cells(result.sst_mean), mean.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(on_cells(result.sst_sd_realisations), mean.std(axis=0), atol=1e-7)
    np.testing.assert_allclose(
        on_cells(result.sst_sd) ** 2, (sd**2).mean(axis=0) + mean.var(axis=0), atol=1e-9
    )


@pytest.mark.parametrize(("bin_errors", "sd"), [("independent", 0.2**0.5), ("shared", 0.4**0.5)])
def test_samples_in_one_step_merge_by_inverse_variance(bin_errors, sd):
    place, period = {"name": "a", "lat": 5, "lon": 200}, {"ages": [2000, 1000], "step": 1000}
    two = pd.DataFrame(place | {"age": [1600, 2400], "value": [24, 29], "sd": [0.5, 1]})
    one = pd.DataFrame(place | {"age": [2000], "value": 25, "sd": sd})
    a, b = (
        paleocloud.reconstruct_kalman(FIELD, rows, bin_errors=bin_errors, **period)
        for rows in (two, one)
    )
    xr.testing.assert_allclose(a[["sst_mean", "sst_sd"]], b[["sst_mean", "sst_sd"]])
    assert a.age.values.tolist() == [2000, 1000]


def test_a_calibrated_record_equals_one_with_its_regression_given():
    raw = 3 - 0.2 * X[17] + np.random.default_rng(0).normal(0, 0.05, 40)
    rows = pd.DataFrame(
        {
            "name": "coral",
            "lat": LAT[17],
            "lon": LON[17],
            "year": FIELD.time,
            "value": raw,
            "units": "permil",
        }
    )
    fit = stats.linregress(X[17], raw)
    # The slope's own error adds a part in 40 to the variance.
    error = (raw - fit.intercept - fit.slope * X[17]).std(ddof=2) * np.sqrt(1 + 1 / 40)
    fitted = paleocloud.reconstruct_kalman(FIELD, rows)
    given = paleocloud.reconstruct_kalman(
        FIELD,
        rows,
        linear={"coral": {"slope": fit.slope, "intercept": fit.intercept, "error": error}},
    )
    xr.testing.assert_allclose(
        fitted[["sst_mean", "sst_sd"]], given[["sst_mean", "sst_sd"]], rtol=1e-3
    )
    shifted = paleocloud.reconstruct_kalman(
        {"sst": FIELD, "obs": FIELD - 25}, rows, calibration="obs"
    )
    xr.testing.assert_allclose(shifted.sst_mean, fitted.sst_mean)


def test_calibration_finds_the_season_that_a_record_senses(study, run):
    field = synthetic.monthly_field(years=30)
    field.to_netcdf(study.with_name("sst.nc"))
    summer = (
        field.sel(lat=5, lon=200, time=field.time.dt.month.isin([6, 7, 8]))
        .groupby("time.year")
        .mean()
    )
    rows = {
        "name": "tree",
        "lat": 5,
        "lon": 200,
        "year": summer.year,
        "value": 2 * summer,
        "units": "mm",
    }
    pd.DataFrame(rows).to_csv(study.with_name("p.csv"), index=False)
    settings = {"method": "kalman", "seasons": ["dec-feb", "jun-aug"]}
    result = run(
        {
            "name": "s",
            "fields": {"sst": {"path": study.with_name("sst.nc")}},
            "proxies": {"path": study.with_name("p.csv")},
            "reconstruct": settings,
        }
    )
    assert result.record_season.values.tolist() == ["jun-aug"]
    assert result.record_slope[0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(("month", "southern"), [("local", 1), ("august", 7)])
def test_summer_offsets_come_off_each_record_by_its_own_summer(month, southern):
    grid = {
        "month": np.arange(12),
        "lat": np.arange(-30.0, 31, 2),
        "lon": np.arange(-240.0, -60, 2),
    }
    cycle = np.array([1.0, 4, 1, 0, 0, 0, 0, -3, 0, 0, 0, 0])
    climatology = xr.DataArray(
        20 + cycle[:, None, None] + np.zeros((12, 31, 90)), grid, tuple(grid)
    )
    level = np.average(cycle, weights=[31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    rows = records()
    summer = rows["index"].isin([0, 2, 5])
    offset = np.where(summer, np.where(rows["lat"] < 0, cycle[southern], cycle[7]), level)
    absolute = rows.assign(
        value=rows["value"] - 5 + offset, season=np.where(summer, "summer", "annual")
    )
    got = paleocloud.reconstruct_reduced_space(
        FIELD - 25, absolute, climatology=climatology, summer_month=month
    )
    xr.testing.assert_allclose(
        got.sst_mean, paleocloud.reconstruct_reduced_space(FIELD, rows).sst_mean - 5 + level
    )


def test_withheld_records_and_the_instrumental_field_score_as_the_textbook_does():
    rows, truth = records(), synthetic.yearly_field(3, steps=8).assign_coords(time=list(YEARS))
    result = paleocloud.reconstruct_kalman(
        {"sst": FIELD, "obs": truth}, rows, validate={"folds": 6, "field": "obs"}
    )
    own = rows[rows["index"] == 1]
    mean, sd = by_the_book(rows[~rows["index"].isin([1, 2])])[:, own["year"] - 1001, 17]
    sd = np.hypot(sd, own["sd"].to_numpy())
    assert result.withheld_correlation[1] == pytest.approx(np.corrcoef(own["value"], mean)[0, 1])
    assert result.withheld_ce[1] == pytest.approx(
        1 - np.mean((own["value"] - mean) ** 2) / own["value"].var(ddof=0)
    )
    assert result.withheld_crps[1] == pytest.approx(
        scores.normal_crps(own["value"].to_numpy(), mean, sd).mean()
    )
    np.testing.assert_allclose(
        on_cells(result.instrumental_correlation),
        on_cells(xr.corr(truth.rename(time="year"), result.sst_mean, "year")),
    )


def test_intervals_and_amplitudes_are_consistent_when_the_prior_is_right():
    field, rng = synthetic.yearly_field(steps=3000), np.random.default_rng(0)
    rows = synthetic.sites_on(FIELD, CELLS).merge(pd.DataFrame({"year": range(1000)}), how="cross")
    values = synthetic.as_matrix(field)[0][CELLS, 2000:].ravel()
    result = paleocloud.reconstruct_reduced_space(
        field[:2000],
        rows.assign(value=values + rng.normal(0, 0.5, 7000), sd=0.5),
        modes=4,
        validate={},
    )
    assert 0.88 < result.withheld_coverage_all < 0.92
    np.testing.assert_allclose(result.mode_variance_reconstructed, result.mode_variance, rtol=0.15)
    assert result.eof_congruence[0, 0] > 0.95


@pytest.mark.parametrize(
    ("field", "change", "settings", "message"),
    [
        (FIELD - 25, {}, {}, "look absolute, and the field like anomalies.*climatology"),
        (FIELD, {"value": 0.3}, {}, "look like anomalies"),
        (FIELD, {"value": 298}, {}, "kelvin"),
        (FIELD, {"sd": -1}, {}, "negative"),
        (FIELD, {"sd": np.nan}, {}, "without an error"),
        (FIELD, {"units": "permil"}, {}, "in permil"),
        (FIELD, {}, {"years": [1500, 1600]}, "no sample in the period.*run from 1001 to 1008"),
        (FIELD, {"lat": 80}, {}, "no record is left: too far"),
    ],
)
def test_bad_proxies_stop_with_the_cause_named(field, change, settings, message):
    with pytest.raises(paleocloud.InputError, match=message):
        paleocloud.reconstruct_reduced_space(
            field.assign_attrs(units="degC"), records().assign(**change), **settings
        )


def test_records_in_kelvin_are_converted():
    rows = records()
    kelvin = paleocloud.reconstruct_kalman(
        FIELD, rows.assign(value=rows["value"] + 273.15, units="K")
    )
    xr.testing.assert_allclose(kelvin.sst_mean, paleocloud.reconstruct_kalman(FIELD, rows).sst_mean)


def test_workers_write_what_memory_holds_on_two_grids_and_it_exports(study, run, cli):
    coarse = synthetic.yearly_field(1, 40, synthetic.LAT[::2], synthetic.LON[::2], name="z")
    for name, field in (("sst", FIELD), ("z", coarse)):
        field.to_netcdf(f"{name}.nc")
    records().to_csv("p.csv", index=False)
    settings = {"field": ["sst", "z"], "members": 2, "realisations": 3, "proxy_fraction": 0.8}
    fields = {name: {"path": f"{name}.nc"} for name in ("sst", "z")}
    stored = run(
        {
            "name": "k",
            "fields": fields,
            "proxies": {"path": "p.csv"},
            "reconstruct": {"method": "kalman"} | settings,
        },
        report=True,
    )
    xr.testing.assert_allclose(
        stored,
        paleocloud.reconstruct_kalman({"sst": FIELD, "z": coarse}, "p.csv", **settings)[
            list(stored)
        ],
        atol=1e-9,
    )
    assert stored.z_mean.dims == ("year", "lat_z", "lon_z")
    assert [
        cli("export", "k", f"out.{end}", "--store", "store")[0] for end in ("csv", "nc", "geojson")
    ] == [0, 0, 0]
    np.testing.assert_allclose(
        pd.read_csv("out.csv")["sst_mean"], on_cells(stored.sst_mean).ravel()
    )
    xr.testing.assert_equal(xr.load_dataset("out.nc").z_member, stored.z_member)
