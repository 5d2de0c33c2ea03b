"""Records less those of the same cores in a second table."""

import json

import numpy as np
import pandas as pd
import pytest

import paleocloud
from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.study.proxies import ProxiesSpec

COLUMNS = ["name", "lat", "lon", "proxy_type", "species", "value", "sd"]


def paired(tmp_path, rows, control_rows, units="degC", **keys):
    for name, table in (("then", rows), ("now", control_rows)):
        table = pd.DataFrame(table, columns=COLUMNS).dropna(axis=1, how="all").assign(units=units)
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    spec = ProxiesSpec(path=[f"{tmp_path}/then.csv"], control=[f"{tmp_path}/now.csv"], **keys)
    notes = Notes()
    return read_proxies(spec, notes), notes


def test_a_record_is_taken_less_its_own_core_and_proxy_however_they_are_spelt(tmp_path):
    then = [
        ("MD01-2378", -13, 122, "uk", "", 24, 0.3),
        ("MD01-2378", -13, 122, "mg", "ruber", 25, 0.6),
        ("MD01-2378", -13, 122, "mg", "sacculifer", 23, 0.6),
        ("V19", 0, -83, "uk", "", 20, 1),
        ("namesake", 40, 10, "uk", "", 12, 1),
    ]
    now = [
        ("md01 2378", -13.1, 122, "Mg/Ca", "G. ruber", 28, 0.8),
        ("md01 2378", -13.1, 122, "UK37", "", 26, 0.4),
        ("namesake", 40, 100, "uk", "", 15, 1),
        ("core top", 5, 5, "uk", "", 27, 1),
    ]
    proxies, notes = paired(tmp_path, then, now)
    np.testing.assert_allclose([proxies["value"], proxies["sd"]], [[-2, -3], [0.5, 1]])
    assert set(proxies["baseline"].values) == {"anomaly"}
    reasons = {name: reason for name, reason, *_ in json.loads(proxies.attrs["left_out"])}
    assert sorted(reasons) == [
        "MD01-2378 mg sacculifer", "V19", "core top (control)", "namesake", "namesake (control)",
    ]  # fmt: skip
    assert "km away" in reasons["namesake"]
    assert any("3 records left out as unpaired" in warning for warning in notes.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_any_bias_of_a_core_cancels_in_any_order_of_the_rows(tmp_path, seed):
    rng = np.random.default_rng(seed)
    bias, change = rng.normal(20, 3, 30), rng.normal(-3, 1, 30)
    then, now = (
        [(f"core {i:02}", i, 2 * i + 1, "tex", "", values[i], 1) for i in rng.permutation(30)]
        for values in (bias + change, bias)
    )
    proxies = paired(tmp_path, then, now)[0]
    np.testing.assert_allclose(proxies["value"].values[proxies["record"].argsort()], change)


def test_the_ice_volume_is_taken_from_raw_d18o_of_the_period_but_not_of_the_control(tmp_path):
    now = [("a", 0, 160, "d18O", "ruber", -2.0, None)]
    then = [("a", 0, 160, "d18O", "ruber", -2.0 + 1.05, None)]
    proxies = paired(tmp_path, then, now, "permil", ice_volume=1.05)[0]
    assert proxies["degrees"].item() == pytest.approx(0, abs=1e-9)
    assert proxies["degrees_shared_sd"].item() == pytest.approx(0, abs=1e-9)


def test_tables_that_share_no_core_are_refused(tmp_path):
    with pytest.raises(
        paleocloud.InputError, match=r"no record of then.csv has a partner in now.csv"
    ):
        paired(tmp_path, [("a", 1, 1, "uk", "", 20, 1)], [("b", 1, 1, "uk", "", 22, 1)])


def test_tierneys_two_tables_give_the_changes_that_were_published(data):
    spec = ProxiesSpec(
        path=["dataset://tierney-2020-lgm"], control=["dataset://tierney-2020-late-holocene"]
    )
    ours = read_proxies(spec, Notes())
    theirs = read_proxies(ProxiesSpec(path=["dataset://tierney-2020-paired"]), Notes())
    assert 400 < ours.sizes["record"] < theirs.sizes["record"]  # they pair nearby cores too
    assert float(ours["value"].mean()) == pytest.approx(float(theirs["value"].mean()), abs=0.2)
