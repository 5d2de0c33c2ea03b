"""The Markov chain for `ValueModel`.

θ, τ and the members' weights move as in `Chain`, with the field and the shared errors integrated out.
Those are then drawn by Matheron's rule, and the records' Student-t weights given them.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice import tuning
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.sampler import State, Walker
from paleocloud.kernels.time_slice.values import Marginal, ValueModel
from paleocloud.kernels.time_slice.withholding import Signals

_JUMPS = 3
_LOW_FACTOR, _LOW_SMALL_SCALE = -0.3, 0.3  # normal scores
_NEGLIGIBLE = 12  # in log evidence
_BATCH = 16  # fields at a time


def with_first_guesses(model: ValueModel) -> ValueModel:
    """With θ's peak for one covariance and, by expectation-maximisation, typical record weights."""
    tau = len(model.prior.covariances) // 2
    for _ in range(2 if model.heavy_tails else 1):
        for _ in range(8 * model.heavy_tails):
            given = model.given(model.start, tau)
            signals = Signals(given, tuning.typical_weights(given)[None])
            squares = (signals.misfit[:, 0] ** 2 + signals.variance) / given.unweighted
            model = replace(model, typical=student_t.expected_weights(squares))
        peak = tuning.find_peak(tau, model)
        model = replace(model, origin=peak.theta)
    return replace(model, arms=tuple(_arms(model, tau, peak)))


def _arms(model: ValueModel, tau: int, peak: tuning.Peak) -> Iterator[tuple[int, Floats]]:
    """A wider ensemble and a small-scale part can stand in for each other. The posterior is then
    shaped like an L, along each arm of which one of the two is small and matters little."""
    count = len(model.measured) if model.prior.small_scale else 0
    for v in range(count):
        for held, low in ((v, _LOW_FACTOR), (2 * count + v, _LOW_SMALL_SCALE)):
            if peak.theta[held] > low + 0.5:
                start = peak.theta.copy()
                start[held] = low
                arm = tuning.peak_from(start, tau, model, held)
                if arm.evidence > peak.evidence - _NEGLIGIBLE:
                    yield held, arm.theta


def first_state(model: ValueModel, proposal: tuning.Proposal, rng: np.random.Generator) -> State:
    ones = np.ones(len(model.cell))
    own = ones if model.typical is None else model.typical
    return Walker.first_state(model.prior, proposal, rng) | {"record_weights": own}


class ValueChain(Walker[Marginal]):
    def __init__(
        self, model: ValueModel, proposal: tuning.Proposal, state: State, rng: np.random.Generator
    ) -> None:
        self.model, self.record_weights = model, state["record_weights"]
        super().__init__(proposal, state, rng)
        small = model.prior.small_scale
        self._small = small.correlations if small else []
        self._noise = [_endless(each, rng) for each in model.prior.covariances]
        self._small_noise = [_endless(each, rng) for each in self._small]

    @property
    def state(self) -> State:
        return super().state | {"record_weights": self.record_weights}

    def _conditional(self, theta: Floats, tau: int) -> Marginal:
        return self.model.given(theta, tau, self.record_weights)

    def run(self, count: int, *, tune: bool = False) -> dict[str, Floats]:
        """`count` draws of θ, τ, the members' and the records' weights, what each record shares with
        its kind, and the whole field, (draw, cell, variable)."""
        kept, regression = defaultdict(list), self.now.process == "regression"
        for _ in range(count):
            for _ in range(_JUMPS):
                self._jump(self.proposal.given(self.weights) if regression else self.proposal)
                self._reweigh()
            self._wander(tune)
            for key, value in self._draw().items():
                kept[key].append(value)
        draws = {key: np.array(values) for key, values in kept.items()}
        self._correct(draws["field"], draws.pop("pull"), draws["theta"], draws["tau"])
        return draws

    def _draw(self) -> dict[str, Floats | int]:
        """A field from the prior, and the `pull` at the sites that will correct it."""
        model, now, rng, given = self.model, self.now, self.rng, self.now.parameters
        noise = given.factor * next(self._noise[now.tau])
        for share, source in zip(given.blend, self._small_noise, strict=True):
            noise += np.sqrt(share) * given.small_scale * next(source)
        coefficients = now.coefficients(self.weights, rng.standard_normal(now.loadings.shape[1]))
        at_sites = now.site_means @ coefficients
        unseen = rng.standard_normal(len(at_sites)) / np.sqrt(now.site_precision)
        pull = now.solve(at_sites - noise.ravel()[model.sites] - unseen)
        draw = {
            "theta": now.theta,
            "tau": now.tau,
            "weights": self.weights,
            "record_weights": self.record_weights,
            "bias": -now.loadings @ coefficients[len(self.weights) :],
            "field": np.tensordot(self.weights, model.prior.members, 1) + noise,
            "pull": pull,
        }
        if model.heavy_tails:
            departure = at_sites - unseen - pull / now.site_precision
            errors = now.columns @ coefficients - departure[model.site]
            self.record_weights = student_t.draw_weights(errors**2 / now.unweighted, rng)
            self.now = self._conditional(now.theta, now.tau)
        return draw

    def _correct(self, fields: Floats, pulls: Floats, thetas: Floats, taus: Floats) -> None:
        """Add the prior's covariance with the sites, times the pull, in place."""
        model, each = self.model, list(map(self.model.unpack, thetas))
        factor = np.array([given.factor for given in each])[:, None]
        small = np.array([given.small_scale for given in each])[:, None]
        blend = np.array([given.blend for given in each])
        flat = np.zeros((len(fields), len(model.cells) * model.variables))
        flat[:, model.within_cells] = pulls
        at_cells = flat.reshape(len(fields), -1, model.variables)
        terms = [(own, taus == tau, factor) for tau, own in enumerate(model.prior.covariances)] + [
            (own, blend[:, k] > 0, small * np.sqrt(blend[:, k, None, None]))
            for k, own in enumerate(self._small)
        ]
        for covariance, wanted, sd in terms:
            rows = np.flatnonzero(wanted)
            for start in range(0, len(rows), _BATCH):
                own = rows[start : start + _BATCH]
                fields[own] += sd[own] * covariance.times(sd[own] * at_cells[own], model.cells)


def _endless(covariance: Covariance, rng: np.random.Generator) -> Iterator[Floats]:
    while True:
        yield from covariance.draw(rng, _BATCH)
