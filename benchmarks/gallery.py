"""The gallery's studies from files to report, beside those of an earlier release. Name some to run
only those."""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.release import Code, Finished, both
from benchmarks.timing import data_folder
from paleocloud.datasets import cache, catalogue
from tests.real_studies import of_gallery

EARLIER = "8f6ea3a"
RENAMED = {"lig": "interglacial", "shakun": "last-deglaciation"}
STUDIES = ["lig", "europe-6ka", "common-era", "lgm-sea-and-air", "pollen-6ka", "shakun", "holocene"]
RUN = """
import json, sys, paleocloud
if __name__ == "__main__":
    paleocloud.run(json.loads(sys.argv[1]), sys.argv[2], workers=2, prefect=False)
"""


def run(code: Code, name: str, folder: Path) -> Finished:
    (script := folder / "run.py").write_text(RUN)
    name = name if code.name == EARLIER else RENAMED.get(name, name)
    study = of_gallery(name, data_folder(), code.tree / "gallery")
    return code.python(script, json.dumps(study), folder / code.name)


if __name__ == "__main__":
    data_folder()
    for dataset in catalogue.every().values():  # downloads are not timed
        cache.fetch(dataset)
    with both(EARLIER) as versions:
        for name in sys.argv[1:] or STUDIES:
            with tempfile.TemporaryDirectory() as scratch:
                then, now = (run(code, name, Path(scratch)) for code in versions)
            print(
                f"{name}: {then.seconds:.0f} s at {EARLIER} and {now.seconds:.0f} s today, "
                f"{now.seconds / then.seconds:.2f}×",
                flush=True,
            )
