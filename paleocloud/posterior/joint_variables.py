"""A linear reconstruction's joint errors as variables of its result, and back again."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.kernels.joint.errors import JointErrors
from paleocloud.kernels.joint.independent_steps import IndependentSteps
from paleocloud.kernels.joint.rows import Means
from paleocloud.kernels.joint.samples import Samples
from paleocloud.kernels.joint.slow_bands import SlowBands
from paleocloud.kernels.linear.error_inflation import VarianceCorrection
from paleocloud.kernels.linear.smoother import RecordErrors
from paleocloud.kernels.linear.windows import Windows
from paleocloud.posterior.covariance import STORED

JOINT = "joint_"
"""How the names begin of the variables that are there only to answer questions."""
MARKER = JOINT + "reference"
"""A result has its joint errors if it has this variable. Its attributes hold the single numbers."""

# For each part of the model, its arrays with their dimensions. The kernels say what each one is.
_ARRAYS = {
    "samples": {
        "record": "sample",
        "step": "dating sample",
        "value": "version sample",
        "variance": "version sample",
        "shared_error": "record",
        "uses": "realisation record",
        "biases": "realisation record",
        "sampled": "realisation column",
    },
    "steps": {
        "observed": "record column",
        "places": "record xyz",
        "years": "step",
        "prior_years": "column",
    },
    "slow": {
        "reference": "knot",
        "autocorrelations": "band",
        "patterns": "band",
        "columns": "band edge",
        "observed": "slow_record slow_column",
        "weights": "slow_record pattern",
        "loadings": "slow_record pattern",
        "places": "slow_record xyz",
        "means": "realisation knot pattern",
        "knot_weights": "smoother neighbour window slow_record",
    },
    "noise": {
        "white": "smoother window slow_record",
        "red": "smoother slow_record",
        "autocorrelation": "smoother",
        "offsets": "smoother slow_record",
        "variance_inflation": "smoother window slow_record",
    },
    "means": {
        "root": "mean column",
        "kept": "mean column",
        "cross": "mean record",
        "remainder": "mean column",
        "loadings": "mean pattern",
        "unresolved": "mean unresolved",
        "tapered": "mean record column",
    },
}
_NUMBERS = {
    "steps": ("taper_share", "localisation_km", "scaling_error", "prior_window"),
    "slow": ("localisation_km", "scaling_error"),
}


class MapNames(NamedTuple):
    """The variables that hold a field's `GridCells`. Only the root is always there."""

    root: str
    kept: str
    remainder: str


def map_names(field: str) -> MapNames:
    return MapNames(f"{STORED}root_{field}", f"{JOINT}kept_{field}", f"{JOINT}remainder_{field}")


def as_variables(errors: JointErrors) -> xr.Dataset:
    """All but the cells' own roots, which workers write."""
    parts: dict[str, Mapping[str, Any]] = {"means": vars(errors.stored)}
    numbers: dict[str, Any] = {}
    if steps := errors.independent:
        parts |= {"steps": vars(steps), "samples": vars(steps.samples)}
        numbers |= {"windows": astuple(steps.windows), "steps_columns": steps.columns}
        numbers["correction"] = astuple(steps.correction)
    if slow := errors.slow:
        noise = {key: [vars(one)[key] for one in slow.errors] for key in _ARRAYS["noise"]}
        parts |= {"slow": vars(slow), "noise": noise}
        numbers |= {"windows": astuple(slow.windows), "slow_reduced": int(slow.reduced)}
    variables = {
        MARKER: _variable("step", errors.reference, "each step's weight in the reference years"),
        JOINT + "settled": _variable("mean", errors.settled, "whether a mean has no remainder"),
    }
    for part, values in parts.items():
        numbers |= {f"{part}_{key}": values[key] for key in _NUMBERS.get(part, ())}
        for key, dims in _ARRAYS[part].items():
            if values[key] is not None and np.size(values[key]):
                variables[f"{JOINT}{part}_{key}"] = _variable(dims, values[key], f"{part}, {key}")
    variables[MARKER].attrs |= {key: np.asarray(value).tolist() for key, value in numbers.items()}
    return xr.Dataset(variables)


def _variable(dims: str, values: Any, what: str) -> xr.Variable:
    return labelled(
        [JOINT + dim for dim in dims.split()], np.asarray(values), f"for questions: {what}"
    )


def from_variables(result: xr.Dataset) -> JointErrors:
    numbers = result[MARKER].attrs
    windows = Windows(*map(int, numbers["windows"]))

    def read(part: str) -> dict[str, Any]:
        names = {key: f"{JOINT}{part}_{key}" for key in _ARRAYS[part]}
        arrays = {
            key: result.variables[name].values for key, name in names.items() if name in result
        }
        return arrays | {key: float(numbers[f"{part}_{key}"]) for key in _NUMBERS.get(part, ())}

    steps = slow = None
    if "correction" in numbers:
        # A fast band may have no sample at all.
        samples: dict[str, Any] = {"record": np.zeros(0, int), "step": np.zeros((1, 0), int)}
        samples |= dict.fromkeys(("value", "variance"), np.zeros((1, 0))) | read("samples")
        steps = IndependentSteps(
            Samples(**samples),
            columns=np.array(numbers["steps_columns"]),
            windows=windows,
            correction=VarianceCorrection(*numbers["correction"]),
            **read("steps"),
        )
    if "slow_reduced" in numbers:
        noise = [RecordErrors(*one) for one in zip(*read("noise").values(), strict=True)]
        slow = SlowBands(
            windows, reduced=bool(numbers["slow_reduced"]), errors=noise, **read("slow")
        )
    settled = result.variables[JOINT + "settled"].values
    absent = {
        key: np.zeros((len(settled), *[0] * dims.count(" ")))
        for key, dims in _ARRAYS["means"].items()
    }
    return JointErrors(steps, slow, result[MARKER].values, Means(**absent | read("means")), settled)
