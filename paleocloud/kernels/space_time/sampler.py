"""Hamiltonian Monte Carlo on the hyperparameters and the whole field at once, with Gibbs steps for ages.

The noise's normal density is followed exactly, by rotation (Shahbaba et al. 2014), so the step size
depends on the samples and not on the size of the grid.
"""

from typing import Any

import numba
import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.space_time.model import Density, Model
from paleocloud.kernels.space_time.screening import level_weights

State = dict[str, Any]
_DENSITY = (
    0.5  # of the samples' mean precision: they cluster, so they tell less than even ones would
)
_LENGTH, _MOST_STEPS = 7.0, 100  # of a trajectory
# The noise limits the stride, so θ can go this much faster than its curvature alone would have it.
_HASTE = 5.0
_PILOT = 25
_ACCEPTANCE, _LEAST_MASS, _MASS_EVERY = 0.8, 0.3, 10


def centred(model: Model) -> State:
    """The even model's factors, matched to the true likelihood at the posterior mean; and θ near its mode.

    Unknown errors, and θ with them, come from a short chain: misfits to the mean would understate them.
    """
    if not (unknown := model.error_model):
        return _centred(model, {})
    errors, rng = model.errors({}).state, np.random.default_rng(0)
    errors["log_sizes"][:, :2] = 1  # too large is the safer start
    if unknown.heavy_tails:
        # A chain that began with the field following a gross error could stay there.
        errors["offset_weight" if unknown.calibration else "error_weight"] = (
            level_weights(model) ** 2
        )
    centre = _centred(model, errors)
    pilot = Chain(model, centre, first_state(model, centre, rng), rng)
    for _ in range(_PILOT):
        pilot.tune()
    density = pilot.density
    density.d = _DENSITY * model.even_precision(density.errors.information)
    return _matched(density, pilot.theta)


def _matched(density: Density, theta: Floats) -> State:
    density(theta, likeliest_noise(density, theta))
    density.b = density.d[:, None] * density.path + density.likelihood()[1]
    return {"theta": theta, "d": density.d, "b": density.b} | density.errors.state


def _centred(model: Model, errors: State) -> State:
    still, theta = np.zeros(model.shape), model.parameters.first()
    density = Density(model, np.zeros(model.steps), still, errors)
    density.d = _DENSITY * model.even_precision(density.errors.information)

    def cost(theta: Floats) -> tuple[float, Floats]:
        value, gradient, _ = density(theta, still, even=True)
        return (-value, -gradient) if np.isfinite(value) else (1e300, 0 * theta)

    with np.errstate(all="ignore"):
        for turn in range(5):
            if turn:
                bounds = [(value - 4, value + 4) for value in theta]
                theta = minimize(
                    cost,
                    theta,
                    jac=True,
                    method="L-BFGS-B",
                    bounds=bounds,
                    options={"maxiter": 80, "maxcor": 30},
                ).x
            centre = _matched(density, theta)
    return centre


def likeliest_noise(
    density: Density, theta: Floats, tolerance: float = 1e-3, most: int = 150
) -> Floats:
    """The noise that gives the field's mean for θ. Its density is normal, so conjugate gradients find it."""
    shape = density.model.shape
    pull = density(theta, np.zeros(shape))[2].ravel().copy()
    curvature = LinearOperator(
        (pull.size,) * 2,
        lambda u: u + pull - density(theta, u.reshape(shape))[2].ravel(),
        dtype=float,
    )
    return cg(curvature, pull, rtol=tolerance, maxiter=most)[0].reshape(shape)


def _curvature(density: Density, theta: Floats, white: Floats) -> Floats:
    """The Hessian in θ for fixed noise, made positive definite."""
    here = density(theta, white)[1]
    rows = (
        np.array([here - density(theta + step, white)[1] for step in 1e-5 * np.eye(len(theta))])
        / 1e-5
    )
    values, vectors = np.linalg.eigh((rows + rows.T) / 2)
    return vectors * np.maximum(abs(values), _LEAST_MASS) @ vectors.T


def first_state(model: Model, centre: State, rng: np.random.Generator) -> State:
    """θ twice as far from its mode as the even model's posterior would put it."""
    density, white = (
        Density(model, centre["d"], centre["b"], centre),
        rng.standard_normal(model.shape),
    )
    mass = _curvature(density, centre["theta"], 0 * white)
    away = 2 * np.linalg.solve(
        np.linalg.cholesky(mass + np.eye(len(mass))).T, rng.standard_normal(len(mass))
    )
    if model.error_model:
        # Random noise fits the samples so badly that its energy would fling a hasty θ far out.
        white[:] = likeliest_noise(density, centre["theta"] + away)
    return {
        "theta": centre["theta"] + away,
        "white": white,
        "step": model.samples.step,
        "mass": mass,
        "stride": 0.02,
        "tuned": 0,
    } | density.errors.state


@numba.njit(cache=True, nogil=True, fastmath=True)
def _kick_and_turn(
    white: Floats, momentum: Floats, push: Floats, kick: float, angle: float
) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    for t in range(white.shape[0]):
        for k in range(white.shape[1]):
            u, p = white[t, k], momentum[t, k] + kick * push[t, k]
            white[t, k], momentum[t, k] = cos * u + sin * p, cos * p - sin * u


def _log_total(odds: Floats) -> float:
    top = odds.max(axis=1, keepdims=True)
    return float(top.sum() + np.log(np.exp(odds - top).sum(axis=1)).sum())


class Chain:
    def __init__(self, model: Model, centre: State, state: State, rng: np.random.Generator) -> None:
        self.model, self.rng, self.density = (
            model,
            rng,
            Density(model, centre["d"], centre["b"], state),
        )
        self.theta, self.white, self.density.step = state["theta"], state["white"], state["step"]
        self.stride, self.tuned = float(state["stride"]), int(state["tuned"])
        self._set_mass(state["mass"])

    @property
    def state(self) -> State:
        return (
            {key: getattr(self, key) for key in ("theta", "white", "mass", "stride", "tuned")}
            | {"step": self.density.step}
            | self.density.errors.state
        )

    def _set_mass(self, mass: Floats) -> None:
        self.mass, self._root = mass, np.linalg.inv(np.linalg.cholesky(mass)).T

    def tune(self) -> None:
        """One draw of warm-up, which adapts the stride and now and then the mass."""
        with np.errstate(all="ignore"):
            if self.tuned % _MASS_EVERY == 0:
                share = max(1 / (1 + self.tuned / _MASS_EVERY / 2), 0.15)
                self._set_mass(
                    (1 - share) * self.mass
                    + share * _curvature(self.density, self.theta, self.white)
                )
        self.tuned += 1
        self.stride = min(
            self.stride
            * np.exp(
                3 / (self.tuned + 3) ** 0.65 * (self.advance(tune=True)["acceptance"] - _ACCEPTANCE)
            ),
            0.5,
        )

    def advance(self, *, tune: bool = False) -> dict[str, Any]:
        """One draw: the parameters by name, the records' errors, and the move's acceptance probability.

        `field` then gives its field.
        """
        with np.errstate(all="ignore"):
            acceptance = self._trajectory()
        samples, density = self.model.samples, self.density
        density.redraw_level(self.rng)
        lasting, named = density.errors.update(density.residuals(), self.rng, tune=tune)
        density.step = samples.drawn_steps(self._exchange(samples.value - lasting), self.rng)
        return density.parameters.named(self.theta, self.rng) | named | {"acceptance": acceptance}

    def _exchange(self, values: Floats) -> Floats:
        """Offer each change its neighbour's place, with the ages summed out, and give their log odds.

        An abrupt change that fits in either of two steps makes two modes, which this moves between.
        The prior does not mind the changes' order, and only the step between the two is affected.
        """
        samples, rng, steps = self.model.samples, self.rng, self.model.steps
        (choices, log_odds), precision = samples.options, self.density.errors.precision
        seen, path, theta = (
            self.density.seen(np.arange(steps)[:, None]),
            self.density.path.copy(),
            self.theta.copy(),
        )
        odds = (
            log_odds
            - precision[:, None] * (values - np.take_along_axis(seen, choices.T, 0)).T ** 2 / 2
        )
        for t in rng.permutation(steps - 2) + 1:
            (row, column), other = (
                np.nonzero((choices == t) & np.isfinite(log_odds)),
                seen[t - 1] + seen[t + 1] - seen[t],
            )
            tried = odds[row]
            tried[np.arange(len(row)), column] = (
                log_odds[row, column] - precision[row] * (values[row] - other[row]) ** 2 / 2
            )
            if -rng.exponential() < _log_total(tried) - _log_total(odds[row]):
                odds[row], seen[t], path[t] = tried, other, path[t - 1] + path[t + 1] - path[t]
                for part in self.density.parameters.split(theta)[:2]:
                    part[[t - 1, t]] = part[[t, t - 1]]
        self.theta, self.white = theta, self.density.noise_of(theta, path)
        self.density.path[:] = path
        return odds

    def field(self) -> Floats:
        """(step, cell)."""
        return self.model.lattice.at_cells(self.density.path.reshape(-1, *self.model.lattice.shape))

    def _trajectory(self) -> float:
        rng, root = self.rng, self._root * (_HASTE if self.model.error_model else 1)
        stride = self.stride * rng.uniform(0.6, 1.2)
        theta, white = self.theta, self.white.copy()
        speed, momentum = rng.standard_normal(len(theta)), rng.standard_normal(white.shape)

        def energy(value: float) -> float:
            return (
                float(speed @ speed + np.vdot(white, white) + np.vdot(momentum, momentum)) / 2
                - value
            )

        value, on_theta, on_white = self.density(theta, white)
        before, kick = energy(value), stride / 2
        for _ in range(int(min(_LENGTH / self.stride, _MOST_STEPS) * rng.uniform(0.5, 1.5)) + 1):
            speed += kick * on_theta @ root
            theta = theta + stride * root @ speed
            _kick_and_turn(white, momentum, on_white, kick, stride)
            (value, on_theta, on_white), kick = self.density(theta, white), stride
            if not np.isfinite(value):
                break
        speed += stride / 2 * on_theta @ root
        momentum += stride / 2 * on_white
        acceptance = float(np.exp(min(np.nan_to_num(before - energy(value), nan=-np.inf), 0)))
        if rng.random() < acceptance:
            self.theta, self.white = theta, white
        else:
            self.density(self.theta, self.white)
        return acceptance


def warmed(model: Model, warm_up: int, rng: np.random.Generator) -> Chain:
    centre = centred(model)
    chain = Chain(model, centre, first_state(model, centre, rng), rng)
    for _ in range(warm_up):
        chain.tune()
    return chain


def lone_chain(
    model: Model, warm_up: int, count: int, rng: np.random.Generator
) -> tuple[dict[str, Floats], Floats]:
    """One chain from start to end: its parameters by name, and its fields, (draw, step, cell)."""
    chain = warmed(model, warm_up, rng)
    draws, fields = zip(
        *((chain.advance(), chain.field().astype(np.float32)) for _ in range(count)), strict=True
    )
    return {key: np.array([draw[key] for draw in draws]) for key in draws[0]}, np.array(fields)
