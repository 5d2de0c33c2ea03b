"""The graphical lasso with its diagonal penalised too. Friedman et al. (2008)."""

import numba
import numpy as np
from scipy.sparse.csgraph import connected_components

from paleocloud.kernels.arrays import Floats, Ints

_MOST_SWEEPS = 200  # a choice that bounds the time, should the tolerance never be met


def components(root: Floats, penalty: float) -> list[Ints]:
    """The groups that |S| > ξ links, for S = rootᵀ·root. The solution is zero between them."""
    linked = np.concatenate(
        [
            abs(part.T @ root) > penalty
            for part in np.array_split(root, -(-root.shape[1] // 500), axis=1)
        ]
    )
    _, labels = connected_components(linked, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def glasso(root: Floats, penalty: float, tolerance: float = 1e-3) -> Floats:
    """The covariance, once a sweep changes no entry by more than `tolerance` times the penalty."""
    return _sweeps(np.ascontiguousarray(root.T @ root), penalty, tolerance * penalty)


@numba.njit(cache=True, nogil=True)
def _sweeps(s: Floats, penalty: float, tolerance: float) -> Floats:
    w, coefficients = s + penalty * np.eye(len(s)), np.zeros(s.shape)
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for j in range(len(s)):
            column = _lasso(w, s[j], j, penalty, coefficients[j])
            column[j] = w[j, j]
            change = max(change, np.abs(column - w[j]).max())
            w[j], w[:, j] = column, column
        if change < tolerance:
            break
    return w


@numba.njit(cache=True, nogil=True)
def _lasso(w: Floats, s: Floats, skip: int, penalty: float, beta: Floats) -> Floats:
    """Minimise ½βᵀWβ − sᵀβ + ξ|β| in place, by an active set; give Wβ.

    A small ensemble makes W nearly singular, where coordinate descent crawls, but few β are non-zero.
    """
    signs, fitted = np.sign(beta), np.zeros(len(s))
    for _ in range(10 * len(s)):
        active = np.flatnonzero(signs)
        if len(active):
            inner = np.empty((len(active), len(active)))
            for a in range(len(active)):
                for b in range(len(active)):
                    inner[a, b] = w[active[a], active[b]]
            aim = np.linalg.solve(inner, s[active] - penalty * signs[active])
            reach, leaving = 1.0, -1
            for a, i in enumerate(active):
                if aim[a] * signs[i] < 0 and beta[i] / (beta[i] - aim[a]) < reach:
                    reach, leaving = beta[i] / (beta[i] - aim[a]), int(i)
            beta[active] += reach * (aim - beta[active])
            if leaving >= 0:
                beta[leaving] = signs[leaving] = 0
                continue
        fitted[:] = 0
        for i in active:
            for g in range(len(s)):
                fitted[g] += beta[i] * w[i, g]
        excess = np.abs(s - fitted)
        excess[skip], excess[active] = 0, 0
        worst = excess.argmax()
        if excess[worst] <= penalty * (1 + 1e-9):
            break
        signs[worst] = np.sign(s[worst] - fitted[worst])
    return fitted
