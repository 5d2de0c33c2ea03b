"""Regions of every kind, at real places and on synthetic fields."""

import pickle

import numpy as np
import pytest
import xarray as xr
from pydantic import TypeAdapter

import paleocloud
from paleocloud import InputError
from paleocloud.cluster.runner import Runner
from paleocloud.methods.studies import load_study
from paleocloud.pipeline import staging
from paleocloud.prepare.fields.regions import inside, widened
from paleocloud.study.design import Target
from paleocloud.study.inputs import AnyRegion, FieldSpec, Region
from paleocloud.study.load import checked
from paleocloud.study.regions import CONTINENTS, NAMED_REGIONS
from tests import synthetic

region = TypeAdapter(AnyRegion).validate_python
LAT, LON = (x.ravel() for x in np.mgrid[-90:91.0, 0:360.0])
FIELD = synthetic.yearly_field(
    lat=np.arange(-85, 90, 10.0), lon=np.arange(5, 360, 10.0), land=False
)
PLACES = {
    "europe": [(48.9, 2.4), (64.8, -18.5), (55.8, 37.6), (37.6, 14), (37, -4.5), (78.7, 16.5)],
    "africa": [(30, 31.2), (-14, 28), (-19, 47), (34, -5), (36, 9.5), (9, 48)],
    "asia": [(39.9, 32.9), (24.7, 46.7), (55, 73.4), (67, -176), (0, 114), (36, 138), (29.8, 33.8)],
    "north-america": [(64.8, -147.7), (19.4, 260.9), (80, -80), (68, -70), (14.6, -90.5)],
    "south-america": [(4.7, -74.1), (-3.1, -60), (-50, -70)],
    "oceania": [(-23.7, 133.9), (-42, 146.5), (-44, 170.5), (-6, 144)],
    "greenland": [(72.6, -38.5), (77.2, -61.1)],
    "antarctica": [(-78.5, 106.8), (-90, 0), (-79.5, -112.1)],
}


def holds(value, *places):
    return inside(region(value), *np.array(places, float).T).tolist()


def eastern_half():
    return (FIELD["lon"] < 180).broadcast_like(FIELD[0])


@pytest.mark.parametrize("continent", PLACES)
def test_real_places_lie_on_their_own_continent_alone(continent):
    for name, places in PLACES.items():
        assert holds(continent, *places) == [name == continent] * len(places)


def test_australia_is_oceania_without_new_zealand_and_new_guinea():
    assert holds("australia", *PLACES["oceania"]) == [True, True, False, False]


def test_the_continents_share_out_the_land():
    count = sum(inside(region(name), LAT, LON) * 1 for name in CONTINENTS if name != "australia")
    land = inside(region("land"), LAT, LON)
    assert count.max() == 1
    assert not count[~land].any()
    assert count[land].mean() > 0.999


def test_the_sea_is_71_percent_of_the_globe_and_is_the_built_in_mask():
    sea = inside(region("ocean"), LAT, LON)
    assert np.average(sea, weights=np.cos(np.radians(LAT))) == pytest.approx(0.71, abs=0.01)
    assert np.array_equal(sea, ~inside(region("land"), LAT, LON))
    lat, lon = LAT[:-360:7] + 0.2, LON[:-360:7] + 0.2
    assert np.array_equal(*(inside(region(name), lat, lon) for name in ("sea", "builtin://sea")))


def test_each_cell_is_in_one_hemisphere_and_the_equator_is_northern():
    north, south = (inside(region(name), LAT, LON) for name in ("NH", "Southern_Hemisphere"))
    assert np.array_equal(north, LAT >= 0)
    assert np.array_equal(south, ~north)
    assert holds({"lat": [-90, 0]}, (0, 10)) == [True]


def test_a_table_keeps_what_its_conditions_have_in_common():
    paris, zambia, atlantic, pacific = (48.9, 2.4), (-14, 28), (45, -30), (0, -140)
    places = paris, zambia, atlantic, pacific
    assert holds({"lat": [30, 90], "surface": "land"}, *places) == [True, False, False, False]
    assert holds({"name": "tropics", "surface": "ocean"}, *places) == [False, False, False, True]
    assert holds({"mask": eastern_half(), "lat": [-90, 0]}, *places) == [False, True, False, False]


@pytest.mark.parametrize("value", [*NAMED_REGIONS, "builtin://sea"])
def test_a_place_without_coordinates_is_in_no_region(value):
    assert holds(value, (np.nan, 5), (50, np.nan), (48.9, 2.4))[:2] == [False, False]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("EUROPE", "Europe"),
        ("Northern Hemisphere", "the Northern Hemisphere"),
        ("Niño 3.4", "the Niño 3.4 region"),
        ("land", "land"),
        ("ocean", "the sea"),
        ({"lat": [-5, 5], "lon": [190, 240]}, "lat -5 to 5, lon 190 to 240"),
        ({"name": "tropics", "surface": "land"}, "land within the tropics"),
        ({"name": "asia", "lat": [0, 30]}, "Asia within lat 0 to 30, lon 0 to 360"),
        ("masks/basin.nc", "the mask basin.nc"),
        ({"mask": {"path": "a.nc", "invert": True}}, "the area outside the mask a.nc"),
    ],
)
def test_a_region_reads_as_words_and_survives_being_written_out(value, words):
    assert str(region(value)) == words
    assert region(region(value).model_dump(mode="json")) == region(value)


def test_regions_are_equal_if_they_hold_the_same_conditions():
    assert {region("global"), region("nino34"), region(eastern_half())} == {
        Region(),
        Region(lat=(-5, 5), lon=(190, 240)),
        region({"mask": eastern_half()}),
    }
    signed = {"mask": {"path": "s3://b/m.nc", "storage_options": {"anon": True}}}
    different = ["europe", "asia", "land", "sh", {"lat": [-90, 0]}, eastern_half(), ~eastern_half()]
    assert len(set(map(region, [*different, signed]))) == 8


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("Eurpoe", r"mean_over: no region is called 'Eurpoe'\. Did you mean 'europe'"),
        ({"name": "europe", "surface": "sea"}, r"mean_over\.surface: 'europe' sets it already"),
        ({"surface": "ice"}, r"surface: 'ice' is not known\. Choose from: land, sea"),
        (np.ones((2, 2)), "a file or a DataArray.*not a value of type ndarray"),
        (xr.DataArray(["a"]), "a mask holds true and false"),
    ],
)
def test_a_bad_region_is_explained(value, message):
    with pytest.raises(InputError, match=message):
        checked(Target, {"field": "sst", "mean_over": value}, "target")


def test_an_array_is_the_same_mask_as_its_file(tmp_path):
    eastern_half().astype(int).to_netcdf(tmp_path / "east.nc")
    lat, lon = LAT[3000:-3000] + 0.2, LON[3000:-3000] + 0.2
    for value in (eastern_half(), eastern_half().T * 1.0, tmp_path / "east.nc"):
        assert np.array_equal(inside(region(value), lat, lon), lon < 180)


def test_a_worker_need_not_read_a_mask_that_has_been_looked_up(tmp_path):
    eastern_half().astype(int).to_netcdf(tmp_path / "east.nc")
    east = region(tmp_path / "east.nc")
    expected = holds(east, (0, 90), (0, 270))
    (tmp_path / "east.nc").unlink()
    assert holds(pickle.loads(pickle.dumps(east)), (0, 90), (0, 270)) == expected == [True, False]


def test_an_index_is_the_area_mean_over_its_mask_and_an_empty_one_is_called_empty():
    records = synthetic.sites_on(FIELD, np.array([200, 400])).assign(
        year=1000, value=26.0, sd=0.5, units="degC"
    )
    result = paleocloud.reconstruct_kalman(FIELD, records, indices={"east": eastern_half()})
    east = result["sst_mean"].where(eastern_half()).weighted(np.cos(np.radians(FIELD["lat"])))
    assert result["sst_index"].item() == pytest.approx(east.mean().item(), rel=1e-6)
    with pytest.raises(InputError, match=r"the region \(the given mask\) is empty"):
        paleocloud.reconstruct_kalman(FIELD, records, indices={"none": eastern_half() * 0})


def test_results_label_the_older_names_by_their_edges():
    design = paleocloud.design_reduced_space(
        FIELD,
        synthetic.site_table(),
        target={"field": "sst", "mean_over": "tropics"},
        indices=["global", "nino34", "europe", eastern_half(), ~eastern_half()],
        snr=1,
        count=1,
    )
    assert design.attrs["target"] == "mean sst over lat -35 to 35, lon 0 to 360"
    assert design["index"].values.tolist()[1:] == [
        "whole field",
        "lat -5 to 5, lon 190 to 240",
        "Europe",
        "the given mask",
        "the given mask #2",
    ]


def staged(folder, value):
    spec = FieldSpec(path=str(folder / "sst.nc"), region=value)
    return staging.stage("sst", spec, str(folder / "store"), Runner()).open("sst")[0]


def test_a_field_cut_to_a_region_keeps_an_unbroken_grid(tmp_path):
    FIELD.to_netcdf(tmp_path / "sst.nc")
    assert staged(tmp_path, "land").lat.reshape(-1, 36)[:, 0].tolist() == [*range(-85, 80, 10)]
    africa = staged(tmp_path, "africa")
    assert set(africa.lon) == {345, 355, 5, 15, 25, 35, 45}
    assert np.array_equal(africa.valid, inside(region("africa"), africa.lat, africa.lon))


def test_a_changed_mask_is_staged_again(tmp_path):
    FIELD.to_netcdf(tmp_path / "sst.nc")
    for half, west in ((eastern_half(), 5), (~eastern_half(), 185)):
        half.astype(int).to_netcdf(tmp_path / "half.nc")
        assert staged(tmp_path, tmp_path / "half.nc").lon.min() == west


def test_a_widened_region_is_a_box_round_it():
    assert widened(region({"lat": [30, 60], "surface": "land"}), 10) == Region(lat=(20, 70))


@pytest.mark.parametrize(
    ("text", "masks"),
    [
        (
            """proxies = { path = "p.csv", keep = { region = "a.nc" } }
            [reconstruct.indices]
            area = "europe"
            path = "b.zarr"
            select = { mask = { path = "c.nc" } }""",
            ["p.csv", "a.nc", "b.zarr", "c.nc"],
        ),
        (
            """[design]
            method = "reduced-space"
            candidates = "cells"
            target = { field = "sst", mean_over = "a.nc" }
            indices = ["land", "b.nc", { mask = "c.nc", lat = [0, 9] }]""",
            ["a.nc", "b.nc", "c.nc"],
        ),
    ],
)
def test_every_regions_mask_is_an_input_beside_the_study_file(tmp_path, text, masks):
    head = 'name = "s"\nfields.sst = { path = "sst.nc", region = "f.nc" }\n'
    (tmp_path / "study.toml").write_text(head + text)
    expected = {str(tmp_path / name) for name in ("sst.nc", "f.nc", *masks)}
    assert set(load_study(tmp_path / "study.toml").inputs()) == expected


def test_a_study_that_is_to_be_published_cannot_hold_an_array():
    fields = {"sst": {"path": "sst.nc", "region": eastern_half()}}
    with pytest.raises(InputError, match="masks must be files"):
        load_study({"name": "s", "fields": fields, "design": {"candidates": "cells"}})
