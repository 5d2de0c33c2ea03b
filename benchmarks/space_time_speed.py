"""Whole space-time jobs against the first release's: the demo, and Shakun's records at 7.5°.

Each has its default chains, one worker, no Prefect server, and no validation, which that release lacks.
 Name a job to run only that.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks import release
from benchmarks.timing import data_folder
from paleocloud.store import results
from tests.real_studies import GALLERY

_OPTIONS = ("--no-prefect", "--workers", "1", "--store")
_TINY = [f"--set=reconstruct.{key}" for key in ("chains=1", "draws=20", "warmup=5")]


def command(name: str, folder: Path) -> list[object]:
    if name == "deglaciation":
        return ["demo", "space-time"]
    text = (GALLERY / f"{name}.toml").read_text(encoding="utf-8")
    text, path = text.partition("[validate]")[0], folder / f"{name}.toml"
    path.write_text(text.replace('"data/', f'"{data_folder().absolute()}/'), encoding="utf-8")
    return ["run", path, "--no-report"]


def main(names: list[str]) -> None:
    with release.both() as versions, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for code in versions:  # compiles
            first = ("demo", "space-time", "--no-report", *_TINY, *_OPTIONS, folder / "first")
            code.python("-m", "paleocloud", *first, cwd=folder)
        for job in names:
            found = []
            for code in versions:
                store = folder / f"{job}-{code.name}"
                done = code.python(
                    "-m", "paleocloud", *command(job, folder), *_OPTIONS, store, cwd=folder
                )
                attrs = results.find(str(store), job).open().attrs
                found.append((done.cpu_seconds, attrs["min_ess"] / done.cpu_seconds))
                print(
                    f"{job}, {code.name}: {done.cpu_seconds:.0f} s of CPU. {attrs['convergence']}",
                    flush=True,
                )
            (then, old_rate), (now, rate) = found
            print(f"  {then / now:.1f}× as fast, and {rate / old_rate:.1f}× the worst ESS a second")


if __name__ == "__main__":
    main(sys.argv[1:] or ["deglaciation", "shakun"])
