"""An earlier release beside today's code, for ratios that come from one run. It needs the git history."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RELEASE = "1d48f0e"
_ROOT = Path(__file__).resolve().parents[1]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Finished:
    """What a process printed, its seconds, and the CPU seconds of it and the children it waited for."""

    output: str
    seconds: float
    cpu_seconds: float

    def json(self) -> Any:
        """Its last line."""
        return json.loads(self.output.splitlines()[-1])


@dataclass(frozen=True)
class Code:
    """One version's source `tree`, and the `path` from which Python imports its packages."""

    name: str
    tree: Path
    path: Path

    def python(self, *args: object, cwd: Path | str | None = None) -> Finished:
        """Run Python on this version and one thread, as in `python("-m", "paleocloud", "run", study)`.

        A script gets this version's `paleocloud`, `tests` and `benchmarks`. The first use of a
        kernel compiles it, so run a small case before timing one.
        """
        env = os.environ | _ONE_THREAD | {"PYTHONPATH": f"{self.path}{os.pathsep}{self.tree}"}
        line = [sys.executable, "-P", *map(str, args)]
        start, used = time.perf_counter(), _children_cpu()
        done = subprocess.run(line, stdout=subprocess.PIPE, text=True, env=env, cwd=cwd, check=True)
        return Finished(done.stdout, time.perf_counter() - start, _children_cpu() - used)


@contextmanager
def both(commit: str = RELEASE) -> Iterator[tuple[Code, Code]]:
    """The release, unpacked into a temporary folder, and today's code."""
    archive = subprocess.run(["git", "-C", _ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        sys.exit(f"This clone lacks commit {commit}. Fetch the history: git fetch --unshallow.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (tree := folder / "tree").mkdir()
        subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
        yield _code(commit, tree, folder / "then"), _code("today", _ROOT, folder / "now")


def _code(name: str, tree: Path, path: Path) -> Code:
    path.mkdir()
    (path / "paleocloud").symlink_to(tree / "paleocloud")
    (path / "paleocloud_flows").symlink_to(tree / "flows")
    return Code(name, tree, path)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
