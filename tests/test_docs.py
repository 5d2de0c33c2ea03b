import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_the_first_steps_run_as_written(cli, tmp_path, monkeypatch, scheduler):
    monkeypatch.setenv("PALEOCLOUD_SCHEDULER", scheduler)
    page, names = (ROOT / "docs/own-data.md").read_text(), {}
    for before, language, text in re.findall(r"(.*?)```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.splitlines():
                code, _, errors = cli(*shlex.split(line)[1:])
                assert code == 0, errors
        else:
            (tmp_path / re.search(r"Save this as `(.+?)`", before)[1]).write_text(text)
    assert len((tmp_path / "picks.csv").read_text().splitlines()) == 5
    assert names["past"].sst_mean.sel(year=1700, lat=5, lon=200) > 0.5
    assert names["design"].sizes["pick"] == 3


def test_the_study_reference_is_that_of_the_models():
    made = subprocess.check_output([sys.executable, ROOT / "docs/make_reference.py"], text=True)
    assert made == (ROOT / "docs/study.md").read_text()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not heading or f"# {heading.replace('-', ' ')}\n" in re.sub(
            "[`']", "", target.read_text().lower().replace("-", " ")
        )
