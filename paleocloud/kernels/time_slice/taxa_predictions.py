"""Cross-validation of the climate at groups of records of taxa (§3.3.2).

The other records count by their quadratic approximation (Vehtari et al. 2016). The draws of the
parameters are reweighted to forget the group (Gelfand et al. 1992).
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.pitm import Presences, with_absences
from paleocloud.kernels.time_slice.taxa import Conditional, TaxaModel
from paleocloud.kernels.time_slice.value_predictions import by_size, resampled

_BRIER_DRAWS = 250  # enough for a mean probability


def predictions(
    model: TaxaModel, draws: dict[str, Floats], group: Ints, rng: np.random.Generator
) -> Floats:
    """Draws of each record's climate without its `group`, which has whole cells: (draw, record, 2)."""
    of_cell = np.zeros(len(model.cells), int)
    of_cell[model.place] = group
    parts = []
    for tau in np.unique(draws["tau"]).tolist():
        conditional = model.conditional(tau)
        components = [
            conditional.components(weights) for weights in draws["weights"][draws["tau"] == tau]
        ]
        weights, chances = map(np.concatenate, zip(*components, strict=True))
        mean, root, log_weight = _cavities(conditional, weights, by_size(of_cell))
        parts.append(
            (
                mean,
                np.broadcast_to(root, (len(mean), *root.shape)),
                log_weight + np.log(chances)[:, None],
            )
        )
    mean, root, log_weight = map(np.concatenate, zip(*parts, strict=True))
    chosen = resampled(log_weight)[:, model.place], model.place
    return mean[chosen] + np.matvec(root[chosen], rng.standard_normal(mean[chosen].shape))


def _cavities(
    conditional: Conditional, weights: Floats, batches: list[Ints]
) -> tuple[Floats, Floats, Floats]:
    """Without its group: each cell's mean for each row of `weights`, a root of its covariance, and
    the log of one over the group's predictive density."""
    data, states = conditional.model.by_cell, np.array([conditional.state(row) for row in weights])
    mean = np.empty(states.shape)
    root = np.empty(data.precision.shape)
    log_weight = np.empty(states.shape[:2])
    for cells in batches:
        groups, size = cells.shape
        with_group = np.linalg.inv(conditional.covariance(cells))
        of_group = np.einsum("gcij,cd->gcidj", data.precision[cells], np.eye(size)).reshape(
            with_group.shape
        )
        covariance = np.linalg.inv(with_group - of_group)
        state = states[:, cells].reshape(len(states), groups, -1)
        linear = np.matvec(with_group, state)
        rest = linear - data.linear[cells].reshape(groups, -1)
        without = np.matvec(covariance, rest)
        log_ratio = (
            np.linalg.slogdet(covariance @ with_group)[1]
            - np.vecdot(state, linear)
            + np.vecdot(without, rest)
        )
        mean[:, cells] = without.reshape(-1, groups, size, 2)
        log_weight[:, cells] = log_ratio[..., None] / 2
        root[cells] = np.linalg.cholesky(
            np.einsum("gcicj->gcij", covariance.reshape(groups, size, 2, size, 2))
        )
    return mean, root, log_weight


def brier(data: Presences, climates: Floats) -> Floats:
    """Each record's Brier score over the taxa that count in it."""
    beta = with_absences(data.responses.mean(axis=0))
    thinned = climates[:: len(climates) // _BRIER_DRAWS]
    probability = np.mean(
        [data.probability(climate, beta)[data.record, data.taxon] for climate in thinned], axis=0
    )
    counts = np.bincount(data.record, minlength=climates.shape[1])
    return np.bincount(data.record, (1 - probability) ** 2, len(counts)) / np.maximum(counts, 1)
