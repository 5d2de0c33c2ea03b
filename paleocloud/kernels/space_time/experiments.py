"""Pseudo-proxy experiments on a known evolution. Weitzel (2019), §4.3."""

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time.model import BOUNDARY_MATERN, Boundary, Model, Samples

BOUNDARY_SD, BOUNDARY_MEMBERS = (5.0, 2.5), (4, 6)  # the thesis's LGM and mid-Holocene (§4.2.3)
_SITES_PER_SAMPLE = 4 / 3  # its 500-year steps leave out a quarter of the sites (§4.3.1)


def pseudo_model(
    truth: Floats,
    lattice: Lattice,
    counts: tuple[float, float],
    noise: float,
    rng: np.random.Generator,
    sds: tuple[float, float] = BOUNDARY_SD,
) -> Model:
    """Sample `truth`, (step, cell), with `noise`, and perturb it to make the boundary conditions.

    Each step has a random subset of the sites, whose number grows linearly between `counts`.
    """
    sites = rng.permutation(truth.shape[1])[: round(_SITES_PER_SAMPLE * max(counts))]
    numbers = np.minimum(np.linspace(*counts, len(truth)).round().astype(int), len(sites))
    cell = np.concatenate([rng.choice(sites, number, replace=False) for number in numbers])
    step = np.repeat(np.arange(len(truth)), numbers)
    values = truth[step, cell] + noise * rng.standard_normal(len(cell))
    samples = Samples(
        cell, step, values, np.full(len(cell), noise**-2.0), cell, np.full(truth.shape[1], np.inf)
    )
    root = np.sqrt(lattice.spectrum(*BOUNDARY_MATERN))
    padded = lattice.extended(truth[[0, -1]], *BOUNDARY_MATERN)
    start, end = (
        Boundary(field + sd * lattice.to_grid(root * rng.standard_normal((count, *root.shape))), sd)
        for field, sd, count in zip(padded, sds, BOUNDARY_MEMBERS, strict=True)
    )
    return Model(lattice, len(truth), start, end, samples)
