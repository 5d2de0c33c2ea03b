"""What the records' values say of their own errors, and of the field's small scales."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice import value_predictions
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.messages import Notes
from paleocloud.methods.time_slice import models, running
from paleocloud.methods.time_slice.setup import Slice
from paleocloud.validation.gross_errors import record_weights

_SCREENING_DRAWS = 20  # a choice, and few, since each costs a matrix inverse


def of_draws(model: ValueModel, draws: Arrays) -> Arrays:
    """The small scale's range, and the bias of each kind of record if any has one."""
    derived = {}
    if small := model.prior.small_scale:
        derived["small_range"] = np.exp(draws["blend"] @ np.log(small.ranges))
    if model.biased.any() or model.shared_sd.any():
        belongs = model.kind[:, None] == np.arange(model.kind.max() + 1)
        derived["type_bias"] = draws["bias"] @ (belongs / belongs.sum(axis=0))
    return derived


def posterior(setup: Slice, draws: Arrays) -> xr.Dataset:
    by_draw, variables, coords = ("chain", "draw"), {}, {}
    if "small_range" in draws:
        for v, field in enumerate(setup.fields):
            variables[f"{field.name}_small_scale_sd"] = labelled(
                by_draw,
                draws["small_scale"][..., v],
                "standard deviation of the part that no member has",
                field.units,
            )
            if draws["bias_spread"][..., v].any():
                variables[f"{field.name}_bias_spread"] = labelled(
                    by_draw,
                    draws["bias_spread"][..., v],
                    "standard deviation of the proxy types' inferred biases",
                    field.units,
                )
        variables["small_scale_range"] = labelled(
            by_draw, draws["small_range"], "range of the part that no member has", "degree"
        )
    if "type_bias" in draws:
        kinds = models.kinds_of(setup)[0]
        measured = [setup.fields[v] for v, _ in kinds]
        several, units = len({f.name for f in measured}) > 1, {f.units for f in measured}
        names = [
            f"{field.name}: " * several + (name or "no type")
            for field, (_, name) in zip(measured, kinds, strict=True)
        ]
        variables["type_bias"] = labelled(
            (*by_draw, "type"),
            draws["type_bias"],
            "error shared by the records of a proxy type and species: record less climate",
            units.pop() if len(units) == 1 else None,
        )
        coords["type"] = np.array(names, object)
    return xr.Dataset(variables, coords)


def describe(
    setup: Slice,
    posterior: xr.Dataset,
    draws: Arrays,
    model: models.Model,
    runner: Runner,
    notes: Notes,
) -> Iterator[xr.Dataset]:
    errors = setup.settings.errors
    if errors == "gaussian":
        few = running.thinned(draws, _SCREENING_DRAWS)
        weights = runner.call(
            "Look for gross errors", value_predictions.would_be_weights, model, few
        )
    else:
        weights = draws["record_weights"].mean(axis=(0, 1))
    yield record_weights(setup.records, weights, errors, notes)
    if "type_bias" in posterior:
        bias, kind = posterior["type_bias"], models.kinds_of(setup)[1]
        units, names = bias.attrs.get("units"), bias["type"].values
        yield xr.Dataset(
            {
                "type_bias": bias.mean(["chain", "draw"], keep_attrs=True).variable,
                "type_bias_sd": labelled(
                    "type", bias.values.std(axis=(0, 1), ddof=1), "its standard deviation", units
                ),
                "type_records": labelled("type", np.bincount(kind), "records of the type", "1"),
                "record_type": labelled(
                    "record", setup.records.along_all(names[kind]), "the type whose bias it shares"
                ),
            },
            {"type": names},
        )


def type_biases(setup: Slice, draws: Arrays) -> Floats | float:
    """The posterior mean of each record's."""
    if "type_bias" not in draws:
        return 0
    return draws["type_bias"].mean(axis=(0, 1))[models.kinds_of(setup)[1]]
