"""Pseudo-proxy experiments on a known evolution (§4.3)."""

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time.model import END_ANGLE_DEG, END_RANGE_DEG, End, Model, Samples

END_SD, END_MEMBERS = (5.0, 2.5), (4, 6)


def pseudo_model(
    truth: Floats,
    lattice: Lattice,
    counts: tuple[float, float],
    noise: float,
    rng: np.random.Generator,
    sds: tuple[float, float] = END_SD,
) -> Model:
    """Noisy samples of `truth`, (step, cell), whose number grows between `counts`; and perturbed ends.

    The sites are a third more than the last step uses, and each step has a random subset.
    """
    sites = rng.permutation(truth.shape[1])[: round(4 / 3 * max(counts))]
    numbers = np.minimum(np.linspace(*counts, len(truth)).round().astype(int), len(sites))
    cell = np.concatenate([rng.choice(sites, number, replace=False) for number in numbers])
    step = np.repeat(np.arange(len(truth)), numbers)
    values = truth[step, cell] + noise * rng.standard_normal(len(cell))
    samples = Samples(
        cell, step, values, np.full(len(cell), noise**-2.0), cell, np.full(truth.shape[1], np.inf)
    )
    root, ends = np.sqrt(lattice.spectrum(END_RANGE_DEG, END_ANGLE_DEG)), []
    for field, sd, count in zip(
        lattice.extended(truth[[0, -1]], END_RANGE_DEG, END_ANGLE_DEG),
        sds,
        END_MEMBERS,
        strict=True,
    ):
        ends.append(
            End(field + sd * lattice.to_grid(root * rng.standard_normal((count, *root.shape))), sd)
        )
    return Model(lattice, len(truth), ends[0], ends[1], samples)
