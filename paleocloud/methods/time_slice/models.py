"""From a slice's inputs to the model that is sampled: its prior, its data stage, and their fitting."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.time_slice import (
    covariances,
    glasso,
    pitm,
    shrinkage_fit,
    small_scale,
    taxa,
)
from paleocloud.kernels.time_slice.covariances import Covariance, ShrinkageSet
from paleocloud.kernels.time_slice.local_estimates import LocalEstimates
from paleocloud.kernels.time_slice.model import Prior
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.methods.time_slice.setup import Slice

RESPONSE_DRAWS = 400  # of each taxon's response, among which the chain moves; a choice
_ERROR_SCALE = 2  # in usual errors; a choice that leaves the extra error's prior weak
Model = ValueModel | taxa.TaxaModel


@dataclass(frozen=True)
class Fitted:
    """What is fitted before any chain: the shrinkage sets, and the taxa's responses, (draw, taxon, 6)."""

    sets: Sequence[ShrinkageSet]
    responses: Floats | None


Problem = tuple[Slice, Fitted]  # what the workers keep


def fit(setup: Slice, runner: Runner, output: Output) -> Fitted:
    return Fitted(_shrinkage_sets(setup, runner, output), _responses(setup, runner, output))


def _shrinkage_sets(setup: Slice, runner: Runner, output: Output) -> list[ShrinkageSet]:
    fixed, lattice, count = setup.settings.shrinkage, setup.lattice, len(setup.fields)
    if lattice is None:
        return []
    if fixed:
        return [
            ShrinkageSet(
                fixed.alpha,
                np.resize(fixed.range_deg, count).tolist(),
                np.resize(fixed.angle_deg, count).tolist(),
            )
        ]
    ranges = list(enumerate(shrinkage_fit.ranges(lattice)))
    tables = runner.map(
        "Fit shrinkage",
        _products,
        ranges,
        runner.hold("Hold members", np.asarray, setup.members),
        setup.valid,
        lattice,
        output,
    )
    return shrinkage_fit.best_sets(
        [(table["log_det"], table["products"]) for table in tables], setup.valid, lattice
    )


def _products(
    item: tuple[int, float], members: Floats, valid: Bools, lattice: Lattice, output: Output
) -> Arrays:
    def compute() -> Arrays:
        return dict(
            zip(
                ("log_det", "products"),
                shrinkage_fit.whitened_products(item[1], members, valid, lattice),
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
        training = runner.hold("Hold modern pollen", tuple, [x, present])
        draws = list(runner.map("Calibrate taxa", _calibrate, range(len(taxa)), training))
        return xr.Dataset(
            {"response": (("draw", "taxon", "term"), np.swapaxes(draws, 0, 1))},
            {"taxon": np.array(taxa, object)},
        )

    return output.staged("calibration", [x, present, np.array(RESPONSE_DRAWS)], compute)[
        "response"
    ].values


def _calibrate(taxon: int, training: tuple[Floats, Bools]) -> Floats:
    return pitm.calibrate(training[0], training[1][:, taxon], RESPONSE_DRAWS, generator(0, taxon))


def root_and_spread(members: Floats, kernel: bool) -> tuple[Floats, Floats]:
    scale = np.sqrt(covariances.silverman(members)) if kernel else 1
    return scale * covariances.ensemble_root(members), scale * covariances.spread(members)


def glasso_covariance(root: Floats, penalty: float) -> Covariance:
    flat = root.reshape(len(root), -1)
    parts = [
        (part, glasso.glasso(flat[:, part], penalty)) for part in glasso.components(flat, penalty)
    ]
    return covariances.Blocks(parts, root.shape[1:])


def prior_of(
    setup: Slice, members: Floats, process: str, covariance: str, sets: Sequence[ShrinkageSet]
) -> Prior:
    root, sd = root_and_spread(members, process == "kernel")
    choices: list[Covariance]
    if covariance == "glasso":
        choices = [glasso_covariance(root, penalty) for penalty in setup.settings.penalties]
    else:
        assert setup.lattice
        choices = list(map(partial(covariances.Shrinkage, root, sd, setup.lattice), sets))
    if not setup.settings.calibrate:
        return Prior(process, members, choices, None)
    offset = covariances.GlobalOffset.of_members(members, setup.weights())
    scale = _error_scale(setup, sd)
    return Prior(process, members, choices, scale, _small_scale(setup, sd), offset)


def _small_scale(setup: Slice, sd: Floats) -> small_scale.SmallScale:
    """Its prior's scale is the members' typical spread."""
    scale, domain = np.nanmedian(np.where(setup.valid, sd, np.nan), axis=0), setup.domain
    if setup.lattice and setup.settings.covariance == "shrinkage":
        return small_scale.on_lattice(setup.lattice, scale)
    return small_scale.on_sphere(domain.lat[domain.valid], domain.lon[domain.valid], scale)


def _error_scale(setup: Slice, sd: Floats) -> Floats:
    """The usual error is the larger of the typical prior spread and the typical error of a record."""
    seen, valid = sd[setup.cell], setup.valid[setup.cell]
    typical = np.nanmedian(np.where(valid | ~valid.any(axis=0), seen, np.nan), axis=0)
    records = setup.in_use
    errors = [
        records["sd"][records["field"][records["of_record"]] == v] for v in range(len(typical))
    ]
    return _ERROR_SCALE * np.maximum(typical, [np.median(sds) if sds.size else 0 for sds in errors])


def presences(setup: Slice, fitted: Fitted, present: Bools | None = None) -> pitm.Presences:
    """`present`, (sample in use, taxon), replaces the fossils'."""
    pollen = setup.pollen
    assert pollen
    assert fitted.responses is not None
    if present is None:
        present = pollen.found[setup.records.used[pollen.records["of_record"].values]]
    sample, taxon = present.nonzero()
    modern = pollen.modern.training() if pollen.spec.joint else None
    return pitm.Presences(
        setup.in_use["of_record"][sample],
        taxon,
        fitted.responses,
        pollen.modern.centre,
        pollen.modern.scale,
        modern,
    )


def data_of(setup: Slice, fitted: Fitted) -> LocalEstimates | pitm.Presences:
    if setup.pollen:
        return presences(setup, fitted)
    records = setup.in_use
    values = records["value"] - records["season_shift"][records["of_record"]]
    return LocalEstimates(records["of_record"], values, records["sd"], records["field"])


def kinds_of(setup: Slice) -> tuple[list[tuple[int, str]], Ints]:
    """The distinct pairs of a variable and a proxy type with its species, and each record's."""
    records = setup.in_use
    pairs = [
        (int(v), kind.casefold()) for v, kind in zip(records["field"], records["kind"], strict=True)
    ]
    number = {pair: i for i, pair in enumerate(sorted(set(pairs)))}
    return list(number), np.array([number[pair] for pair in pairs])


def ready(setup: Slice, prior: Prior, data: LocalEstimates | pitm.Presences) -> Model:
    if isinstance(data, pitm.Presences):
        return taxa.approximated(prior, setup.cell, data)
    records, heavy_tails = setup.in_use, setup.settings.errors == "student-t"
    typed = records["kind"] != ""
    return ValueModel(
        prior, setup.cell, data, kinds_of(setup)[1], typed, records["shared_sd"], heavy_tails
    )


def model_of(setup: Slice, fitted: Fitted, process: str, covariance: str) -> Model:
    prior = prior_of(setup, setup.members, process, covariance, fitted.sets)
    return ready(setup, prior, data_of(setup, fitted))
