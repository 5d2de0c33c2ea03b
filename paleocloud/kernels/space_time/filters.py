"""One random walk a spatial mode: white noise turned into its path, and the adjoint of that.

Each mode starts as N(start, start_var) and steps by N(shift, step_var·spectrum). At step t it meets
the factor exp(b·x − ½ d·x²), and at the last also N(end, end_var). A Kalman filter integrates the
path out, and backward sampling with given noise draws it. Arrays of paths are (step, mode).
"""

from typing import NamedTuple

import numba
import numpy as np

from paleocloud.kernels.arrays import Floats

compiled = numba.njit(
    cache=True, nogil=True, fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy"
)


class Walk(NamedTuple):
    """`shifts`, (step − 1, 2), multiply the two `patterns`, (2, mode)."""

    start: Floats
    start_var: Floats
    end: Floats
    end_var: Floats
    step_var: Floats
    spectrum: Floats
    shifts: Floats
    patterns: Floats
    d: Floats
    b: Floats


@compiled
def _predicted(
    walk: Walk, t: int, means: Floats, variances: Floats, mean: Floats, variance: Floats
) -> None:
    if t == 0:
        mean[:], variance[:] = walk.start, walk.start_var
        return
    north, south, q = walk.shifts[t - 1, 0], walk.shifts[t - 1, 1], walk.step_var[t - 1]
    for k in range(len(mean)):
        mean[k] = means[t - 1, k] + north * walk.patterns[0, k] + south * walk.patterns[1, k]
        variance[k] = variances[t - 1, k] + q * walk.spectrum[k]


@compiled
def _factor(walk: Walk, t: int, d: Floats) -> Floats:
    """Fill `d` for step t, and give b."""
    d[:] = walk.d[t]
    if t < len(walk.d) - 1:
        return walk.b[t]
    d += 1 / walk.end_var
    return walk.b[t] + walk.end / walk.end_var


@compiled
def forward(walk: Walk, white: Floats, means: Floats, variances: Floats, path: Floats) -> float:
    """Fill the filter's moments and the path. Give the log integral less the log factors at the path."""
    steps, modes = white.shape
    mean, variance, d, product = np.empty(modes), np.empty(modes), np.empty(modes), np.ones(modes)
    total = -(walk.end**2 / walk.end_var).sum() / 2
    for t in range(steps):
        _predicted(walk, t, means, variances, mean, variance)
        b = _factor(walk, t, d)
        for k in range(modes):
            a, r = mean[k], variance[k]
            s = 1 / (1 + d[k] * r)
            means[t, k], variances[t, k] = (a + r * b[k]) * s, r * s
            product[k] *= s
            total += s * (r * b[k] * b[k] + a * (2 * b[k] - d[k] * a)) / 2
        if t % 20 == 19 or t == steps - 1:
            total += np.log(product).sum() / 2
            product[:] = 1
    path[-1] = means[-1] + np.sqrt(variances[-1]) * white[-1]
    for t in range(steps - 2, -1, -1):
        _predicted(walk, t + 1, means, variances, mean, variance)
        for k in range(modes):
            gain = variances[t, k] / variance[k]
            spread = np.sqrt(gain * walk.step_var[t] * walk.spectrum[k])
            path[t, k] = means[t, k] + gain * (path[t + 1, k] - mean[k]) + spread * white[t, k]
    for t in range(steps):
        for k in range(modes):
            total += path[t, k] * (walk.d[t] * path[t, k] / 2 - walk.b[t, k])
    return total


@compiled
def adjoint(
    walk: Walk,
    white: Floats,
    means: Floats,
    variances: Floats,
    path: Floats,
    on_path: Floats,
    on_variance: Floats,
    on_white: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Gradients of `forward` plus a function whose gradient in the path is `on_path`.

    Fills `on_white`, and gives those in start, end, step_var, spectrum and shifts. `on_path` and
    `on_variance` are used up as the gradients in the filter's moments.
    """
    steps, modes = white.shape
    mean, variance, d = np.empty(modes), np.empty(modes), np.empty(modes)
    on_step, on_spectrum, on_shifts = np.zeros(steps - 1), np.zeros(modes), np.zeros((steps - 1, 2))
    carried, on_a, on_r, on_mean = np.zeros(modes), np.zeros(modes), np.zeros(modes), on_path
    for t in range(steps - 1):
        _predicted(walk, t + 1, means, variances, mean, variance)
        for k in range(modes):
            g = on_path[t, k] + walk.d[t] * path[t, k] - walk.b[t, k] + carried[k]
            q, inverse = walk.step_var[t] * walk.spectrum[k], 1 / variance[k]
            gain = variances[t, k] * inverse
            spread = np.sqrt(gain * q)
            on_square = g * white[t, k] / (2 * spread)
            on_gain = g * (path[t + 1, k] - mean[k]) + on_square * q
            carried[k], on_white[t, k] = g * gain, g * spread
            on_mean[t, k], on_variance[t, k] = g * (1 - gain), on_gain * q * inverse * inverse
            on_a[k], on_r[k] = -g * gain, (on_square - on_gain * inverse) * gain
        _gather(walk, t, on_a, on_r, on_step, on_spectrum, on_shifts)
    on_mean[-1] += walk.d[-1] * path[-1] - walk.b[-1] + carried
    on_white[-1] = on_mean[-1] * np.sqrt(variances[-1])
    on_variance[-1] = on_mean[-1] * white[-1] / (2 * np.sqrt(variances[-1]))
    on_end = (on_mean[-1] * variances[-1] + means[-1] - walk.end) / walk.end_var
    on_a[:], on_r[:] = 0, 0
    for t in range(steps - 1, -1, -1):
        _predicted(walk, t, means, variances, mean, variance)
        b = _factor(walk, t, d)
        for k in range(modes):
            s = 1 / (1 + d[k] * variance[k])
            e, on_m, on_p = (
                (b[k] - d[k] * mean[k]) * s,
                on_mean[t, k] + on_a[k],
                on_variance[t, k] + on_r[k],
            )
            on_a[k], on_r[k] = on_m * s + e, s * (on_m * e + on_p * s) + (e * e - d[k] * s) / 2
        if t:
            _gather(walk, t - 1, on_a, on_r, on_step, on_spectrum, on_shifts)
    return on_a, on_end, on_step, on_spectrum, on_shifts


@compiled
def _gather(
    walk: Walk,
    t: int,
    on_mean: Floats,
    on_var: Floats,
    on_step: Floats,
    on_spectrum: Floats,
    on_shifts: Floats,
) -> None:
    """Pass the gradients in one step's mean and variance on to what they are made of."""
    north = south = step = 0.0
    for k in range(len(on_mean)):
        north += on_mean[k] * walk.patterns[0, k]
        south += on_mean[k] * walk.patterns[1, k]
        step += on_var[k] * walk.spectrum[k]
        on_spectrum[k] += on_var[k] * walk.step_var[t]
    on_shifts[t, 0] += north
    on_shifts[t, 1] += south
    on_step[t] += step


def noise_of(walk: Walk, means: Floats, variances: Floats, path: Floats) -> Floats:
    """The noise that `forward`, which filled these moments, turns into `path`."""
    steps = walk.step_var[:, None] * walk.spectrum
    gain = variances[:-1] / (variances[:-1] + steps)
    expected = means[:-1] + gain * (path[1:] - means[:-1] - walk.shifts @ walk.patterns)
    return np.vstack(
        [
            (path[:-1] - expected) / np.sqrt(gain * steps),
            (path[-1] - means[-1]) / np.sqrt(variances[-1]),
        ]
    )
