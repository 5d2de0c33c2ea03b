"""The order of sites, the longitude convention, units and chunking change nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import paleocloud
from tests import synthetic

seeded = settings(
    max_examples=4, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)
DESIGNS = [
    (paleocloud.design_ensemble, {"realisations": 10}),
    (paleocloud.design_ensemble, {"realisations": 10, "localisation_km": 4000}),
    (paleocloud.design_reduced_space, {"modes": 6}),
    (paleocloud.design_stations, {"realisations": 10}),
]
RECONSTRUCTIONS = [
    (paleocloud.reconstruct_reduced_space, {"modes": 6}),
    (paleocloud.reconstruct_kalman, {"localisation_km": 4000}),
]


def both_ways(seed, rows_of):
    """A field and a table; and the same in kelvin, chunked, north first, from −180° and shuffled."""
    field, rng = synthetic.yearly_field(seed), np.random.default_rng(seed)
    rows = rows_of(synthetic.sites_on(field, rng.choice(60, 12, replace=False)), rng)
    other = (
        (field + 273.15).assign_attrs(units="K").assign_coords(lon=(field.lon + 180) % 360 - 180)
    )
    other = other.sortby("lon")[:, ::-1].chunk(
        time=int(rng.integers(7, 30)), lon=int(rng.integers(4, 9))
    )
    return (field, rows), (
        other,
        rows.sample(frac=1, random_state=rng).assign(lon=rows["lon"] - 360),
    )


@pytest.mark.parametrize(("method", "options"), DESIGNS)
@seeded
@given(seed=st.integers(0, 10**6))
def test_designs(method, options, seed):
    one, two = (
        method(*inputs, error=0.5, count=4, **options)
        for inputs in both_ways(seed, lambda rows, _: rows)
    )
    assert one.site.values.tolist() == two.site.values.tolist()
    np.testing.assert_allclose(one.variance_explained, two.variance_explained, atol=1e-5)


@pytest.mark.parametrize(("method", "options"), RECONSTRUCTIONS)
@seeded
@given(seed=st.integers(0, 10**6))
def test_reconstructions(method, options, seed):
    def records(sites, rng):
        rows = sites.merge(pd.DataFrame({"year": [1700, 1701]}), how="cross")
        return rows.assign(value=25 + rng.normal(size=len(rows)), sd=0.5, units="degC")

    one, two = (method(*inputs, **options) for inputs in both_ways(seed, records))
    two = two.assign_coords(lon=two.lon % 360).reindex(lat=one.lat, lon=one.lon)
    for name in ("sst_mean", "sst_sd", "sst_area_mean"):
        np.testing.assert_allclose(one[name], two[name], atol=1e-4)
