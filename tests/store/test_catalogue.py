"""The catalogue, and cleaning beside live runs. The results are bare stand-ins."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pystac
import pytest
import xarray as xr

import paleocloud
from paleocloud.store import catalogue, cleaning, files, leases, publishing, results, runs
from paleocloud.store.runs import Run
from tests.service.relay import Relay

ATTRS = {"format_version": runs.FORMAT_VERSION, "kind": "design", "method": "stations"}


def publish(store, name, second, **attrs):
    run = Run(str(store), name, f"20260101T0000{second:02}Z-abcdef")
    attrs = ATTRS | {"staged": "[]", "second": second} | attrs
    result = xr.Dataset(coords={"lat": [0.0, 10], "lon": [170.0, 180, 190]}, attrs=attrs)
    publishing.publish(run, result, f"{store}/no-arrays")
    return run


def catalogued(store):
    root = pystac.Catalog.from_file(f"{store}/catalog.json")
    return {study.id: [item.id for item in study.get_items()] for study in root.get_children()}


def test_racing_runs_leave_a_catalogue_of_them_all(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        done = list(pool.map(lambda i: publish(tmp_path, "abc"[i % 3], i), range(12)))
    assert catalogued(tmp_path) == {name: [r.id for r in done if r.name == name] for name in "abc"}
    assert [results.find(str(tmp_path), name) for name in "abc"] == done[-3:]
    publishing.add_report(done[0], "<html></html>")
    item = pystac.Item.from_file(done[0].item)
    assert item.bbox == [170, 0, -170, 10]
    assert [own.get_absolute_href() for own in item.assets.values()] == [
        done[0].url,
        done[0].report,
    ]


@pytest.mark.parametrize("writes", range(5))
def test_a_run_killed_at_any_write_leaves_all_that_is_named_whole(writes, tmp_path, monkeypatch):
    first, write, left = publish(tmp_path, "a", 0), files.write, iter(range(writes))

    def write_or_die(url, data):
        if next(left, None) is None:
            raise KeyboardInterrupt
        write(url, data)

    with monkeypatch.context() as patch:
        patch.setattr(files, "write", write_or_die)
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, "a", 1)
    assert results.find(str(tmp_path), "a") == first
    for run_id in catalogued(tmp_path)["a"]:
        assert paleocloud.open_result(tmp_path, "a", run_id=run_id).sizes["lon"] == 3
    publish(tmp_path, "a", 2)
    assert catalogued(tmp_path) == {"a": results.run_ids(str(tmp_path), "a")}


def test_a_server_that_lists_no_folders_serves_ls_and_every_run(tmp_path, web, cli, monkeypatch):
    monkeypatch.setattr(
        "http.server.SimpleHTTPRequestHandler.list_directory", lambda own, _: own.send_error(404)
    )
    old, new = (publish(tmp_path / "store", "a", second) for second in (1, 2))
    with Relay(web, failing=0.05) as busy:
        store = f"{busy.url}/store"
        assert cli("ls", "--store", store)[1].split()[-5:] == [
            "a",
            "design,",
            "stations",
            "2",
            new.id,
        ]
        found = [paleocloud.open_result(store, "a", run_id=own) for own in (None, old.id)]
        assert [own.attrs["second"] for own in found] == [2, 1]
        with pytest.raises(paleocloud.InputError, match="Did you mean 'a'"):
            paleocloud.open_result(store, "aa")
    for path in [*tmp_path.glob("store/*.json"), *tmp_path.glob("store/results/a/[2c]*.json")]:
        path.unlink()  # as in a store of format 1 or 2
    assert "no catalog.json" in cli("ls", "--store", f"{web}/store")[2]
    cli("clean", "--store", "store", "--yes")
    assert results.run_ids(f"{web}/store", "a") == [old.id, new.id]


def test_another_catalogue_in_the_stores_folder_is_left_alone(tmp_path):
    (tmp_path / "catalog.json").write_text("my own")
    publish(tmp_path, "a", 0)
    assert (tmp_path / "catalog.json").read_text() == "my own"


def test_keep_retires_old_runs_and_their_staged_data_but_never_the_latest(tmp_path, cli):
    unconverged = {"requires": "convergence", "converged": "no"}
    done = [
        publish(tmp_path, "a", i, staged=f'["{i:032}.zarr"]', **unconverged if i > 1 else {})
        for i in range(4)
    ]
    for i, run in enumerate(done):
        publishing.add_report(run, "")
        files.write(f"{tmp_path}/staged/{i:032}.zarr/zarr.json", b"{}")
    with leases.using(str(tmp_path), Run.new("", "a").id):
        assert cli("clean", "--store", tmp_path, "--keep", 1, "--yes")[1] == "Nothing to remove.\n"
    assert cli("clean", "--store", tmp_path, "--keep", 1, "--yes")[0] == 0
    assert catalogued(tmp_path) == {"a": [done[1].id, done[3].id]}
    assert len(files.entries(done[0].folder)) == 2 * 3 + 2
    assert files.entries(f"{tmp_path}/staged") == [f"{i:032}.zarr" for i in (1, 3)]


def test_a_run_that_starts_during_a_cleaning_waits_for_its_end(tmp_path, monkeypatch):
    store, staged, seen = str(tmp_path), f"{tmp_path}/staged/{0:032}.zarr", []
    files.write(f"{staged}/zarr.json", b"{}")

    def run():
        with leases.using(store, "run"):
            seen.append(files.exists(staged))

    def slowly(url, remove=files.remove):
        if not late.ident:
            late.start()
            time.sleep(0.2)
        remove(url)

    late = threading.Thread(target=run)
    monkeypatch.setattr(files, "remove", slowly)
    cleaning.remove(store, cleaning.leftovers(store))
    late.join()
    assert seen == [False]


def test_runs_that_take_turns_never_overlap(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "_POLL_SECONDS", 0.003)
    inside, most = [], []

    def run(_):
        with leases.in_turn(str(tmp_path), "waiting"):
            inside.append(1)
            time.sleep(0.01)
            most.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(run, range(6)))
    assert most == [1] * 6


def test_a_global_grid_is_bounded_from_west_to_east():
    grid = xr.Dataset(coords={"lat": [-60.0, 60], "lon": [45.0, 135, 225, 315]})
    assert list(catalogue.extent(grid).values()) == [-135, -60, 135, 60]
