"""The Markov chain for `TaxaModel`.

The state is τ, the members' weights, the taxa's responses, and white noise from which `Conditional`
makes the climate at the records. Every move is corrected by the ratio of the true likelihood to the
quadratic one, and the noise moves by Hamiltonian steps.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.sampler import Chain, State
from paleocloud.kernels.time_slice.taxa import Conditional, TaxaModel

# These choices affect how fast a chain mixes, and not its posterior.
_JUMPS = 2  # of τ and the weights, for each trajectory
_QUARTER_TURN, _MOST_LEAPFROGS = 1.6, 30  # π/2 makes normal noise independent of its start
_JITTER = (0.8, 1.2)  # a uniform factor on the step size, against periodic orbits
_FIRST_STEP, _LARGEST_STEP = 0.3, 0.55  # a trajectory has at least three steps
_TARGET_ACCEPTANCE, _ADAPTATION_RATE = 0.85, 0.1


def first_state(model: TaxaModel, rng: np.random.Generator) -> State:
    """Wider than the posterior: any τ, and weights from their prior."""
    return {
        "tau": int(rng.integers(len(model.prior.covariances))),
        "weights": model.prior.draw_weights(rng, 1)[0],
        "white": rng.standard_normal(2 * len(model.cells)),
        "beta": model.data.responses[0],
        "step_size": _FIRST_STEP,
    }


class TaxaChain(Chain[Conditional]):
    def __init__(self, model: TaxaModel, state: State, rng: np.random.Generator) -> None:
        super().__init__(model.conditional(int(state["tau"])), state["weights"], rng)
        self.model, self.white, self.beta = model, state["white"], state["beta"]
        self.step_size, self._correction = float(state["step_size"]), 0.0
        self._choices = [model.conditional(tau) for tau in range(len(model.prior.covariances))]

    @property
    def state(self) -> State:
        return super().state | {"white": self.white, "beta": self.beta, "step_size": self.step_size}

    def warm(self, count: int) -> None:
        for _ in range(count):
            factor = np.exp(_ADAPTATION_RATE * (self._move() - _TARGET_ACCEPTANCE))
            self.step_size = min(self.step_size * factor, _LARGEST_STEP)

    def run(self, count: int) -> dict[str, Floats]:
        """`count` draws of τ, the weights and the whole field, (draw, cell, variable)."""
        draws = []
        for _ in range(count):
            self._move()
            climate = self.current.state(self.weights, self.white)
            draws.append((self.current.tau, self.weights, climate))
        taus, weights, climates = map(np.array, zip(*draws, strict=True))
        return {"tau": taus, "weights": weights, "field": self._fields(taus, weights, climates)}

    def _fields(self, taus: np.ndarray, weights: Floats, climates: Floats) -> Floats:
        """Matheron's rule (eq. B.15): draws of the prior, kriged to the `climates` at the records."""
        prior, cells = self.model.prior, self.model.cells
        fields = np.tensordot(weights, prior.members, 1)
        for tau in np.unique(taus).tolist():
            chosen, covariance = taus == tau, prior.covariances[tau]
            drawn = fields[chosen] + covariance.draw(self.rng, int(chosen.sum()))
            misses = (climates[chosen] - drawn[:, cells]).reshape(len(drawn), -1)
            solved = (misses @ self.model.prior_precision(tau)).reshape(len(drawn), -1, 2)
            fields[chosen] = drawn + covariance.times(solved, cells)
        return fields

    def _move(self) -> float:
        """Gives the acceptance probability of its trajectory."""
        climate = self.current.state(self.weights, self.white)[self.model.place]
        self.beta = self.model.data.next_responses(self.beta, climate, self.rng)
        acceptance = self._trajectory()
        for _ in range(_JUMPS):
            self._draw_tau(self._choices)
            self._draw_weights()
        return acceptance

    def _corrected(
        self, conditional: Conditional, weights: Floats, white: Floats
    ) -> tuple[float, Floats]:
        """The log of the true likelihood over the quadratic, and its gradient in the records' climate."""
        climate = conditional.state(weights, white)[self.model.place]
        true, gradient = self.model.data.log_likelihood(climate, self.beta)
        assumed, assumed_gradient = self.model.approximation.at(climate)
        return true - assumed, gradient - assumed_gradient

    def _accept(self, proposed: Conditional, weights: Floats, log_ratio: float) -> None:
        correction = self._corrected(proposed, weights, self.white)[0]
        if -self.rng.exponential() < log_ratio + correction - self._correction:
            self.current, self.weights, self._correction = proposed, weights, correction

    def _trajectory(self) -> float:
        """The normal part of the Hamiltonian is followed exactly, by rotation."""
        white, momentum = self.white, self.rng.standard_normal(len(self.white))
        step = self.step_size * self.rng.uniform(*_JITTER)
        correction, gradient = self._corrected(self.current, self.weights, white)
        self._correction = correction
        before = correction - (white @ white + momentum @ momentum) / 2
        force = self.current.whitened_gradient(gradient)
        for _ in range(min(round(_QUARTER_TURN / self.step_size), _MOST_LEAPFROGS)):
            momentum = momentum + step / 2 * force
            white, momentum = (
                np.cos(step) * white + np.sin(step) * momentum,
                np.cos(step) * momentum - np.sin(step) * white,
            )
            correction, gradient = self._corrected(self.current, self.weights, white)
            force = self.current.whitened_gradient(gradient)
            momentum += step / 2 * force
        after = correction - (white @ white + momentum @ momentum) / 2
        acceptance = float(np.exp(min(np.nan_to_num(after - before, nan=-np.inf), 0)))
        if self.rng.random() < acceptance:
            self.white, self._correction = white, correction
        return acceptance
