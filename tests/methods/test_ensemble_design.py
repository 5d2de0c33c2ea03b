import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from tests import synthetic
from tests.textbook import ensemble as textbook

FIELDS = {
    "sst": synthetic.yearly_field(0),
    "sss": (synthetic.yearly_field(1) + 0.5 * synthetic.yearly_field(0)).assign_attrs(units="psu"),
}
RNG = np.random.default_rng(7)
EXISTING = np.isin(np.arange(12), [2, 7, 9])
SHORT = {"first_year": [1951, 1960, 1970, np.nan] * 3, "last_year": [1972, np.nan, 1980] * 4}
NINO34 = {"field": "sst", "mean_over": "nino34"}
CASES = {
    "plain": ({}, {}),
    "whole record": ({"realisations": 0}, {}),
    "error": ({"snr": None, "error": 0.3}, {}),
    "errors by site": ({}, {"snr": [1, np.nan, np.nan] * 4, "error": [np.nan, 0.4, np.nan] * 4}),
    "existing": ({}, {"existing": EXISTING}),
    "no replicates": ({"replicates": False, "count": 20}, {"existing": EXISTING}),
    "weights and costs": ({}, {"weight": RNG.uniform(0.2, 1, 12), "cost": RNG.uniform(1, 3, 12)}),
    "budget": ({"count": None, "budget": 11}, {"cost": RNG.uniform(1, 3, 12)}),
    "joint": ({"target": ["sst", "sss"]}, {}),
    "weighted joint": ({"target": ["sst", {"field": "sss", "weight": 4}]}, {}),
    "index": ({"target": NINO34}, {}),
    "index and field": ({"target": [NINO34, "sss"]}, {}),
    "coral": ({"proxy_model": "coral-d18o", "snr": None, "error": 0.1}, {}),
    "own slopes": (
        {"proxy_model": "coral-d18o"},
        {"a1": [-0.3, np.nan] * 6, "a2": [np.nan, 0.1] * 6},
    ),
    "Sr/Ca": ({"proxy_model": "coral-srca", "snr": None, "error": 0.05}, {}),
    "linear": ({"proxy_model": "linear", "a1": 3, "snr": None, "error": 1}, {}),
    "record lengths": ({}, SHORT | {"existing": EXISTING}),
}


def by_the_book(sites, settings, seed):
    """From the raw arrays, sharing no code with the package."""
    table = sites.reindex(columns=[*{*sites, "snr", "error", "a1", "a2", *SHORT}])
    lat, lon = (x.ravel() for x in np.meshgrid(synthetic.LAT, synthetic.LON, indexing="ij"))
    valid = ~np.isnan(FIELDS["sst"].values[0].ravel())
    lat, lon = lat[valid], lon[valid]
    x = {name: f.values.reshape(len(f), -1).T[valid] for name, f in FIELDS.items()}
    cell = [textbook.haversine_km(a, b, lat, lon).argmin() for a, b in sites[["lat", "lon"]].values]
    model = settings.get("proxy_model", "direct")
    a1 = {"direct": 1, "linear": 3, "coral-srca": -0.06, "coral-d18o": -0.22}[model]
    y = table["a1"].fillna(a1).values[:, None] * x["sst"][cell]
    if model == "coral-d18o":
        slope = np.where(table["lat"] < -5, 0.45, 0.27)
        y += table["a2"].fillna(pd.Series(0.97002 * slope)).values[:, None] * x["sss"][cell]
    spread = y.std(axis=1, ddof=1)
    error = table["error"].fillna(spread / table["snr"])
    error = error.fillna(settings.get("error") or pd.Series(spread / settings["snr"])).values

    rows, areas, tapers = [], [], []
    width = settings["localisation_km"]
    rho = textbook.gaspari_cohn(
        textbook.haversine_km(lat[:, None], lon[:, None], lat[cell], lon[cell]), width or 1
    )
    targets = settings.get("target", ["sst"])
    for target in targets if isinstance(targets, list) else [targets]:
        target = {"field": target} if isinstance(target, str) else target
        j, w, taper = x[target["field"]], np.cos(np.radians(lat)), rho
        if "mean_over" in target:
            w = w * (abs(lat) <= 5) * (lon >= 190) * (lon <= 240)
            j, w, taper = (w @ j / w.sum())[None], np.ones(1), np.ones((1, len(cell)))
        rows.append(j)
        areas.append(target.get("weight", 1) * w / (w @ j.var(axis=1, ddof=1)))
        tapers.append(taper)
    years = FIELDS["sst"].time.values
    first, last = table["first_year"].fillna(0).values, table["last_year"].fillna(9999).values
    realisations = [
        textbook.Realisation(
            np.vstack(rows),
            np.concatenate(areas),
            y,
            error**2,
            sample,
            (np.vstack(tapers), rho[cell]) if width else None,
            (years >= first[:, None]) & (years <= last[:, None]) if "first_year" in sites else None,
        )
        for sample in textbook.draw_samples(seed, settings["realisations"], len(years), 20)
    ]
    return textbook.design(
        realisations,
        settings["count"] or np.inf,
        np.flatnonzero(sites.get("existing", False)).tolist(),
        np.asarray(sites.get("weight", 1)),
        np.asarray(sites.get("cost", 1)),
        settings.get("budget", np.inf),
        settings.get("replicates", True),
    )


def assert_as_in_the_book(sites, settings, tolerance):
    settings = {"snr": 0.5, "count": 9, "realisations": 53, "localisation_km": None} | settings
    result = paleocloud.design_ensemble(FIELDS, sites, seed=5, **settings)
    picks, explained = by_the_book(sites, settings, 5)
    assert result.site.values.tolist() == sites["name"][picks].tolist()
    ours = np.append(result.variance_explained_existing, result.variance_explained)
    np.testing.assert_allclose(ours, explained, rtol=0, atol=tolerance)
    return result


@pytest.mark.parametrize("localisation_km", [None, 4000])
@pytest.mark.parametrize("case", CASES)
def test_each_option_gives_the_textbooks_picks_and_variance(case, localisation_km):
    settings, columns = CASES[case]
    sites = synthetic.site_table().assign(**columns)
    assert_as_in_the_book(sites, settings | {"localisation_km": localisation_km}, 1e-10)


def test_more_sites_than_time_steps_are_solved_in_ensemble_space():
    result = assert_as_in_the_book(synthetic.site_table(count=45), {"count": 25}, 1e-10)
    assert result.attrs["form"] == "ensemble-space"


def test_single_precision_keeps_the_textbooks_picks_over_a_long_design(streamed):
    assert_as_in_the_book(
        synthetic.site_table(count=45), {"count": 100, "localisation_km": 4000}, 1e-6
    )


@pytest.mark.parametrize("case", ["no replicates", "budget", "index and field", "whole record"])
def test_streaming_gives_the_textbooks_picks_and_variance(case, streamed):
    settings, columns = CASES[case]
    sites = synthetic.site_table().assign(**columns)
    assert_as_in_the_book(sites, settings | {"localisation_km": 2000}, 1e-6)


@pytest.mark.parametrize("localisation_km", [None, 4000])
def test_ties_go_to_the_site_listed_first(localisation_km):
    twins = pd.DataFrame({"name": list("dcba"), "lat": [5, 5.1, 4.9, 5.2], "lon": 200})
    result = paleocloud.design_ensemble(
        FIELDS["sst"], twins, snr=1, count=4, replicates=False, localisation_km=localisation_km
    )
    assert result.site.values.tolist() == list("dcba")


def test_n_replicates_of_a_lone_cell_explain_what_algebra_says():
    cell = FIELDS["sst"].isel(lat=[3], lon=[5])
    site = pd.DataFrame({"name": ["a"], "lat": cell.lat.values, "lon": cell.lon.values})
    result = paleocloud.design_ensemble(cell, site, snr=0.5, count=6, realisations=0)
    n = np.arange(1, 7)
    np.testing.assert_allclose(result.variance_explained, n / (n + 4))
    assert result.replicate.values.tolist() == n.tolist()


def test_a_callable_proxy_model_equals_the_built_in_one():
    sites, settings = synthetic.site_table(), {"error": 0.1, "realisations": 10}
    called = paleocloud.design_ensemble(
        FIELDS, sites, proxy_model=lambda at: -0.06 * at.sst, **settings
    )
    named = paleocloud.design_ensemble(FIELDS, sites, proxy_model="coral-srca", **settings)
    xr.testing.assert_allclose(called.variance_explained, named.variance_explained)


def test_a_far_site_is_dropped_by_name_and_none_left_is_an_error():
    sites = synthetic.site_table()
    sites.loc[4, ["name", "lat"]] = "Svalbard", 78
    result = paleocloud.design_ensemble(FIELDS["sst"], sites, snr=1, realisations=0)
    assert "dropped Svalbard" in json.loads(result.attrs["warnings"])[0]
    assert result.candidate[~result.candidate_used].values.tolist() == ["Svalbard"]
    with pytest.raises(paleocloud.InputError, match="no site is left"):
        paleocloud.design_ensemble(FIELDS["sst"], sites.assign(lat=78))


def test_a_site_on_a_cell_that_never_changes_explains_nothing():
    field = FIELDS["sst"].copy()
    field.loc[{"lat": 5, "lon": 200}] = -1.8
    sites = pd.DataFrame(
        {"name": ["ice", "sea"], "lat": 5, "lon": [200, 230], "existing": [True, False]}
    )
    result = paleocloud.design_ensemble(field, sites, snr=1, count=2, realisations=5)
    assert result.variance_explained_existing == 0
    assert result.site.values.tolist() == ["sea", "sea"]


def test_fields_of_different_periods_use_the_years_they_share():
    late = {"sst": FIELDS["sst"], "sss": FIELDS["sss"][8:]}
    settings = {"snr": 1, "proxy_model": "coral-d18o", "realisations": 4}
    result = paleocloud.design_ensemble(late, synthetic.site_table(), **settings)
    both = paleocloud.design_ensemble(
        {k: v[8:] for k, v in FIELDS.items()}, synthetic.site_table(), **settings
    )
    xr.testing.assert_allclose(result.variance_explained, both.variance_explained)
    assert "22 time steps" in result.attrs["warnings"]


@pytest.mark.slow
def test_the_coral_study_runs_on_hadcrut4(data, run):
    field = {"path": str(data / "fields/hadcrut4-infilled-annual.nc"), "region": "tropics"}
    design = {"snr": 0.5, "count": 10, "realisations": 20}
    study = {
        "name": "c",
        "fields": {"sst": field},
        "sites": {"path": "builtin://comboul-2015"},
        "design": design,
    }
    short, whole = run(study), run(study, "design.record_lengths=false")
    assert short.candidate_used.all()
    assert 0 < short.variance_explained_existing < whole.variance_explained_existing
    assert (np.diff(whole.variance_explained) > 0).all()
