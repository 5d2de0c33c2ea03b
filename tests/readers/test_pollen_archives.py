"""Pollen as Neotoma and PANGAEA give it: in several units, under several chronologies, described."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models.pollen import read_assemblages
from paleocloud.study.pollen import PollenSpec

TAXA = ["Quercus", "Picea", "Betula"]
MODERN = pd.DataFrame(
    np.random.default_rng(0).uniform(1, 10, (40, 5)), columns=["mat", "map", *TAXA]
)
CALIBRATED, RADIOCARBON = "Calibrated radiocarbon years BP", "Radiocarbon years BP"
PANGAEA = """/* DATA DESCRIPTION:
Citation:\tMüller, A; Other, B (2001): Pollen of "Long Lake", core 1. PANGAEA
Coverage:\tLATITUDE: 10.500000 * LONGITUDE: -20.250000
Event(s):\tLL-1 (Long Lake) * LATITUDE: 10.500000 * LONGITUDE: -20.250000 * ELEVATION: 8.0 m
Parameter(s):\tDEPTH, sediment/rock [m] (Depth sed) * GEOCODE
\tAGE [ka BP] (Age) * GEOCODE
\tAge, 14C conventional [ka BP] (Age dated) * PI: Müller, A
\tSample code/label (Sample label)
\tQuercus [#] (Que) * PI: Müller, A (a@example.org) * METHOD/DEVICE: Counting, palynology
\tPicea [#] (Pic) * COMMENT: stomata
\tPicea [#] (Pic) * METHOD/DEVICE: Counting, palynology
\tBetula [#] (Bet) * COMMENT: excluding reworked grains
\tQuercus [%] (Que)
\tPollen, total [#] (Pollen tot)
\tLycopodium (added) [#] (Lyc (added))
Size:\t20 data points
*/
Depth sed [m]\tAge [ka BP]\tAge dated [ka BP]\tSample label\tQue [#]\tPic [#] (stomata)\t\
Pic [#] (Counting, palynology)\tBet [#]\tQue [%]\tPollen tot [#]\tLyc (added) [#]
0.5\t6.25\t5.5\ta\t30\t4\t70.5\t\t29.9\t100.5\t900
0.9\t12.5\t10.5\tb\t2\t1\t25\t3\t6.7\t30\t900
"""


@pytest.fixture
def read(tmp_path):
    def read(content, ending="csv", modern=MODERN, **keys):
        path, frame = tmp_path / f"lake.{ending}", None
        if isinstance(content, pd.DataFrame):
            frame = content
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        keys = {"transfer": "analogues", "places": {"lake": (1, 2), "fossil": (1, 2)}} | keys
        spec = PollenSpec(fossil=str(path), modern="modern", climate=("mat", "map"), **keys)
        read.notes = Notes()
        return read_assemblages(spec, read.notes, frame, modern)

    return read


def ages(pollen):
    return (1950 - pollen.records["year"].values).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "Quercus [#],Picea [#],Quercus [%]\n30,70,28",
        "Quercus (%),Picea (%),Quercus (counts),Picea (counts)\n28,65,30,70",
        "Quercus,Picea,Quercus %,Picea_pct\n30,70,28,65",
        "Quercus [%],Picea [%],Quercus [#],Picea [#/cm**3]\n30,70,12,900",
        "taxon,units,value\nQuercus,percent,28\nQuercus,NISP,30\nPicea,NISP,70",
        "Name,Units,S1\nQuercus,NISP,30\nPicea,NISP,70\nQuercus,grains/cm3,2800",
    ],
)
def test_a_taxon_in_two_units_counts_once_in_those_of_the_rest(read, content):
    pollen = read(content)
    assert (pollen.taxa, pollen.fossil.tolist()) == (TAXA[:2], [[30, 70]])


def test_brackets_that_hold_no_units_are_part_of_the_name(read):
    modern = MODERN.rename(columns={"Picea": "Quercus evergreen"})
    pollen = read("Quercus [%],Quercus [evergreen] [%]\n30,70", modern=modern)
    assert pollen.fossil.tolist() == [[30, 70]]


def test_each_sample_has_its_own_units_but_only_one(read):
    head = "sampleid,taxon,units,value\n1,Quercus,NISP,30\n1,Picea,NISP,70\n2,Quercus,percent,40\n"
    assert read(head + "2,Picea,percent,60").fossil.tolist() == [[30, 70], [40, 60]]
    with pytest.raises(InputError, match=r"row 4.*different units.*percent"):
        read(head + "2,Picea,NISP,60")


def test_a_threshold_applies_to_percentages_where_a_table_has_both(read):
    content = "Quercus [#],Picea [#],Quercus [%],Picea [%]\n15,35,30,70"
    assert read(content, transfer="pitm", threshold=2).fossil.tolist() == [[30, 70]]


def neotoma(chronologies, counts):
    """A row for each chronology, sample and taxon. A chronology's ages end in its number."""
    return pd.DataFrame(
        {"sampleid": 7 + i, "depth": 10 * i, "age": 1000 * (i + 1) + number}
        | {"chronologyname": name, "agetype": kind, "variablename": taxon, "value": count}
        for number, (name, kind) in enumerate(chronologies)
        for i, sample in enumerate(counts)
        for taxon, count in zip(TAXA, sample, strict=True)
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_calibrated_chronology_dates_each_sample_once_in_any_order_of_rows(read, seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 99, (4, 3))
    table = neotoma([("COHMAP", RADIOCARBON), ("14C Bacon", CALIBRATED)], counts)
    if seed % 2:
        table = table.pivot(index=list(table)[:5], columns="variablename", values="value")
        table = table.reset_index()
    lacking = [["sampleid"], ["depth"], ["chronologyname"]][seed % 3]
    pollen = read(table.drop(columns=lacking).sample(frac=1, random_state=rng))
    assert sorted(ages(pollen)) == [1001, 2001, 3001, 4001]
    found = pd.DataFrame(pollen.fossil, ages(pollen), pollen.taxa).sort_index()
    np.testing.assert_array_equal(found[TAXA], counts)
    assert read.notes.warnings == []


def test_of_two_calibrated_chronologies_the_study_or_the_default_chooses(read):
    table = neotoma([("A", CALIBRATED), ("B", CALIBRATED), ("C", RADIOCARBON)], [[1, 2, 3]])
    assert ages(read(table)) == [1000]
    assert "pollen.age" in read.notes.warnings[0]
    assert ages(read(table.assign(isdefault=table["chronologyname"] == "B"))) == [1001]
    assert ages(read(table, age="b")) == [1001]
    assert ages(read(table, age="C")) == [1002]
    with pytest.raises(InputError, match=r"several chronologies.*sampleid or depth"):
        read(table.drop(columns=["sampleid", "depth"]))
    with pytest.raises(InputError, match="more rows under the chronology 'B"):
        read(table.iloc[1:])


def saved(content, separator):
    """As a spreadsheet saves it, with every row padded to the table's width."""
    rows = [line.split("\t") for line in content.splitlines()]
    if separator == ";":
        rows[-2:] = [[cell.replace(".", ",") for cell in row] for row in rows[-2:]]
    stream = io.StringIO()
    padded = (row + [""] * (len(rows[-1]) - len(row)) for row in rows)
    csv.writer(stream, delimiter=separator).writerows(padded)
    return stream.getvalue()


def as_workbook(content):
    stream = io.BytesIO()
    rows = pd.DataFrame(csv.reader(io.StringIO(saved(content, ","))))
    rows.to_excel(stream, header=False, index=False)
    return stream.getvalue()


@pytest.mark.parametrize(
    "form",
    [
        str,
        lambda text: ("My notes\n\n" + text).replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("Size:", "\tTaxon [#] (Tax)\n" * 300 + "Size:"),
        lambda text: saved(text, ","),
        lambda text: saved(text, ";"),
        as_workbook,
    ],
)
def test_pangaea_gives_its_taxa_in_full_with_the_events_place_however_it_is_saved(read, form):
    pollen = read(form(PANGAEA), "tab")
    assert pollen.taxa == TAXA
    assert pollen.fossil.tolist() == [[30, 70.5, 0], [2, 25, 3]]
    assert ages(pollen) == [6250, 12500]
    site = [pollen.records[key].item() for key in ("record", "lat", "lon")]
    assert site == ["LL-1", 10.5, -20.25]
    assert [text.rpartition(": ")[2] for text in read.notes.warnings] == ["Picea (stomata)."]


def test_pangaea_without_events_takes_its_coverage(read):
    pollen = read(PANGAEA.replace("Event(s)", "Comment"), "tab")
    assert [pollen.records[key].item() for key in ("record", "lat")] == ["lake", 10.5]


def test_each_pangaea_event_is_a_site(read):
    content = """/* DATA DESCRIPTION:
Event(s):\tA * LATITUDE: 1.0 * LONGITUDE: 2.0
\tB * LATITUDE: 3.0 * LONGITUDE: 4.0
*/
Event\tID\tQuercus [%]\tPicea [%]
B\t1\t10\t90
A\t2\t20\t80
"""
    assert read(content).records["lat"].to_series().to_dict() == {"B": 3, "A": 1}
    with pytest.raises(InputError, match=r"row 7 \(C\): its event's latitude is missing"):
        read(content.replace("A\t2", "C\t2"))
    with pytest.raises(InputError, match=r"no line '\*/'"):
        read(content.replace("*/", ""))
