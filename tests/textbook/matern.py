"""Weitzel (2019), appendix A, with full matrices and reflecting edges."""

import numpy as np


def second_difference(size, periodic=False):
    links = np.diff(np.eye(size), axis=0, append=np.eye(size)[[0 if periodic else -1]])
    return links.T @ links


def precision(rows, columns, range_cells, angle_deg, periodic=False):
    """Of the padded grid, whose shape is given."""
    zonal, meridional = (
        np.kron(np.eye(rows), second_difference(columns, periodic)),
        np.kron(second_difference(rows), np.eye(columns)),
    )
    k = (
        8 / range_cells**2 * np.eye(rows * columns)
        + np.cos(np.radians(angle_deg)) * zonal
        + np.sin(np.radians(angle_deg)) * meridional
    )
    return k @ k


def correlation(rows, columns, range_cells, angle_deg, periodic=False):
    """Of a grid of this shape, once it has been padded."""
    pad = 0 if periodic else 3
    shape = rows + 6, columns + 2 * pad
    inner = np.arange(np.prod(shape)).reshape(shape)[3:-3, pad : pad + columns].ravel()
    covariance = np.linalg.inv(precision(*shape, range_cells, angle_deg, periodic))[
        np.ix_(inner, inner)
    ]
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
