"""Whole space-time jobs against the first release's: the demo, and Shakun's records at 7.5°.

Each has one worker, no Prefect server, and no validation, which that release lacks. Today's demo has chains
twice as long as that release's, so it is also run with equal ones. Name a job to run only that.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks import release
from benchmarks.timing import data_folder
from paleocloud.store import results
from tests.real_studies import GALLERY

_OPTIONS = ("--no-prefect", "--workers", "1", "--store")
_EQUAL = "--set=reconstruct.draws=1000"
_TINY = [f"--set=reconstruct.{key}" for key in ("chains=1", "draws=20", "warmup=5")]


def command(name: str, folder: Path) -> list[object]:
    if name == "deglaciation":
        return ["demo", "space-time"]
    text = (GALLERY / f"{name}.toml").read_text(encoding="utf-8")
    text, path = text.partition("[validate]")[0], folder / f"{name}.toml"
    path.write_text(text.replace('"data/', f'"{data_folder().absolute()}/'), encoding="utf-8")
    return ["run", path, "--no-report"]


def run(code: release.Code, job: str, folder: Path, *options: str) -> tuple[float, float]:
    """CPU seconds, and the worst ESS."""
    with tempfile.TemporaryDirectory() as store:
        arguments = (*command(job, folder), *options, *_OPTIONS, store)
        seconds = code.python("-m", "paleocloud", *arguments, cwd=folder).cpu_seconds
        attrs = results.find(store, job).open().attrs
    print(job, code.name, *options, f"{seconds:.0f} s of CPU. {attrs['convergence']}", flush=True)
    return seconds, attrs["min_ess"]


def main(names: list[str]) -> None:
    with release.both() as (old, new), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for code in (old, new):  # compiles
            first = ("demo", "space-time", "--no-report", *_TINY, *_OPTIONS, folder / "first")
            code.python("-m", "paleocloud", *first, cwd=folder)
        for job in names:
            then, old_ess = run(old, job, folder)
            for options in [(), (_EQUAL,)] if job == "deglaciation" else [()]:
                now, ess = run(new, job, folder, *options)
                rate = (ess / now) / (old_ess / then)
                print(f"  {then / now:.1f}× as fast, and {rate:.1f}× the worst ESS a second")


if __name__ == "__main__":
    main(sys.argv[1:] or ["deglaciation", "shakun"])
