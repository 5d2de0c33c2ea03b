"""A cheap stand-in for a `ValueModel`'s density in θ and τ, which chooses among many proposals.

The true density decides on the one that is chosen, so the stand-in changes the speed and not the
posterior. It is a Gaussian process through hundreds of true values.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.kernels.time_slice.weights import move_weights

_FREEDOM = 7
_POOL, _REHEARSALS = 2000, 32
_ROUNDS, _TERMS = (5, 12), 2**23  # the limit of rounds is in this range, as so many terms allow
_PROBE_EVERY = 5
_FEWEST = 10  # likely nodes by which to judge an emulator
_CLOSE = 0.15  # in the log density; at twice that, a light arm of the posterior can go unfound
_OUTPOSTS, _OUTPOSTS_SHARE = 48, 0.35
_LENGTH = 2.0  # of the process, in standard deviations of all coordinates at once
_OWN, _LEVEL, _NUGGET = 0.02, 0.06, 1e-5  # variances: of a τ's own shape and level, and of noise
_FLATTER = 0.6  # the power of the density from which new nodes are drawn
_REHEARSED = 0.7  # and that by which they are then chosen, since they already follow it in part
_CLIFF = 4.0  # where a cliff begins, in shortfalls that are usual in the posterior's tail
# Log weights about their mean: what the emulator misjudges becomes neither a trap nor a lure.
_LIMITS = -4.0, 3.0


@dataclass(frozen=True)
class Cloud:
    """τ by its `shares`, and θ from a t distribution about the `centre` or one of the `outposts`.

    A wider ensemble and a small-scale part can stand in for each other. The posterior is then shaped
    like an L, whose arms no one ellipse covers.
    """

    centre: Floats
    outposts: Floats
    root: Floats
    shares: Floats

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        count = len(self.outposts)
        chances = np.append(1 - _OUTPOSTS_SHARE, np.full(count, _OUTPOSTS_SHARE / count))
        return np.vstack([self.centre, self.outposts]), chances

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Ints]:
        (centres, chances), white = self._parts, rng.standard_normal((count, len(self.centre)))
        white /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        theta = rng.choice(centres, count, p=chances) + white @ self.root.T
        return theta, rng.choice(len(self.shares), count, p=self.shares)

    def log_density(self, theta: Floats, tau: Ints) -> Floats:
        """Up to a constant."""
        (centres, chances), inverse = self._parts, np.linalg.inv(self.root).T
        squares = cdist(theta @ inverse, centres @ inverse, "sqeuclidean")
        each = (1 + squares / _FREEDOM) ** (-(_FREEDOM + len(self.centre)) / 2)
        return np.log(self.shares[tau] * (each @ chances))

    def matched(self, theta: Floats, tau: Ints, weights: Floats, outposts: Floats) -> "Cloud":
        """With the weighted moments of these draws."""
        mean, size = weights @ theta, len(self.shares)
        root = np.linalg.cholesky((theta - mean).T * weights @ (theta - mean))
        return Cloud(mean, outposts, root, 0.6 * np.bincount(tau, weights, size) + 0.4 / size)


class Points(NamedTuple):
    """Values of θ and τ, with what `Emulator.log_ratios` needs of them whatever the members' weights."""

    theta: Floats
    tau: Ints
    log_chance: Floats
    log_prior: Floats
    likeness: Floats

    def some(self, start: int, count: int) -> "Points":
        return Points._make(part[start : start + count] for part in self)


@dataclass(frozen=True)
class Emulator:
    """`nodes`, (node, coordinate), are standardised by `mean` and `sd`. Times the likeness to them,
    `slopes` give the log likelihood's terms in the members' weights, less their τ's `levels`.
    It holds for these `record_weights`. `tries` is how many proposals make a choice."""

    cloud: Cloud
    mean: Floats
    sd: Floats
    nodes: Floats
    node_tau: Ints
    slopes: Floats
    levels: Floats
    record_weights: Floats
    tries: int = 1

    def points(self, model: ValueModel, theta: Floats, tau: Ints) -> Points:
        at, count = (model.sizes(theta) - self.mean) / self.sd, len(self.levels)
        likeness = _likeness(at, tau, self.nodes, self.node_tau, count)
        chance = self.cloud.log_density(theta, tau)
        return Points(theta, tau, chance, model.log_prior(theta), likeness)

    def given(self, process: str, weights: Floats) -> tuple[Floats, Floats]:
        """The slopes and levels of the log likelihood under the members' weights, or of each kernel's."""
        if process == "kernel":
            return self.slopes, self.levels
        products = (weights[:, None] * weights).reshape(-1, 1)
        return self.slopes @ products, self.levels @ products

    def log_ratios(self, points: Points, given: tuple[Floats, Floats]) -> Floats:
        """The emulated density over the cloud's."""
        likelihood = np.logaddexp.reduce(points.likeness @ given[0] + given[1][points.tau], axis=1)
        return likelihood + points.log_prior - points.log_chance

    def log_weights(self, points: Points, given: tuple[Floats, Floats]) -> Floats:
        return np.minimum(np.maximum(self.log_ratios(points, given), _LIMITS[0]), _LIMITS[1])


def emulated(model: ValueModel, root: Floats, weights: Floats) -> Emulator:
    """From a normal guess about `model.start` and typical `weights` of the members.

    Each round evaluates the model where the last round's emulator puts the posterior, until that
    emulator has foreseen the values.
    """
    rng, size, count = np.random.default_rng(0), len(root), len(model.prior.covariances)
    cloud = Cloud(model.start, model.start[None], root, np.full(count, 1 / count))
    process, visited = model.prior.process, weights[None]
    batch = min(10 * size + 4 * count, 150) if size else count
    theta, tau = cloud.draw(rng, batch)
    tau[:] = np.arange(batch) % count
    found: list[tuple[Floats, int, Floats]] = []
    last, error = None, np.inf
    for _ in range(np.clip(_TERMS // (batch * len(weights) ** 2), *_ROUNDS) if size else 1):
        known = len(found)
        for own in (model.given(*each) for each in zip(theta, tau.tolist(), strict=True)):
            if np.isfinite(own.constant):
                terms = own.gram / 2 + own.constant - model.log_prior(own.theta)
                terms = np.diag(terms) if process == "kernel" else terms.ravel()
                found.append((own.theta, own.tau, terms))
        theta, tau, terms = map(np.array, zip(*found, strict=True))
        visited = _rehearsed(model, theta, terms, visited[-1], rng)
        shortfall = _shortfall(model, theta, terms, visited)
        likely = np.flatnonzero(shortfall < size + 4)
        if last:
            new = likely[likely >= known]
            error = _error(model, last, theta[new], tau[new], terms[new], visited.mean(axis=0))
        last = emulator = _through(model, cloud, theta, tau, terms, shortfall)
        pool = emulator.points(model, *cloud.draw(rng, _POOL))
        each = [_truncated(emulator.log_ratios(pool, emulator.given(process, w))) for w in visited]
        shares = softmax(each, axis=1).mean(axis=0)
        outposts = likely[_far_apart((theta[likely] - cloud.centre) @ np.linalg.inv(cloud.root).T)]
        cloud = cloud.matched(pool.theta, pool.tau, shares, theta[outposts])
        if error < _CLOSE:
            break
        flatter = _FLATTER * (np.log(shares + 1e-300) + pool.log_chance) - pool.log_chance
        chosen = np.argsort(_truncated(flatter) + rng.gumbel(size=_POOL))[-batch:]
        theta, tau = _with_probes(pool.theta[chosen], rng), pool.tau[chosen]
    return _levelled(model, replace(emulator, cloud=cloud), visited.mean(axis=0), rng)


def _with_probes(theta: Floats, rng: np.random.Generator) -> Floats:
    """Some get one coordinate from a widened prior. The posterior's arms lie along those, as the
    likelihood is flat in a size that is near zero."""
    rows = np.arange(0, len(theta), _PROBE_EVERY)
    if theta.size:
        theta[rows, rng.integers(theta.shape[1], size=len(rows))] = rng.normal(0, 1.5, len(rows))
    return theta


def _error(
    model: ValueModel, emulator: Emulator, theta: Floats, tau: Ints, terms: Floats, weights: Floats
) -> float:
    """The standard deviation of the emulator's errors in the log density at these new nodes."""
    if len(theta) < _FEWEST:
        return np.inf
    points, process = emulator.points(model, theta, tau), model.prior.process
    foreseen = emulator.log_ratios(points, emulator.given(process, weights))
    true = _log_densities(model, theta, terms, weights[None])[:, 0]
    return float(np.std(foreseen - (true - points.log_chance)))


def _log_densities(model: ValueModel, theta: Floats, terms: Floats, visited: Floats) -> Floats:
    """The true ones, (node, draw of the members' weights). The kernel mixture has one column."""
    if model.prior.process == "kernel":
        each = logsumexp(terms, axis=1, keepdims=True)
    else:
        each = terms @ (visited[:, :, None] * visited[:, None]).reshape(len(visited), -1).T
    return each + model.log_prior(theta)[:, None]


def _shortfall(model: ValueModel, theta: Floats, terms: Floats, visited: Floats) -> Floats:
    """How far each node's log density is below the best's, under the weights that suit it most."""
    each = _log_densities(model, theta, terms, visited)
    return (each.max(axis=0) - each).min(axis=1)


def _rehearsed(
    model: ValueModel, theta: Floats, terms: Floats, weights: Floats, rng: np.random.Generator
) -> Floats:
    """Gibbs draws of the members' weights, (draw, member), as if the nodes were all that θ can be.

    The weights and θ depend on each other, and the cloud has to cover θ under any of them.
    """
    if model.prior.process != "regression":
        return weights[None]
    visited, count, log_prior = [], len(weights), model.log_prior(theta)
    for _ in range(_REHEARSALS):
        density = terms @ np.outer(weights, weights).ravel() + log_prior
        node = (_REHEARSED * density + rng.gumbel(size=len(density))).argmax()
        weights = move_weights(weights, 2 * terms[node].reshape(count, count), 40 * count, rng)
        visited.append(weights)
    return np.array(visited)


def _far_apart(points: Floats) -> list[int]:
    """Some of them, each as far as can be from the origin and from those before."""
    chosen, nearest = list[int](), np.vecdot(points, points)
    for _ in range(min(_OUTPOSTS, len(points))):
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    return chosen


def _truncated(log_ratios: Floats) -> Floats:
    """The highest are most often the emulator's errors, far from any node."""
    return np.minimum(log_ratios, np.quantile(log_ratios, 0.98))


def _levelled(
    model: ValueModel, emulator: Emulator, weights: Floats, rng: np.random.Generator
) -> Emulator:
    """With log ratios near zero whatever the members' weights, and as many tries as they call for."""
    pool, process = emulator.points(model, *emulator.cloud.draw(rng, _POOL)), model.prior.process
    log_weights = _truncated(emulator.log_ratios(pool, emulator.given(process, weights)))
    shares, levels = softmax(log_weights), emulator.levels - logsumexp(log_weights) + np.log(_POOL)
    if process != "kernel":  # the products of the members' weights sum to 1
        usual = shares @ pool.likeness @ emulator.slopes + shares @ levels[pool.tau]
        levels = levels - usual + usual @ np.outer(weights, weights).ravel()
    wasted = _POOL * shares @ shares  # proposals to each effective one
    return replace(emulator, levels=levels, tries=int(np.clip(10 * wasted, 16, 256)))


def _through(
    model: ValueModel, cloud: Cloud, theta: Floats, tau: Ints, terms: Floats, shortfall: Floats
) -> Emulator:
    """The process through `terms`, (node, term), and only loosely where the density is low.

    A smooth process cannot follow a cliff, so the deepest nodes are raised, to where they still repel.
    """
    sizes, count = model.sizes(theta), len(cloud.shares)
    unit, best = 2 * theta.shape[1] + 2, terms[shortfall.argmin()]
    depth = np.maximum(shortfall / (_CLIFF * unit), 1)
    kept = (1 + np.log(depth)) / depth
    terms = best + kept[:, None] * (terms - best)
    noise = (1 + kept * shortfall / unit) ** 4
    share = noise**-0.5 / (noise**-0.5).sum()
    mean, usual = share @ sizes, share @ terms
    sd = _LENGTH * np.sqrt(len(mean) * share @ (sizes - mean) ** 2) + 1e-12
    nodes, of_tau = (sizes - mean) / sd, np.eye(count)[tau]
    covariance = _likeness(nodes, tau, nodes, tau, count) + _LEVEL * of_tau @ of_tau.T
    covariance += np.diag(_NUGGET * noise)
    slopes = cho_solve(cho_factor(covariance), terms - usual)
    levels = usual + _LEVEL * of_tau.T @ slopes
    typical = np.ones(len(model.cell)) if model.typical is None else model.typical
    return Emulator(cloud, mean, sd, nodes, tau, slopes, levels, typical)


def _likeness(at: Floats, tau: Ints, nodes: Floats, node_tau: Ints, count: int) -> Floats:
    """(point, node): exp(−½ distance²), and a little more where τ is the same, by one product."""
    eye, (own, other) = np.eye(count), (-np.vecdot(x, x) / 2 for x in (at, nodes))
    left = np.column_stack([at, _OWN * eye[tau], own, np.ones(len(at))])
    exponent = left @ np.vstack([nodes.T, eye[:, node_tau], np.ones(len(nodes)), other])
    return np.exp(exponent.clip(-100, _OWN, out=exponent), out=exponent)
