"""Reports in a real browser. Its proxy is a server on loopback, so nothing can leave the machine."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import paleocloud
from tests import small_studies

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PROBE = """<script>addEventListener("load", () => document.title = "probe " + JSON.stringify([
  document.images.length, [...document.images].filter(image => !image.naturalWidth).length,
  performance.getEntriesByType("resource").length, document.querySelectorAll("blink").length,
  document.documentElement.scrollWidth > innerWidth]))</script>"""


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
@pytest.mark.parametrize("method", ["ensemble", "kalman"])
def test_a_report_shows_its_figures_with_no_network_and_names_as_text(
    method, tmp_path, scheduler, web
):
    small_studies.write_inputs(tmp_path)
    for table in tmp_path.glob("*.csv"):
        table.write_text(table.read_text().replace("S", "<blink>Ré"))
    done = paleocloud.run(
        small_studies.study(method, tmp_path),
        tmp_path / "store",
        scheduler=scheduler,
        prefect=False,
    )
    page = re.sub(r"<meta[^>]*Content-Security-Policy[^>]*>", "", Path(done.report).read_text())
    (tmp_path / "page.html").write_text(page + PROBE)
    flags = ["--headless", "--disable-background-networking", "--no-first-run", f"--proxy-server={web}",
             f"--user-data-dir={tmp_path}/browser", "--window-size=1100,900", "--dump-dom"]  # fmt: skip
    if os.geteuid() == 0:  # Chromium has no sandbox for root, and will not start without being told
        flags.append("--no-sandbox")
    shown = subprocess.run(
        [BROWSER, *flags, (tmp_path / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    figures, rest = re.search(r"<title>probe \[(\d+),(.*?)\]", shown).groups()
    assert int(figures) >= 2
    assert rest == "0,0,0,false"
    assert "&lt;blink&gt;Ré" in shown
