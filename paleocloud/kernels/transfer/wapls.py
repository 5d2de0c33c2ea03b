"""Weighted-averaging partial least squares. ter Braak and Juggins (1993)."""

import numpy as np

from paleocloud.kernels.arrays import Floats


def coefficients(abundance: Floats, climate: Floats, components: int) -> Floats:
    """(component, taxon): each taxon's coefficient with 1, 2, … components, for one variable.

    `abundance` is (sample, taxon). A taxon that no sample has is given the mean climate.
    """
    of_sample, of_taxon = abundance.sum(axis=1), abundance.sum(axis=0)
    weights = of_sample / of_sample.sum()
    beta = np.full(len(of_taxon), weights @ climate)
    residual = climate - weights @ climate
    least = 1e-16 * weights @ residual**2
    earlier: list[tuple[Floats, Floats]] = []
    found = []
    for _ in range(components):
        optima = residual @ abundance / np.where(of_taxon > 0, of_taxon, 1)
        scores = abundance @ optima / of_sample
        for old_optima, old_scores in earlier:
            overlap = weights @ (scores * old_scores)
            optima, scores = optima - overlap * old_optima, scores - overlap * old_scores
        if (variance := weights @ scores**2) > least:  # else the taxa have no more to tell
            optima, scores = optima / np.sqrt(variance), scores / np.sqrt(variance)
            slope = weights @ (residual * scores)
            beta, residual = beta + slope * optima, residual - slope * scores
            earlier.append((optima, scores))
        found.append(beta)
    return np.array(found)


def estimates(samples: Floats, modern: Floats, climate: Floats, components: int) -> Floats:
    """(component, sample, variable), from the abundances of `samples` and of the `modern` ones."""
    shares = samples / samples.sum(axis=1, keepdims=True)
    return np.stack([coefficients(modern, own, components) @ shares.T for own in climate.T], -1)
