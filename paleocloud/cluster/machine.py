"""What this machine offers a local cluster, found without the cost of importing Dask's."""

import contextlib
from functools import cache
from pathlib import Path

import psutil
from dask.system import CPU_COUNT

from paleocloud.cluster.runner import Worker

_MOST_WORKERS = 8
_CONTAINER_LIMITS = ("memory.max", "memory.high", "memory/memory.limit_in_bytes")


@cache
def memory() -> int:
    limits = [psutil.virtual_memory().total]
    for name in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def usual_workers() -> int:
    return min(CPU_COUNT, _MOST_WORKERS)


def workers(count: int) -> list[Worker]:
    return [Worker(1, memory() // count)] * count
