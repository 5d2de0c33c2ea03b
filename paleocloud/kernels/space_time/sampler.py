"""Hamiltonian Monte Carlo on the hyperparameters and the whole field at once, with Gibbs steps for ages.

The noise's normal density is followed exactly, by rotation (Shahbaba et al. 2014), so the step size
depends on the samples and not on the size of the grid.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.space_time.exchanges import exchanged
from paleocloud.kernels.space_time.filters import compiled
from paleocloud.kernels.space_time.model import Density, Model
from paleocloud.kernels.space_time.samples import Samples
from paleocloud.kernels.space_time.screening import level_weights

State = dict[str, Any]
_DENSITY = (
    0.5  # of the samples' mean precision: they cluster, so they tell less than even ones would
)
_LENGTH, _MOST_STEPS = 4.0, 100  # of a trajectory
# θ's spread is wider than its curvature at fixed noise says, so it goes this much faster.
_HASTE = 3.0
_PILOT = 25
_POWER_OF_UNIT = {
    "shift": 1,
    "step_sd": 1,
    "gamma": 1,
    "offset": 1,
    "offset_sd": 1,
    "beta": 2,
    "eta": 2,
}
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
    density.set_factors(_DENSITY * model.even_precision(density.errors.information), density.b)
    return _matched(density, pilot.theta)


def _matched(density: Density, theta: Floats) -> State:
    density(theta, likeliest_noise(density, theta))
    density.set_factors(density.d, density.d[:, None] * density.path + density.likelihood()[1])
    return {"theta": theta, "d": density.d, "b": density.b} | density.errors.state


def _centred(model: Model, errors: State) -> State:
    still, theta = np.zeros(model.shape), model.parameters.first()
    density = Density(model, np.zeros(model.steps), still, errors)
    density.set_factors(_DENSITY * model.even_precision(density.errors.information), still)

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
    if density.redraws_level:
        density.tie(centre["b"].sum(axis=0) / centre["d"].sum())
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
        "mass": mass,
        "stride": 0.02,
        "tuned": 0,
    } | density.state


@compiled
def _kick_and_turn(
    white: Floats, momentum: Floats, push: Floats, kick: float, angle: float
) -> None:
    real = white.dtype.type
    cos, sin, size = real(np.cos(angle)), real(np.sin(angle)), real(kick)
    for t in range(white.shape[0]):
        for k in range(white.shape[1]):
            u, p = white[t, k], momentum[t, k] + size * push[t, k]
            white[t, k], momentum[t, k] = cos * u + sin * p, cos * p - sin * u


class Chain:
    def __init__(self, model: Model, centre: State, state: State, rng: np.random.Generator) -> None:
        self.model, self.rng, self.density = (
            model,
            rng,
            Density(model, centre["d"], centre["b"], state),
        )
        self.theta, self.white = state["theta"], state["white"]
        self.density.place(state["step"])
        self.density.tie(state.get("level"))
        self.stride, self.tuned = float(state["stride"]), int(state["tuned"])
        self._set_mass(state["mass"])

    @property
    def state(self) -> State:
        keys = ("theta", "white", "mass", "stride", "tuned")
        return {key: getattr(self, key) for key in keys} | self.density.state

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
        if density.redraws_level:
            density.redraw_level(self.rng)
        lasting, named = density.errors.update(density.residuals(), self.rng, tune=tune)
        density.place(samples.drawn_steps(self._exchange(samples.value - lasting), self.rng))
        named = density.parameters.named(self.theta, self.rng) | named
        for key in named.keys() & _POWER_OF_UNIT:
            named[key] = named[key] * self.model.unit ** _POWER_OF_UNIT[key]
        return named | {"acceptance": acceptance}

    def predicted(self, unseen: Samples) -> tuple[Floats, Floats]:
        """At samples that the model has not seen, given in its unit: a draw of all but their white
        noise, and the factor on their stated errors."""
        errors, factor = self.density.errors.predicted(unseen, self.rng)
        steps = unseen.drawn_steps(unseen.options[1], self.rng)
        return self.model.unit * errors + self.field()[steps, unseen.cell], factor

    def _exchange(self, values: Floats) -> Floats:
        """Let neighbouring changes swap, and give the ages' log odds."""
        density, theta, path = self.density, self.theta.copy(), self.density.path.copy()
        order = self.rng.permutation(self.model.steps - 2) + 1
        swaps, odds = exchanged(
            *density.seen(),
            values,
            density.errors.precision * density.errors.sees,
            *self.model.samples.options,
            order,
            -self.rng.exponential(size=len(order)),
        )
        for t in order[swaps]:
            path[t] = path[t - 1] + path[t + 1] - path[t]
            for part in density.parameters.split(theta)[:2]:
                part[[t - 1, t]] = part[[t, t - 1]]
        if density.redraws_level:
            density.tie(density.drawn_tie(path, self.rng))
        self.theta, self.white = theta, density.noise_of(theta, path)
        density.path[:] = path
        return odds

    def field(self) -> Floats:
        """(step, cell)."""
        lattice = self.model.lattice
        return self.model.unit * lattice.at_cells(self.density.path.reshape(-1, *lattice.shape))

    def _trajectory(self) -> float:
        """It is steered in single precision, and judged in double, so the posterior stays exact."""
        rng, root, density = self.rng, self._root * _HASTE, self.density
        stride = float(self.stride * rng.uniform(0.6, 1.2))
        theta, white = self.theta, self.white.astype(np.float32)
        speed, momentum = rng.standard_normal(len(theta)), rng.standard_normal(white.shape, "f")

        def energy() -> float:
            noise, motion = white.astype(float), momentum.astype(float)
            squares = speed @ speed + np.vdot(noise, noise) + np.vdot(motion, motion)
            return float(squares) / 2 - density.value(theta, noise)

        before, kick = energy(), stride / 2
        on_theta, on_white = density.force(theta, white)
        for _ in range(int(min(_LENGTH / self.stride, _MOST_STEPS) * rng.uniform(0.5, 1.5)) + 1):
            speed += kick * on_theta @ root
            theta = theta + root @ (stride * speed)
            _kick_and_turn(white, momentum, on_white, kick, stride)
            (on_theta, on_white), kick = density.force(theta, white), stride
            if not np.isfinite(on_theta @ on_theta):
                break
        speed += stride / 2 * on_theta @ root
        momentum += stride / 2 * on_white
        acceptance = float(np.exp(min(np.nan_to_num(before - energy(), nan=-np.inf), 0)))
        if rng.random() < acceptance:
            self.theta, self.white = theta, white.astype(float)
        else:
            density.follow(self.theta, self.white)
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
