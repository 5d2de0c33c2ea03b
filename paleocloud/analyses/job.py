"""What every method offers once it has checked its inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from paleocloud.cluster.runner import Runner
from paleocloud.messages import InputError, size_text
from paleocloud.prepare.field import Field

Fields = Mapping[str, Sequence[Field]]
"""Fields by name, each with one entry for every member of its ensemble."""


@dataclass(frozen=True)
class Job:
    """Work that is ready to run, the bytes that it keeps across all workers, and how to need fewer."""

    run: Callable[[Runner], xr.Dataset]
    memory: float
    remedy: str

    def require(self, available: float) -> None:
        if self.memory > 0.85 * available:
            raise InputError(
                f"The study needs about {size_text(self.memory)} of memory, and the workers have "
                f"{size_text(available)}. {self.remedy}, or use a larger cluster with --scheduler."
            )
