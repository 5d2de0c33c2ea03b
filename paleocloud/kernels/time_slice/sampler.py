"""What the chains of values and of taxa share: the moves of θ, τ and the members' weights.

The field is integrated out of them all. A jump of τ draws its kernel afresh, so the kernel
mixture's modes need no tempering.
"""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.model import Evidence
from paleocloud.kernels.time_slice.weights import move_weights

State = dict[str, Any]
Given = TypeVar("Given", bound=Evidence)
_MOST_PARTNERS = 60  # moves of the weights for each member; few members get 3 for each pair


class Chain(Generic[Given]):
    def __init__(self, now: Given, weights: Floats, rng: np.random.Generator) -> None:
        self.now, self.weights, self.rng = now, weights, rng

    @property
    def state(self) -> State:
        return {"theta": self.now.theta, "tau": self.now.tau, "weights": self.weights}

    def _accept(self, proposed: Given, weights: Floats, log_ratio: float) -> None:
        """The Metropolis-Hastings decision."""
        if -self.rng.exponential() < log_ratio:
            self.now, self.weights = proposed, weights

    def _draw_tau(self, choices: Sequence[Given]) -> None:
        """A Gibbs step, for a model without θ, whose few `choices` never change."""
        odds = [choice.log_density(self.weights) for choice in choices]
        chosen = choices[int(np.argmax(odds + self.rng.gumbel(size=len(odds))))]
        self._accept(chosen, self._weights_under(chosen), 0)

    def _draw_weights(self) -> None:
        weights, count = self._weights_under(self.now), len(self.weights)
        if self.now.process == "regression":
            weights = move_weights(
                weights, self.now.gram, count * min(3 * count, _MOST_PARTNERS), self.rng
            )
        self._accept(self.now, weights, 0)

    def _weights_under(self, evidence: Given) -> Floats:
        if evidence.process != "kernel":
            return self.weights
        return self.rng.multinomial(1, evidence.kernel_probabilities()).astype(float)
