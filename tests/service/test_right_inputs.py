"""A result is made from its own inputs, and the right run is the latest. All inputs are synthetic."""

import os
import threading

import pytest
import xarray as xr

import paleocloud
from paleocloud.cluster.connect import connect
from paleocloud.pipeline import fingerprint, steps
from paleocloud.remote import faults, urls
from paleocloud.store import publishing, results
from paleocloud.store.runs import Run
from tests import small_studies


def test_large_files_that_look_alike_in_two_folders_differ(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "READ_UP_TO", 0)
    paths = [tmp_path / folder / "tas.nc" for folder in "ab"]
    for path in paths:
        path.parent.mkdir()
        path.write_text(path.parent.name)
        os.utime(path, (1e9, 1e9))
    first, second, again = (fingerprint.fingerprint(str(path)) for path in (*paths, paths[0]))
    assert second != first == again


def test_an_address_has_its_query_but_not_its_signature():
    base = "http://127.0.0.1/tas.nc?run="
    assert urls.address(f"{base}1&X-Amz-Signature=a&sig=b") == urls.address(f"{base}1")
    assert urls.address(f"{base}1") != urls.address(f"{base}2")
    assert fingerprint.shown({f"{base}1": "a", f"{base}2": "b"}) == {
        "http://127.0.0.1/tas.nc": "a",
        "http://127.0.0.1/tas.nc (input 2)": "b",
    }


def test_a_busy_server_is_still_worth_waiting_for_once_its_error_has_left_a_worker(scheduler):
    def read():
        with urls.reading("http://127.0.0.1/tas.nc"):
            raise ConnectionResetError(threading.Lock())  # like a response, it cannot be pickled

    with connect(scheduler) as runner, pytest.raises(paleocloud.InputError) as caught:
        runner.call("Read", read)
    assert faults.passes(caught.value)


def publish(store, second, **attrs):
    run = Run(str(store), "past", f"20260101T00000{second}Z-abcdef")
    publishing.publish(run, xr.Dataset(attrs=attrs), f"{store}/no-arrays")
    return run.id


def test_the_latest_is_the_last_to_start_of_those_that_may_be(tmp_path):
    newer = publish(tmp_path, 2)
    publish(tmp_path, 3, requires="convergence", converged="no")
    publish(tmp_path, 1)
    assert results.find(str(tmp_path), "past").id == newer
    last = publish(tmp_path, 4, converged="no")
    assert results.find(str(tmp_path), "past").id == last


def test_a_run_that_must_converge_and_does_not_is_kept_but_fails(tmp_path, scheduler):
    small_studies.write_inputs(tmp_path)
    study, store = small_studies.study("time-slice", tmp_path), str(tmp_path / "store")
    options = {"scheduler": scheduler, "prefect": False, "report": False}
    with pytest.raises(OSError, match="have not converged"):
        paleocloud.run(study, store, require_converged=True, **options)
    (kept,) = results.run_ids(store, "time-slice")
    assert results.names(store) == []
    assert paleocloud.open_result(store, "time-slice", run_id=kept).attrs["converged"] == "no"


def test_an_unchanged_study_gets_the_report_that_it_lacks(tmp_path, scheduler, monkeypatch):
    small_studies.write_inputs(tmp_path)
    study, store, drawn = small_studies.study("kalman", tmp_path), tmp_path / "store", []
    monkeypatch.setattr(steps, "write_report", lambda run: drawn.append(run.url))
    first = paleocloud.run(study, store, scheduler=scheduler, prefect=False, report=False)
    paleocloud.run(study, store, scheduler=scheduler, prefect=False, skip_unchanged=True)
    assert drawn == [first.url]
