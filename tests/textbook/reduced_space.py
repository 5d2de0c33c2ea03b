"""Optimal interpolation in a space of EOFs. Evans et al. (1998), eq. 6 to 11."""

import numpy as np


class Space:
    """`field` is (cell, time), and `area` sums to 1."""

    def __init__(self, field, area, modes):
        self.mean, root = field.mean(axis=1), np.sqrt(area)[:, None]
        u, s, _ = np.linalg.svd(root * (field - self.mean[:, None]), full_matrices=False)
        patterns, variances = u / root, s**2 / (field.shape[1] - 1)
        self.e, self.lam = patterns[:, :modes], variances[:modes]
        self.e_rest, self.lam_rest = patterns[:, modes:], variances[modes:]

    def r(self, cells, noise):
        rest = self.e_rest[cells]
        return np.diag(noise * np.ones(len(cells))) + (rest * self.lam_rest) @ rest.T

    def p(self, cells, noise):
        he = self.e[cells]
        return np.linalg.inv(
            he.T @ np.linalg.solve(self.r(cells, noise), he) + np.diag(1 / self.lam)
        )

    def error(self, cells, noise, index=None):
        """Trace P, or the error variance of the area mean with weights `index`, in the kept modes."""
        p = self.p(list(cells), noise)
        return np.trace(p) if index is None else index @ self.e @ p @ self.e.T @ index

    def explained(self, cells, noise, index=None):
        return 1 - self.error(cells, noise, index) / self.error([], noise, index)

    def greedy(self, candidates, noise, count, index=None):
        picks = []
        for _ in range(count):
            errors = [
                self.error(candidates[[*picks, s]], noise, index) for s in range(len(candidates))
            ]
            picks.append(int(np.argmin(errors)))
        return picks

    def reconstruct(self, cells, noise, values):
        """The field and its standard deviation, from `values` at `cells`."""
        p = self.p(cells, noise)
        amplitudes = (
            p @ self.e[cells].T @ np.linalg.solve(self.r(cells, noise), values - self.mean[cells])
        )
        return self.mean + self.e @ amplitudes, np.sqrt(np.diag(self.e @ p @ self.e.T))

    def whole_error(self, cells, noise):
        """The covariance of the estimate less the whole field, truncated modes included."""
        gain = self.e @ self.p(cells, noise) @ self.e[cells].T @ np.linalg.inv(self.r(cells, noise))
        whole = (self.e * self.lam) @ self.e.T + (self.e_rest * self.lam_rest) @ self.e_rest.T
        left = np.eye(len(whole)) - gain @ np.eye(len(whole))[cells]
        return left @ whole @ left.T + (gain * noise) @ gain.T
