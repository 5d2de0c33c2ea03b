import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import paleocloud
from tests import real_studies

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


class AlikeButForRounding(doctest.OutputChecker):
    """Draws differ between linear algebra libraries, by their Monte Carlo error."""

    def check_output(self, want, got, _):
        number = r"[-+]?\d+\.\d+"
        words, values = (
            [form(text) for text in (want, got)]
            for form in (
                lambda text: re.sub(number, "", text).split(),
                lambda text: list(map(float, re.findall(number, text))),
            )
        )
        return words[0] == words[1] and values[0] == pytest.approx(values[1], rel=0.1, abs=0.011)


def test_the_four_questions_have_the_answers_that_are_printed(data, cli, tmp_path, scheduler):
    study, page = real_studies.common_era(data), ROOT / "docs/questions.md"
    del study["validate"]  # it takes half of the time, and does not change the posterior
    paleocloud.run(study, scheduler=scheduler, prefect=False, report=False)
    examples = doctest.DocTestParser().get_doctest(page.read_text(), {}, page.name, None, 0)
    failed, tried = doctest.DocTestRunner(AlikeButForRounding()).run(examples)
    assert (failed, tried > 10) == (0, True)
    for line in re.findall(r"^paleocloud (ask .*)", page.read_text(), re.MULTILINE):
        code, _, errors = cli(*shlex.split(line.replace("500", "25")))
        assert code == 0, errors
    assert len((tmp_path / "europe.csv").read_text().splitlines()) == 2001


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
