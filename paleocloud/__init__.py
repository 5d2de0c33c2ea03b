"""Where to sample next, and what the climate was, with honest uncertainty.

The names in `__all__` are the public interface. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from paleocloud.api import Published, open_result, run
    from paleocloud.asking import ask, draws
    from paleocloud.messages import InputError
    from paleocloud.methods.ensemble_design.function import design_ensemble
    from paleocloud.methods.kalman.function import reconstruct_kalman
    from paleocloud.methods.reduced_space.function import reconstruct_reduced_space
    from paleocloud.methods.reduced_space_design.function import design_reduced_space
    from paleocloud.methods.space_time.function import reconstruct_space_time
    from paleocloud.methods.station_design.function import design_stations
    from paleocloud.methods.time_slice.function import reconstruct_time_slice

    __version__: str

_HOMES = {
    "InputError": "paleocloud.messages",
    "Published": "paleocloud.api",
    "ask": "paleocloud.asking",
    "design_ensemble": "paleocloud.methods.ensemble_design.function",
    "design_reduced_space": "paleocloud.methods.reduced_space_design.function",
    "design_stations": "paleocloud.methods.station_design.function",
    "draws": "paleocloud.asking",
    "open_result": "paleocloud.api",
    "reconstruct_kalman": "paleocloud.methods.kalman.function",
    "reconstruct_reduced_space": "paleocloud.methods.reduced_space.function",
    "reconstruct_space_time": "paleocloud.methods.space_time.function",
    "reconstruct_time_slice": "paleocloud.methods.time_slice.function",
    "run": "paleocloud.api",
}
__all__ = [
    "InputError",
    "Published",
    "ask",
    "design_ensemble",
    "design_reduced_space",
    "design_stations",
    "draws",
    "open_result",
    "reconstruct_kalman",
    "reconstruct_reduced_space",
    "reconstruct_space_time",
    "reconstruct_time_slice",
    "run",
]


def _on_first_use(name: str) -> Any:
    """Import a name as it is asked for, so that the command line starts at once."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("paleocloud")
    if name not in _HOMES:
        raise AttributeError(f"module 'paleocloud' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # to a type checker, it would make every misspelt name valid
    __getattr__ = _on_first_use
