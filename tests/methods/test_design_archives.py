"""A design on a reconstruction puts each archive where it can be found. All values are synthetic."""

import numpy as np
import pandas as pd
import pytest

from paleocloud import InputError, design_ensemble, reconstruct_kalman
from paleocloud.explore.design_view import _Network
from paleocloud.report.design_summary import finding
from tests import synthetic

FIELD = synthetic.yearly_field(
    lat=np.arange(-85, 90, 10.0), lon=np.arange(5, 360, 10.0), name="tas", land=False
)
ZAMBIA, SAHARA, KENYA, MID_PACIFIC, TASMANIA = (-15, 25), (25, 5), (-5, 35), (-35, 225), (-45, 145)
RECORDS = [
    ("Coral", "d18O", 5, 200),
    ("Coral", "d18O", -3.2, 39.9),
    ("GlacierIce", "d18O", 72.6, -38.5),
    ("GlacierIce", "d18O", -78.5, 106.8),
    ("GlacierIce", "d18O", -79.5, -112.1),
    ("MarineSediment", "pollen", 38, -12),
    ("", "ring width", 62, 100),
    ("", "index", 50, 10),
]
IN_ZAMBIA = {"field": "tas", "mean_over": {"lat": [-16, -14], "lon": [24, 26]}}


@pytest.fixture(scope="module")
def result():
    records = pd.DataFrame(RECORDS, columns=["archive", "proxy_type", "lat", "lon"])
    records = records.assign(name=list("abcdefgh"), year=1000, value=25.0, sd=0.5, units="degC")
    return reconstruct_kalman(FIELD, records)


def open_to(design, *places):
    weights = design["candidate_weight"].values
    lat, lon = design["candidate_lat"].values, design["candidate_lon"].values
    return [bool(weights[(lat == y) & (lon == x)].item()) for y, x in places]


@pytest.mark.parametrize(
    ("proxy_type", "zambia", "pacific"),
    [
        ("corals", False, True),
        ("coral d18O", False, True),
        ("d18O", True, False),  # most of them are of ice
        ("glacier ice d18O", True, False),
        ("pollen", False, True),  # in a marine core
        ("ring width", True, False),
        ("index", True, True),
    ],
)
def test_the_archive_decides_between_land_and_sea(result, proxy_type, zambia, pacific):
    design = design_ensemble(result, target=IN_ZAMBIA, proxy_type=proxy_type, count=1)
    assert open_to(design, ZAMBIA, MID_PACIFIC) == [zambia, pacific]
    assert ((design["site_lat"].item(), design["site_lon"].item()) == ZAMBIA) == zambia


def test_a_named_species_comes_before_a_commoner_one_and_ice_is_no_coral(result):
    species = np.array(["", "", "firn", "firn", "blue", "", "", ""], object)
    of_ice = result.assign(
        record_species=("record", species),
        record_archive=result["record_archive"].where(result["record_archive"] != "Coral", "Ice"),
    )
    design = design_ensemble(of_ice, proxy_type="d18O blue", count=1)
    assert "1 of GlacierIce d18O blue" in design.attrs["notes"]
    with pytest.raises(InputError, match="no record of 'coral d18O'"):
        design_ensemble(of_ice, proxy_type="coral d18O")


def test_a_cell_with_a_coral_counts_though_its_centre_is_on_land(result):
    design = design_ensemble(result, proxy_type="coral", count=1)
    assert open_to(design, KENYA, SAHARA) == [True, False]
    ruled_out = int((design["candidate_weight"] == 0).sum())
    assert f"found at sea, which rules out {ruled_out} candidates" in design.attrs["notes"]


def test_an_island_opens_its_cell_to_land_and_marine_archives(result):
    for proxy_type in ("ring width", "coral"):
        assert open_to(design_ensemble(result, proxy_type=proxy_type, count=1), TASMANIA) == [True]


def test_a_listed_site_is_not_second_guessed(result):
    sites = pd.DataFrame(
        [("Zambia", *ZAMBIA), ("Pacific", *MID_PACIFIC)], columns=["name", "lat", "lon"]
    )
    design = design_ensemble(result, sites, target=IN_ZAMBIA, proxy_type="coral", count=1)
    assert design["site"].item() == "Zambia"


def test_a_mask_applies_as_well(result):
    north = (FIELD["lat"] > 0).broadcast_like(FIELD[0])
    design = design_ensemble(result, proxy_type="coral", mask=north, count=1)
    assert open_to(design, (35, 185), SAHARA, MID_PACIFIC) == [True, False, False]
    zambia = (FIELD["lat"] == ZAMBIA[0]) & (FIELD["lon"] == ZAMBIA[1])
    with pytest.raises(InputError, match=r"found at sea, and design\.mask leaves no such cell"):
        design_ensemble(result, proxy_type="coral", mask=zambia)


@pytest.mark.filterwarnings("ignore:The table's")
def test_the_picks_are_not_credited_with_what_existing_sites_give(result):
    sites = pd.DataFrame(
        [("Zambia", *ZAMBIA, True), ("Pacific", *MID_PACIFIC, False)],
        columns=["name", "lat", "lon", "existing"],
    )
    design = design_ensemble(result, sites, target=IN_ZAMBIA, error=0.1, count=1, replicates=False)
    alone = float(design["target_sd_before"])
    with_site = (alone**-2 + 0.1**-2) ** -0.5
    headline, _, starting_point = finding(design)
    assert f"from {with_site:.3g} to" in headline
    assert headline.endswith("by 0%.")
    assert f"the reconstruction alone has {alone:.3g}" in starting_point
    assert _Network(design, 0, 400, "").words(0).endswith(f"would be {with_site:.3g}.")
