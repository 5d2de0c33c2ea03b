import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import paleocloud
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design import tally
from paleocloud.kernels.design.greedy import Rules
from paleocloud.kernels.design.own_picks import picker
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.stations import gaussianised
from tests import synthetic
from tests.textbook.ensemble import draw_samples
from tests.textbook.stations import one_realisation

FIELD = synthetic.yearly_field()
X, _, _, AREA = synthetic.as_matrix(FIELD)


def on_cells(variable):
    return variable.stack(cell=["lat", "lon"]).dropna("cell").values


@pytest.mark.parametrize(
    ("turns", "error", "existing", "replicates", "weighted"),
    [
        (1, 0.3, (), True, False),
        (1, 0.01, (5, 2000), False, True),
        (2, 1.5, (7,), True, False),
        (2, 0.1, (), False, False),
    ],
)
def test_every_realisation_makes_the_textbooks_picks(turns, error, existing, replicates, weighted):
    """Neighbours on so smooth a field differ by less than single precision can tell."""
    rng, variables = np.random.default_rng(0), []
    for _ in range(turns):
        x = synthetic.smooth_noise(rng, 40, 50, 50, scale=6).reshape(40, -1).T
        x = anomalies(np.vstack([x, x + 1e-6 * rng.normal(size=x.shape)]))
        variables.append((x, x[:1500].mean(axis=0), np.full(len(x), error**2)))
    weight = rng.choice([0, 0.5, 1], 5000) if weighted else np.ones(5000)
    rules = Rules(weight, np.ones(5000), existing, replicates=replicates)
    problems = [Problem(j[None], x, noise) for x, j, noise in variables]
    picks, explained = picker(problems, rules, 12)(Bootstrap(30, 20, 1).samples(range(30), 40))
    for r, sample in enumerate(draw_samples(1, 30, 40, 20)):
        expected, variance = one_realisation(variables, sample, 12, existing, replicates, weight)
        assert picks[r].tolist() == expected
        np.testing.assert_allclose(explained[r, :, 1:].T, variance, atol=1e-7)


def test_the_result_summarises_the_textbooks_realisations():
    result = paleocloud.design_stations(
        FIELD, error_fraction=0.2, count=9, realisations=620, explain=0.8, seed=2
    )
    variable = [(X, AREA @ X, 0.2 * X.var(axis=1, ddof=1))]
    picks, explained = zip(
        *(one_realisation(variable, s, 9) for s in draw_samples(2, 620, 30, 20)), strict=True
    )
    explained = np.array(explained)[..., 0]
    first = int((explained.mean(axis=0) >= 0.8).argmax()) + 1
    assert 1 < result.attrs["picks_counted"] == first < 9
    frequency = np.mean([np.isin(np.arange(len(X)), own[:first]) for own in picks], axis=0)
    np.testing.assert_allclose(on_cells(result.sst_frequency), frequency)
    assert on_cells(result.sst_percentile)[frequency.argmax()] == 100
    gains = np.quantile(np.diff(explained, prepend=0), result["quantile"], axis=0)
    np.testing.assert_allclose(result.sst_gain_quantile, gains, rtol=1e-3)
    np.testing.assert_allclose(result.sst_explained_mean, explained.mean(axis=0))
    np.testing.assert_allclose(
        result.variance_explained, one_realisation(variable, np.arange(30), 9)[1][:, 0]
    )


def test_two_variables_pick_in_turn_around_existing_stations():
    rain = synthetic.yearly_field(5, name="rain")
    y = synthetic.as_matrix(rain)[0]
    existing = synthetic.sites_on(FIELD, [10]).assign(existing=True)
    target = [{"field": "sst", "error": 0.3}, {"field": "rain", "snr": 2}]
    result = paleocloud.design_stations(
        {"sst": FIELD, "rain": rain},
        existing,
        target=target,
        count=6,
        realisations=0,
        replicates=False,
    )
    variables = [(X, AREA @ X, np.full(len(X), 0.09)), (y, AREA @ y, y.var(axis=1, ddof=1) / 4)]
    picks, explained = one_realisation(variables, np.arange(30), 6, [10], replicates=False)
    np.testing.assert_array_equal(result.site_lon, synthetic.sites_on(FIELD, picks)["lon"])
    np.testing.assert_allclose(result.variance_explained, explained.mean(axis=1))
    assert np.flatnonzero(on_cells(result.rain_frequency)).tolist() == sorted(
        picks[1 : result.attrs["picks_counted"] : 2]
    )


def test_masks_limit_the_candidates_or_the_whole_field(study, run):
    east = xr.ones_like(FIELD[0]).drop_vars("time") * (FIELD.lon > 200)
    east.to_dataset(name="mask").to_netcdf(study.with_name("east.nc"))
    method = ("design.method=stations", "design.candidates=cells")
    limited, cut = (
        run(study, *method, "design.mask=east.nc"),
        run(study, *method, "fields.sst.mask=east.nc"),
    )
    assert limited.sst_frequency.sel(lon=slice(0, 200)).max() == 0
    assert cut.sst_frequency.sel(lon=slice(0, 200)).isnull().all()
    assert cut.variance_explained[-1] > limited.variance_explained[-1]


def test_the_gaussian_transform_keeps_ranks_and_variance_and_removes_skew():
    skewed = np.random.default_rng(0).lognormal(size=(3, 64))
    normal = gaussianised(skewed)
    np.testing.assert_array_equal(normal.argsort(), skewed.argsort())
    np.testing.assert_allclose(normal.var(axis=1), skewed.var(axis=1))
    np.testing.assert_allclose(stats.skew(normal, axis=1), 0, atol=1e-12)
    settings = {"snr": 3, "count": 4, "realisations": 0}
    transformed = paleocloud.design_stations(FIELD, gaussian=True, **settings)
    z = gaussianised(X)
    expected = one_realisation([(z, AREA @ z, z.var(axis=1, ddof=1) / 9)], np.arange(30), 4)[1][
        :, 0
    ]
    np.testing.assert_allclose(transformed.variance_explained, expected)


def test_a_sweep_is_compared_by_the_rank_correlation_of_coarse_maps():
    settings = {"count": 5, "realisations": 100, "coarsen_deg": 30}
    swept = paleocloud.design_stations(
        FIELD, error=0.3, sweep={"error": [0.3], "years": [[1951, 1968]]}, **settings
    )
    early = paleocloud.design_stations(FIELD[:18], error=0.3, **settings)
    maps = (r.sst_frequency_coarse.values.ravel() for r in (swept, early))
    np.testing.assert_allclose(
        swept.sst_sweep_rank_correlation, [1, stats.spearmanr(*maps, nan_policy="omit")[0]]
    )


def test_binned_quantiles_follow_numpys():
    values, fractions = np.random.default_rng(0).beta(0.3, 2, (7, 3)), tally.Fractions((3,))
    fractions.add(values[:4])
    fractions.add(values[4:])
    np.testing.assert_allclose(
        fractions.quantiles([0.05, 0.5]), np.quantile(values, [0.05, 0.5], axis=0), rtol=6e-4
    )


def test_colorados_stations_match_the_textbook_on_their_own_annual_values(data, run):
    path = data / "stations/colorado-monthly.csv.gz"
    field = {"path": str(path), "variable": "tmax", "years": [1961, 1990]}
    design = {"method": "stations", "error": 0.22, "count": 6, "realisations": 200}
    result = run({"name": "co", "fields": {"tmax": field}, "design": design}, report=True)
    rows = (
        pd.read_csv(path, dtype={"name": str}).query("1961 <= year <= 1990").dropna(subset="tmax")
    )
    rows["anomaly"] = rows["tmax"] - rows.groupby(["name", "month"])["tmax"].transform("mean")
    years = rows.groupby(["name", "year"])["anomaly"].agg(["mean", "count"]).query("count >= 9")
    table = years["mean"].unstack().dropna()
    x = table.to_numpy()
    picks, explained = one_realisation(
        [(x, x.mean(axis=0), np.full(len(x), 0.22**2))], np.arange(30), 6
    )
    assert result.site.values.tolist() == table.index[picks].tolist()
    np.testing.assert_allclose(result.variance_explained, explained[:, 0])
    assert sorted(result.tmax_frequency.dropna("station").station.values) == table.index.tolist()


def test_a_station_table_and_a_grid_are_compared_at_the_stations(tmp_path, run):
    other = (FIELD + 0.7 * synthetic.yearly_field(5)).assign_attrs(units="degC").rename("sst") - 17
    other.to_netcdf(tmp_path / "grid.nc")
    rows = FIELD.to_dataframe().dropna().reset_index().rename(columns={"time": "year"})
    rows.assign(name=rows["lat"].astype(str) + "/" + rows["lon"].astype(str)).to_csv(
        tmp_path / "stations.csv", index=False
    )
    paths = [str(tmp_path / name) for name in ("stations.csv", "grid.nc")]
    design = {"method": "stations", "error": 0.4, "count": 3, "realisations": 20, "coarsen_deg": 5}
    fields = {"sst": {"path": paths, "members": "paths"}}
    result = run({"name": "sets", "seed": 0, "fields": fields, "design": design})
    expected = []
    for x, area in ((X, np.full(len(X), 1 / len(X))), (synthetic.as_matrix(other)[0], AREA)):
        variable = [(x, area @ x, np.full(len(x), 0.16))]
        picks = [one_realisation(variable, s, 3)[0] for s in draw_samples(0, 20, 30, 20)]
        expected.append([np.mean([cell in own for own in picks]) for cell in range(len(X))])
    boxes = result.sst_member_frequency_coarse.stack(box=["lat_coarse", "lon_coarse"]).dropna("box")
    assert result.member.values.tolist() == ["stations", "grid"]
    np.testing.assert_allclose(boxes, expected)
    np.testing.assert_allclose(
        result.sst_member_rank_correlation, [1, stats.spearmanr(*expected).statistic]
    )
