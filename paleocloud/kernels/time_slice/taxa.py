"""The time slice for records of taxa, whose likelihood `pitm.py` has.

Each record's log likelihood is approximated by h·c − ½ cᵀPc in its climate c, as in expectation
propagation. The climate can then be integrated out, and the sampler corrects for the approximation.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_solve

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.model import Evidence, Prior
from paleocloud.kernels.time_slice.pitm import Presences
from paleocloud.kernels.time_slice.weights import typical_weights

# These two choices affect the chain's speed and cross-validation, and not the posterior.
_ROUNDS = 24  # of matching the approximation, each of which goes half way
_REACH = 3.0  # from a record's climate to its quadratic's top, in modern standard deviations


@dataclass(frozen=True)
class Quadratic:
    """P, (record, 2, 2), and h, (record, 2)."""

    precision: Floats
    linear: Floats

    def at(self, climate: Floats) -> tuple[float, Floats]:
        """The value and its gradient."""
        weighted = np.matvec(self.precision, climate)
        return float(np.vdot(climate, self.linear - weighted / 2)), self.linear - weighted


@dataclass(frozen=True)
class TaxaModel:
    """`cell`, (record,), is where each record lies. A state is the climate at the distinct `cells`."""

    prior: Prior
    cell: Ints
    data: Presences
    approximation: Quadratic
    _prior_precisions: dict[int, Floats] = field(default_factory=dict)
    _conditionals: dict[int, "Conditional"] = field(default_factory=dict, init=False)

    @cached_property
    def cells(self) -> Ints:
        return np.unique(self.cell)

    @cached_property
    def place(self) -> Ints:
        """Each record's position among `cells`."""
        return self.cells.searchsorted(self.cell)

    @cached_property
    def members(self) -> Floats:
        """(flat state, member)."""
        return np.ascontiguousarray(
            self.prior.members[:, self.cells].reshape(len(self.prior.members), -1).T
        )

    @cached_property
    def by_cell(self) -> Quadratic:
        """The approximation, summed over each cell's records."""
        total = Quadratic(np.zeros((len(self.cells), 2, 2)), np.zeros((len(self.cells), 2)))
        np.add.at(total.precision, self.place, self.approximation.precision)
        np.add.at(total.linear, self.place, self.approximation.linear)
        return total

    def prior_precision(self, tau: int) -> Floats:
        """The inverse of the covariance's block at `cells`."""
        if tau not in self._prior_precisions:
            self._prior_precisions[tau] = np.linalg.inv(
                self.prior.covariances[tau].block(self.cells)
            )
        return self._prior_precisions[tau]

    def conditional(self, tau: int) -> "Conditional":
        if tau not in self._conditionals:
            self._conditionals[tau] = Conditional(self, tau)
        return self._conditionals[tau]


class Conditional(Evidence):
    """All that follows from τ under the approximation: one Cholesky factor."""

    def __init__(self, model: TaxaModel, tau: int) -> None:
        self.model = model
        self.process = model.prior.process
        self.theta = np.zeros(0)
        self.tau = tau
        data, members, prior = model.by_cell, model.members, model.prior_precision(tau)
        precision, entries = prior.copy(), np.arange(len(prior)).reshape(-1, 2)
        precision[entries[:, :, None], entries[:, None]] += data.precision
        self.root = np.asfortranarray(np.linalg.cholesky(precision))
        # With the prior's mean at μ, the likelihood's gradient there is h − Pμ.
        weighted = (data.precision @ members.reshape(len(entries), 2, -1)).reshape(members.shape)
        self._gradients = blas.dtrsm(1, self.root, data.linear.reshape(-1, 1) - weighted, lower=1)
        linear = data.linear.ravel() @ members
        self.gram = (
            self._gradients.T @ self._gradients - members.T @ weighted + linear[:, None] + linear
        )
        self.constant = float(np.linalg.slogdet(prior)[1] / 2 - np.log(np.diag(self.root)).sum())

    def state(self, weights: Floats, white: Floats | float = 0.0) -> Floats:
        """The climate at the cells, (cell, variable): its mean, plus its spread times `white`."""
        moved = blas.dtrsv(self.root, self._gradients @ weights + white, lower=1, trans=1)
        return (self.model.members @ weights + moved).reshape(-1, 2)

    def covariance(self, cells: Ints) -> Floats:
        """Within each group of `cells`, (group, cell), as flat states: (group, entry, entry)."""
        entries = (2 * cells[..., None] + np.arange(2)).reshape(len(cells), -1)
        return self._covariance[entries[:, :, None], entries[:, None]]

    @cached_property
    def _covariance(self) -> Floats:
        return cho_solve((self.root, True), np.eye(len(self.root)))

    def whitened_gradient(self, gradient: Floats) -> Floats:
        """From one in the records' climates, in the white noise of the cells."""
        by_cell = np.transpose([np.bincount(self.model.place, column) for column in gradient.T])
        return blas.dtrsv(self.root, by_cell.ravel(), lower=1)


def approximated(prior: Prior, cell: Ints, data: Presences) -> TaxaModel:
    """The model with a quadratic for its taxa, matched over each record's posterior spread."""
    model = TaxaModel(
        prior, cell, data, Quadratic(np.zeros((len(cell), 2, 2)), np.zeros((len(cell), 2)))
    )
    beta, scales = data.responses.mean(axis=0), np.outer(data.scale, data.scale)
    for _ in range(_ROUNDS):
        conditional, last = model.conditional(len(prior.covariances) // 2), model.approximation
        centre = conditional.state(typical_weights(conditional))[model.place]
        root = np.linalg.cholesky(conditional.covariance(model.place[:, None]))
        # Gradients at ±√2 along each axis of the spread give their mean and their mean slope.
        points = [
            centre + side * root[..., axis] for axis in (0, 1) for side in (2**0.5, -(2**0.5))
        ]
        sides = np.reshape([data.log_likelihood(point, beta)[1] for point in points], (2, 2, -1, 2))
        slope = np.moveaxis(sides[:, 1] - sides[:, 0], 0, -1) / 8**0.5 @ np.linalg.inv(root)
        values, vectors = np.linalg.eigh(scales * (slope + slope.mT) / 2)
        # A slope with no curvature would rise without end, and reward an ever wider prior.
        gradient = sides.mean(axis=(0, 1))
        values = np.maximum(values, abs(np.vecmat(gradient * data.scale, vectors)) / _REACH)
        precision = vectors * values[:, None] @ vectors.mT / scales
        linear = gradient + np.matvec(precision, centre)
        halfway = Quadratic((last.precision + precision) / 2, (last.linear + linear) / 2)
        model = replace(model, approximation=halfway)
    return model
