"""What is a record, where it is, and what it was measured in."""

import json

import numpy as np
import pytest

from paleocloud import InputError
from tests.readers.proxies.synthetic_files import csv, lipd, noaa, pangaea
from tests.readers.proxies.test_columns import AGE, AGES, FORMATS, SST, WARMTH

D18O = ("d18O", "permil", [1, 2, 3])


def names(proxies):
    return proxies.record.values.tolist()


@pytest.mark.parametrize(
    "table",
    [
        "lat,N/S,lon,E/W,value\n10,S,20.5,W,1\n5,N,30,E,2\n",
        "lat,lat_dir,lon,lon_dir,value\n10,south,20.5,west,1\n5,,30,,2\n",
        "lat,h1,lon,h2,value\n-10,S,339.5,W,1\n5,n,30,e,2\n",
        "lat,Hemisphere,lon,value\n10,SH,-20.5,1\n5,NH,30,2\n",
        "age,A,B\nlat,10,5\nN/S,S,N\nlon,20.5,30\nE/W,W,E\n900,1,2\n",
    ],
)
def test_columns_of_hemispheres_give_the_signs(read, table):
    proxies = read(table)
    np.testing.assert_array_equal([proxies.lat, proxies.lon % 360], [[-10, 5], [339.5, 30]])


def test_an_aspect_is_no_hemisphere_and_a_contradiction_is_refused(read):
    assert read("lat,lon,aspect,value\n10,20,S,1\n").lat.item() == 10
    with pytest.raises(InputError, match=r"row 2.*negative, but its hemisphere"):
        read("lat,lon,N/S,value\n-10,20,N,1\n")


def two_cores(heading, labels, later=0):
    cores = (heading, "", np.repeat(labels, 3))
    return [cores, ("age", "yr BP", [*AGES, *AGES + later]), ("SST", "degC", [*SST, *SST - 3])]


@pytest.mark.parametrize("write", [csv, noaa, pangaea])
@pytest.mark.parametrize(
    ("heading", "labels", "later"),
    [("entity_name", ["a", "b"], 5000), ("Core_ID", [7, 8], 0), ("core", [1, 2], 500)],
)
def test_two_cores_of_one_site_are_two_records(read, write, heading, labels, later):
    proxies = read(write(two_cores(heading, labels, later)))
    assert [name.split()[-1] for name in names(proxies)] == list(map(str, labels))
    np.testing.assert_array_equal(proxies.value, [*SST, *SST - 3])


def test_drilled_lengths_are_one_core_and_so_is_what_the_study_names(read):
    assert names(read(csv(two_cores("Core", ["1H", "2H"], 5000)))) == ["core"]
    assert names(read(csv(two_cores("entity", ["a", "b"])), columns={"name": "name"})) == ["core"]


def test_an_unknown_column_that_parts_a_record_is_pointed_out(read):
    read(csv(two_cores("stal", ["a", "b"])))
    assert "differ in 'stal' share their times" in read.notes.warnings[0]


def marked(values, mark, compilation="iso2k"):
    about = {"inCompilationBeta": [{"compilationName": compilation}], "TSid": mark}
    return "d18O", "permil", values, about | {"iso2kPrimaryTimeseries": mark, "isPrimary": False}


def test_only_the_compilation_that_is_followed_marks_a_series_as_not_primary(read):
    file = lipd([AGE, marked([1, 2, 3], "TRUE"), marked([7, 5, 9], "FALSE")])
    proxies = read(file)
    assert proxies.value.values.tolist() == [1, 2, 3]
    assert "not primary" in dict(json.loads(proxies.dropped))["file0:FALSE"]
    assert read(file, columns={"value": "FALSE"}).value.values.tolist() == [7, 5, 9]
    assert read(lipd([AGE, marked([7, 5, 9], "FALSE", "other")])).sizes["record"] == 1


@FORMATS
@pytest.mark.parametrize(("shift", "slip"), [(-273.15, "add it again"), (273.15, "kelvin")])
def test_a_record_of_impossible_temperatures_is_left_out(read, write, shift, slip):
    with pytest.raises(InputError, match=f"impossible.*{slip}"):
        read(write([AGE, ("SST", "degC", SST + shift)]))


def test_what_is_impossible_depends_on_the_units(read):
    for units, values in (("K", [288, 290, 3000]), ("K", [-2, 1, 120]), ("°F", [95, 100, 200])):
        assert (
            read(csv([AGE, ("value", "", values)]), units=units).value.values.tolist() == values[:2]
        )
    assert read(csv([AGE, ("temperature", "", SST + 273)])).sizes["sample"] == 3
    assert "have no units" in read.notes.warnings[0]


def test_every_format_passes_on_what_was_measured(read):
    shell, ratio = "Cibicidoides pachyderma", ("x", "mmol/mol", [1, 2, 3])
    parameters = f"Parameter(s):\tAGE (age)\n\t{shell}, δ18O [‰] (x) * PI: A * COMMENT: >150 µm\n*/"
    expected = {
        csv([AGE, ("mgca_ruber", *ratio[1:])]): ("mgca_ruber", "mgca_ruber"),
        csv([AGE, ("G. ruber δ18O", *D18O[1:])]): ("G. ruber δ18O", "G. ruber δ18O"),
        csv([AGE, ("Mg/Ca", *ratio[1:]), ("taxon", "", [shell] * 3)]): ("Mg/Ca", shell),
        csv([AGE, D18O, ("material", "", ["sea water"] * 3)]): ("d18O", "sea water"),
        noaa([AGE, ratio]).replace("x\t,,,mmol/mol,,,", f"x\tmagnesium/calcium,{shell},,,,,raw"): (
            "magnesium/calcium",
            shell,
        ),
        pangaea([AGE, ratio]).replace("*/", parameters): ("d18O", f"{shell}, δ18O"),
        lipd([AGE, (*D18O, {"measurementMaterialDetail": shell})]): ("d18O", shell),
    }
    for content, words in expected.items():
        proxies = read(content)
        assert (proxies.proxy_type.item(), proxies.species.item()) == words


@pytest.mark.parametrize(
    ("about", "species"),
    [
        ({"variableType": "measured", "measurementMaterial": "shell"}, "shell"),
        ({"variableType": "inferred", "measurementMaterial": "shell"}, "seawater; shell"),
        ({}, "seawater"),
    ],
)
def test_the_inferred_material_is_that_of_values_that_were_not_measured(read, about, species):
    column = (*D18O, about | {"inferredMaterial": "seawater"})
    assert read(lipd([AGE, column], archiveType="MarineSediment")).species.item() == species


def test_a_material_does_not_divide_temperatures_or_records_from_land(read):
    about = {"measurementMaterial": "anything"}
    assert read(lipd([AGE, (*WARMTH, about)], archiveType="MarineSediment")).species.item() == ""
    assert read(lipd([AGE, (*D18O, about)], archiveType="GlacierIce")).species.item() == ""


def test_raw_values_of_two_species_are_two_records_whatever_their_times(read):
    species = ("species", "", ["ruber", "ruber", "Uvigerina"])
    assert names(read(csv([AGE, D18O, species]))) == ["core ruber", "core Uvigerina"]


def test_one_unknown_datum_does_not_void_the_others(read):
    proxies = read("name,lat,lon,value,datum\na,1,2,3,abs\nb,2,3,4,anom\nc,3,4,5,unsure\n")
    assert proxies.offset.values.tolist() == [False, True, True]
    assert "'unsure' is neither" in read.notes.warnings[0]


@pytest.mark.parametrize(
    ("heading", "others", "is_marker"),
    [
        ("SST (°C)", [28.4, 29.1, 27.9, 30.2, 28.8], True),
        ("SST (K)", [301.4, 302.1, 300.9, 303.2, 301.8], True),
        ("temperature", [-55.1, -56.3, -54.2, -57.0, -55.5], True),
        ("SST (°C)", [2.1, 2.2, 2.0, 2.3, 2.1], False),
        ("temperature anomaly (°C)", [-20.1, -21.0, -20.5, -19.8, -20.2], False),
        ("temperature (°C)", [11, 16, 22, 25, 14], False),
        ("pollen grains", [28, 29, 27, 30, 28], False),
    ],
)
def test_a_zero_is_missing_only_far_from_a_records_other_temperatures(
    read, heading, others, is_marker
):
    rows = [f"a,1,2,{1900 + i},{value}" for i, value in enumerate([0, *others])]
    proxies = read("\n".join([f"name,lat,lon,year,{heading}", *rows, "polar,80,2,1900,0"]), sd=1)
    assert proxies.value.values.tolist() == [0] * (not is_marker) + others + [0]
    assert any("exactly 0" in line for line in read.notes.warnings) == is_marker
