"""What every method offers once it has checked its inputs."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import xarray as xr

from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner, Worker
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, counted, size_text, suggestion
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.proxy_models.at_sites import ProxyFunction
from paleocloud.prepare.proxy_models.pollen import Pollen

WORKER_BYTES = 250e6  # an idle worker with its libraries
NUMBA_BYTES = 100e6  # more, for a method with compiled loops
FLOPS = 2e10  # what one core makes of matrix products, for rough times
_USABLE = 0.9  # of a worker's limit; Dask ends it at 0.95

Fields = Mapping[str, Sequence[Field]]
"""Fields by name, each with one entry for every member of its ensemble."""


CONTROL, MONTHLY, NATIVE = ":control", ":monthly", ":native"
"""Endings of the names under which a field's control, its monthly values and its values on the
files' own grid are staged."""


@dataclass(frozen=True)
class Inputs:
    """What a method is given, as staged or from memory.

    `climatologies`, (month, cell), belong to fields of anomalies. `proxy_function` is a
    caller's own proxy system model. `given` is a reconstruction to build on.
    Pollen comes as taxa, `pollen`, or as `estimates` of climate.
    """

    fields: Fields
    seed: int = 0
    climatologies: Mapping[str, Floats] = field(default_factory=dict)
    sites: xr.Dataset | None = None
    site_limit_km: float | None = None
    proxies: xr.Dataset = field(default_factory=xr.Dataset)
    pollen: Pollen | None = None
    estimates: xr.Dataset = field(default_factory=xr.Dataset)
    proxy_function: ProxyFunction | None = None
    given: xr.Dataset | xr.DataTree | None = None


def field_named(fields: Fields, name: str, key: str) -> Sequence[Field]:
    if name not in fields:
        known = [name for name in fields if ":" not in name]
        raise InputError(f"{key}: no field is called '{name}'. {suggestion(name, known)}")
    return fields[name]


@dataclass(frozen=True)
class Job:
    """Work that is ready to run, what it costs, and the `remedy` if that is too much.

    `memory` is the bytes that its largest task needs, and `spread` those that the workers keep between
    them. `seconds` is a rough time on one core, which decides whether a cluster is worth starting.
    A reconstruction's `records` are all that it was given, with the reasons for any it dropped.
    """

    work: Callable[[Runner, Output], xr.Dataset]
    memory: float
    remedy: str
    records: xr.Dataset | None = None
    spread: float = 0
    seconds: float = math.inf

    def run(self, runner: Runner) -> xr.Dataset:
        """The result's root group, in memory."""
        output = Output()
        return output.gathered(self.work(runner, output))[""]

    def peak(self, threads: int, of_threads: int) -> float:
        """The bytes that a worker needs, if it has so many of the cluster's threads."""
        return WORKER_BYTES + threads * (self.memory + self.spread / of_threads)

    def too_small(self, workers: Sequence[Worker]) -> list[Worker]:
        total = sum(worker.threads for worker in workers)
        return [w for w in workers if self.peak(w.threads, total) > _USABLE * w.memory]

    def require(self, workers: Sequence[Worker]) -> None:
        if not (short := self.too_small(workers)):
            return
        least = min(short, key=lambda worker: worker.memory)
        need = self.peak(least.threads, sum(worker.threads for worker in workers))
        more_would_do = self.peak(least.threads, sys.maxsize) < _USABLE * least.memory
        cluster = (
            "more workers" if more_would_do else "workers with more memory, and one thread each"
        )
        raise InputError(
            f"The study needs about {size_text(need)} of memory on each of "
            f"{counted(len(workers), 'worker')}, and one has {size_text(least.memory)}. "
            f"{self.remedy}, or use {cluster} (--workers, --scheduler)."
        )
