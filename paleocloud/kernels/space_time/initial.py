"""Where a chain starts: the surrogate of `density.py`, and a first θ, noise and mass matrix."""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.space_time.density import Density
from paleocloud.kernels.space_time.model import Model

State = dict[str, Any]
_CLUSTERING = 0.5  # scales d: samples cluster, so they tell less than uniform ones would
# The surrogate and θ depend on each other, so they are fitted in turn. Bounds keep each round's θ
# near where the surrogate was matched. These limits affect the start, and not the posterior.
_ROUNDS, _MOST_CHANGE, _LBFGS = 4, 4, {"maxiter": 80, "maxcor": 30}
_WORST_COST = 1e300  # stands for a density that is not finite, which L-BFGS-B cannot take
_DIFFERENCE = 1e-5  # the step in θ of the finite differences
_LEAST_MASS = 0.3  # a floor on the Hessian's eigenvalues, lest θ leap along a flat direction
_OVERDISPERSION = 2  # in standard deviations: R-hat needs chains that start far apart
_FIRST_STEP_SIZE = 0.02  # small, so that early trajectories are accepted; warm-up adapts it


def surrogate_precision(density: Density) -> Floats:
    """Give `d` for the errors at their present sizes."""
    return _CLUSTERING * density.model.uniform_precision(density.errors.information)


def match_surrogate(density: Density, theta: Floats) -> State:
    """Choose `b` so that log G has the gradient of log L at the field's posterior mean for θ."""
    density(theta, likeliest_noise(density, theta))
    density.set_surrogate(density.d, density.d[:, None] * density.path + density.likelihood()[1])
    return {"theta": theta, "d": density.d, "b": density.b} | density.errors.state


def fit_surrogate(model: Model, errors: State) -> State:
    """Give `d`, `b` and θ near its marginal mode, with the `errors` held fixed."""
    zero, theta = np.zeros(model.shape), model.parameters.first()
    density = Density(model, np.zeros(model.steps), zero, errors)
    density.set_surrogate(surrogate_precision(density), zero)

    def cost(theta: Floats) -> tuple[float, Floats]:
        value, gradient, _ = density(theta, zero, surrogate=True)
        return (-value, -gradient) if np.isfinite(value) else (_WORST_COST, 0 * theta)

    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            match_surrogate(density, theta)
            bounds = [(value - _MOST_CHANGE, value + _MOST_CHANGE) for value in theta]
            theta = minimize(
                cost, theta, jac=True, method="L-BFGS-B", bounds=bounds, options=_LBFGS
            ).x
        return match_surrogate(density, theta)


def likeliest_noise(
    density: Density, theta: Floats, tolerance: float = 1e-3, iterations: int = 150
) -> Floats:
    """Find the noise that gives the field's mean for θ, by conjugate gradients, as it is normal.

    The defaults are loose, since a chain needs only a rough start.
    """
    shape = density.model.shape
    gradient = density(theta, np.zeros(shape))[2].ravel().copy()
    precision = LinearOperator(
        (gradient.size,) * 2,
        lambda u: u + gradient - density(theta, u.reshape(shape))[2].ravel(),
        dtype=float,
    )
    return cg(precision, gradient, rtol=tolerance, maxiter=iterations)[0].reshape(shape)


def mass_matrix(density: Density, theta: Floats, white: Floats) -> Floats:
    """Give minus the log density's Hessian in θ for fixed noise, made positive definite."""
    gradient, steps = density(theta, white)[1], _DIFFERENCE * np.eye(len(theta))
    rows = np.array([gradient - density(theta + step, white)[1] for step in steps]) / _DIFFERENCE
    values, vectors = np.linalg.eigh((rows + rows.T) / 2)
    return vectors * np.maximum(abs(values), _LEAST_MASS) @ vectors.T


def first_state(model: Model, centre: State, rng: np.random.Generator) -> State:
    """Draw a chain's start, with θ overdispersed about its mode in `centre`."""
    density = Density(model, centre["d"], centre["b"], centre)
    white = rng.standard_normal(model.shape)
    if density.redraws_common_mode:
        density.set_auxiliary(centre["b"].sum(axis=0) / centre["d"].sum())
    mass = mass_matrix(density, centre["theta"], 0 * white)
    root = np.linalg.cholesky(mass + np.eye(len(mass)))
    theta = centre["theta"] + _OVERDISPERSION * np.linalg.solve(
        root.T, rng.standard_normal(len(mass))
    )
    if model.error_model:
        # Random noise fits the samples so badly that its energy would fling θ far into the tails.
        white[:] = likeliest_noise(density, theta)
    state = {"theta": theta, "white": white, "mass": mass, "stride": _FIRST_STEP_SIZE, "tuned": 0}
    return state | density.state
