import doctest
import inspect
import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from pydantic import BaseModel

import paleocloud
from paleocloud.methods import METHODS, Method
from paleocloud.methods.studies import load_study
from paleocloud.pipeline import tables
from tests import small_studies, synthetic

TOY = """name = "toy"
fields.sst.path = "sst.nc"
proxies.path = "proxies.csv"
reconstruct = { method = "toy", size = 50, modes = 3 }
validate = {}
"""
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: f"{m.section}-{m.name}")


def function_of(method):
    module = method.part("function")
    (name,) = set(vars(module)) & set(paleocloud.__all__)
    return getattr(paleocloud, name)


def test_one_module_and_one_entry_make_a_method(cli, tmp_path, scheduler, request):
    METHODS.append(Method("reconstruct", "toy", "tests.methods.toy_solver"))
    request.addfinalizer(METHODS.pop)
    small_studies.write_inputs(tmp_path)
    (tmp_path / "toy.toml").write_text(TOY)
    assert "does not use these keys of [reconstruct]: modes" in cli("check", "toy.toml")[1]
    assert cli("run", "toy.toml", "--no-prefect", "--no-report", "--scheduler", scheduler)[0] == 0
    page = Path(cli("report", "toy")[1].strip())
    assert all(words in page.read_text() for words in ("perturbed records", "Cross-validation"))
    assert cli("export", "toy", "toy.csv")[0] == 0
    assert set(pd.read_csv("toy.csv")["age"]) == {1000, 2000, 3000, 4000}


@each_method
def test_a_function_has_the_keys_and_defaults_of_its_section(method):
    parameters = inspect.signature(function_of(method)).parameters
    keywords = {name: p.default for name, p in parameters.items() if p.kind == p.KEYWORD_ONLY}
    fields = method.part("settings").Settings.model_fields
    own = {"seed", "validate", "climatology", "pollen", "reference", "max_distance_km"}
    assert set(fields) - set(parameters) == {"method"}
    assert set(keywords) - set(fields) <= own
    for name in set(keywords) & set(fields):
        default = fields[name].get_default()
        empty = default in ([], {}) or isinstance(default, BaseModel)
        assert keywords[name] in ((None, ()) if empty else (default,)), name


@each_method
def test_a_functions_example_runs(method, tmp_path, monkeypatch):
    small_studies.write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {"xarray": xr, "paleocloud": paleocloud}
    (example,) = doctest.DocTestFinder().find(function_of(method), globs=names)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 1) == (0, True)


def test_another_methods_key_is_a_warning_and_an_unknown_one_an_error():
    field, sites = synthetic.yearly_field(), synthetic.site_table()
    keys = {"error": 1, "count": 2, "localisation_km": 500, "realisations": 1000}
    result = paleocloud.design_reduced_space(field, sites, **keys)
    assert json.loads(result.attrs["warnings"]) == [
        "This method does not use these keys of [design]: localisation_km."
    ]
    with pytest.raises(paleocloud.InputError, match="Did you mean 'modes'"):
        paleocloud.design_reduced_space(field, sites, mode=3)


def test_a_study_as_format_1_recorded_it_loads_without_a_warning(tmp_path):
    study = small_studies.study("kalman", tmp_path)
    study["reconstruct"] = study["reconstruct"] | {
        "modes": 20,
        "chains": 4,
        "penalty": 0.3,
        "observes": {},
    }
    assert load_study(study) == load_study(small_studies.study("kalman", tmp_path))


def test_a_table_is_parsed_once_and_later_runs_find_it_staged(run, tmp_path, monkeypatch):
    small_studies.write_inputs(tmp_path)
    calls, read = [], tables.read_proxies
    monkeypatch.setattr(tables, "read_proxies", lambda *args: calls.append(1) or read(*args))
    first, second = (run(small_studies.study("kalman", tmp_path)) for _ in range(2))
    assert len(calls) == 1
    xr.testing.assert_equal(first, second)


def test_every_package_goes_into_the_wheel():
    root = Path(__file__).parents[2]
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(p.parent.relative_to(root).parts) for p in root.glob("paleocloud/**/__init__.py")
    }
    assert found == {name for name in listed if not name.startswith("paleocloud_")}
