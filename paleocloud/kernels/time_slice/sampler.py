"""What the chains of values and of taxa share: the moves of θ, τ and the members' weights.

The field is integrated out of them all. A jump of τ draws its kernel afresh, so the kernel
mixture's modes need no tempering.
"""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.model import Evidence
from paleocloud.kernels.time_slice.weights import gibbs, move_weights

State = dict[str, Any]
EvidenceT = TypeVar("EvidenceT", bound=Evidence)
_MOVES_A_PAIR, _MOST_MOVES = 3, 60  # of a member's weight; choices that affect only the speed


class Chain(Generic[EvidenceT]):
    def __init__(self, current: EvidenceT, weights: Floats, rng: np.random.Generator) -> None:
        self.current, self.weights, self.rng = current, weights, rng

    @property
    def state(self) -> State:
        return {"theta": self.current.theta, "tau": self.current.tau, "weights": self.weights}

    def _accept(self, proposed: EvidenceT, weights: Floats, log_ratio: float) -> None:
        """The Metropolis-Hastings decision."""
        if -self.rng.exponential() < log_ratio:
            self.current, self.weights = proposed, weights

    def _draw_tau(self, choices: Sequence[EvidenceT]) -> None:
        """A Gibbs step, for a model without θ, whose few `choices` never change."""
        odds = [choice.log_density(self.weights) for choice in choices]
        chosen = choices[int(np.argmax(odds + self.rng.gumbel(size=len(odds))))]
        self._accept(chosen, self._weights_under(chosen), 0)

    def _gibbs(self, choices: Sequence[EvidenceT], count: int) -> tuple[Ints, Floats]:
        """τ and the weights after each of `count` such steps."""
        if self.current.process == "regression":
            grams = np.array([choice.gram for choice in choices])
            constants = np.array([choice.constant for choice in choices])
            taus, weights = gibbs(self.weights, grams, constants, self._moves, count, self.rng)
        else:
            taus, weights = np.empty(count, int), np.empty((count, len(self.weights)))
            for number in range(count):
                self._draw_tau(choices)
                taus[number], weights[number] = self.current.tau, self.weights
        if count:
            self.current, self.weights = choices[taus[-1]], weights[-1]
        return taus, weights

    @property
    def _moves(self) -> int:
        return len(self.weights) * min(_MOVES_A_PAIR * len(self.weights), _MOST_MOVES)

    def _draw_weights(self) -> None:
        weights = self._weights_under(self.current)
        if self.current.process == "regression":
            weights = move_weights(weights, self.current.gram, self._moves, self.rng)
        self._accept(self.current, weights, 0)

    def _weights_under(self, evidence: EvidenceT) -> Floats:
        if evidence.process != "kernel":
            return self.weights
        return self.rng.multinomial(1, evidence.kernel_probabilities()).astype(float)
