"""The surrogate of `density.py`: white noise turned into its path x, and the adjoint of that.

Each spatial mode is a random walk of its own:

    x[0] ~ N(start, start_var)
    x[t] ~ N(x[t − 1] + μ¹[t] pattern¹ + μ²[t] pattern², q),    q = σ²[t] spectrum

It meets the factor exp(b[t] x − ½ d[t] x²) at each step, and N(x; end, end_var) after the last. A Kalman
filter integrates the path out, and backward sampling with given noise draws it. The filter's forecast
has mean `a` and variance `r`, and its analysis `m` and `v`; `s` is v / r, and `keep` is 1 − gain.
Paths are (step, mode).

The loops run in the precision of their arrays, and hold no call or branch, so that they vectorise.
"""

from typing import NamedTuple

import numba
import numpy as np

from paleocloud.kernels.arrays import Floats

compiled = numba.njit(
    cache=True, nogil=True, fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy"
)
_LOG_EVERY = 20  # steps: a running product saves logarithms, but a longer one could underflow


class Walk(NamedTuple):
    """The rows of `boundaries` are start, start_var, end and end_var, and those of `modes` are the
    two patterns and the spectrum. Those of `changes`, (step, 3), are μ¹, μ² and σ², or zero at t = 0."""

    boundaries: Floats
    modes: Floats
    changes: Floats
    d: Floats
    b: Floats


@compiled
def forward(
    boundaries: Floats,
    modes: Floats,
    changes: Floats,
    d: Floats,
    b: Floats,
    white: Floats,
    means: Floats,
    variances: Floats,
    path: Floats,
) -> None:
    """Fill the path, and the filter's moments, (step + 2, mode). Their first row is the start's, and
    their last is conditioned on the end."""
    (steps, count), one = white.shape, white.dtype.type(1)
    # A loop that read one row of an array and wrote the next would not vectorise.
    mean, var = np.empty(count, white.dtype), np.empty(count, white.dtype)
    for k in range(count):
        means[0, k] = mean[k] = boundaries[0, k]
        variances[0, k] = var[k] = boundaries[1, k]
    for t in range(steps):
        north, south, step_var, precision = changes[t, 0], changes[t, 1], changes[t, 2], d[t]
        for k in range(count):
            a = mean[k] + north * modes[0, k] + south * modes[1, k]
            r = var[k] + step_var * modes[2, k]
            s = one / (one + precision * r)
            means[t + 1, k] = mean[k] = (a + r * b[t, k]) * s
            variances[t + 1, k] = var[k] = r * s
    next_x = mean
    for k in range(count):
        gain = var[k] / (var[k] + boundaries[3, k])
        m, v = mean[k] + gain * (boundaries[2, k] - mean[k]), gain * boundaries[3, k]
        means[steps + 1, k], variances[steps + 1, k] = m, v
        path[steps - 1, k] = next_x[k] = m + np.sqrt(v) * white[steps - 1, k]
    for t in np.arange(steps - 1, 0, -1):  # nor would one in a `range` that falls
        north, south, step_var = changes[t, 0], changes[t, 1], changes[t, 2]
        for k in range(count):
            m, v, q = means[t, k], variances[t, k], step_var * modes[2, k]
            gain = v / (v + q)
            innovation = next_x[k] - m - north * modes[0, k] - south * modes[1, k]
            path[t - 1, k] = next_x[k] = m + gain * innovation + np.sqrt(gain * q) * white[t - 1, k]


@compiled
def log_ratio(
    boundaries: Floats,
    modes: Floats,
    changes: Floats,
    d: Floats,
    b: Floats,
    means: Floats,
    variances: Floats,
    path: Floats,
) -> float:
    """Give log Z − log G(path), after `forward`."""
    steps, count = path.shape
    total, product = 0.0, np.ones(count)
    for t in range(steps):
        north, south, step_var, precision = changes[t, 0], changes[t, 1], changes[t, 2], d[t]
        for k in range(count):
            a = means[t, k] + north * modes[0, k] + south * modes[1, k]
            r, h, x = variances[t, k] + step_var * modes[2, k], b[t, k], path[t, k]
            s = 1 / (1 + precision * r)
            product[k] *= s
            total += s * (r * h * h + a * (2 * h - precision * a)) + x * (precision * x - 2 * h)
        if t % _LOG_EVERY == _LOG_EVERY - 1 or t == steps - 1:
            for k in range(count):
                total += np.log(product[k])
                product[k] = 1
    for k in range(count):
        total_var = variances[steps, k] + boundaries[3, k]
        innovation = boundaries[2, k] - means[steps, k]
        total += np.log(boundaries[3, k] / total_var) - innovation**2 / total_var
    return total / 2


@compiled
def adjoint(
    boundaries: Floats,
    modes: Floats,
    changes: Floats,
    d: Floats,
    b: Floats,
    white: Floats,
    means: Floats,
    variances: Floats,
    path: Floats,
    grad_path: Floats,
    grad_white: Floats,
) -> tuple[Floats, Floats]:
    """Differentiate `log_ratio` plus a function whose gradient in the path is `grad_path`.

    This overwrites `grad_path` and fills `grad_white`. It gives the gradients in start, end and
    spectrum, (3, mode), and in `changes`.
    """
    (steps, count), real = white.shape, white.dtype.type
    one, half = real(1), real(0.5)
    grad_modes, grad_changes = np.zeros((3, count), real), np.zeros((steps, 3))
    grad_a, grad_end, grad_spectrum = grad_modes[0], grad_modes[1], grad_modes[2]
    grad_r = np.zeros(count, real)
    for t in range(steps - 1):
        step_var, precision, var = changes[t + 1, 2], d[t], variances[t + 1]
        for k in range(count):
            g = grad_path[t, k] + precision * path[t, k] - b[t, k] + grad_a[k]
            q = step_var * modes[2, k]
            gain = var[k] / (var[k] + q)
            grad_path[t, k], grad_a[k], grad_white[t, k] = g, g * gain, g * np.sqrt(gain * q)
    t = steps - 1
    for k in range(count):
        g = grad_path[t, k] + d[t] * path[t, k] - b[t, k] + grad_a[k]
        inverse = one / (variances[steps, k] + boundaries[3, k])
        sd = np.sqrt(variances[steps + 1, k])
        e, keep = (boundaries[2, k] - means[steps, k]) * inverse, boundaries[3, k] * inverse
        grad_white[t, k], grad_end[k] = g * sd, g * variances[steps, k] * inverse - e
        grad_a[k] = g * keep + e
        grad_r[k] = g * keep * (e + half * keep * white[t, k] / sd) + half * (e * e - inverse)
    for t in np.arange(steps - 1, -1, -1):
        north, south, step_var, precision = changes[t, 0], changes[t, 1], changes[t, 2], d[t]
        for k in range(count):  # back through the step's factor
            a = means[t, k] + north * modes[0, k] + south * modes[1, k]
            s = one / (one + precision * (variances[t, k] + step_var * modes[2, k]))
            e, grad_m = (b[t, k] - precision * a) * s, grad_a[k]
            grad_a[k] = grad_m * s + e
            grad_r[k] = s * (grad_m * e + grad_r[k] * s) + half * (e * e - precision * s)
        if t == 0:
            break
        grad_north = grad_south = grad_step_var = real(0)
        grad_before, noise = grad_path[t - 1], white[t - 1]
        for k in range(count):  # and through the change, and the draw of the step before it
            g, v, q = grad_before[k], variances[t, k], step_var * modes[2, k]
            inverse = one / (v + q)
            gain, keep = v * inverse, q * inverse
            innovation = path[t, k] - means[t, k] - north * modes[0, k] - south * modes[1, k]
            grad_gain = g * innovation * inverse
            grad_square = half * g * noise[k] / np.sqrt(gain * q)
            grad_shift = grad_a[k] - g * gain
            grad_q = grad_r[k] + gain * (grad_square * gain - grad_gain)
            grad_a[k] += g * keep
            grad_r[k] += keep * (grad_square * keep + grad_gain)
            grad_spectrum[k] += grad_q * step_var
            grad_north += grad_shift * modes[0, k]
            grad_south += grad_shift * modes[1, k]
            grad_step_var += grad_q * modes[2, k]
        grad_changes[t, 0], grad_changes[t, 1] = grad_north, grad_south
        grad_changes[t, 2] = grad_step_var
    return grad_modes, grad_changes


def noise_of(walk: Walk, means: Floats, variances: Floats, path: Floats) -> Floats:
    """Find the noise that `forward`, which filled these moments, turns into `path`."""
    q, shifts = walk.changes[1:, 2:] * walk.modes[2], walk.changes[1:, :2] @ walk.modes[:2]
    mean, gain = means[1:-2], variances[1:-2] / (variances[1:-2] + q)
    return np.vstack(
        [
            (path[:-1] - mean - gain * (path[1:] - mean - shifts)) / np.sqrt(gain * q),
            (path[-1] - means[-1]) / np.sqrt(variances[-1]),
        ]
    )
