"""The posterior of AR(1) coefficients from records with offsets and red noise, with dense matrices."""

import numpy as np
from scipy.linalg import block_diag


def ar1(autocorrelation, count):
    return autocorrelation ** abs(np.arange(count) - np.arange(count)[:, None])


def posterior(loadings, autocorrelations, values, operator, white, red, of_errors, offsets):
    """The mean, (knot, coefficient), and the covariance, (knot, coefficient, knot, coefficient).

    `operator` is (record, window, knot), and a constant coefficient has an autocorrelation of 1.
    """
    (_, windows, knots), size = operator.shape, len(autocorrelations)
    prior = block_diag(*(ar1(a, knots) for a in autocorrelations))
    design = np.vstack(
        [np.kron(row, weights) for row, weights in zip(loadings, operator, strict=True)]
    )
    errors = block_diag(
        *(
            np.diag(np.nan_to_num(w)) + r * ar1(of_errors, windows) + o
            for w, r, o in zip(white.T, red, offsets, strict=True)
        )
    )
    has = ~np.isnan(white.T.ravel())
    design, errors = design[has], errors[np.ix_(has, has)]
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + errors)
    mean, covariance = gain @ values.T.ravel()[has], prior - gain @ design @ prior
    return mean.reshape(size, knots).T, covariance.reshape(size, knots, size, knots).transpose(
        1, 0, 3, 2
    )
