import numpy as np
import pandas as pd
import pytest

import paleocloud
from paleocloud.first_study.writing import drafted
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models import marine
from paleocloud.prepare.proxy_models.measurements import D18O, MGCA, TEX86, UK37, measurement
from paleocloud.prepare.records.collecting import proxies_from_frame, read_proxies
from paleocloud.study.proxies import ProxiesSpec
from tests import synthetic

PLACE = {"name": "core", "lat": 5, "lon": 200, "age": [1000]}
SPELLINGS = {
    UK37: ["uk", "UK37", "Uk'37", "UK37'", "U37K′", "Uk37prime", "alkenones", "uk37_index",
           "alkenone unsaturation index Uk37 prime", "Alkenone, unsaturation index UK'37"],
    TEX86: ["tex", "TEX86", "TEX₈₆", "tex_86", "tetraether index of 86 carbon atoms"],
    D18O: ["delo", "d18O", "δ¹⁸O", "delta 18O", "dO18", "d18Oc", "d18OcarbVPDB", "planktonic_d18O",
           "oxygen isotopes"],
    MGCA: ["mg", "Mg/Ca", "MgCa", "Mg:Ca", "magnesium/calcium", "Magnesium/Calcium ratio",
           "Mg/Ca (mmol/mol)", "foramMgCa"],
}  # fmt: skip
SPECIES = {
    "ruber": ["ruber", "G. ruber (w)", "Globigerinoides ruber sensu stricto", "Gruber", "g.rub-w",
              "G. ruber pink, 250-355 µm"],
    "sacculifer": ["T. sacculifer", "Globigerinoides trilobus", "G. sacc", "G. sacculifer w/o sac"],
    "bulloides": ["G.bulloides", "Globigerina bulloides d'Orbigny", "Gbull"],
    "pachyderma": ["pachy", "N. pachyderma (s)", "Globigerina pachyderma left-coiling", "Nps"],
    "incompta": ["N. incompta", "N. pachyderma (d)", "N. pachyderma dex.", "dextral N. pachyderma"],
}  # fmt: skip


@pytest.mark.parametrize("proxy", SPELLINGS)
def test_every_name_of_a_proxy_takes_its_model(proxy):
    for name in SPELLINGS[proxy]:
        for found in (
            measurement(name, archive="Paleoceanography"),
            measurement("", archive="MarineSediment", quantity=name),
        ):
            assert marine.built_in(found) is marine.BUILT_IN[proxy, ""], name


@pytest.mark.parametrize("species", SPECIES)
def test_the_species_may_stand_in_either_text(species):
    for name in SPECIES[species]:
        for found in (
            measurement("d18O", name),
            measurement("d18O", f"calcite; {name}; picked by hand"),
            measurement(f"{name} δ18O"),
            measurement(f"d18O_{name}"),
        ):
            assert marine.built_in(found) is marine.BUILT_IN[D18O, species], name
        assert measurement(f"mgca_{name}").kind == (MGCA, species)


@pytest.mark.parametrize(
    "name", ["Mg/Sr", "TOC (mg/g)", "alkenone flux", "TEX86H", "Mg/Ca SST", "UK rainfall", "d13C"]
)
def test_a_name_that_resembles_a_proxys_is_not_one(name):
    assert measurement(name).proxy not in marine.LIMITS


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ({"species": "Cibicidoides pachyderma"}, "benthic"),
        ({"species": "C. pachyderma"}, "benthic"),
        ({"species": "Pullenia bulloides"}, "benthic"),
        ({"species": "S. bulloides"}, "benthic"),
        ({"proxy_type": "d18Oc.pachy"}, "benthic"),
        ({"proxy_type": "benthic_d18O"}, "benthic"),
        ({"quantity": "d18O Uvigerina"}, "benthic"),
        ({"species": "G. ruber; surface seawater"}, "sea water"),
        ({"species": "G. ruber", "quantity": "d18Osw"}, "sea water"),
        ({"proxy_type": "ruber d18Ow"}, "sea water"),
        ({"proxy_type": "δ18O H2O"}, "sea water"),
        ({"species": "G. ruber", "units": "‰ VSMOW"}, "sea water"),
        ({"species": "Porites lutea"}, "coral"),
        ({"archive": "marine coral"}, "coral"),
        ({"archive": "Speleothem"}, "Speleothem"),
        ({"archive": "GlacierIce", "units": "permil VSMOW"}, "GlacierIce"),
        ({"archive": ""}, "no archive or species"),
        ({"species": "bulk carbonate"}, "bulk"),
        ({"species": "planktonic diatoms"}, "diatoms"),
        ({"proxy_type": "d18O_calcite", "archive": ""}, "no archive or species"),
        ({"species": "Xenus ruber"}, "xenus ruber"),
        ({"species": "planktic foraminifera; G. ungulata"}, "ungulata"),
        ({"species": "G. ruber", "quantity": "d13C"}, "not raw δ18O"),
        ({"species": "G. ruber", "quantity": "d18O ice-volume corrected"}, "not raw δ18O"),
        ({"proxy_type": "alkenone", "units": "nmol/g"}, "not the units"),
        ({"proxy_type": "TEX86", "archive": "LakeSediment"}, "LakeSediment"),
    ],
)
def test_other_materials_have_no_built_in_model(words, cause):
    found = measurement(**{"proxy_type": "d18O", "archive": "MarineSediment"} | words)
    assert marine.built_in(found) is None
    assert cause in found.problem


def test_a_mixture_takes_the_model_that_its_species_share_or_else_the_pooled_one():
    def model(proxy, species):
        return marine.built_in(measurement(proxy, species))

    assert model("d18O", "G. ruber and G. bulloides") is marine.BUILT_IN[D18O, ""]
    assert model("Mg/Ca", "G. bulloides, N. incompta") is marine.BUILT_IN[MGCA, "bulloides"]
    assert model("d18O", "G. ruber + G. inflata") is None
    assert model("d18O", "G. rubescens") is None


def test_a_heading_alone_gives_the_model_and_the_kind():
    found = proxies_from_frame(pd.DataFrame(PLACE | {"mgca_bulloides": 0.52 * np.e}), Notes())
    assert found["degrees"].item() == pytest.approx(10)
    kind = measurement(found["proxy_type"].item(), found["species"].item()).kind
    assert kind == (MGCA, "bulloides")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"d18Osw": 0.4}, "sea water"),
        ({"proxy": "d18Osw", "value": 0.4, "sd": 0.1}, "sea water"),
        ({"d18O": -4.0, "archive": "Coral"}, "coral"),
        ({"d18O": -4.0, "sd": 0.1}, "no archive or species"),
        ({"Mg/Ca": 1.5, "species": "Uvigerina"}, "benthic"),
        ({"Mg/Ca": 1.5, "species": "G. inflata"}, "inflata"),
    ],
)
def test_a_refusal_names_the_material_and_does_not_advise_degrees(columns, cause):
    with pytest.raises(paleocloud.InputError, match=cause) as refusal:
        paleocloud.reconstruct_kalman(synthetic.yearly_field(), pd.DataFrame(PLACE | columns))
    assert "proxies.units" not in str(refusal.value)


def test_a_field_of_the_proxy_itself_takes_its_raw_values():
    field = synthetic.yearly_field().drop_attrs().rename("d18O")
    rows = pd.DataFrame(PLACE | {"d18O": float(field.mean()), "sd": 0.1, "archive": "Coral"})
    assert paleocloud.reconstruct_kalman(field, rows)["record_used"].item()


def staged(tmp_path, columns, **keys):
    pd.DataFrame({"lat": 5, "lon": 200, "age": 1000} | columns).to_csv(
        tmp_path / "p.csv", index=False
    )
    notes = Notes()
    return read_proxies(ProxiesSpec(path=str(tmp_path / "p.csv"), **keys), notes), notes.warnings


def test_a_studys_model_serves_other_materials_only_if_it_names_them(tmp_path):
    species = ["G. inflata", "G. ruber", "Uvigerina", "Porites", "ruber; seawater"]
    rows = {"name": list("abcde"), "proxy": "Mg/Ca", "species": species, "value": np.e}
    line = {"proxy": "Mg/Ca", "slope": 0.1, "error": 0.1}
    models = [line, line | {"species": "ruber", "slope": 0.05}]
    found, _ = staged(tmp_path, rows, models=models)
    np.testing.assert_allclose(found["degrees"], [10, 20, np.nan, np.nan, np.nan])
    found, _ = staged(tmp_path, rows, models=[line | {"species": "Uvigerina", "slope": 0.5}])
    assert found["degrees"][2] == pytest.approx(2)
    found, _ = staged(tmp_path, rows | {"species": "Porites"}, models=[line])
    np.testing.assert_allclose(found["degrees"], 10)


@pytest.mark.parametrize(
    ("columns", "keys", "warning"),
    [
        ({"Mg/Ca": [4.0]}, {}, "no species is stated"),
        ({"Mg/Ca": [4.0]}, {"units": "degC"}, "could be raw Mg/Ca"),
        ({"proxy": ["UK37"], "value": 0.7, "sd": 0.01}, {}, "could be raw UK'37"),
        ({"proxy": ["Mg/Ca"], "species": "Uvigerina", "SST": 3.0}, {}, "sea floor"),
        ({"proxy": ["Mg/Ca"], "value": 24.0}, {"units": "degC"}, None),
        ({"proxy": ["Mg/Ca"], "species": "G. ruber", "value": 4.0}, {}, None),
    ],
)
def test_what_is_only_assumed_of_a_record_is_pointed_out(tmp_path, columns, keys, warning):
    warnings = staged(tmp_path, columns, **keys)[1]
    assert [warning in text for text in warnings] == ([True] if warning else [])


def test_temperatures_without_units_are_not_converted_where_a_few_could_be_raw(tmp_path):
    rows = {"name": "a", "proxy": "Mg/Ca", "age": [1000, 2000, 3000], "value": [9.0, 15.0, 18.0]}
    found, warnings = staged(tmp_path, rows)
    assert (found["marine_problem"].item(), warnings) == ("its Mg/Ca is outside 0.2..10", [])


@pytest.mark.parametrize("column", ["material", "species", "proxy"])
def test_benthic_temperatures_are_pointed_out_wherever_that_is_said(tmp_path, column):
    (warning,) = staged(tmp_path, {column: ["benthic foraminifera"], "temperature": 3.0})[1]
    assert "sea floor" in warning


NOAA = """# Archive: Paleoceanography
# Northernmost_Latitude: 5
# Southernmost_Latitude: 5
# Easternmost_Longitude: 100
# Westernmost_Longitude: 100
## age\tage,,,calendar year before present,,,,,N
## d18O\tdelta 18O,,,per mil VPDB,,paleoceanography,REMARK,,N
age\td18O
1000\t-2.5
"""
PANGAEA = """/* DATA DESCRIPTION:
Event(s):\tA-1 * LATITUDE: 5.0 * LONGITUDE: 100.0
Parameter(s):\tAGE [ka BP] (Age)
\tForaminifera δ18O [‰ PDB] (Foram δ18O) * COMMENT: REMARK
*/
Age [ka BP]\tForam δ18O [‰ PDB]
1.0\t-2.5
"""


@pytest.mark.parametrize("text", [NOAA, PANGAEA], ids=["noaa", "pangaea"])
@pytest.mark.parametrize(
    ("remark", "outcome"),
    [
        ("interpolated", "δ18O:"),
        ("smoothed; measured in Bremen", "δ18O:"),
        ("interpolated; G. ruber", "δ18O ruber:"),
        ("Uvigerina", "'uvigerina' is benthic"),
        ("G. ungulata", "no δ18O model"),
        ("diatoms", "no δ18O model"),
    ],
)
def test_a_free_remark_counts_only_if_it_names_a_material(tmp_path, text, remark, outcome):
    (tmp_path / "a.txt").write_text(text.replace("REMARK", remark), encoding="utf-8")
    found = read_proxies(ProxiesSpec(path=str(tmp_path / "a.txt")), Notes())
    assert (found["marine_problem"].item() or found["marine_model"].item()).startswith(outcome)


@pytest.mark.parametrize(("heading", "advised"), [("Sr/Ca", False), ("δD", False), ("value", True)])
def test_units_are_advised_only_for_values_without_a_name(heading, advised):
    rows = pd.DataFrame(PLACE | {heading: 9.0, "archive": "tree"})
    with pytest.raises(paleocloud.InputError) as refusal:
        paleocloud.reconstruct_kalman(synthetic.yearly_field(), rows)
    assert ("proxies.units" in str(refusal.value)) == advised


@pytest.mark.parametrize(
    ("columns", "in_degrees"),
    [
        ({"d18O": 3.0, "species": "Uvigerina"}, False),
        ({"proxy": "d18O", "value": -4.0, "archive": "Coral"}, False),
        ({"Sr/Ca": 9.0}, False),
        ({"value": 21.0}, True),
    ],
)
def test_a_first_study_does_not_call_raw_values_degrees(tmp_path, columns, in_degrees):
    synthetic.yearly_field().to_netcdf(tmp_path / "model.nc")
    pd.DataFrame(PLACE | columns).to_csv(tmp_path / "cores.csv", index=False)
    draft, _ = drafted([str(tmp_path / "*")])
    assert ("units" in draft.sections["proxies"]) == in_degrees


@pytest.mark.parametrize(
    ("columns", "outcome"),
    [
        ({"N. pachyderma s δ18O [‰ PDB]": 3.0}, "δ18O pachyderma:"),
        ({"N. pachyderma (d) δ18O [‰]": 2.0}, "δ18O incompta:"),
        ({"G. ruber (w) Mg/Ca (mmol/mol)": 4.0}, "Mg/Ca ruber:"),
        ({"Uk'37 index": 0.7}, "UK'37:"),
        ({"d18O": 3.0, "genus": "Cibicidoides", "species": "pachyderma"}, "is benthic"),
        ({"d18O": 3.0, "genus": "Neogloboquadrina", "species": "pachyderma"}, "δ18O pachyderma:"),
        ({"d18O": 3.0, "foram_type": "benthic"}, "is benthic"),
    ],
)
def test_a_species_is_read_whole_from_a_tables_headings_or_columns(columns, outcome):
    found = proxies_from_frame(pd.DataFrame(PLACE | columns), Notes())
    assert outcome in (found["marine_problem"].item() or found["marine_model"].item())
