"""The Markov chain.

The state is θ, τ, the members' weights and white noise, from which `Conditional` makes the climate
at the records. Under a quadratic likelihood the noise is independent of the rest, so parameters move
with the climate integrated out. For taxa every move is corrected by the ratio of the true
likelihood to the quadratic, and the noise moves by Hamiltonian steps. A jump of τ draws its kernel
afresh, so the mixture's modes need no tempering.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.special import softmax

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.model import FARTHEST, Conditional, Evidence, Model
from paleocloud.kernels.time_slice.pitm import Presences
from paleocloud.kernels.time_slice.tuning import Proposal
from paleocloud.kernels.time_slice.weights import move_weights, regression_chain

State = dict[str, Any]
_JUMPS = 2


Given = TypeVar("Given", bound=Evidence)


class Walker(ABC, Generic[Given]):
    """The moves of θ, τ and the members' weights."""

    def __init__(self, state: State, rng: np.random.Generator) -> None:
        self.rng, self.weights = rng, state["weights"]
        self.now = self._conditional(state["theta"], int(state["tau"]))

    @property
    def state(self) -> State:
        return {"theta": self.now.theta, "tau": self.now.tau, "weights": self.weights}

    @abstractmethod
    def _conditional(self, theta: Floats, tau: int) -> Given: ...

    def _consider(self, given: Given, weights: Floats, log_ratio: float) -> bool:
        if accepted := bool(np.isfinite(log_ratio) and -self.rng.exponential() < log_ratio):
            self.now, self.weights = given, weights
        return accepted

    def _try(self, theta: Floats, tau: int, log_ratio: float) -> bool:
        if (abs(theta) > FARTHEST).any():
            return False
        given = self._conditional(theta, tau)
        log_ratio += given.log_density(self.weights) - self.now.log_density(self.weights)
        kernel = self.now.process == "kernel" and np.isfinite(log_ratio)
        return self._consider(given, self._a_kernel(given) if kernel else self.weights, log_ratio)

    def _a_kernel(self, given: Given) -> Floats:
        return self.rng.multinomial(1, given.kernel_probabilities()).astype(float)

    def _reweigh(self) -> None:
        if self.now.process == "kernel":
            self._consider(self.now, self._a_kernel(self.now), 0)
        elif self.now.process == "regression":
            moves = min(3 * len(self.weights) ** 2, 60 * len(self.weights))
            self._consider(self.now, move_weights(self.weights, self.now.gram, moves, self.rng), 0)


def first_state(model: Model, proposal: Proposal, rng: np.random.Generator) -> State:
    """Wider than the posterior: any τ, and weights from their prior."""
    tau = int(rng.integers(len(proposal.peaks)))
    peak = proposal.peaks[tau]
    return {
        "theta": peak.theta + 2 * peak.root @ rng.standard_normal(len(peak.theta)),
        "tau": tau,
        "weights": model.prior.draw_weights(rng, 1)[0],
        "walk": 1.0,
        "white": rng.standard_normal(len(model.cells) * model.variables),
        "beta": model.data.responses[0] if isinstance(model.data, Presences) else np.zeros(0),
        "step": 0.3,
    }


class Chain(Walker[Conditional]):
    def __init__(
        self, model: Model, proposal: Proposal, state: State, rng: np.random.Generator
    ) -> None:
        self.model, self.proposal = model, proposal
        self.step, self.walk = float(state["step"]), float(state["walk"])
        self.white, self.beta = state["white"], state["beta"]
        self._fixed: dict[int, Conditional] = {}
        super().__init__(state, rng)
        self._taxa = model.data if isinstance(model.data, Presences) else None
        self._excess = 0.0

    @property
    def state(self) -> State:
        return super().state | {
            key: getattr(self, key) for key in ("white", "beta", "step", "walk")
        }

    def run(self, count: int, *, tune: bool = False) -> dict[str, Floats]:
        """`count` draws of θ, τ, the weights and the climate at the cells that have records."""
        if self._taxa is None and not len(self.now.theta):
            return self._run_without_theta(count)
        draws = []
        for _ in range(count):
            self._refresh(tune)
            for _ in range(_JUMPS):
                self._jump()
                self._reweigh()
            self._wander(tune)
            draws.append(
                (
                    self.now.theta,
                    self.now.tau,
                    self.weights,
                    self.now.state(self.weights, self.white),
                )
            )
        return dict(
            zip(
                ("theta", "tau", "weights", "climate"),
                map(np.array, zip(*draws, strict=True)),
                strict=True,
            )
        )

    def _jump(self) -> None:
        if len(self.now.theta) or len(self.proposal.peaks) > 1:
            theta, tau = self.proposal.draw(self.rng)
            back = self.proposal.log_density(self.now.theta, self.now.tau)
            self._try(theta, tau, back - self.proposal.log_density(theta, tau))

    def _wander(self, tune: bool) -> None:
        if size := len(self.now.theta):
            step = (
                self.walk * self.proposal.peaks[self.now.tau].root @ self.rng.standard_normal(size)
            )
            accepted = self._try(self.now.theta + step, self.now.tau, 0)
            self.walk *= np.exp(0.05 * tune * (accepted - 0.35))

    def _run_without_theta(self, count: int) -> dict[str, np.ndarray]:
        """Each τ then has one factor for good, so τ is drawn exactly and the climates all together."""
        model, rng, members = self.model, self.rng, len(self.weights)
        given = [self._conditional(self.now.theta, tau) for tau in range(len(self.proposal.peaks))]
        constants, grams = np.array([g.constant for g in given]), np.array([g.gram for g in given])
        if model.prior.process == "regression":
            taus, weights = regression_chain(self.weights, constants, grams, count, rng)
        else:
            kernels = model.prior.process == "kernel"
            options = np.eye(members) if kernels else self.weights[None]
            odds = constants[:, None] + np.vecdot(options @ grams, options) / 2
            taus, chosen = np.divmod(
                rng.choice(odds.size, count, p=softmax(odds.ravel())), len(options)
            )
            weights = options[chosen]
        climate = np.empty((count, len(model.cells), model.variables))
        for tau in np.unique(taus):
            climate[taus == tau] = given[tau].draw_states(weights[taus == tau], rng)
        self.now, self.weights = given[taus[-1]], weights[-1]
        return {"theta": np.empty((count, 0)), "tau": taus, "weights": weights, "climate": climate}

    def _conditional(self, theta: Floats, tau: int) -> Conditional:
        if len(theta):
            return Conditional(self.model, theta, tau)
        if tau not in self._fixed:
            self._fixed[tau] = Conditional(self.model, theta, tau)
        return self._fixed[tau]

    def _correction(
        self, given: Conditional, weights: Floats, white: Floats
    ) -> tuple[float, Floats]:
        """The log of the true likelihood over the quadratic, and its gradient in the records' climate."""
        if self._taxa is None:
            return 0.0, white
        climate = given.state(weights, white)[self.model.place]
        (true, slope), (assumed, assumed_slope) = (
            self._taxa.log_likelihood(climate, self.beta),
            given.records.at(climate),
        )
        return true - assumed, slope - assumed_slope

    def _consider(self, given: Conditional, weights: Floats, log_ratio: float) -> bool:
        if not np.isfinite(log_ratio):
            return False
        excess = self._correction(given, weights, self.white)[0]
        if accepted := bool(-self.rng.exponential() < log_ratio + excess - self._excess):
            self.now, self.weights, self._excess = given, weights, excess
        return accepted

    def _refresh(self, tune: bool) -> None:
        """New responses and new noise. The normal part of the Hamiltonian is followed exactly."""
        momentum = self.rng.standard_normal(len(self.white))
        if self._taxa is None:
            self.white = momentum
            return
        self.beta = self._taxa.next_responses(
            self.beta, self.now.state(self.weights, self.white)[self.model.place], self.rng
        )
        white, step = self.white, self.step * self.rng.uniform(0.8, 1.2)
        self._excess, slope = excess, _ = self._correction(self.now, self.weights, white)
        before, push = (
            excess - (white @ white + momentum @ momentum) / 2,
            self.now.whitened_gradient(slope),
        )
        for _ in range(min(round(1.6 / self.step), 30)):
            momentum = momentum + step / 2 * push
            white, momentum = (
                np.cos(step) * white + np.sin(step) * momentum,
                np.cos(step) * momentum - np.sin(step) * white,
            )
            excess, slope = self._correction(self.now, self.weights, white)
            push = self.now.whitened_gradient(slope)
            momentum += step / 2 * push
        change = np.nan_to_num(
            excess - (white @ white + momentum @ momentum) / 2 - before, nan=-np.inf
        )
        if -self.rng.exponential() < change:
            self.white, self._excess = white, excess
        self.step = min(self.step * np.exp(0.1 * tune * (np.exp(min(change, 0)) - 0.85)), 0.55)
