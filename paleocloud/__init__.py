"""Where to sample next, and what the climate was, with honest uncertainty.

The names in `__all__` are the public interface. Everything else may change.
"""

import importlib
from typing import Any

_HOMES = {
    "InputError": "paleocloud.messages",
    "Published": "paleocloud.api",
    "design_ensemble": "paleocloud.analyses.in_memory",
    "design_reduced_space": "paleocloud.analyses.in_memory",
    "design_stations": "paleocloud.analyses.in_memory",
    "open_result": "paleocloud.api",
    "reconstruct_kalman": "paleocloud.analyses.in_memory",
    "reconstruct_reduced_space": "paleocloud.analyses.in_memory",
    "reconstruct_space_time": "paleocloud.analyses.in_memory",
    "reconstruct_time_slice": "paleocloud.analyses.in_memory",
    "run": "paleocloud.api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("paleocloud")
    if name not in _HOMES:
        raise AttributeError(f"module 'paleocloud' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
