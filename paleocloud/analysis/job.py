"""What every method offers once it has checked its inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import xarray as xr

from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, size_text, suggestion
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.proxy_models.at_sites import ProxyFunction
from paleocloud.prepare.records.pollen import Pollen
from paleocloud.prepare.records.records import Records

Fields = Mapping[str, Sequence[Field]]
"""Fields by name, each with one entry for every member of its ensemble."""


CONTROL, MONTHLY = ":control", ":monthly"
"""Endings of the names under which a field's control and its monthly values are staged."""


@dataclass(frozen=True)
class Inputs:
    """What a method is given, as staged or from memory.

    `cycles` are the climatologies of fields of anomalies, (month, cell). `proxy_function` is a
    caller's own proxy model. `given` is a reconstruction to build on.
    Pollen comes as taxa, `pollen`, or as `estimates` of climate.
    """

    fields: Fields
    seed: int = 0
    cycles: Mapping[str, Floats] = field(default_factory=dict)
    sites: xr.Dataset | None = None
    site_limit_km: float | None = None
    proxies: xr.Dataset = field(default_factory=xr.Dataset)
    pollen: Pollen | None = None
    estimates: xr.Dataset = field(default_factory=xr.Dataset)
    proxy_function: ProxyFunction | None = None
    given: xr.Dataset | None = None


def field_named(fields: Fields, name: str, key: str) -> Sequence[Field]:
    if name not in fields:
        known = [name for name in fields if ":" not in name]
        raise InputError(f"{key}: no field is called '{name}'. {suggestion(name, known)}")
    return fields[name]


@dataclass(frozen=True)
class Job:
    """Work that is ready to run, the bytes that it keeps across all workers, and how to need fewer.

    A reconstruction's `records` are all that it was given, with the reasons for any it dropped.
    """

    work: Callable[[Runner, Output], xr.Dataset]
    memory: float
    remedy: str
    records: Records | None = None

    def run(self, runner: Runner) -> xr.Dataset:
        """The result's root group, in memory."""
        output = Output()
        return output.gathered(self.work(runner, output))[""]

    def require(self, available: float) -> None:
        if self.memory > 0.85 * available:
            raise InputError(
                f"The study needs about {size_text(self.memory)} of memory, and the workers have "
                f"{size_text(available)}. {self.remedy}, or use a larger cluster with --scheduler."
            )
