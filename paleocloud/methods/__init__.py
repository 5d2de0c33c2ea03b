"""The one table of methods. Each is a package, imported a part at a time as it is needed.

| Part | Has |
| --- | --- |
| `settings` | `Settings` and `Checks`: its section of a study, and its `[validate]` |
| `job` | `job(settings, checks, inputs, notes)`; and `completed(study, store)`, if it reads results |
| `report` | `sections(result)`, `DESCRIPTION` and `CITATIONS` |
| `covariance` | For a reconstruction, `parts(result, question)`: its covariance, for designs |
| `function` | Its public function |
| `demo` | `INPUTS`, if any of its demos has synthetic inputs |

A small method may be one module that has all these names.
"""

import importlib
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from paleocloud.messages import InputError

_KINDS = {"design": "design", "reconstruct": "reconstruction"}


@dataclass(frozen=True)
class Method:
    """A study asks for it with `method = name` in its `section`. `demos` names its bundled studies."""

    section: str
    name: str
    package: str
    demos: Mapping[str, str] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """What its results call themselves."""
        return _KINDS[self.section]

    def part(self, name: str) -> ModuleType:
        """The module that holds a part."""
        home = importlib.import_module(self.package)
        split = hasattr(home, "__path__") and importlib.util.find_spec(f"{self.package}.{name}")
        return importlib.import_module(f"{self.package}.{name}") if split else home


# A section's first method is its default.
METHODS = [
    Method("design", "ensemble", f"{__name__}.ensemble_design", {"ensemble": "coral-network"}),
    Method(
        "design",
        "reduced-space",
        f"{__name__}.reduced_space_design",
        {"reduced-space": "coral-reduced-space"},
    ),
    Method("design", "stations", f"{__name__}.station_design", {"stations": "ocean-stations"}),
    Method(
        "reconstruct",
        "reduced-space",
        f"{__name__}.reduced_space",
        {"reconstruct-reduced-space": "lakes-reduced-space"},
    ),
    Method("reconstruct", "kalman", f"{__name__}.kalman", {"kalman": "rings-kalman"}),
    Method(
        "reconstruct",
        "time-slice",
        f"{__name__}.time_slice",
        {"time-slice": "slice-estimates", "pollen": "slice-pollen"},
    ),
    Method("reconstruct", "space-time", f"{__name__}.space_time", {"space-time": "deglaciation"}),
]
SMALL_DEMOS = {name: study for method in METHODS for name, study in method.demos.items()}
REAL_DEMOS = {
    "common-era": ["common-era"],
    "lgm": ["lgm"],
    "holocene": ["holocene"],
    "holocene-200": ["holocene-200"],
    "europe-6ka": ["europe-6ka"],
    "deglaciation": ["last-deglaciation"],
    "interglacial": ["interglacial"],
    "enso": ["enso", "enso-next-corals"],
}
"""The gallery's studies that each runs, in order."""


def method_named(section: str, name: str) -> Method:
    return next(method for method in METHODS if (method.section, method.name) == (section, name))


def method_of_result(attrs: Mapping[Any, Any]) -> Method:
    for method in METHODS:
        if (method.kind, method.name) == (attrs["kind"], attrs["method"]):
            return method
    raise InputError(f"This paleocloud has no method '{attrs['method']}'. Upgrade it.")
