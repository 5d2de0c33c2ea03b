"""Simulating a design's records and sampling again gives what it promised. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pytest

import paleocloud
from paleocloud.kernels.bootstrap import spread_over
from tests import synthetic

pytestmark = pytest.mark.slow
RUNS = synthetic.yearly_field(steps=8, land=False).rename(time="member").drop_vars("member")
ERROR = 0.3


def measured(field, lat, lon, label, rng, extra=0):
    """Noisy records of a field, which may have ages."""
    tables = [
        field.sel(lat=a, lon=b)
        .expand_dims(name=[f"{label}{i}"])
        .to_dataframe("value")
        .reset_index()
        for i, (a, b) in enumerate(zip(lat, lon, strict=True))
    ]
    rows = pd.concat(tables).filter(["name", "lat", "lon", "age", "value"])
    return rows.assign(
        value=rows["value"] + rng.normal(0, np.hypot(ERROR, extra), len(rows)),
        sd=ERROR,
        units="degC",
    )


def spread(result):
    variance = result["sst_sd"] ** 2
    return float(variance.weighted(np.cos(np.radians(result["lat"]))).mean() ** 0.5)


def check_promise(reconstruct, truth, group, simulations):
    rng = np.random.default_rng(0)
    places = synthetic.sites_on(synthetic.yearly_field(land=False), np.arange(0, 66, 4))
    old = measured(truth, places["lat"], places["lon"], "old", rng)
    result = reconstruct(old)
    design = paleocloud.design_ensemble(result, error=ERROR, count=10)
    draws, after = result[group].to_dataset().isel(chain=0, drop=True), []
    for number in spread_over(draws.sizes["draw"], simulations):
        draw, picks = draws.isel(draw=number, drop=True), (design["site_lat"], design["site_lon"])
        extra = float(draw.get("sst_extra_error", 0))
        new = measured(draw["sst"], *np.array(picks), "new", rng, extra)
        after.append(spread(reconstruct(pd.concat([old, new]))))
    promised = float(design["target_sd_before"] - design["target_sd"][-1])
    assert spread(result) - np.mean(np.square(after)) ** 0.5 == pytest.approx(promised, rel=0.15)


def test_a_time_slice_with_inferred_parameters_keeps_the_promise():
    def reconstruct(rows):
        return paleocloud.reconstruct_time_slice(RUNS[1:], rows, field="sst", chains=1, draws=600)

    check_promise(reconstruct, RUNS[0], "posterior", 10)


def test_a_space_time_run_keeps_the_promise():
    def reconstruct(rows):
        ends = RUNS[1:] - 4, RUNS[1:]
        return paleocloud.reconstruct_space_time(
            *ends, rows, field="sst", step=1000, chains=1, draws=200
        )

    ages = np.arange(6000, 0, -1000)
    wobble = (
        synthetic.yearly_field(1, len(ages), land=False).rename(time="age").assign_coords(age=ages)
    )
    truth = RUNS[0] + 0.5 * (wobble - wobble.mean("age")) - 4 * (wobble["age"] - 1000) / 5000
    check_promise(reconstruct, truth, "posterior_fields", 3)
