"""Questions to a synthetic reconstruction of 1° × 2,000 steps, over HTTP on loopback.

Each is the first question of a fresh process, and is timed from the opening of the result.
"""

import http.server
import json
import logging
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import paleocloud
from benchmarks.explorer import publish
from benchmarks.timing import peak_gb, timed
from paleocloud.posterior.joint_variables import JOINT
from tests.servers import running

PERIODS = {"years": [1451, 1850], "less_years": [951, 1250]}
QUESTIONS = {
    "Europe, one period less another": lambda result: paleocloud.ask(
        result, mean_over="europe", **PERIODS
    ),
    "Europe's series": lambda result: paleocloud.ask(result, mean_over="europe"),
    "The tropics, one period less another": lambda result: paleocloud.ask(
        result, mean_over="tropics", **PERIODS
    ),
    "A map of one period less another": lambda result: paleocloud.ask(result, **PERIODS),
    "1,000 draws of the global mean": lambda result: paleocloud.draws(
        result, mean_over="global", count=1000
    ),
}


def first_question(address: str, question: str) -> None:
    import paleocloud.asking  # imports are not timed

    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    seconds, _ = timed(
        lambda: QUESTIONS[question](paleocloud.open_result(address, "synthetic")).compute()
    )
    print(json.dumps([seconds, peak_gb()]))


def stored_share(store: Path) -> float:
    """What is stored only for questions, as a share of the rest of the result."""
    (result,) = store.glob("results/synthetic/*.zarr")
    sizes = {
        part.name: sum(file.stat().st_size for file in part.rglob("*") if file.is_file())
        for part in result.iterdir()
    }
    added = sum(
        size
        for name, size in sizes.items()
        if name.startswith(JOINT) or name.endswith("_weight") or name == "posterior"
    )
    return added / (sum(sizes.values()) - added)


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128  # as real servers have; Python's 5 drops connections for a second


class _Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


def measure(store: Path) -> None:
    with running(_Server(("127.0.0.1", 0), partial(_Quiet, directory=store))) as address:
        for question in QUESTIONS:
            line = [sys.executable, "-m", "benchmarks.question_speed", address, question]
            seconds, memory = json.loads(subprocess.check_output(line))
            print(f"  {question}: {seconds:.1f} s, {memory:.2f} GB", flush=True)
    print(f"  Stored for questions: {stored_share(store):.1%} more")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        first_question(*sys.argv[1:])
    else:
        for calibrate in (False, True):
            with tempfile.TemporaryDirectory() as scratch:
                print(f"calibrate = {str(calibrate).lower()}", flush=True)
                measure(publish(Path(scratch), calibrate))
