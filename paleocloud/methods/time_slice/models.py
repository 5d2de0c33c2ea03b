"""From a slice's inputs to the model that is sampled: its prior, its data stage, and their fitting."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.time_slice import covariances, glasso, pitm, shrinkage_fit, tuning
from paleocloud.kernels.time_slice.covariances import Covariance, ShrinkageSet
from paleocloud.kernels.time_slice.data_stages import LocalEstimates
from paleocloud.kernels.time_slice.model import Model, Prior
from paleocloud.methods.time_slice.setup import Slice

RESPONSE_DRAWS = 400


@dataclass(frozen=True)
class Fitted:
    """What is fitted before any chain: the shrinkage sets, and the taxa's responses, (draw, taxon, 6)."""

    sets: Sequence[ShrinkageSet]
    responses: Floats | None


def fit(setup: Slice, runner: Runner, output: Output) -> Fitted:
    return Fitted(_shrinkage_sets(setup, runner, output), _responses(setup, runner, output))


def _shrinkage_sets(setup: Slice, runner: Runner, output: Output) -> list[ShrinkageSet]:
    given, lattice, count = setup.settings.shrinkage, setup.lattice, len(setup.fields)
    if lattice is None:
        return []
    if given:
        return [
            ShrinkageSet(
                given.alpha,
                np.resize(given.range_deg, count).tolist(),
                np.resize(given.angle_deg, count).tolist(),
            )
        ]
    ranges = list(enumerate(shrinkage_fit.ranges(lattice)))
    tables = runner.map(
        "Fit shrinkage",
        _products,
        ranges,
        runner.hold("Hold members", np.asarray, setup.members),
        lattice,
        output,
    )
    return shrinkage_fit.best_sets(
        [(table["log_det"], table["products"]) for table in tables], lattice
    )


def _products(item: tuple[int, float], members: Floats, lattice: Lattice, output: Output) -> Arrays:
    def compute() -> Arrays:
        return dict(
            zip(
                ("log_det", "products"),
                shrinkage_fit.whitened_products(item[1], members, lattice),
                strict=True,
            )
        )

    return output.remember(f"shrinkage-{item[0]}", compute)


def _responses(setup: Slice, runner: Runner, output: Output) -> Floats | None:
    """A calibration depends on the modern data alone, so every study of them can reuse it."""
    if setup.pollen is None:
        return None
    (x, present), taxa = setup.pollen.modern.training(), setup.pollen.taxa

    def compute() -> xr.Dataset:
        held = runner.hold("Hold modern pollen", tuple, [x, present])
        draws = list(runner.map("Calibrate taxa", _calibrate, range(len(taxa)), held))
        return xr.Dataset(
            {"response": (("draw", "taxon", "term"), np.swapaxes(draws, 0, 1))},
            {"taxon": np.array(taxa, object)},
        )

    return output.staged("calibration", [x, present, np.array(RESPONSE_DRAWS)], compute)[
        "response"
    ].values


def _calibrate(taxon: int, training: tuple[Floats, Bools]) -> Floats:
    return pitm.calibrate(training[0], training[1][:, taxon], RESPONSE_DRAWS, generator(0, taxon))


def prior_of(
    setup: Slice, members: Floats, process: str, covariance: str, sets: Sequence[ShrinkageSet]
) -> Prior:
    scale = np.sqrt(covariances.silverman(members)) if process == "kernel" else 1
    root, sd = scale * covariances.ensemble_root(members), scale * covariances.spread(members)
    each: list[Covariance]
    if covariance == "glasso":
        flat, penalty = root.reshape(len(root), -1), setup.settings.penalty
        each = [
            covariances.Blocks(
                [
                    (part, glasso.glasso(flat[:, part], penalty))
                    for part in glasso.components(flat, penalty)
                ],
                sd.shape,
            )
        ]
    else:
        assert setup.lattice
        each = list(map(partial(covariances.Shrinkage, root, sd, setup.lattice), sets))
    return Prior(
        process, members, each, _error_scale(setup, sd) if setup.settings.calibrate else None
    )


def _error_scale(setup: Slice, sd: Floats) -> Floats:
    """Twice the larger of the typical prior spread and the typical error of a record."""
    typical = np.median(sd[setup.cell], axis=0)
    if setup.pollen:
        return 2 * np.maximum(typical, 0.15 * setup.pollen.modern.scale)
    records = setup.records.kept()
    errors = [
        records["sd"][records["variable"][records["of_record"]] == v] for v in range(len(typical))
    ]
    return 2 * np.maximum(typical, [np.median(own) if own.size else 0 for own in errors])


def presences(setup: Slice, fitted: Fitted, found: Bools | None = None) -> pitm.Presences:
    """`found`, (sample in use, taxon), replaces the fossils'."""
    pollen, records = setup.pollen, setup.records
    assert pollen
    assert fitted.responses is not None
    sample, taxon = (
        pollen.found[records.used[records["of_record"]]] if found is None else found
    ).nonzero()
    modern = pollen.modern.training() if pollen.spec.joint else None
    return pitm.Presences(
        records.kept()["of_record"][sample],
        taxon,
        fitted.responses,
        pollen.modern.centre,
        pollen.modern.scale,
        modern,
    )


def data_of(setup: Slice, fitted: Fitted) -> LocalEstimates | pitm.Presences:
    if setup.pollen:
        return presences(setup, fitted)
    records = setup.records.kept()
    return LocalEstimates(
        records["of_record"],
        records["value"],
        records["sd"],
        records["variable"],
        len(setup.fields),
    )


def model_of(setup: Slice, fitted: Fitted, process: str, covariance: str) -> Model:
    prior = prior_of(setup, setup.members, process, covariance, fitted.sets)
    return tuning.approximated(Model(prior, setup.cell, data_of(setup, fitted)))
