import json

import numpy as np
import pandas as pd
import pytest

import paleocloud
from benchmarks import core_tops
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models import marine, seawater
from paleocloud.prepare.records.collecting import proxies_from_frame, read_proxies
from paleocloud.study.proxies import ProxiesSpec
from tests import synthetic

FIELD = synthetic.yearly_field()
PLACE = {"name": "core", "lat": 5, "lon": 200}


def degrees(**columns):
    return proxies_from_frame(pd.DataFrame(PLACE | {"age": [1000]} | columns), Notes())


@pytest.mark.parametrize(
    ("columns", "value"),
    [
        ({"proxy": "UK'37"}, 0.033 * 20 + 0.044),
        ({"proxy": "Uk37"}, 0.033 * 20 + 0.044),
        ({"proxy": "Mg/Ca", "species": "G. ruber (white)"}, 0.38 * np.exp(0.09 * 20)),
        (
            {"proxy": "MgCa", "species": "Trilobatus sacculifer", "cleaning": 1},
            0.85 * 0.38 * np.exp(0.09 * 20),
        ),
        ({"proxy": "mg", "species": "Globigerina_bulloides"}, 0.52 * np.exp(0.1 * 20)),
    ],
)
def test_published_models_follow_their_equations(columns, value):
    assert degrees(value=value, **columns)["degrees"] == pytest.approx([20])


def test_glacial_seawater_is_heavier_and_unknown_ice_is_a_shared_error():
    values = np.array([-1, -1 + 1.05])
    found = degrees(proxy="d18O", species="ruber", age=[2000, 21000], value=values)["degrees"]
    assert found[0] == pytest.approx(float(found[1]))
    known, unknown = (
        degrees(proxy="δ¹⁸O", species="ruber", age=[age], value=-1) for age in (2000, 300000)
    )
    assert unknown["degrees_shared_sd"] > 1.5 * known["degrees_shared_sd"]


@pytest.mark.parametrize(
    "columns",
    [
        {"proxy": "Mg/Ca SST"},
        {"proxy": "uk37", "units": "degC"},
        {"proxy": "uk", "sd": 1},
    ],
)
def test_what_is_not_a_raw_marine_value_is_left_alone(columns):
    assert "degrees" not in degrees(value=0.7, **columns)


def test_the_built_in_fits_are_those_of_the_core_tops_and_hold_on_withheld_ones(data):
    every = core_tops.core_tops(data)
    assert core_tops.fit_water(every[marine.D18O, ""]) == seawater.TODAY
    for key, tops in every.items():
        fitted, built_in = (
            list(vars(r).values())[:4] for r in (core_tops.fit(tops), marine.BUILT_IN[key])
        )
        assert built_in == pytest.approx(fitted, rel=1e-3)
        skill = core_tops.withheld(tops, every[marine.D18O, ""])
        assert 0.85 <= skill.held <= 0.95
        assert 0.85 <= skill.held_by_place <= 0.95


def test_the_slope_of_ruber_is_that_of_malevich():
    assert marine.BUILT_IN[marine.D18O, "ruber"].slope == pytest.approx(-0.179, abs=0.01)


def test_the_published_alkenone_line_holds_on_core_tops(data):
    skill = core_tops.alkenone_skill(core_tops.alkenone_tops(data))
    response = marine.BUILT_IN[marine.UK37, ""]
    assert 0.85 <= skill.held <= 0.95
    assert abs(skill.bias) < response.shared_error / response.slope


def test_the_ice_follows_the_sea_level_stack_within_its_error(data):
    shares = core_tops.ice_shares(data)
    assert core_tops.fit_earlier_ice(shares) == seawater.EARLIER_ICE
    assert core_tops.ice_skill(shares.loc[:150])[0] < 0.17
    for first, last in ((7, 26), (27, 150), (151, 798)):
        assert core_tops.ice_skill(shares.loc[first:last])[1] >= 0.9


def test_the_last_interglacial_has_about_todays_ice():
    found = degrees(proxy="d18O", species="ruber", age=[2000, 123000], value=-1)["degrees"]
    assert found[0] == pytest.approx(float(found[1]), abs=0.3)


def test_own_core_tops_count_once_for_each_place(tmp_path):
    """Fifty more core tops at one odd place change neither the line nor the nearest seawater."""
    rng = np.random.default_rng(0)
    warmth, water = np.linspace(5, 28, 30), rng.normal(0.5, 0.3, 30)
    tops = pd.DataFrame({"lat": np.arange(30) - 20.5, "lon": 200.5, "temperature": warmth})
    tops = tops.assign(d18osw=water, value=3 - 0.2 * warmth + water + (np.arange(30) == 26))
    crowd = tops.loc[[26] * 50].assign(lon=200.5 + np.linspace(-0.4, 0.4, 50))
    record = pd.DataFrame(PLACE | {"proxy": "d18O", "species": "ruber", "value": [-1]})
    record.to_csv(tmp_path / "p.csv", index=False)

    def converted(core_tops):
        core_tops.to_csv(tmp_path / "tops.csv", index=False)
        models = [{"proxy": "d18O", "core_tops": str(tmp_path / "tops.csv")}]
        spec = ProxiesSpec(path=str(tmp_path / "p.csv"), models=models, ice_volume=0)
        found = read_proxies(spec, Notes())
        return [found["degrees"].item(), found["degrees_shared_sd"].item()]

    assert converted(pd.concat([tops, crowd])) == pytest.approx(converted(tops))


def test_the_seawater_of_core_tops_at_one_place_is_their_mean():
    water = seawater.Nearest(np.array([5.1, 5.2]), np.array([20.1, 20.2]), np.array([0.2, 0.6]))
    assert water.at(np.array([9.0]), np.array([25.0])) == pytest.approx([0.4])
    assert water.error == pytest.approx(0.2)


def test_own_coefficients_and_core_tops_come_first(tmp_path):
    warmth = np.linspace(5, 28, 40)
    tops = synthetic.site_table(count=40).assign(sst=warmth, d18osw=0.5, foram="O. universa")
    tops.assign(d18O=3 - 0.2 * warmth + 0.5 - 0.27).to_csv(tmp_path / "tops.csv", index=False)
    rows = {
        "name": ["a", "b"],
        "proxy": ["d18O", "LDI"],
        "species": ["O. universa", ""],
        "value": [0.23, 0.5],
    }
    pd.DataFrame(PLACE | rows).to_csv(tmp_path / "p.csv", index=False)
    models = [
        {
            "proxy": "d18O",
            "core_tops": str(tmp_path / "tops.csv"),
            "value": "d18O",
            "temperature": "sst",
        },
        {"proxy": "ldi", "slope": 0.03, "intercept": 0.2, "error": 0.06},
    ]
    found = read_proxies(
        ProxiesSpec(path=str(tmp_path / "p.csv"), models=models, ice_volume=1), Notes()
    )
    np.testing.assert_allclose(found["degrees"], [20, 10])
    assert found["degrees_sd"][1] == pytest.approx(2)


def test_bad_values_and_species_are_listed_and_an_unknown_proxy_refused():
    rows = pd.DataFrame(
        PLACE
        | {
            "name": ["good", "good", "percent", "benthic"],
            "age": [1000, 2000, 1000, 1000],
            "proxy": ["UK37", "UK37", "UK37", "d18O"],
            "species": ["", "", "", "C. wuellerstorfi"],
            "value": [0.86, 1.2, 86, 3],
        }
    )
    result = paleocloud.reconstruct_reduced_space(FIELD, rows, realisations=0)
    assert result["record_reason"].values.tolist() == [
        "",
        "its UK'37 is outside 0.01..1",
        "'c. wuellerstorfi' is benthic, and does not measure the sea's surface",
    ]
    assert "1 sample outside the range of their proxy system model" in " ".join(
        json.loads(result.attrs["warnings"])
    )
    with pytest.raises(paleocloud.InputError, match=r"in index.*proxies.models"):
        paleocloud.reconstruct_reduced_space(FIELD, rows.assign(proxy="LDI", units="index"))


@pytest.mark.parametrize("calibrate", [False, True])
def test_many_records_of_one_type_do_not_average_its_shared_error_away(calibrate):
    rows = synthetic.sites_on(FIELD, np.arange(60)).assign(proxy="TEX86", value=0.645)
    wide = (FIELD + 10 * np.random.default_rng(0).normal(size=(30, 1, 1))).rename("sst")
    result = paleocloud.reconstruct_kalman(
        wide.assign_attrs(units="degC"), rows, calibrate=calibrate
    )
    response = marine.BUILT_IN[marine.TEX86, ""]
    alone, shared = (
        response.error / 60**0.5 / response.slope,
        response.shared_error / response.slope,
    )
    assert result["sst_area_mean_sd"] > 0.95 * np.hypot(alone, shared)
    assert result["sst_area_mean"] == pytest.approx(
        (0.645 - response.intercept) / response.slope, abs=0.3
    )
