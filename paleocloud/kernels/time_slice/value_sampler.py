"""The Markov chain for `ValueModel`.

θ, τ and the members' weights move with the field and the shared errors integrated out. Those are then
drawn by Matheron's rule, and the records' Student-t weights given them.
"""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.proposal import Proposal
from paleocloud.kernels.time_slice.sampler import Chain, State
from paleocloud.kernels.time_slice.values import FARTHEST, Marginal, ValueModel
from paleocloud.kernels.time_slice.weights import drag_weights

_BATCH = 16  # fields at a time; a choice that bounds the memory
_FEWEST_JUMPS = 2  # in a draw, however short θ is; a choice that affects only the speed
_STEP_SIZES = (0.05, 3.0)  # of a random-walk move, from a narrow peak's width to the prior's
_PILOTS, _PILOT_DRAWS = 2, 20  # enough for the records' Student-t weights to settle


def tuned(model: ValueModel) -> Proposal:
    """Under Student-t errors θ depends on the records' weights, which short pilot chains supply."""
    rng, proposal = np.random.default_rng(0), Proposal.fitted(model, np.ones(len(model.cell)))
    state = first_state(model, proposal, rng)
    for _ in range(_PILOTS if model.heavy_tails else 0):
        pilot = ValueChain(model, proposal, state, rng)
        pilot.warm(_PILOT_DRAWS)
        proposal, state = Proposal.fitted(model, pilot.record_weights), pilot.state
    return proposal


def first_state(model: ValueModel, proposal: Proposal, rng: np.random.Generator) -> State:
    """Wider than the posterior: any τ, and the members' weights from their prior."""
    return {
        "theta": proposal.draw(rng)[0].clip(-FARTHEST, FARTHEST),
        "tau": int(rng.integers(len(model.prior.covariances))),
        "weights": model.prior.draw_weights(rng, 1)[0],
        "record_weights": np.ones(len(model.cell)),
    }


class ValueChain(Chain[Marginal]):
    """Each draw makes a jump by the proposal for each entry of θ, and a random-walk move in one
    coordinate, which reaches the ridges that the proposal has missed."""

    def __init__(
        self, model: ValueModel, proposal: Proposal, state: State, rng: np.random.Generator
    ) -> None:
        self.model, self.proposal, self.record_weights = model, proposal, state["record_weights"]
        super().__init__(
            model.marginal(state["theta"], int(state["tau"]), self.record_weights),
            state["weights"],
            rng,
        )
        self._members = model.prior.members.reshape(len(model.prior.members), -1)
        small, offset = model.prior.small_scale, model.prior.global_offset
        self._small = small.correlations if small else []
        self._noise = [_endless(covariance, rng) for covariance in model.prior.covariances]
        self._small_noise = [_endless(correlation, rng) for correlation in self._small]
        self._offsets = _endless(offset, rng) if offset else repeat(np.zeros(1))

    @property
    def state(self) -> State:
        return super().state | {"record_weights": self.record_weights}

    def warm(self, count: int) -> None:
        for _ in range(count):
            self._move()
            if self.model.heavy_tails:
                self._draw()

    def _move(self) -> None:
        for _ in range(max(self.model.size, _FEWEST_JUMPS)):
            if self.model.fixed:
                self._draw_tau(self.model.fixed)
            else:
                theta, tau = self.proposal.draw(self.rng)
                back = self.proposal.log_density(self.current.theta, self.current.tau)
                self._try(theta, tau, back - self.proposal.log_density(theta, tau))
            self._draw_weights()
        if self.model.size:
            theta, size = self.current.theta.copy(), np.exp(self.rng.uniform(*np.log(_STEP_SIZES)))
            theta[self.rng.integers(len(theta))] += self.rng.normal(0, size)
            self._try(theta, self.current.tau, 0)

    def _try(self, theta: Floats, tau: int, log_ratio: float) -> None:
        """`log_ratio` is that of the proposal's densities. A kernel is summed out, and drawn afresh."""
        if (abs(theta) >= FARTHEST).any():
            return
        proposed = self.model.marginal(theta, tau, self.record_weights)
        if not np.isfinite(proposed.constant):
            return
        if proposed.process == "regression":
            weights, log_gain = drag_weights(
                self.weights, self.current.gram, proposed.gram, self.rng
            )
            log_gain += proposed.constant - self.current.constant
        else:
            weights = self._weights_under(proposed)
            log_gain = proposed.log_density(weights) - self.current.log_density(weights)
        self._accept(proposed, weights, log_ratio + log_gain)

    def run(self, count: int) -> dict[str, Floats]:
        """`count` draws of θ, τ, the members' and the records' weights, what each record shares with
        its kind, and the whole field, (draw, cell, variable)."""
        draws: dict[str, Floats] = {}
        for n in range(count):
            self._move()
            for key, value in self._draw().items():
                if n == 0:
                    draws[key] = np.empty((count, *np.shape(value)), np.result_type(value))
                draws[key][n] = value
        self._correct(draws["field"], draws.pop("kriging_weights"), draws["theta"], draws["tau"])
        return draws

    def _draw(self) -> dict[str, Floats | int]:
        """A field from the prior, and the kriging weights at the sites that will correct it."""
        model, current, rng, drawn = self.model, self.current, self.rng, self.current.parameters
        noise = drawn.factor * next(self._noise[current.tau]) + next(self._offsets)
        for share, source in zip(drawn.blend, self._small_noise, strict=True):
            noise += np.sqrt(share) * drawn.small_scale * next(source)
        white = rng.standard_normal(current.loadings.shape[1])
        coefficients = current.coefficients(self.weights, white)
        at_sites = current.site_means @ coefficients
        unseen = rng.standard_normal(len(at_sites)) / np.sqrt(current.site_precision)
        solved = current.solve(at_sites - noise.ravel()[model.sites] - unseen)
        draw = {
            "theta": current.theta,
            "tau": current.tau,
            "weights": self.weights,
            "record_weights": self.record_weights,
            "bias": -current.loadings @ coefficients[len(self.weights) :],
            "field": (self.weights @ self._members).reshape(noise.shape) + noise,
            "kriging_weights": solved,
        }
        if model.heavy_tails:
            anomaly = at_sites - unseen - solved / current.site_precision
            errors = current.columns @ coefficients - anomaly[model.site]
            self.record_weights = student_t.draw_weights(errors**2 / current.unweighted, rng)
            self.current = model.marginal(current.theta, current.tau, self.record_weights)
        return draw

    def _correct(
        self, fields: Floats, kriging_weights: Floats, thetas: Floats, taus: Floats
    ) -> None:
        """Add the prior's covariance with the sites, times the kriging weights, in place."""
        model, drawn = self.model, self.model.unpack(thetas)
        factor, small, blend = drawn.factor[:, None], drawn.small_scale[:, None], drawn.blend
        flat = np.zeros((len(fields), len(model.cells) * model.variables))
        flat[:, model.within_cells] = kriging_weights
        at_cells = flat.reshape(len(fields), -1, model.variables)
        terms = [(term, taus == tau, factor) for tau, term in enumerate(model.prior.covariances)]
        for k, term in enumerate(self._small):
            terms.append((term, blend[:, k] > 0, small * np.sqrt(blend[:, k, None, None])))
        if model.prior.global_offset:
            terms.append((model.prior.global_offset, taus >= 0, np.ones(factor.shape)))
        for covariance, wanted, sd in terms:
            rows = np.flatnonzero(wanted)
            for start in range(0, len(rows), _BATCH):
                at = rows[start : start + _BATCH]
                fields[at] += sd[at] * covariance.times(sd[at] * at_cells[at], model.cells)


def _endless(covariance: Covariance, rng: np.random.Generator) -> Iterator[Floats]:
    while True:
        yield from covariance.draw(rng, _BATCH)
