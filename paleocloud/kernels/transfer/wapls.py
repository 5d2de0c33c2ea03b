"""Weighted-averaging partial least squares. ter Braak and Juggins (1993).

With y[i, k] the abundance of taxon k in sample i, the estimate is Σₖ y[i, k] beta[k] / Σₖ y[i, k].
`beta` starts at the mean climate, and each component then fits the `residual` that is left:

    optima[k] = Σᵢ y[i, k] residual[i] / Σᵢ y[i, k]
    scores[i] = Σₖ y[i, k] optima[k] / Σₖ y[i, k]       made orthonormal to earlier components'
    beta += slope · optima                              with the slope of `residual` on `scores`

Means, inner products and the regression weight each sample by its total abundance.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats

_NEGLIGIBLE = 1e-16  # scores with less than this share of the climate's variance are rounding error


def coefficients(abundance: Floats, climate: Floats, components: int) -> Floats:
    """Give `beta`, (component, taxon), with 1, 2, … components, for one variable.

    `abundance` is (sample, taxon). A taxon that no sample has is given the mean climate.
    """
    sample_totals, taxon_totals = abundance.sum(axis=1), abundance.sum(axis=0)
    weights = sample_totals / sample_totals.sum()
    beta = np.full(len(taxon_totals), weights @ climate)
    residual = climate - weights @ climate
    least = _NEGLIGIBLE * weights @ residual**2
    earlier: list[tuple[Floats, Floats]] = []
    betas = []
    for _ in range(components):
        optima = residual @ abundance / np.where(taxon_totals > 0, taxon_totals, 1)
        scores = abundance @ optima / sample_totals
        for old_optima, old_scores in earlier:
            overlap = weights @ (scores * old_scores)
            optima, scores = optima - overlap * old_optima, scores - overlap * old_scores
        if (variance := weights @ scores**2) > least:  # else the taxa have no more to tell
            optima, scores = optima / np.sqrt(variance), scores / np.sqrt(variance)
            slope = weights @ (residual * scores)
            beta, residual = beta + slope * optima, residual - slope * scores
            earlier.append((optima, scores))
        betas.append(beta)
    return np.array(betas)


def estimates(samples: Floats, modern: Floats, climate: Floats, components: int) -> Floats:
    """Estimate (component, sample, variable) from the abundances of `samples` and `modern` ones."""
    shares = samples / samples.sum(axis=1, keepdims=True)
    return np.stack([coefficients(modern, x, components) @ shares.T for x in climate.T], -1)
