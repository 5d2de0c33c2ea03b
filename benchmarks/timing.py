"""What the benchmarks share: a stopwatch, and the peak memory of a cluster's workers."""

import time
from collections.abc import Callable
from typing import Any

from paleocloud.cluster.on_dask import DaskRunner


def timed(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*args)
    return time.perf_counter() - start, result


def peak_gb() -> float:
    """This process's peak resident memory, on Linux. getrusage would count its parent's too."""
    with open("/proc/self/status") as status:
        return (
            next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
        )


def worker_peaks_gb(runner: DaskRunner) -> list[float]:
    return list(runner.client.run(peak_gb).values())
