"""One random walk a spatial mode: white noise turned into its path, and the adjoint of that.

Each mode starts as N(start, start_var) and steps by N(shift, step_var·spectrum). At step t it meets
the factor exp(b·x − ½ d·x²), and after the last N(end, end_var). A Kalman filter integrates the
path out, and backward sampling with given noise draws it. Arrays of paths are (step, mode).

The loops run in the precision of their arrays, and hold no call or branch, so that they vectorise.
"""

from typing import NamedTuple

import numba
import numpy as np

from paleocloud.kernels.arrays import Floats

compiled = numba.njit(
    cache=True, nogil=True, fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy"
)


class Walk(NamedTuple):
    """`ends` are start, start_var, end and end_var, and `modes` the two shifts' patterns and the
    spectrum, each (mode,). `changes`, (step, 3), multiply `modes` on the way into a step, and so
    are zero in the first."""

    ends: Floats
    modes: Floats
    changes: Floats
    d: Floats
    b: Floats


@compiled
def forward(
    ends: Floats,
    modes: Floats,
    changes: Floats,
    d: Floats,
    b: Floats,
    white: Floats,
    means: Floats,
    variances: Floats,
    path: Floats,
) -> None:
    """Fill the path, and the filter's moments, whose first row is the start and whose last has
    met the end: (step + 2, mode)."""
    (steps, count), one = white.shape, white.dtype.type(1)
    # A loop that read one row of an array and wrote the next would not vectorise.
    mean, var = np.empty(count, white.dtype), np.empty(count, white.dtype)
    for k in range(count):
        means[0, k] = mean[k] = ends[0, k]
        variances[0, k] = var[k] = ends[1, k]
    for t in range(steps):
        north, south, size, precision = changes[t, 0], changes[t, 1], changes[t, 2], d[t]
        for k in range(count):
            a, r = mean[k] + north * modes[0, k] + south * modes[1, k], var[k] + size * modes[2, k]
            s = one / (one + precision * r)
            means[t + 1, k] = mean[k] = (a + r * b[t, k]) * s
            variances[t + 1, k] = var[k] = r * s
    later = mean
    for k in range(count):
        gain = var[k] / (var[k] + ends[3, k])
        m, v = mean[k] + gain * (ends[2, k] - mean[k]), gain * ends[3, k]
        means[steps + 1, k], variances[steps + 1, k] = m, v
        path[steps - 1, k] = later[k] = m + np.sqrt(v) * white[steps - 1, k]
    for t in np.arange(steps - 1, 0, -1):  # nor would one in a `range` that falls
        north, south, size = changes[t, 0], changes[t, 1], changes[t, 2]
        for k in range(count):
            m, v, q = means[t, k], variances[t, k], size * modes[2, k]
            gain, ahead = v / (v + q), later[k] - m - north * modes[0, k] - south * modes[1, k]
            path[t - 1, k] = later[k] = m + gain * ahead + np.sqrt(gain * q) * white[t - 1, k]


@compiled
def log_ratio(
    ends: Floats,
    modes: Floats,
    changes: Floats,
    d: Floats,
    b: Floats,
    means: Floats,
    variances: Floats,
    path: Floats,
) -> float:
    """After `forward`: the log integral over all paths, less the log factors at this one."""
    steps, count = path.shape
    total, product = 0.0, np.ones(count)
    for t in range(steps):
        north, south, size, precision = changes[t, 0], changes[t, 1], changes[t, 2], d[t]
        for k in range(count):
            a = means[t, k] + north * modes[0, k] + south * modes[1, k]
            r, h, x = variances[t, k] + size * modes[2, k], b[t, k], path[t, k]
            s = 1 / (1 + precision * r)
            product[k] *= s
            total += s * (r * h * h + a * (2 * h - precision * a)) + x * (precision * x - 2 * h)
        if t % 20 == 19 or t == steps - 1:
            for k in range(count):
                total += np.log(product[k])
                product[k] = 1
    for k in range(count):
        both = variances[steps, k] + ends[3, k]
        total += np.log(ends[3, k] / both) - (ends[2, k] - means[steps, k]) ** 2 / both
    return total / 2


@compiled
def adjoint(
    ends: Floats,
    modes: Floats,
    changes: Floats,
    d: Floats,
    b: Floats,
    white: Floats,
    means: Floats,
    variances: Floats,
    path: Floats,
    on_path: Floats,
    on_white: Floats,
) -> tuple[Floats, Floats]:
    """Gradients of `log_ratio` plus a function whose gradient in the path is `on_path`, which is used up.

    Fills `on_white`. Gives those in start, end and spectrum, (3, mode), and in `changes`.
    """
    (steps, count), real = white.shape, white.dtype.type
    one, half = real(1), real(0.5)
    on_modes, on_changes = np.zeros((3, count), real), np.zeros((steps, 3))
    on_a, on_end, on_spectrum, on_r = on_modes[0], on_modes[1], on_modes[2], np.zeros(count, real)
    for t in range(steps - 1):
        size, precision, var = changes[t + 1, 2], d[t], variances[t + 1]
        for k in range(count):
            g, q = on_path[t, k] + precision * path[t, k] - b[t, k] + on_a[k], size * modes[2, k]
            gain = var[k] / (var[k] + q)
            on_path[t, k], on_a[k], on_white[t, k] = g, g * gain, g * np.sqrt(gain * q)
    t = steps - 1
    for k in range(count):
        g = on_path[t, k] + d[t] * path[t, k] - b[t, k] + on_a[k]
        inverse, sd = one / (variances[steps, k] + ends[3, k]), np.sqrt(variances[steps + 1, k])
        e, rest = (ends[2, k] - means[steps, k]) * inverse, ends[3, k] * inverse
        on_white[t, k], on_end[k] = g * sd, g * variances[steps, k] * inverse - e
        on_a[k] = g * rest + e
        on_r[k] = g * rest * (e + half * rest * white[t, k] / sd) + half * (e * e - inverse)
    for t in np.arange(steps - 1, -1, -1):
        north, south, size, precision = changes[t, 0], changes[t, 1], changes[t, 2], d[t]
        for k in range(count):  # back through the step's factor
            a = means[t, k] + north * modes[0, k] + south * modes[1, k]
            s = one / (one + precision * (variances[t, k] + size * modes[2, k]))
            e, on_m = (b[t, k] - precision * a) * s, on_a[k]
            on_a[k] = on_m * s + e
            on_r[k] = s * (on_m * e + on_r[k] * s) + half * (e * e - precision * s)
        if t == 0:
            break
        on_north = on_south = on_size = real(0)
        pulls, noise = on_path[t - 1], white[t - 1]
        for k in range(count):  # and through the change, and the draw of the step before it
            g, v, q = pulls[k], variances[t, k], size * modes[2, k]
            inverse = one / (v + q)
            gain, rest = v * inverse, q * inverse
            ahead = path[t, k] - means[t, k] - north * modes[0, k] - south * modes[1, k]
            on_gain, on_square = g * ahead * inverse, half * g * noise[k] / np.sqrt(gain * q)
            on_shift, on_q = on_a[k] - g * gain, on_r[k] + gain * (on_square * gain - on_gain)
            on_a[k] += g * rest
            on_r[k] += rest * (on_square * rest + on_gain)
            on_spectrum[k] += on_q * size
            on_north += on_shift * modes[0, k]
            on_south += on_shift * modes[1, k]
            on_size += on_q * modes[2, k]
        on_changes[t, 0], on_changes[t, 1], on_changes[t, 2] = on_north, on_south, on_size
    return on_modes, on_changes


def noise_of(walk: Walk, means: Floats, variances: Floats, path: Floats) -> Floats:
    """The noise that `forward`, which filled these moments, turns into `path`."""
    steps, shifts = walk.changes[1:, 2:] * walk.modes[2], walk.changes[1:, :2] @ walk.modes[:2]
    mean, gain = means[1:-2], variances[1:-2] / (variances[1:-2] + steps)
    return np.vstack(
        [
            (path[:-1] - mean - gain * (path[1:] - mean - shifts)) / np.sqrt(gain * steps),
            (path[-1] - means[-1]) / np.sqrt(variances[-1]),
        ]
    )
