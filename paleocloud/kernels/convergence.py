"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021), as ArviZ has them.

ArviZ takes one quantity at a time, which for every cell of a map is slower than the sampler.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from paleocloud.kernels.arrays import Floats

_FEWEST, _BATCH_VALUES = 4, 100_000


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """For (chain, draw, ...). A quantity that is missing or never changes has neither."""
    shape, flat = draws.shape[2:], np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    varies = np.flatnonzero(flat.max(axis=(1, 2)) > flat.min(axis=(1, 2)))
    found = np.full((2, len(flat)), np.nan)
    if len(draws) == 1:  # a lone chain is compared in halves
        half = flat.shape[2] // 2
        flat = flat[:, 0, : 2 * half].reshape(len(flat), 2, half)
    _, chains, length = flat.shape
    if length >= _FEWEST:
        half, size = length // 2, max(_BATCH_VALUES // (chains * length), 1)
        count = 2 * chains * half
        scores = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
        for own in np.split(varies, range(size, len(varies), size)) if len(varies) else ():
            split = np.concatenate([flat[own, :, :half], flat[own, :, -half:]], 1, dtype=float)
            folded = abs(split - np.median(split, axis=(1, 2), keepdims=True))
            bulk, tail = _ranked(split, scores), _ranked(folded, scores)
            with np.errstate(invalid="ignore", divide="ignore"):
                found[:, own] = np.fmax(_rhat(bulk), _rhat(tail)), _ess(bulk)
    return found[0].reshape(shape), found[1].reshape(shape)


def _ranked(values: Floats, scores: Floats) -> Floats:
    """(quantity, chain, draw) as `scores`, which run along twice the rank. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    order = (flat.argsort(axis=1) + flat.shape[1] * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order].reshape(flat.shape)
    starts = np.flatnonzero(np.diff(ordered, axis=1, prepend=np.nan) != 0)
    ties, found = np.diff(starts, append=flat.size), np.empty(flat.size)
    found[order] = scores[2 * (starts % flat.shape[1]) + ties - 1].repeat(ties)
    return found.reshape(values.shape)


def _rhat(chains: Floats) -> Floats:
    between, within = chains.mean(axis=2).var(axis=1, ddof=1), chains.var(axis=2, ddof=1)
    return np.sqrt(between / within.mean(axis=1) + 1 - 1 / chains.shape[2])


def _ess(chains: Floats) -> Floats:
    """By Geyer's initial monotone sequence of the sums of neighbouring autocorrelations."""
    (count, number, length), means = chains.shape, chains.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(chains - means, padded)
    covariance = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), padded) / length
    variance, last = covariance[:, :1], max((length - 3) // 2, 0)
    missing = variance * length / (length - 1) - covariance[:, : 2 * last + 2]
    correlation = 1 - missing / (variance + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    counted = np.logical_and.accumulate(pairs[:, :last] > 0, axis=1)
    rows, end = np.arange(count), counted.sum(axis=1)
    even = correlation[rows, 2 * end]
    time = 2 * (np.minimum.accumulate(pairs[:, :last], axis=1) * counted).sum(axis=1) - 1
    time += np.where((even > 0) | (pairs[rows, end] >= 0), even, 0)
    return number * length / np.maximum(time, 1 / np.log10(number * length))
