"""The explorer's command and server, and the page in a real browser."""

import http.client
import re
import socket
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest

import paleocloud
from paleocloud.kernels.scores import NINETY
from tests import real_studies
from tests.explore.browser import CHROMIUM, DRIVER, Browser, explorer

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def test_the_server_answers_only_its_own_origin_with_its_own_scripts(tmp_path, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    with explorer("--store", tmp_path) as (address, _):
        own = urlsplit(address)

        def get(path, **headers):
            connection = http.client.HTTPConnection(own.hostname, own.port)
            connection.request("GET", path, headers=headers)
            with connection.getresponse() as answer:
                return answer.status, answer.read().decode()

        status, page = get("/")
        assert (own.hostname, status) == ("127.0.0.1", 200)
        scripts = re.findall(r'<script[^>]* src="(.*?)"', page)
        assert scripts
        assert all(src.startswith("/static/") and get(src)[0] == 200 for src in scripts)
        for path in ("/", scripts[0]):
            assert get(path, Host=f"elsewhere.example:{own.port}")[0] == 403
            assert get(path, Origin="http://127.0.0.1:1")[0] == 403
            assert get(path, **{"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert get("/ws", Origin="http://elsewhere.example", **UPGRADE)[0] == 403


def test_what_cannot_be_explored_is_said(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        code, out, errors = cli("explore", "--port", port, "--no-browser")
    assert (code, "No results in" in out) == (2, True)
    assert f"--port {port}: it is in use" in errors
    code, _, errors = cli("explore", "past", "--no-browser")
    assert (code, "no result is called 'past'" in errors) == (2, True)
    code, _, errors = cli(
        "explore", "--store", f"http://me:secret@127.0.0.1:{port}", "--no-browser"
    )
    assert (code, "cannot be reached" in errors, "secret" in errors) == (2, True, False)


@pytest.mark.slow
@pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="chromium and chromedriver are not installed")
def test_a_browser_shows_the_stores_numbers(data, tmp_path, web, scheduler):
    study = real_studies.hoffman(data)
    del study["validate"]
    done = paleocloud.run(
        study, tmp_path / "store", scheduler=scheduler, prefect=False, report=False
    )
    result = done.open().load()
    result = result.assign_coords(lon=(result["lon"] + 180) % 360 - 180).sortby(["lat", "lon"])
    change = result["sst_mean"] - result["sst_reference"]
    with (
        explorer("interglacial", "--store", f"{web}/store") as (address, _),
        Browser(tmp_path) as browser,
    ):
        browser.open(address)
        browser.click_slider("step", 0.4)
        step = browser.until(lambda: browser.of_model("step", "model.value"))
        when = f"{result['age'].values[step]:,} BP"
        browser.until(lambda: when in browser.text("cell readout"))
        np.testing.assert_allclose(browser.image("map 0"), change[step], atol=1e-5)

        browser.click_map("map 0", -152.5, 22.5)
        browser.until(lambda: "22.5°N 152.5°W" in browser.text("cell readout"))
        value, sd = (a.sel(lat=22.5, lon=-152.5).values for a in (change, result["sst_sd"]))
        assert f"{when}: {value[step]:.2f} °C" in browser.text("cell readout")
        low = browser.of_model("cell 0", "Array.from(model.data.low)")
        np.testing.assert_allclose(low, value - NINETY * sd, atol=1e-5)

        record = result.isel(record=int(result["record_lat"].argmax("record")))
        browser.click_map("map 0", record["record_lon"], record["record_lat"])
        said = browser.until(lambda: browser.text("record readout"))
        name, stored = record["record"].item(), record["record_value"].values
        assert said.startswith(f"{name}, {when}: {stored[step]:.4g} ±")
        cell = result["sst_mean"].sel(
            lat=record["record_cell_lat"], lon=(record["record_cell_lon"] + 180) % 360 - 180
        )
        fit = record["record_fit_intercept"] + record["record_fit_slope"] * cell
        assert f"fit {fit.values[step]:.4g} (" in said

        browser.part("save record", "button").click()
        browser.save_png("map 0")
        table, picture = tmp_path / "interglacial-sst-record.csv", tmp_path / "map-0.png"
        browser.until(lambda: table.exists() and picture.exists())
        np.testing.assert_allclose(pd.read_csv(table)[["value", "fit"]].T, [stored, fit], rtol=1e-6)
        assert picture.read_bytes().startswith(b"\x89PNG")
        assert browser.driver.get_log("browser") == []
