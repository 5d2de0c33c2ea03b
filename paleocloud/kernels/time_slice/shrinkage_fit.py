"""One set of shrinkage parameters for each member, by its likelihood given the others (§3.2.2).

The Matérn factor of a range and angle serves every member, and α then costs only a matrix of the
ensemble's size, so a grid of all three is searched. A large field counts as a few independent tiles.
"""

import itertools

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.time_slice.covariances import ShrinkageSet, ensemble_root, spread

# The grid is a choice. Its ranges run from a number of cells to a number of degrees.
_SHORTEST_CELLS, _LONGEST_DEG, _RANGES = 1.5, 120, 18
ANGLES = np.arange(5.0, 90, 10)
ALPHAS = np.array([0.005, 0.01, 0.02, 0.035, *np.arange(0.05, 0.96, 0.05)])
_TILE_CELLS, _MOST_TILES = 800, 4  # choices that bound the cost, which is cubic in a tile's cells
_TILE_PLACES = (np.arange(_MOST_TILES) + 0.4) / _MOST_TILES  # evenly spaced; the phase is a choice
_LEAST_SD = 0.05  # of the median; a choice that stops cells with hardly any spread ruling the fit
_SWEEPS = 4  # over the variables, which are fitted in turn; a choice


def ranges(lattice: Lattice) -> Floats:
    spacing = max(lattice.north.spacing, lattice.east.spacing)
    return np.geomspace(_SHORTEST_CELLS * spacing, _LONGEST_DEG, _RANGES)


def tiles(lattice: Lattice) -> list[Ints]:
    """All cells if they are few, or else compact groups spread evenly over the grid."""
    groups: list[Ints] = [np.arange(len(lattice.rows))]
    while len(groups[0]) > _TILE_CELLS:
        groups = [half for group in groups for half in _halves(group, lattice)]
    return [groups[i] for i in np.unique((_TILE_PLACES * len(groups)).astype(int))]


def _halves(cells: Ints, lattice: Lattice) -> list[Ints]:
    rows, columns = lattice.rows[cells], lattice.columns[cells]
    keys = (columns, rows) if np.ptp(rows) > np.ptp(columns) else (rows, columns)
    return np.array_split(cells[np.lexsort(keys)], 2)


def whitened_products(
    range_deg: float, members: Floats, valid: Bools, lattice: Lattice
) -> tuple[Floats, Floats]:
    """log det Φ as (angle, variable), and Zᵀ Φ⁻¹ Z as (angle, tile, left-out member, variable, K, K).

    Z holds the other members' standardised root and, last, the left-out member's anomaly.
    A variable counts where it is `valid`, (cell, variable).
    """
    count, columns = len(members), []
    for k in range(count):
        others = np.delete(members, k, axis=0)
        sd = spread(others)
        rows = np.concatenate([ensemble_root(others), (members[k] - others.mean(axis=0))[None]])
        columns.append(rows / np.maximum(sd, _LEAST_SD * np.median(sd, axis=0)))
    z, groups = np.transpose(columns, (2, 0, 3, 1)), tiles(lattice)
    log_det = np.zeros((len(ANGLES), valid.shape[1]))
    products = np.zeros((len(ANGLES), len(groups), *z.shape[1:], count))
    masks, mask_of = np.unique(valid.T, axis=0, return_inverse=True)
    for (t, tile), (m, mask) in itertools.product(enumerate(groups), enumerate(masks)):
        cells, variables = tile[mask[tile]], mask_of.ravel() == m
        block = z[cells][:, :, variables]
        for a, angle in enumerate(ANGLES if len(cells) else []):
            root = cholesky(
                lattice.correlation(lattice.spectrum(range_deg, angle), cells),
                lower=True,
                check_finite=False,
            )
            log_det[a, variables] += 2 * np.log(np.diag(root)).sum()
            white = solve_triangular(
                root, block.reshape(len(cells), -1), lower=True, check_finite=False
            )
            white = np.moveaxis(white.reshape(block.shape), 0, -1)
            products[a, t][:, variables] = white @ white.mT
    return log_det, products


def log_likelihood(log_det: Floats, products: Floats, size: int) -> Floats:
    """(..., α), from the sums over variables of log det Φ and of products (..., tile, K, K)."""
    values, vectors = np.linalg.eigh(products[..., :-1, :-1])
    along = (products[..., -1:, :-1] @ vectors)[..., 0, :, None] ** 2
    odds = ALPHAS / (1 - ALPHAS)
    inflated = 1 + odds * np.maximum(values, 0)[..., None]
    misfit = (products[..., -1, -1, None] - (odds * along / inflated).sum(axis=-2)) / (1 - ALPHAS)
    return (
        -(
            (misfit + np.log(inflated).sum(axis=-2)).sum(axis=-2)
            + log_det[..., None]
            + size * np.log(1 - ALPHAS)
        )
        / 2
    )


def best_sets(
    tables: list[tuple[Floats, Floats]], valid: Bools, lattice: Lattice
) -> list[ShrinkageSet]:
    """From `whitened_products` at each of `ranges`. The variables share α, and are fitted in turn."""
    log_det, products = (np.concatenate(parts) for parts in zip(*tables, strict=True))
    count = products.shape[3]
    size, sets = sum(int(valid[cells].sum()) for cells in tiles(lattice)), []
    for left_out in np.moveaxis(products, 2, 0):
        chosen = np.full(count, len(log_det) // 2)
        for v in list(range(count)) * (_SWEEPS if count > 1 else 1):
            rest = [w for w in range(count) if w != v]
            fixed = sum(left_out[chosen[w], :, w] for w in rest)
            surface = log_likelihood(
                log_det[:, v] + log_det[chosen[rest], rest].sum(), left_out[:, :, v] + fixed, size
            )
            chosen[v], alpha = np.unravel_index(surface.argmax(), surface.shape)
        rows, angles = np.divmod(chosen, len(ANGLES))
        sets.append(
            ShrinkageSet(
                float(ALPHAS[alpha]), ranges(lattice)[rows].tolist(), ANGLES[angles].tolist()
            )
        )
    return sets
