import itertools

import numpy as np
import pytest

import paleocloud
from tests import synthetic
from tests.textbook.reduced_space import Space

FIELD = synthetic.yearly_field(steps=40)
X, LAT, LON, AREA = synthetic.as_matrix(FIELD)
CELLS = np.random.default_rng(1).choice(len(X), 9, replace=False)
SITES = synthetic.sites_on(FIELD, CELLS)
SPACE = Space(X, AREA, 6)
NINO34 = AREA * (abs(LAT) <= 5) * (LON >= 190) * (LON <= 240)
NINO34 /= NINO34.sum()


def design(sites=SITES, **settings):
    return paleocloud.design_reduced_space(
        FIELD, sites, **{"modes": 6, "error": 0.9, "count": 12} | settings
    )


def numbers(names):
    return [int(name[1:]) for name in np.asarray(names) if name]


@pytest.mark.parametrize(("region", "index"), [(None, None), ("nino34", NINO34)])
def test_both_criteria_give_the_textbooks_picks_and_errors(region, index):
    result = design(target={"field": "sst", "mean_over": region}, indices=["nino34"])
    picks = SPACE.greedy(CELLS, 0.81, 12, index)
    assert numbers(result.site) == picks
    assert len(set(picks)) < len(picks)
    networks = [CELLS[picks[:k]] for k in range(13)]
    np.testing.assert_allclose(
        result.variance_explained, [SPACE.explained(n, 0.81, index) for n in networks[1:]]
    )
    truncation = (NINO34 @ SPACE.e_rest) ** 2 @ SPACE.lam_rest
    np.testing.assert_allclose(
        result.index_error[-1] ** 2, [SPACE.error(n, 0.81, NINO34) + truncation for n in networks]
    )
    error, signal = (
        np.diag(SPACE.e @ SPACE.p(networks[-1], 0.81) @ SPACE.e.T),
        SPACE.e**2 @ SPACE.lam,
    )
    np.testing.assert_allclose(
        result.error_reduction.stack(cell=["lat", "lon"]).dropna("cell"), 1 - error / signal
    )


def test_a_replicate_halves_only_the_record_error():
    twice, once = design(SITES[:1], count=2), design(SITES[:1], count=1, error=0.9 / np.sqrt(2))
    assert twice.variance_explained[1] == pytest.approx(float(once.variance_explained[0]))


@pytest.mark.parametrize("replicates", [True, False])
@pytest.mark.parametrize("existing", [[], [2]])
def test_the_exact_optimum_is_that_of_brute_force(replicates, existing):
    result = design(
        SITES.assign(existing=SITES.index.isin(existing)), exact=[1, 2, 4], replicates=replicates
    )
    choose = itertools.combinations_with_replacement if replicates else itertools.combinations
    open_to = [s for s in range(9) if replicates or s not in existing]
    for size in (1, 2, 4):
        best = min(
            choose(open_to, size), key=lambda picks: SPACE.error(CELLS[[*existing, *picks]], 0.81)
        )
        found = result.sel(exact_size=size)
        assert numbers(found.exact_site) == list(best)
        assert found.exact_variance_explained == pytest.approx(
            SPACE.explained(CELLS[[*existing, *best]], 0.81)
        )


def test_too_large_a_search_is_refused_up_front():
    with pytest.raises(paleocloud.InputError, match="networks of 12 among 64 sites"):
        design(None, candidates="cells", exact=12)


def test_bradleys_baseline_ranks_by_correlation_with_the_area_mean():
    result, order = design(), np.argsort(-np.corrcoef(AREA @ X, X[CELLS])[0, 1:])
    assert numbers(result.bradley_site) == order.tolist()
    assert result.bradley_variance_explained[8] == pytest.approx(SPACE.explained(CELLS, 0.81))


def test_the_kaplan_case_gives_the_known_picks(data, run):
    field = {
        "path": str(data / "fields/kaplan-east-pacific-monthly.nc"),
        "years": [1951, 1991],
        "average": "monthly",
    }
    settings = {
        "method": "reduced-space",
        "modes": 80,
        "error": 0.3,
        "count": 5,
        "sweep": {"error": [0.7]},
        "exact": 3,
    }
    sites = {"path": "builtin://evans-1998", "max_distance_km": 300}
    result = run(
        {"name": "kaplan", "fields": {"sst": field}, "sites": sites, "design": settings},
        report=True,
    )
    assert result.candidate_used.sum() == 19
    assert result.site.values.tolist() == ["GAL", "KIR", "GYM", "TAH", "KAN"]
    assert result.sweep_site.values[0].tolist() == ["GAL", "KIR", "KAN", "GYM", "GAL"]
