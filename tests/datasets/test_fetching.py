"""Named data sets, from a synthetic catalogue and mirrors on loopback or in a folder."""

import errno
import hashlib
import http.server
import json
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import paleocloud
from paleocloud.datasets import cache, catalogue, converters, download
from paleocloud.datasets.catalogue import Dataset, Source
from paleocloud.remote import urls
from tests import synthetic
from tests.servers import running

CONTENT = np.random.default_rng(0).bytes(300_000)
HASH = hashlib.sha256(CONTENT).hexdigest()


class Mirror(http.server.BaseHTTPRequestHandler):
    """It serves `content` under any name. Each of `cuts` ends one answer after so many bytes."""

    def do_GET(self):
        server = self.server
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * server.takes_ranges
        server.asked.append((self.path, start))
        self.send_response(server.status or (206 if start else 200))
        self.send_header("Content-Length", len(server.content) - start)
        self.end_headers()
        self.wfile.write(server.content[start:][: server.cuts.pop(0) if server.cuts else None])

    def log_message(self, *_):
        pass


@pytest.fixture
def named(monkeypatch, tmp_path):
    """Give a name to some contents. Their own addresses are on a closed port of this machine."""
    known = {}
    monkeypatch.setattr(catalogue, "every", lambda: known)
    monkeypatch.setattr(download, "_PAUSES", (0, 0))
    monkeypatch.setenv("PALEOCLOUD_CACHE", str(tmp_path / "cache"))

    def named(name, files, converter=""):
        sources = [
            Source(f"http://127.0.0.1:1/{file}", len(data), hashlib.sha256(data).hexdigest())
            for file, data in files.items()
        ]
        known[name] = Dataset(name, "A <b>test", tuple(sources), "MIT", "No one", "", converter)
        return known[name]

    named("noise", {"noise.bin": CONTENT})
    return named


@pytest.fixture
def mirror(named, monkeypatch):
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Mirror)
    server.content, server.cuts, server.asked = CONTENT, [], []
    server.status, server.takes_ranges, server.handle_error = None, True, lambda *_: None
    with running(server) as address:
        server.url = address
        monkeypatch.setenv("PALEOCLOUD_MIRROR", address)
        yield server


def read():
    return urls.read_bytes("dataset://noise")


def test_a_file_is_fetched_once_and_only_when_it_is_read(mirror, cli):
    assert urls.expand([urls.absolute("dataset://noise")]) == ["dataset://noise/noise.bin"]
    (listed,) = json.loads(cli("datasets", "--json")[1])["datasets"]
    assert (listed["size"], listed["fetched"], mirror.asked) == (len(CONTENT), False, [])
    assert read() == read() == CONTENT
    assert mirror.asked == [(f"/{HASH}", 0)]
    assert "fetched" in cli("datasets", "noise")[1]


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_a_cut_download_goes_on_from_where_it_was(mirror, takes_ranges):
    mirror.cuts, mirror.takes_ranges = [2**17], takes_ranges
    assert read() == CONTENT
    assert [start for _, start in mirror.asked] == [0, 2**17 * takes_ranges]


def test_what_a_failed_run_has_fetched_is_kept_for_the_next_but_never_used(mirror):
    mirror.cuts = [2**17, 0, 0, 0]
    with pytest.raises(paleocloud.InputError, match=r"dataset://noise: noise.bin.*cut short"):
        read()
    assert [path.name for path in cache.folder().iterdir()] == [f"{HASH}.part"]
    assert read() == CONTENT
    assert mirror.asked[-1][1] == 2**17
    assert [path.name for path in cache.folder().iterdir()] == [HASH]


def test_a_damaged_part_or_file_in_the_cache_is_fetched_again(mirror):
    cache.folder().mkdir()
    (cache.folder() / f"{HASH}.part").write_bytes(b"not the start of it")
    assert read() == CONTENT
    (cache.folder() / HASH).write_bytes(CONTENT[::-1])
    assert read() == CONTENT


@pytest.mark.parametrize("content", [CONTENT[::-1], CONTENT + b"more"], ids=["other", "longer"])
def test_a_wrong_hash_is_refused(mirror, content):
    mirror.content = content
    with pytest.raises(
        paleocloud.InputError, match=rf"not the pinned {HASH}.*fetch noise --mirror"
    ):
        read()
    assert not list(cache.folder().iterdir())


def test_a_mirror_that_lacks_the_file_is_named_without_its_secrets(mirror, monkeypatch, tmp_path):
    mirror.status = 404
    monkeypatch.setenv(
        "PALEOCLOUD_MIRROR", mirror.url.replace("//", "//me:hunter2@") + "?sig=abc123"
    )
    with pytest.raises(paleocloud.InputError, match=r"404.*Check PALEOCLOUD_MIRROR") as raised:
        read()
    assert not any(secret in str(raised.value) for secret in ("hunter2", "abc123"))
    assert mirror.asked == [(f"/{HASH}?sig=abc123", 0)]
    monkeypatch.setenv("PALEOCLOUD_MIRROR", str(tmp_path))
    with pytest.raises(paleocloud.InputError, match=r"no such file.*Check PALEOCLOUD_MIRROR"):
        read()


def test_without_a_network_the_remedy_is_a_mirror(named, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}/noise.bin"
        monkeypatch.delenv("PALEOCLOUD_MIRROR")
        with pytest.raises(
            paleocloud.InputError, match=r"cannot be reached.*set PALEOCLOUD_MIRROR"
        ):
            download.retrieve(Source(address, 1, HASH), cache.folder(), lambda count: None)


def test_a_full_cache_is_named(mirror, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(download, "_complete", full)
    with pytest.raises(paleocloud.InputError, match=r"is full.*set PALEOCLOUD_CACHE"):
        read()


def test_an_unknown_name_or_file_gets_the_nearest(named, cli):
    code, _, said = cli("fetch", "noize")
    assert (code, "Did you mean 'noise'? `paleocloud datasets`" in said) == (2, True)
    with pytest.raises(paleocloud.InputError, match=r"no such file. Did you mean 'noise.bin'"):
        urls.expand(["dataset://noise/noise.bi"])


def test_runs_that_share_a_cache_all_get_the_whole_converted_file(named, mirror, monkeypatch):
    def reversed_bytes(sources, outputs):
        outputs[0].write_bytes(sources["noise.bin"].read_bytes()[::-1])

    converter = converters.Converter(lambda *_: ["turned.bin"], reversed_bytes)
    monkeypatch.setitem(converters.CONVERTERS, "turn", converter)
    named("turned", {"noise.bin": CONTENT}, "turn")
    mirror.cuts = [70_000] * 8
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(urls.read_bytes, ["dataset://turned"] * 6)) == {CONTENT[::-1]}
    Path(cache.local_path("dataset://turned")).write_bytes(b"damaged")
    assert urls.read_bytes("dataset://turned") == CONTENT[::-1]


def test_a_written_mirror_serves_a_study_whose_result_credits_its_data(
    named, mirror, cli, study, tmp_path, monkeypatch
):
    mirror.content = synthetic.yearly_field().to_netcdf(engine="scipy")
    named("sea", {"sea.nc": bytes(mirror.content)})
    assert cli("fetch", "sea", "--mirror", "copy")[0] == 0
    monkeypatch.setenv("PALEOCLOUD_MIRROR", str(tmp_path / "copy"))
    monkeypatch.setenv("PALEOCLOUD_CACHE", str(tmp_path / "another cache"))
    by_path, by_name = (
        paleocloud.run(study, overrides=[f"fields.sst.path={path}"], prefect=False, report=report)
        for path, report in (("sst.nc", False), ("dataset://sea", True))
    )
    assert by_name.open()["variance_explained"].equals(by_path.open()["variance_explained"])
    (credit,) = json.loads(by_name.open().attrs["datasets"])
    assert (credit["name"], credit["licence"], credit["citation"]) == ("sea", "MIT", "No one")
    assert "A &lt;b&gt;test" in Path(by_name.report).read_text()
    assert len(mirror.asked) == 1
