"""The Kalman update with full covariance matrices. Comboul et al. (2015), eq. 3 and 4."""

import numpy as np


def gain(prior, proxies, noise, tapers=(1, 1)):
    """`prior` is (cell, member), `proxies` (record, member); tapers are (cell, record), (record, record)."""
    joint, cells = np.cov(np.vstack([prior, proxies])), len(prior)
    cross, between = joint[:cells, cells:] * tapers[0], joint[cells:, cells:] * tapers[1]
    return cross @ np.linalg.inv(between + np.diag(noise)), cross


def update(prior, proxies, noise, values, tapers=(1, 1)):
    """The posterior mean and standard deviation."""
    k, cross = gain(prior, proxies, noise, tapers)
    mean = prior.mean(axis=1) + k @ (values - proxies.mean(axis=1))
    return mean, np.sqrt(np.diag(np.cov(prior) - k @ cross.T))
