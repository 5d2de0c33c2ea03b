"""Inputs with options of their own, and servers that fail for a while. Inputs are synthetic."""

import json
import time

import fsspec
import pytest
import xarray as xr

import paleocloud
from paleocloud.messages import redact
from paleocloud.methods.studies import load_study
from paleocloud.remote import faults, urls
from tests import small_studies
from tests.service import relay
from tests.service.relay import Relay

HERE = {"prefect": False, "report": False}


def test_each_input_has_its_own_options_and_no_secret_is_kept(s3, tmp_path, monkeypatch, caplog):
    small_studies.write_inputs(tmp_path)
    for name, bucket in (("sst.nc", "public"), ("proxies.csv", "paleocloud")):
        fsspec.filesystem("s3").pipe_file(f"{bucket}/own/{name}", (tmp_path / name).read_bytes())
    monkeypatch.setenv("MY_KEY", s3.env["AWS_ACCESS_KEY_ID"])
    monkeypatch.setenv("MY_SECRET", s3.secret)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "for-another-store")
    local = small_studies.study("kalman", tmp_path)
    keys = {"key": "${MY_KEY}", "secret": "${MY_SECRET}"}
    study = local | {
        "fields": {"sst": {"path": "s3://public/own/*.nc", "storage_options": {"anon": True}}},
        "proxies": {"path": "s3://paleocloud/own/proxies.csv", "storage_options": keys},
    }
    result = paleocloud.run(study, tmp_path / "store", **HERE).open()
    xr.testing.assert_equal(result, paleocloud.run(local, tmp_path / "other", **HERE).open())
    assert json.loads(result.attrs["study"])["proxies"]["storage_options"] == keys
    assert list(json.loads(result.attrs["inputs"])) == [
        "s3://paleocloud/own/proxies.csv",
        "s3://public/own/sst.nc",
    ]
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("store/**/*") if path.is_file())
    assert s3.secret.encode() not in stored + caplog.text.encode()
    assert redact(f"Authorization: {s3.secret}") == "Authorization: ***"
    study["proxies"]["storage_options"] = {"anon": True}
    with pytest.raises(paleocloud.InputError, match=r"^s3://paleocloud/own/proxies.csv: the cred"):
        paleocloud.run(study, tmp_path / "store", **HERE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"secret": "hunter2"}, "`secret` is a secret"),
        ({"headers": {"Authorization": "Bearer hunter2"}}, "`Authorization` is a secret"),
        ({"secret": "${NOT_SET_ANYWHERE}"}, "needs the environment variable NOT_SET_ANYWHERE"),
        ({"annon": True}, "annon"),
    ],
)
def test_bad_options_are_refused_without_showing_a_secret(s3, options, message, tmp_path):
    study = small_studies.study("stations", "s3://public/own")
    study["fields"]["sst"]["storage_options"] = options
    with pytest.raises(paleocloud.InputError, match=message) as caught:
        paleocloud.run(study, tmp_path, **HERE)
    assert "hunter2" not in str(caught.value)


def test_options_tell_endpoints_apart_and_stay_with_their_kind_of_url():
    def field(port):
        own = {"path": "s3://b/a.nc", "control": "s3://b/c.nc", "mask": "http://127.0.0.1/m.nc"}
        own["storage_options"] = {"endpoint_url": f"http://127.0.0.1:{port}"}
        return load_study(small_studies.study("stations", "") | {"fields": {"sst": own}}).fields[
            "sst"
        ]

    one, other = field(1), field(2)
    assert urls.address(one.path[0]) != urls.address(other.path[0])
    assert urls.locate(one.control[0])[0].endpoint_url == "http://127.0.0.1:1"
    assert one.mask.path == "http://127.0.0.1/m.nc"


@pytest.mark.parametrize("fault", relay.FAULTS)
def test_no_fault_of_a_server_is_taken_for_a_missing_file(fault, web, tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("name,lat,lon\n")
    monkeypatch.setattr(relay, "FAULTS", [fault])
    monkeypatch.setattr("paleocloud.remote.web._PAUSES", [0] * 20)
    with Relay(web, failing=0.5) as busy:
        url = f"{busy.url}/a.csv"
        for _ in range(4):
            assert urls.read_bytes(url) == b"name,lat,lon\n"
        assert busy.failed
        busy.failing = 1
        with pytest.raises(faults.UnreachableError) as caught:
            urls.read_bytes(url)
        assert faults.is_busy(caught.value)
        if fault != "cut the answer short":
            fs, path = urls.locate(url)
            with pytest.raises(faults.UnreachableError), urls.reading(url):
                fs.exists(path)


@pytest.mark.parametrize(("getting_further", "tries"), [(True, 21), (False, 4)])
def test_the_deadline_starts_again_after_progress(getting_further, tries, monkeypatch):
    """Each attempt takes 100 s, redoes the blocks that are finished, and meets an outage."""
    now, done, attempts = [0.0], [0], []
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: None)

    def work():
        attempts.append(now[0])
        now[0] += 100
        done[0] += len(attempts) if getting_further else 1
        raise TimeoutError if len(attempts) <= 20 else StopIteration

    with pytest.raises(StopIteration if getting_further else TimeoutError):
        faults.retrying(work, 300, lambda: done[0])
    assert len(attempts) == tries
