import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.methods.studies import load_study
from tests.conftest import STUDY


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("count", "cuont", "study.toml, line 12: design.cuont: unknown key. Did you mean 'count'"),
        ("[sites]", "[site]", "line 7: site: unknown key. Did you mean 'sites'"),
        ("0.5", "-1", "line 11: design.snr: it should be greater than 0, not -1"),
        ("0.5", "0,5", "line 11: .* decimals with a point"),
        ("0.5", "true", "expected a number"),
        ("0.5", "0.5\nerror = 1", "snr is set too"),
        ('"trial"', '"../up"', "line 1: name: '../up' is no name"),
        ('"trial"', "“trial”", "curly quotes"),
        ('"sst.nc"', '"sst.nc"\naverage = "anual"', "Did you mean 'annual'"),
        ('"sst.nc"', '"sst.nc"\nyears = [2000, 1900]', "2000 is after 1900"),
        (
            '"sst.nc"',
            '"sst.nc"\nregion = { lat = [20, 300], lon = [-35, 35] }',
            "line 6: .* swapped",
        ),
        ("count = 5", 'method = "ensembel"', "Did you mean 'ensemble'"),
        ('path = "sst.nc"', "", "fields.sst.path: missing"),
    ],
)
def test_a_bad_study_is_refused_with_its_line_and_remedy(study, old, new, message):
    study.write_text(STUDY.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_study(study)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_is_the_same_study(study, encoding):
    clean = load_study(study)
    study.write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    assert load_study(study) == clean


def test_overrides_are_typed_and_paths_follow_the_study_file(study):
    loaded = load_study(study, ["design.error=0.3", "fields.sst.average=JJA", "design.count=none"])
    assert (loaded.design.error, loaded.design.snr, loaded.design.count) == (0.3, None, None)
    assert loaded.fields["sst"].average == "jun-aug"
    assert loaded.fields["sst"].path == [str(study.parent / "sst.nc")]


def test_a_resolved_study_loads_as_itself(study):
    loaded = load_study(study, ['design.target={field="sst", mean_over="nino34"}'])
    assert load_study(loaded.public()) == loaded


@settings(
    derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    key=st.sampled_from(
        ["name", "seed", "fields", "fields.sst", "fields.sst.path", "fields.sst.region", "fields.sst.years",
         "fields.sst.select", "sites", "sites.path", "design", "design.method", "design.target", "design.count"]
    ),
    value=st.sampled_from(['""', "1", "-1.5", "nan", "true", "[]", "[1]", "[[1, 2]]", "{}", "{a=1}", "x", "1979-05-27"]),
)  # fmt: skip
def test_any_value_is_either_accepted_or_refused_by_its_key(study, key, value):
    try:
        outcome = str(load_study(study, [f"{key}={value}"]))
    except InputError as error:
        outcome = str(error)
    assert key.split(".")[0] in outcome
