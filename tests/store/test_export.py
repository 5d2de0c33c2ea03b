"""Exported netCDF follows the CF conventions, as the IOOS compliance checker judges them offline."""

import pytest
import xarray as xr

import paleocloud
from tests import small_studies

# The checker looks up a dimension called "time" in any file with two groups, and crashes without it.
CHECKERS_OWN_FAULT = {"space-time": {"check_invalid_same_named_dimension_across_groups"}}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", small_studies.STUDIES)
def test_an_export_passes_the_cf_suite_and_reads_back(method, tmp_path, scheduler, cli):
    from compliance_checker.base import BaseCheck
    from compliance_checker.suite import CheckSuite

    small_studies.write_inputs(tmp_path)
    for table in tmp_path.glob("*.csv"):
        table.write_text(table.read_text().replace("S", "Ré"), encoding="utf-8")
    study = small_studies.study(method, tmp_path)
    done = paleocloud.run(
        study, tmp_path / "store", scheduler=scheduler, prefect=False, report=False
    )
    assert cli("export", method, "out.nc", "--store", "store")[0] == 0
    xr.testing.assert_equal(xr.load_dataset("out.nc"), done.open())

    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset("out.nc") as exported:
        found, crashed = suite.run_all(exported, ["cf:1.11"])["cf:1.11"]
    faults = [
        (each.name, each.msgs)
        for each in found
        if each.weight >= BaseCheck.MEDIUM and each.value[0] < each.value[1]
    ]
    assert len(found) > 10
    assert not faults
    assert set(crashed) <= CHECKERS_OWN_FAULT.get(method, set())
