"""The Markov chain for `ValueModel`.

θ, τ and the members' weights move with the field and the shared errors integrated out. Those are then
drawn by Matheron's rule, and the records' Student-t weights given them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.proposal import Proposal
from paleocloud.kernels.time_slice.sampler import Chain, State
from paleocloud.kernels.time_slice.values import FARTHEST, Marginal, ValueModel
from paleocloud.kernels.time_slice.weights import drag_weights

_VALUES_A_BATCH, _BATCHES = 2**16, (16, 64)  # fields at a time: more if they are small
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
        self._batch = int(np.clip(_VALUES_A_BATCH // self._members.shape[1], *_BATCHES))
        source = partial(_PriorDraws, rng=rng, batch=self._batch)
        small, offset = model.prior.small_scale, model.prior.global_offset
        self._small = small.correlations if small else []
        self._noise = [source(covariance) for covariance in model.prior.covariances]
        self._small_noise = [source(correlation) for correlation in self._small]
        self._offsets = source(offset) if offset else None

    @property
    def state(self) -> State:
        return super().state | {"record_weights": self.record_weights}

    def warm(self, count: int) -> None:
        for _, marginal, weights in self._states(count):
            if self.model.heavy_tails:
                self._draw(marginal, weights)

    def _move(self) -> None:
        for _ in range(max(self.model.size, _FEWEST_JUMPS)):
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
        for rows, marginal, weights in self._states(count):
            for key, values in self._draw(marginal, weights).items():
                if key not in draws:
                    draws[key] = np.empty((count, *values.shape[1:]), values.dtype)
                draws[key][rows] = values
        self._correct(draws["field"], draws.pop("kriging_weights"), draws["theta"], draws["tau"])
        return draws

    def _states(self, count: int) -> Iterator[tuple[Ints, Marginal, Floats]]:
        """The numbers of some draws that share θ and τ, with the members' weights in each."""
        if not self.model.fixed:
            for number in range(count):
                self._move()
                yield np.array([number]), self.current, self.weights[None]
            return
        taus, weights = self._gibbs(self.model.fixed, count)
        for marginal in self.model.fixed:
            rows = np.flatnonzero(taus == marginal.tau)
            for block in blocks(len(rows), self._batch):
                yield rows[block], marginal, weights[rows[block]]

    def _draw(self, current: Marginal, weights: Floats) -> dict[str, np.ndarray]:
        """Fields from the prior, and the kriging weights at the sites that will correct them."""
        model, rng, drawn, count = self.model, self.rng, current.parameters, len(weights)
        noise = drawn.factor * self._noise[current.tau].take(count)
        if self._offsets:
            noise += self._offsets.take(count)
        for share, source in zip(drawn.blend, self._small_noise, strict=True):
            noise += np.sqrt(share) * drawn.small_scale * source.take(count)
        white = rng.standard_normal((current.loadings.shape[1], count))
        coefficients = current.coefficients(weights.T, white).T
        at_sites = coefficients @ current.site_means.T
        unseen = rng.standard_normal(at_sites.shape) / np.sqrt(current.site_precision)
        solved = current.solve((at_sites - noise.reshape(count, -1)[:, model.sites] - unseen).T).T
        noise += (weights @ self._members).reshape(noise.shape)
        draws = {
            "theta": current.theta[None],
            "tau": np.array([current.tau]),
            "weights": weights,
            "record_weights": self.record_weights[None],
            "bias": -coefficients[:, weights.shape[1] :] @ current.loadings.T,
            "field": noise,
            "kriging_weights": solved,
        }
        if model.heavy_tails:  # then there is one draw at a time
            (anomaly,) = at_sites - unseen - solved / current.site_precision
            errors = current.columns @ coefficients[0] - anomaly[model.site]
            self.record_weights = student_t.draw_weights(errors**2 / current.unweighted, rng)
            self.current = model.marginal(current.theta, current.tau, self.record_weights)
        return draws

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
            for block in blocks(len(rows), self._batch):
                at = rows[block]
                fields[at] += sd[at] * covariance.times(sd[at] * at_cells[at], model.cells)


class _PriorDraws:
    """Draws of a covariance, which are cheaper in batches."""

    def __init__(self, covariance: Covariance, rng: np.random.Generator, batch: int) -> None:
        self._draw_batch = partial(covariance.draw, rng, batch)
        self._waiting: Floats = np.empty(0)

    def take(self, count: int) -> Floats:
        if len(self._waiting) < count:
            self._waiting = self._draw_batch()
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken
