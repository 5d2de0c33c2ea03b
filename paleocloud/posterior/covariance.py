"""What a reconstruction tells a design of its uncertainty.

A method's `covariance` part has `parts(result, question)`. The target's variance is a sum over those
parts: independent steps or time scales, or draws of the hyperparameters.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.matern import Axis, Lattice
from paleocloud.kernels.posterior import Posterior
from paleocloud.messages import InputError

STORED = "covariance_"
"""How the names of a result's variables begin that are there only to rebuild its covariance."""


@dataclass(frozen=True)
class Question:
    """The `target` field, the one that new records have `observed`, and what they are like.

    `weights`, (step,), make the target a sum over steps; without them it is the typical step.
    `covered`, (candidate, step), says where each candidate's record would have samples. Its error is
    that of the records `like` it, if any are marked.
    """

    target: str
    observed: str
    weights: Floats | None
    covered: Bools
    like: Bools


@dataclass(frozen=True)
class Gaussian:
    """One part's posterior, and where things are in its state.

    `target` and `observed` are the entries of those fields' valid cells, (step, cell). The rows of
    `in_time` sum the steps into targets, and `covers` is (candidate, step). A new record of error
    variance r has `errors`·r + `extra` here, an `offset` variance, and the entries `biases` added.
    `typical` is that whole variance for the records that it is like. `reduce` turns weights on the
    target's cells into those on what the method estimates.
    """

    posterior: Posterior
    target: Ints
    observed: Ints
    in_time: Floats
    covers: Bools
    typical: float
    errors: float = 1
    extra: float = 0
    offset: float = 0
    biases: Ints = field(default_factory=lambda: np.zeros(0, int))
    reduce: Callable[[Floats], Floats] | None = None


Part = Callable[[], Gaussian]


def draws_for(observations: int, least: int, most: int) -> int:
    """How many draws of the hyperparameters to keep. Few observations leave those wide, and make
    a draw cheap to design on."""
    return int(np.clip(3000 // max(observations, 1), least, most))


def require(
    result: xr.Dataset, name: str, remedy: str = "Run its study again with this version."
) -> None:
    if STORED + name not in result:
        title = result.attrs.get("title", "the reconstruction")
        raise InputError(
            f"design.given: {title} does not hold its posterior's covariance. {remedy}"
        )


def stored(variables: dict[str, tuple[tuple[str, ...], object, str]]) -> xr.Dataset:
    """Dimensions, values and long names, as variables whose names and dimensions stand apart."""
    return xr.Dataset(
        {
            STORED + name: labelled(
                tuple(STORED + dim for dim in dims), values, f"for designs: {what}"
            )
            for name, (dims, values, what) in variables.items()
        }
    )


def loaded(result: xr.Dataset) -> dict[str, np.ndarray]:
    return {
        str(k).removeprefix(STORED): v.values
        for k, v in result.data_vars.items()
        if str(k).startswith(STORED)
    }


class StoredCovariance:
    """A result and the question put to it. Its arrays are read when a worker first needs them."""

    def __init__(self, result: xr.Dataset, question: Question) -> None:
        self._result, self._question = result, question

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return loaded(self._result)


def lattice_variables(lattice: Lattice) -> dict[str, tuple[tuple[str, ...], object, str]]:
    axes = [[axis.size, axis.spacing, axis.periodic] for axis in (lattice.north, lattice.east)]
    return {
        "lattice": (
            ("axis", "axis_property"),
            np.array(axes, float),
            "size, spacing and periodicity",
        ),
        "lattice_index": (
            ("axis", "cell"),
            np.array([lattice.rows, lattice.columns]),
            "each cell's row and column",
        ),
    }


def lattice_from(arrays: dict[str, np.ndarray]) -> Lattice:
    north, east = (
        Axis(int(size), spacing, bool(periodic)) for size, spacing, periodic in arrays["lattice"]
    )
    return Lattice(north, east, *arrays["lattice_index"])


def median_of(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if values.size else np.nan
