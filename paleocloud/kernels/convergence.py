"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021), as ArviZ has them.

ArviZ takes one quantity at a time, which for every cell of a map is slower than the sampler.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from paleocloud.kernels.arrays import Floats

_FEWEST_DRAWS = 4  # each half of a split chain needs two draws to have a variance
_BATCH_VALUES = 100_000  # draws in a chunk of quantities, which bounds the memory


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Diagnose `draws`, (chain, draw, ...). A quantity that is missing or never changes has neither."""
    shape, flat = draws.shape[2:], np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    varies = np.flatnonzero(flat.max(axis=(1, 2)) > flat.min(axis=(1, 2)))
    diagnostics = np.full((2, len(flat)), np.nan)
    if len(draws) == 1:  # a lone chain is compared in halves
        half = flat.shape[2] // 2
        flat = flat[:, 0, : 2 * half].reshape(len(flat), 2, half)
    _, chains, length = flat.shape
    if length >= _FEWEST_DRAWS:
        half, size = length // 2, max(_BATCH_VALUES // (chains * length), 1)
        count = 2 * chains * half
        # These are Blom's normal scores, Φ⁻¹((rank − 3/8) / (count + 1/4)), at every half rank.
        scores = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
        for batch in np.split(varies, range(size, len(varies), size)) if len(varies) else ():
            split = np.concatenate([flat[batch, :, :half], flat[batch, :, -half:]], 1, dtype=float)
            folded = abs(split - np.median(split, axis=(1, 2), keepdims=True))
            bulk, tail = _ranked(split, scores), _ranked(folded, scores)
            with np.errstate(invalid="ignore", divide="ignore"):
                diagnostics[:, batch] = np.fmax(_rhat(bulk), _rhat(tail)), _ess(bulk)
    return diagnostics[0].reshape(shape), diagnostics[1].reshape(shape)


def _ranked(values: Floats, scores: Floats) -> Floats:
    """Replace `values`, (quantity, chain, draw), by their ranks' `scores`. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    order = (flat.argsort(axis=1) + flat.shape[1] * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order].reshape(flat.shape)
    starts = np.flatnonzero(np.diff(ordered, axis=1, prepend=np.nan) != 0)
    ties, normalised = np.diff(starts, append=flat.size), np.empty(flat.size)
    normalised[order] = scores[2 * (starts % flat.shape[1]) + ties - 1].repeat(ties)
    return normalised.reshape(values.shape)


def _rhat(chains: Floats) -> Floats:
    between, within = chains.mean(axis=2).var(axis=1, ddof=1), chains.var(axis=2, ddof=1)
    return np.sqrt(between / within.mean(axis=1) + 1 - 1 / chains.shape[2])


def _ess(chains: Floats) -> Floats:
    """Use Geyer's initial monotone sequence of the sums of neighbouring autocorrelations."""
    (quantities, n_chains, length), means = chains.shape, chains.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    transform = fft.rfft(chains - means, padded)
    covariance = fft.irfft((transform.real**2 + transform.imag**2).mean(axis=1), padded) / length
    variance, last = covariance[:, :1], max((length - 3) // 2, 0)
    variogram = variance * length / (length - 1) - covariance[:, : 2 * last + 2]
    correlation = 1 - variogram / (variance + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    counted = np.logical_and.accumulate(pairs[:, :last] > 0, axis=1)
    rows, end = np.arange(quantities), counted.sum(axis=1)
    even = correlation[rows, 2 * end]
    tau = 2 * (np.minimum.accumulate(pairs[:, :last], axis=1) * counted).sum(axis=1) - 1
    tau += np.where((even > 0) | (pairs[rows, end] >= 0), even, 0)
    # As in ArviZ, antithetic chains of N draws in all count as no more than N log₁₀ N.
    return n_chains * length / np.maximum(tau, 1 / np.log10(n_chains * length))
