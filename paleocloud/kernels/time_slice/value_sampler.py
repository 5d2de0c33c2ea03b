"""The Markov chain for `ValueModel`.

θ, τ and the members' weights move with the field and the shared errors integrated out. Those are then
drawn by Matheron's rule, and the records' Student-t weights given them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice import tuning
from paleocloud.kernels.time_slice.covariances import Covariance
from paleocloud.kernels.time_slice.emulator import Emulator, Points, emulated
from paleocloud.kernels.time_slice.sampler import State, Walker
from paleocloud.kernels.time_slice.values import Marginal, ValueModel
from paleocloud.kernels.time_slice.withholding import Signals

_BATCH = 16  # fields at a time


def tuned(model: ValueModel) -> Emulator:
    """About θ's peak for one covariance and, by expectation-maximisation, typical record weights.

    Under a covariance that fits badly the peak can be another one, of little mass.
    """
    each = (model.given(model.start, tau) for tau in range(len(model.prior.covariances)))
    tau = int(np.argmax([own.log_density(tuning.typical_weights(own)) for own in each]))
    for _ in range(2 if model.heavy_tails else 1):
        for _ in range(8 * model.heavy_tails):
            given = model.given(model.start, tau)
            signals = Signals(given, tuning.typical_weights(given)[None])
            squares = (signals.misfit[:, 0] ** 2 + signals.variance) / given.unweighted
            model = replace(model, typical=student_t.expected_weights(squares))
        peak = tuning.find_peak(tau, model)
        model = replace(model, origin=peak.theta)
    return emulated(model, peak.root, peak.weights)


def first_state(model: ValueModel, emulator: Emulator, rng: np.random.Generator) -> State:
    """Wider than the posterior: any τ, and the members' weights from their prior."""
    cloud = emulator.cloud
    return {
        "theta": cloud.centre + 2 * cloud.root @ rng.standard_normal(len(cloud.centre)),
        "tau": int(rng.integers(len(cloud.shares))),
        "weights": model.prior.draw_weights(rng, 1)[0],
        "record_weights": emulator.record_weights,
    }


class ValueChain(Walker[Marginal]):
    def __init__(
        self, model: ValueModel, emulator: Emulator, state: State, rng: np.random.Generator
    ) -> None:
        self.model, self.emulator, self.record_weights = model, emulator, state["record_weights"]
        super().__init__(state, rng)
        self._here = emulator.points(model, self.now.theta[None], np.array([self.now.tau]))
        self._tries = self._endless_tries()
        self._members = model.prior.members.reshape(len(model.prior.members), -1)
        small = model.prior.small_scale
        self._small = small.correlations if small else []
        self._noise = [_endless(each, rng) for each in model.prior.covariances]
        self._small_noise = [_endless(each, rng) for each in self._small]
        level = model.prior.level
        self._levels = _endless(level, rng) if level else repeat(np.zeros(1))

    @property
    def state(self) -> State:
        return super().state | {"record_weights": self.record_weights}

    def _conditional(self, theta: Floats, tau: int) -> Marginal:
        return self.model.given(theta, tau, self.record_weights)

    def warm(self, count: int) -> None:
        for _ in range(count):
            self._move()
            if self.model.heavy_tails:
                self._draw()

    def _move(self) -> None:
        # The emulator knows only typical record weights, so drawn ones make it less apt.
        for _ in range(1 + self.model.heavy_tails):
            self._jump()
            self._reweigh()

    def _jump(self) -> None:
        """Multiple-try Metropolis, with the emulator's weights."""
        emulator, tries, here = self.emulator, next(self._tries), self._here
        given = emulator.given(self.now.process, self.weights)
        each, own = emulator.log_weights(tries, given), emulator.log_weights(here, given)[0]
        i = int((each + self.rng.gumbel(size=len(each))).argmax())
        there = each[i] - np.logaddexp.reduce(each) + tries.log_chance[i]
        each[i] = own
        back = own - np.logaddexp.reduce(each) + here.log_chance[0]
        if self._try(tries.theta[i], int(tries.tau[i]), back - there):
            self._here = tries.some(i, 1)

    def _endless_tries(self) -> Iterator[Points]:
        emulator, size = self.emulator, self.emulator.tries
        while True:
            many = emulator.points(
                self.model, *emulator.cloud.draw(self.rng, max(size, 256) // size * size)
            )
            for start in range(0, len(many.tau), size):
                yield many.some(start, size)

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
        self._correct(draws["field"], draws.pop("pull"), draws["theta"], draws["tau"])
        return draws

    def _draw(self) -> dict[str, Floats | int]:
        """A field from the prior, and the `pull` at the sites that will correct it."""
        model, now, rng, given = self.model, self.now, self.rng, self.now.parameters
        noise = given.factor * next(self._noise[now.tau]) + next(self._levels)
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
            "field": (self.weights @ self._members).reshape(noise.shape) + noise,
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
        model, given = self.model, self.model.unpack(thetas)
        factor, small, blend = given.factor[:, None], given.small_scale[:, None], given.blend
        flat = np.zeros((len(fields), len(model.cells) * model.variables))
        flat[:, model.within_cells] = pulls
        at_cells = flat.reshape(len(fields), -1, model.variables)
        terms = [(own, taus == tau, factor) for tau, own in enumerate(model.prior.covariances)] + [
            (own, blend[:, k] > 0, small * np.sqrt(blend[:, k, None, None]))
            for k, own in enumerate(self._small)
        ]
        if model.prior.level:
            terms.append((model.prior.level, taus >= 0, np.ones(factor.shape)))
        for covariance, wanted, sd in terms:
            rows = np.flatnonzero(wanted)
            for start in range(0, len(rows), _BATCH):
                own = rows[start : start + _BATCH]
                fields[own] += sd[own] * covariance.times(sd[own] * at_cells[own], model.cells)


def _endless(covariance: Covariance, rng: np.random.Generator) -> Iterator[Floats]:
    while True:
        yield from covariance.draw(rng, _BATCH)
