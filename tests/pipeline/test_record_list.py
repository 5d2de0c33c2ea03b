import pandas as pd
import pytest

from tests import synthetic


@pytest.fixture
def study(tmp_path):
    field = synthetic.yearly_field()
    field.to_netcdf(tmp_path / "sst.nc")
    site = synthetic.site_table().iloc[0]
    rows = {
        "name": ["=1+1", "polar", "empty", "tree"],
        "archive": ["Coral", "Coral", "Coral", "Wood"],
        "lat": [site.lat, 89, 1, 2],
        "value": [25, 25, None, 25],
    }
    pd.DataFrame(rows).assign(lon=site.lon, year=1900, sd=1).to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'name = "s"\n[fields.sst]\npath = "sst.nc"\n[reconstruct]\nmethod = "kalman"\n'
        '[proxies]\npath = "p.csv"\nkeep = { archive = "coral" }\n'
    )
    return tmp_path / "study.toml"


def test_check_counts_and_lists_every_record_with_its_reason(study, cli):
    code, out, _ = cli("check", study, "--records", "all.csv")
    assert code == 0
    for line in (
        "1 of 4 are used",
        "Coral: 1 of 3 used",
        "Wood: 0 of 1 used",
        "has a value: 1 record",
    ):
        assert line in out
    listed = pd.read_csv(study.parent / "all.csv", index_col="name")
    assert listed.used.to_dict() == {"'=1+1": True, "polar": False, "empty": False, "tree": False}
    assert listed.reason["polar"].startswith("too far")
    assert listed.reason["tree"] == "its archive is not in `keep`"


def test_the_list_is_not_written_over_an_input(study, cli):
    before = (study.parent / "p.csv").read_bytes()
    code, _, errors = cli("check", study, "--records", "p.csv")
    assert (code, (study.parent / "p.csv").read_bytes()) == (2, before)
    assert "the study reads this file" in errors
