import io

import numpy as np
import pandas as pd
import pytest

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models.pollen import read_pollen
from paleocloud.readers.pollen.taxa import is_taxon
from paleocloud.study.pollen import PollenSpec

TAXA = ["Quercus", "Picea", "Lycopodium"]
MODERN = pd.DataFrame(
    np.random.default_rng(0).uniform(0, 10, (60, 7)),
    columns=["mat", "map", *TAXA, "Pollen sum", "Charcoal"],
)
# In each, the sample of 6,000 BP has oak alone, and that of 12,000 BP oak and spruce.
LAYOUTS = {
    "wide": """name,lat,lon,depth,age,age error,Quercus,Picea,Lycopodium spike,Pollen sum,Charcoal
,°N,°E,cm,ka BP,ka,%,%,,,
lake,10,20,5,6,0.1,30,,50,30,4
lake,10,20,9,12,0.1,2,25,50,27,4""",
    "wide, no place": "age,Quercus,Picea\n6000,30,0\n12000,2,25",
    "long": """age,agetype,ageolder,variablename,element,units,ecologicalgroup,value,sampleid,sitename,lat,long
6000,Calibrated radiocarbon years BP,6100,Quercus,pollen,NISP,TRSH,30,1,lake,10,20
6000,Calibrated radiocarbon years BP,6100,Picea,stomate,NISP,TRSH,3,1,lake,10,20
6000,Calibrated radiocarbon years BP,6100,Lycopodium,counted,number,LABO,50,1,lake,10,20
12000,Calendar years BP,,Picea,pollen,NISP,TRSH,25,2,lake,10,20
12000,Calendar years BP,,Quercus,pollen,NISP,TRSH,2,2,lake,10,20""",
    "long, by age": "site,lat,lon,age,taxon,count\nlake,10,20,6000,Quercus,30\n"
    "lake,10,20,12000,Quercus,2\nlake,10,20,12000,Picea,25",
    "turned": "taxon,top,base\nSite,lake,lake\nLatitude,10,10\nLongitude,20,20\nAge (ka),6,12\nQuercus,30,2\nPicea,0,25",
    "turned, no place": "age,6000,12000,Total\nQuercus,30,2,32\nPicea,,25,25",
    "tilia": """,,,,,,,5,9
Code,Name,Element,Units,Context,Taphonomy,Group,,
#Chron1,Ma 2019,,Calibrated radiocarbon years BP,,,,6000,12000
#Chron1.Old,Ma 2019,,Calibrated radiocarbon years BP,,,,6100,12300
#Samp.Analyst,Analyst,,,,,,Smith,Smith
Lyc.spik,Lycopodium,counted,number,,,LABO,50,50
Que,Quercus,pollen,NISP,,,TRSH,30,2
Pic,Picea,pollen,NISP,,,TRSH,,25
Pic.r,Picea,pollen,NISP,redeposited,,TRSH,9,""",
    "explorer": """name,group,element,units,context,S1,S2
AnalysisUnitName,,,,,top,base
Depth,,,,,5,9
Sample ID,,,,,101,102
Old model,,,Radiocarbon years BP,,--/5200/--,--/10200/--
New model,,,Calibrated radiocarbon years BP,,6100/6000/5900,--/12000/--
Quercus,TRSH,pollen,NISP,,30,2
Picea,TRSH,pollen,NISP,,,25""",
}


@pytest.fixture
def read(tmp_path):
    def read(content, form="csv", modern=MODERN, **keys):
        path, frame = tmp_path / f"lake.{form}", None
        if form == "xlsx":
            cells = pd.read_csv(io.StringIO(content), header=None, dtype=str)
            cells.to_excel(path, header=False, index=False)
        elif form == "frame":
            frame = pd.read_csv(io.StringIO(content))
        else:
            content = content.replace(",", "\t") if form == "txt" else content
            path.write_text(content, keys.get("encoding", "utf-8"))
        keys = {"places": dict.fromkeys(["lake", "fossil"], (10, 20)), "fossil": str(path)} | keys
        spec = PollenSpec(modern="modern", climate=("mat", "map"), thin=0, **keys)
        read.notes = Notes()
        return read_pollen(spec, read.notes, frame, modern)

    return read


def seen(pollen):
    return [set(np.compress(row[: len(pollen.taxa)], pollen.taxa)) for row in pollen.found]


@pytest.mark.parametrize("form", ["csv", "txt", "xlsx", "frame"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_samples(read, layout, form):
    pollen = read(LAYOUTS[layout], form)
    assert seen(pollen) == [{"Quercus"}, {"Quercus", "Picea"}]
    assert len(pollen.taxa) == 2
    assert pollen.records["year"].values.tolist() == [1950 - 6000, 1950 - 12000]
    assert (pollen.records["lat"].item(), pollen.records["lon"].item()) == (10, 20)


@pytest.mark.parametrize(
    "content",
    [
        "age;Quercus;Picea\n6000,0;30,5;0,0\n12000,0;2,5;25,5",
        "age  Quercus  Picea\n6000  30  0\n12000  2  25",
        "Long Lake, core 2\n\nage,Quercus,Picea\n6000,30,0\n12000,2,25",
        "Long Lake, core 2\nage,6000,12000\nQuercus,30,2\nPicea,0,25",
        "age,taxon,count\n12000,Picea,25\n6000,QUERCUS,30\n12000,Quercus,2",
    ],
)
def test_a_table_without_a_place_is_read_however_it_is_typed(read, content):
    pollen = read(content)
    found = zip(pollen.records["year"].values, seen(pollen), strict=True)
    assert {1950 - year: set(map(str.lower, taxa)) for year, taxa in found} == {
        6000: {"quercus"},
        12000: {"quercus", "picea"},
    }


def test_a_modern_table_may_be_turned_or_long(read):
    wide = read(LAYOUTS["wide"], threshold=5).modern
    long = (
        MODERN.rename_axis("sample").reset_index().melt(["sample", "mat", "map"], var_name="taxon")
    )
    for table in (MODERN.T, long):
        modern = read(LAYOUTS["wide"], modern=table, threshold=5).modern
        np.testing.assert_array_equal(modern.climate, wide.climate)
        np.testing.assert_array_equal(modern.present, MODERN[TAXA[:2]] > 5)


def test_each_file_of_a_glob_is_a_record_with_its_own_taxa(read, tmp_path):
    (tmp_path / "bog.csv").write_text("age,Lycopodium\n100,4")
    places = {"bog": (1, 2), "lake": (3, 4)}
    pollen = read(LAYOUTS["tilia"], fossil=str(tmp_path / "*.csv"), places=places)
    assert pollen.records["lat"].to_series().to_dict() == {"bog": 1, "lake": 3}
    assert seen(pollen) == [{"Lycopodium"}, {"Quercus"}, {"Quercus", "Picea"}]


def test_the_study_names_the_encoding_and_the_chronology(read):
    pollen = read("name,lat,lon,Picea\nОмск,1,2,3", encoding="cp1251")
    assert pollen.records["record"].item() == "Омск"
    assert read(LAYOUTS["explorer"], age="Old model").records["year"][0] == 1950 - 5200


def test_samples_in_radiocarbon_years_are_undated(read):
    pollen = read(LAYOUTS["long"].replace("Calendar", "Radiocarbon"))
    np.testing.assert_array_equal(pollen.records["year"], [-4050, np.nan])
    assert "radiocarbon" in read.notes.warnings[-1]


@pytest.mark.parametrize(
    "heading",
    [
        "Pollen sum",
        "SUM(A)",
        "TotalPollen",
        "Lycopodium (added)",
        "Charcoal >125 µm",
        "AP",
        "age_bp",
    ],
)
def test_sums_spikes_and_charcoal_are_no_taxa(heading):
    assert not is_taxon(heading)


@pytest.mark.parametrize("name", ["Sumac", "Lycopodium", "Ageratum", "Quercus (counts)", "Chara"])
def test_taxa_that_look_like_them_are_taxa(name):
    assert is_taxon(name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LAYOUTS["tilia"], r'places = \{ "lake" = \[LAT, LON\] \}'),
        (
            "name,lat,lon,taxon,count\nA,1,2,Picea,3\nA,1,2,Picea,4",
            "another value in the same sample",
        ),
        ("name,A,B\nlat,1,2\nlon,1,2\nPicea,3,-4", r"column 3 \(B\): Picea is negative"),
        ("lat,lon,Picea\n1,2,3\n2,3,4", "no column is headed name"),
        ("depth,Picea\n1,3\n2,4\nTotal,7", "row 4: this looks like a summary row"),
        ("name,lat,Picea\nA,1,3", "no column is headed lon"),
    ],
)
def test_a_bad_pollen_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, places={})
