"""Comboul et al. (2015), algorithm 2, as printed: every realisation's ensembles are updated."""

import numpy as np


def haversine_km(lat, lon, other_lat, other_lon):
    lat, lon, other_lat, other_lon = map(np.radians, (lat, lon, other_lat, other_lon))
    h = np.sin((lat - other_lat) / 2) ** 2
    h = h + np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(h, 1)))


def gaspari_cohn(distance, half_width):
    z = np.maximum(distance / half_width, 1e-300)
    near = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    far = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, far, 0))


def draw_samples(seed, realisations, steps, size):
    if realisations == 0:
        return [np.arange(steps)]
    streams = np.random.SeedSequence(seed).spawn(realisations)
    return [np.random.default_rng(s).choice(steps, size, replace=False) for s in streams]


class Realisation:
    """`target` is (cell, time) and `proxies` (site, time); tapers are (cell, site), (site, site)."""

    def __init__(self, target, area, proxies, noise, sample, tapers=None, covered=None):
        self.j, self.y = (x.take(sample, axis=1) for x in (target, proxies))
        self.j -= self.j.mean(axis=1, keepdims=True)
        self.y -= self.y.mean(axis=1, keepdims=True)
        self.area, self.noise, self.tapers, self.n = area, noise, tapers, len(sample)
        self.covered = None if covered is None else covered[:, sample]
        self.first = self.variance()

    def variance(self):
        return self.area @ np.einsum("gt,gt->g", self.j, self.j) / (self.n - 1)

    def records(self):
        if self.covered is None:
            return self.y, self.noise
        y = np.zeros_like(self.y)
        for s, own in enumerate(self.covered):
            if own.any():
                y[s, own] = self.y[s, own] - self.y[s, own].mean()
        return y, self.noise * np.maximum(self.covered.sum(axis=1) - 1, 0) / (self.n - 1)

    def scores(self):
        y, r = self.records()
        cross = self.j @ (y.T / (self.n - 1))
        if self.tapers:
            cross *= self.tapers[0]
        innovation = (y**2).sum(axis=1) / (self.n - 1) + r
        return (
            self.area @ np.square(cross, out=cross) / np.where(innovation > 0, innovation, np.inf)
        )

    def update(self, s):
        y, r = (x[s].copy() for x in self.records())
        innovation = y @ y / (self.n - 1) + r
        if innovation == 0:
            return
        beta = 1 / (1 + np.sqrt(r / innovation))
        for x, taper in zip((self.j, self.y), self.tapers or (None, None), strict=True):
            gain = x @ y / (self.n - 1) / innovation
            x -= np.outer(beta * gain * (1 if taper is None else taper[:, s]), y)


def design(realisations, count, existing=(), weight=1, cost=1, budget=np.inf, replicates=True):
    """The picks, and the variance explained by the existing sites and then after each pick."""
    cost = np.broadcast_to(cost, len(realisations[0].y))

    def add(sites):
        for realisation in realisations:
            for site in sites:
                realisation.update(site)
        return np.mean([1 - r.variance() / r.first for r in realisations])

    picks, explained = [], [add(existing)]
    while len(picks) < count:
        score = np.mean([r.scores() for r in realisations], axis=0) * weight / cost
        score[cost + cost[picks].sum() > budget] = -1
        if not replicates:
            score[[*existing, *picks]] = -1
        if score.max() < 0:
            break
        picks.append(int(np.flatnonzero(np.isclose(score, score.max(), rtol=1e-11, atol=0))[0]))
        explained.append(add(picks[-1:]))
    return picks, np.array(explained)
