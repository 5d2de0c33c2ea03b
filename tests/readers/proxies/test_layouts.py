"""Long, wide and joined tables give what the tidy one does."""

import io
import json

import pandas as pd
import pytest
import xarray as xr

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import proxies_from_frame

TIDY = """name,lat,lon,season,age,value,sd,units
A,10,20.5,summer,1000,14,0.5,degC
A,10,20.5,summer,2000,15.5,0.5,degC
B,20,30,,2000,16,1,degC
"""
WIDE = "age,A,B\nlat,10,20\nlon,20.5,30\nseason,summer,\nunits,degC,degC\nsd,0.5,1\n1000,14,\n2000,15.5,16\n"
RECORDS = "site,lat,lon,seasonality,seasonalityGeneral,uncertainty,units,n\nA,10,20.5,7,summer+,0.5,degC,2\nB,20,30,,,1,degC,1\n"
SAMPLES = "site,age,value\nA,1000,14\nA,2000,15.5\nB,2000,16\n"


def workbook(content):
    file = io.BytesIO()
    pd.read_csv(io.StringIO(content)).to_excel(file, index=False)
    return file.getvalue()


def assert_same(found, expected):
    xr.testing.assert_equal(found.drop_vars("source"), expected.drop_vars("source"))


@pytest.mark.parametrize(
    "files",
    [
        [WIDE],
        [workbook(WIDE)],
        ["A title\n\n" + WIDE.replace(",", ";").replace(".", ",")],
        [
            "name,A,B\nLatitude,10,20\nLongitude,20.5,30\nseason,summer\nunits,°C,°C\n2σ,1,2\nage (ka)\n1,14\n2,15.5,16\n"
        ],
        [
            "age\tA\tA sd\tB\tB sd\n(ka)\t(°C)\t\t(°C)\nlat\t10\t\t20\nlon\t20.5\t\t30\nseason\tsummer\n1\t14\t.5\n2\t15.5\t.5\t16\t1\n"
        ],
        [
            "A,age,B,Remarks\n10,lat,20,checked\n20.5,lon,30\nsummer,season\ndegC,units,degC\n.5,sd,1\n14,1000\n15.5,2000,16,ok\n"
        ],
        [
            "depth,age,A,B\nlat,,10,20\nlon,,20.5,30\nseason,,summer\nunits,,degC,degC\nsd,,.5,1\n5,1000,14\n9,2000,15.5,16\n"
        ],
        [RECORDS, SAMPLES],
        [workbook(SAMPLES), RECORDS],
        [RECORDS, "age,A,B\n1000,14,\n2000,15.5,16\n"],
    ],
    ids=range(10),
)
def test_another_layout_reads_as_the_tidy_table(read, files):
    assert_same(read(*files), read(TIDY))


@pytest.mark.parametrize("index", [None, 0])
def test_a_wide_frame_reads_as_its_file_does(read, index):
    frame = pd.read_csv(io.StringIO(WIDE), index_col=index)
    assert_same(proxies_from_frame(frame, Notes()), read(WIDE))


def test_names_in_only_one_of_two_tables_are_listed(read):
    proxies = read(RECORDS, SAMPLES.replace("B,", "C,"))
    assert dict(json.loads(proxies.dropped)) == {
        "B": "no table has samples of it",
        "C": "no table of records has its name",
    }


def test_a_datum_that_is_not_absolute_gives_an_offset(read):
    rows = "name,lat,lon,value,datum\na,1,2,3,{}\nb,2,3,4,{}\nc,3,4,5,\n"
    assert read(rows.format("abs", "anom")).offset.values.tolist() == [False, True, True]
    assert read(rows.format("anom", "anom")).offset.values.tolist() == [True, True, False]
    assert not read(rows.format("WGS84", "NAD27")).offset.any()


def test_a_long_tables_variables_stay_apart(read):
    rows = "name,lat,lon,age,variable,value\nA,1,2,900,SST,14\nA,1,2,900,salinity,35\nB,2,3,900,d18O,1\n"
    assert read(rows).record.values.tolist() == ["A SST", "B"]
    assert "it is salinity" in read.notes.warnings[0]
    assert read(rows, keep={"proxy": "salinity"}).value.values.tolist() == [35]


def test_species_part_a_core_only_where_they_share_a_time(read):
    rows = "name,lat,lon,age,species,value\nA,1,2,900,ruber,14\nA,1,2,{},bulloides,12\n"
    assert read(rows.format(900)).record.values.tolist() == ["A ruber", "A bulloides"]
    assert read(rows.format(800)).record.values.tolist() == ["A"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([WIDE.replace("1000", "1O00")], r"row 7 \(A\): age '1O00' is not a number"),
        ([WIDE.replace("20.5,30", "20.5,")], r"\(B\): lon is missing"),
        ([SAMPLES], "no column is headed lat, lon"),
        ([RECORDS.replace("B,", "A,"), SAMPLES], r"row 3 \(A\): an earlier row has this name"),
    ],
)
def test_a_fault_in_another_layout_is_placed(read, files, message):
    with pytest.raises(InputError, match=message):
        read(*files)
