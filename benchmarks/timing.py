"""What the benchmarks share: a stopwatch, peak memory, staged jobs, peers and data."""

import atexit
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from paleocloud.analysis.job import Job
from paleocloud.cluster.on_dask import DaskRunner
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.messages import Notes
from paleocloud.methods.studies import load_study
from paleocloud.pipeline.inputs import field_specs, job_for
from paleocloud.pipeline.staging import stage
from paleocloud.pipeline.tables import read_table
from tests.conftest import DATA
from tests.mirror import write_mirror


def timed(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*args)
    return time.perf_counter() - start, result


def cpu_timed(function: Callable[[], Any], runner: Runner | None = None) -> tuple[float, Any]:
    """In CPU seconds of this process and any workers, which other users of the machine change less."""

    def used() -> float:
        workers = runner.client.run(time.process_time) if isinstance(runner, DaskRunner) else {}
        return time.process_time() + sum(workers.values())

    start = used()
    result = function()
    return used() - start, result


def gemm_rate() -> float:
    """Operations a CPU second in a large single-precision matrix product: the best of five."""
    a, out = np.ones((2, 1500, 1500), np.float32)
    return 2 * len(a) ** 3 / min(cpu_timed(lambda: np.dot(a, a, out))[0] for _ in range(5))


def peak_gb(process: int | str = "self") -> float:
    """A process's peak resident memory, on Linux. getrusage would count its parent's too."""
    with open(f"/proc/{process}/status") as status:
        return (
            next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
        )


def worker_peaks_gb(runner: DaskRunner) -> list[float]:
    return list(runner.client.run(peak_gb).values())


def staged_job(study: dict, store: str) -> Job:
    """A study's analysis, ready to run on inputs that are already staged."""
    loaded = load_study({"name": "benchmark"} | study)
    table = read_table(loaded)
    fields = {
        name: stage(name, spec, store, Runner()).open(name)
        for name, spec in field_specs(loaded, table).items()
    }
    return job_for(loaded, fields, table, Notes())


def peer(script: str, *args: object) -> Any:
    """Run a script of benchmarks/peers in the peers' own environment, on one thread; give its JSON."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    line = [".venv-peers/bin/python", f"benchmarks/peers/{script}.py", *map(str, args)]
    done = subprocess.run(line, stdout=subprocess.PIPE, env=os.environ | threads, check=True)
    return json.loads(done.stdout.splitlines()[-1])


@functools.cache
def data_folder() -> Path:
    """The real data sets, which are not part of the repository. They also serve as the mirror."""
    if not DATA.is_dir():
        sys.exit("Set PALEOCLOUD_DATA to the folder of real data sets; see docs/benchmarks.md.")
    if "PALEOCLOUD_MIRROR" not in os.environ:
        os.environ["PALEOCLOUD_MIRROR"] = mirror = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, mirror)
        write_mirror(DATA, mirror)
    return DATA


def worst_ess(draws: dict[str, np.ndarray]) -> tuple[float, str]:
    """The least effective sample size among arrays of (chain, draw, ...), and whose it is."""
    each = {
        key: np.nan_to_num(rhat_and_ess(x.astype(float))[1], nan=np.inf) for key, x in draws.items()
    }
    return min((float(np.min(ess)), key) for key, ess in each.items())
