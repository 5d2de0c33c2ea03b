"""Hamiltonian Monte Carlo on the hyperparameters and the whole field at once, with Gibbs steps for ages.

The noise's normal density is followed exactly, by rotation (Shahbaba et al. 2014), so the step size
depends on the samples and not on the size of the grid.
"""

from typing import Any

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.space_time import initial
from paleocloud.kernels.space_time.density import Density
from paleocloud.kernels.space_time.exchanges import swap_changes
from paleocloud.kernels.space_time.filters import compiled
from paleocloud.kernels.space_time.initial import State, first_state
from paleocloud.kernels.space_time.model import Model
from paleocloud.kernels.space_time.samples import Samples
from paleocloud.kernels.space_time.screening import outlier_weights

# The sampler's constants affect how fast a chain mixes, and not its posterior.
_INTEGRATION_TIME = 4.0  # of a trajectory; the noise alone would turn full circle in 2π
_MOST_LEAPFROGS = 100  # bounds a trajectory's mean cost while the step size is small
_SIZE_JITTER, _LENGTH_JITTER = (0.6, 1.2), (0.5, 1.5)  # uniform factors, against periodic orbits
# θ's posterior is wider than its curvature at fixed noise says, so its velocity is scaled up.
_THETA_VELOCITY = 3.0
_TARGET_ACCEPTANCE = 0.8  # the usual target for Hamiltonian Monte Carlo
# Warm-up draw n moves the log step size at the Robbins-Monro rate 3 / (n + 3)^0.65, up to a limit.
_RATE, _RATE_DELAY, _RATE_DECAY, _LARGEST_STEP_SIZE = 3, 3, 0.65, 0.5
# A Hessian costs a gradient for each entry of θ, so the mass matrix takes in a new one only now and
# then. The nth has a share of 2 / (n + 1), with a floor, so that the start is forgotten.
_MASS_EVERY, _LEAST_MASS_SHARE = 10, 0.15
_PILOT_DRAWS = 25  # these let the errors' sizes settle before the surrogate is fixed

# A parameter is multiplied by this power of the model's unit on its way out.
_POWER_OF_UNIT = {
    "shift": 1,
    "step_sd": 1,
    "gamma": 1,
    "offset": 1,
    "offset_sd": 1,
    "beta": 2,
    "eta": 2,
}


def fitted_surrogate(model: Model) -> State:
    """Fit the surrogate of `density.py`, and find θ near its mode. All chains share the result.

    Unknown errors, and θ with them, come from a pilot chain: misfits to the mean would understate them.
    """
    if not (error_model := model.error_model):
        return initial.fit_surrogate(model, {})
    errors, rng = model.errors({}).state, np.random.default_rng(0)
    errors["log_sizes"][:, :2] = 1  # one prior sd up, since too large is the safer start
    if error_model.heavy_tails:
        # A chain that began with the field following a gross error could stay there.
        key = "offset_weight" if error_model.calibration else "error_weight"
        errors[key] = outlier_weights(model) ** 2
    pilot = _warmed_from(initial.fit_surrogate(model, errors), model, _PILOT_DRAWS, rng)
    pilot.density.set_surrogate(initial.surrogate_precision(pilot.density), pilot.density.b)
    return initial.match_surrogate(pilot.density, pilot.theta)


@compiled
def _kick_and_rotate(
    white: Floats, momentum: Floats, gradient: Floats, kick: float, angle: float
) -> None:
    real = white.dtype.type
    cos, sin, size = real(np.cos(angle)), real(np.sin(angle)), real(kick)
    for t in range(white.shape[0]):
        for k in range(white.shape[1]):
            u, p = white[t, k], momentum[t, k] + size * gradient[t, k]
            white[t, k], momentum[t, k] = cos * u + sin * p, cos * p - sin * u


class Chain:
    """`state` is what a checkpoint stores. Its "stride" is the leapfrog step size, its "tuned" counts
    the draws of warm-up, and its "level" is the density's auxiliary variable."""

    def __init__(self, model: Model, centre: State, state: State, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.density = Density(model, centre["d"], centre["b"], state)
        self.theta, self.white = state["theta"], state["white"]
        self.density.set_steps(state["step"])
        self.density.set_auxiliary(state.get("level"))
        self.step_size, self.tuned = float(state["stride"]), int(state["tuned"])
        self._set_mass(state["mass"])

    @property
    def state(self) -> State:
        tuning = {"mass": self.mass, "stride": self.step_size, "tuned": self.tuned}
        return {"theta": self.theta, "white": self.white} | tuning | self.density.state

    def _set_mass(self, mass: Floats) -> None:
        self.mass, self._inverse_root = mass, np.linalg.inv(np.linalg.cholesky(mass)).T

    def tune(self) -> None:
        """Take one draw of warm-up, which adapts the step size, and now and then the mass matrix."""
        with np.errstate(all="ignore"):
            if self.tuned % _MASS_EVERY == 0:
                share = max(1 / (1 + self.tuned / _MASS_EVERY / 2), _LEAST_MASS_SHARE)
                latest = initial.mass_matrix(self.density, self.theta, self.white)
                self._set_mass((1 - share) * self.mass + share * latest)
        self.tuned += 1
        rate = _RATE / (self.tuned + _RATE_DELAY) ** _RATE_DECAY
        excess = self.advance(tune=True)["acceptance"] - _TARGET_ACCEPTANCE
        self.step_size = min(self.step_size * np.exp(rate * excess), _LARGEST_STEP_SIZE)

    def advance(self, *, tune: bool = False) -> dict[str, Any]:
        """Take one draw. Give the parameters and errors by name, and the acceptance probability.

        `field` then gives the draw's field.
        """
        with np.errstate(all="ignore"):
            acceptance = self._trajectory()
        samples, density = self.model.samples, self.density
        if density.redraws_common_mode:
            density.redraw_common_mode(self.rng)
        correlated, named = density.errors.update(density.residuals(), self.rng, tune=tune)
        theta, path = self.theta.copy(), density.path.copy()
        if not self.model.averages_over_ages:
            log_odds = self._exchange(samples.value - correlated, theta, path)
        if density.redraws_common_mode:
            density.set_auxiliary(density.draw_auxiliary(path, self.rng))
        self.theta, self.white = theta, density.noise_of(theta, path)
        density.path[:] = path
        if not self.model.averages_over_ages:
            density.set_steps(samples.drawn_steps(log_odds, self.rng))
        named = density.parameters.named(self.theta, self.rng) | named
        for key in named.keys() & _POWER_OF_UNIT:
            named[key] = named[key] * self.model.unit ** _POWER_OF_UNIT[key]
        return named | {"acceptance": acceptance}

    def predicted(self, unseen: Samples) -> tuple[Floats, Floats]:
        """Draw `unseen` samples, which count in the model's unit, less their white noise. Give also
        the factor on their stated errors."""
        errors, factor = self.density.errors.predicted(unseen, self.rng)
        if self.model.averages_over_ages:
            ages = unseen.age_weights.tocoo()
            weighted = ages.data * self.field()[ages.col, unseen.cell[ages.row]]
            signal = np.bincount(ages.row, weighted).astype(float)
        else:
            signal = self.field()[unseen.drawn_steps(unseen.options[1], self.rng), unseen.cell]
        return self.model.unit * errors + signal, factor

    def _exchange(self, values: Floats, theta: Floats, path: Floats) -> Floats:
        """Let neighbouring changes swap in `theta` and `path`, and give the ages' log odds."""
        density = self.density
        order = self.rng.permutation(self.model.steps - 2) + 1
        swaps, log_odds = swap_changes(
            *density.at_points(),
            values,
            density.errors.precision * density.errors.direct,
            *self.model.samples.options,
            order,
            -self.rng.exponential(size=len(order)),
        )
        for t in order[swaps]:
            path[t] = path[t - 1] + path[t + 1] - path[t]
            for part in density.parameters.split(theta)[:2]:
                part[[t - 1, t]] = part[[t, t - 1]]
        return log_odds

    def field(self) -> Floats:
        """Give the last draw's field, (step, cell)."""
        lattice = self.model.lattice
        return self.model.unit * lattice.at_cells(self.density.path.reshape(-1, *lattice.shape))

    def _trajectory(self) -> float:
        """Integrate in single precision and accept in double, so that the posterior stays exact."""
        rng, root, density = self.rng, self._inverse_root * _THETA_VELOCITY, self.density
        step_size = float(self.step_size * rng.uniform(*_SIZE_JITTER))
        theta, white = self.theta, self.white.astype(np.float32)
        theta_momentum = rng.standard_normal(len(theta))
        white_momentum = rng.standard_normal(white.shape, "f")

        def energy() -> float:
            noise, motion = white.astype(float), white_momentum.astype(float)
            squares = theta_momentum @ theta_momentum + np.vdot(noise, noise)
            squares += np.vdot(motion, motion)
            return float(squares) / 2 - density.value(theta, noise)

        before, kick = energy(), step_size / 2
        grad_theta, grad_white = density.gradients(theta, white)
        leapfrogs = min(_INTEGRATION_TIME / self.step_size, _MOST_LEAPFROGS)
        for _ in range(int(leapfrogs * rng.uniform(*_LENGTH_JITTER)) + 1):
            theta_momentum += kick * grad_theta @ root
            theta = theta + root @ (step_size * theta_momentum)
            _kick_and_rotate(white, white_momentum, grad_white, kick, step_size)
            (grad_theta, grad_white), kick = density.gradients(theta, white), step_size
            if not np.isfinite(grad_theta @ grad_theta):
                break
        theta_momentum += step_size / 2 * grad_theta @ root
        white_momentum += step_size / 2 * grad_white
        acceptance = float(np.exp(min(np.nan_to_num(before - energy(), nan=-np.inf), 0)))
        if rng.random() < acceptance:
            self.theta, self.white = theta, white.astype(float)
        else:
            density.set_path(self.theta, self.white)
        return acceptance


def warmed(model: Model, warm_up: int, rng: np.random.Generator) -> Chain:
    return _warmed_from(fitted_surrogate(model), model, warm_up, rng)


def _warmed_from(centre: State, model: Model, warm_up: int, rng: np.random.Generator) -> Chain:
    chain = Chain(model, centre, first_state(model, centre, rng), rng)
    for _ in range(warm_up):
        chain.tune()
    return chain


def lone_chain(
    model: Model, warm_up: int, count: int, rng: np.random.Generator
) -> tuple[dict[str, Floats], Floats]:
    """Run one whole chain. Give its parameters by name, and its fields, (draw, step, cell)."""
    chain = warmed(model, warm_up, rng)
    draws, fields = zip(
        *((chain.advance(), chain.field().astype(np.float32)) for _ in range(count)), strict=True
    )
    return {key: np.array([draw[key] for draw in draws]) for key in draws[0]}, np.array(fields)
