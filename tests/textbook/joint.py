"""The posterior of a field in all its cells and steps at once, with dense matrices."""

import numpy as np


def posterior(prior_mean, prior_covariance, entries, values, error_covariance):
    """The mean and covariance of a state, of which `entries` are observed."""
    cross = prior_covariance[:, entries]
    gain = np.linalg.solve(cross[entries] + error_covariance, cross.T).T
    return prior_mean + gain @ (values - prior_mean[entries]), prior_covariance - gain @ cross.T


def of_weighted_sum(mean, covariance, in_time, in_space):
    """Its mean and standard deviation, for a state that runs through the cells of each step in turn."""
    weights = np.kron(in_time, in_space)
    return weights @ mean, np.sqrt(weights @ covariance @ weights)
