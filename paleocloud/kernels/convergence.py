"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021), as ArviZ has them."""

import numpy as np

from paleocloud.kernels.arrays import Floats


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """For (chain, draw, ...). A quantity that is missing or never changes has neither."""
    from arviz_stats.base import array_stats

    flat = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0).astype(float)
    varies = np.ptp(flat, axis=(1, 2)) > 0
    found = np.full((2, len(flat)), np.nan)
    if varies.any():
        # A lone chain is compared in halves.
        chains = (
            flat[varies]
            if len(draws) > 1
            else flat[varies, 0, : flat.shape[2] // 2 * 2].reshape(varies.sum(), 2, -1)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            found[:, varies] = array_stats.rhat(chains), array_stats.ess(chains)
    return found[0].reshape(draws.shape[2:]), found[1].reshape(draws.shape[2:])
