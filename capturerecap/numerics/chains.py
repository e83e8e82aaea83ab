"""Whether Markov chains have mixed, by the rank-normalised measures of Vehtari et al. (2021)."""

import numpy as np
from scipy import fft, special, stats

from capturerecap.numerics.arrays import Array, ignore_float_errors


def _normal_scores(draws: Array) -> Array:
    """Split each chain in two, and replace the draws by the normal scores of their ranks."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    return special.ndtri((stats.rankdata(split).reshape(split.shape) - 0.375) / (split.size + 0.25))


def _variances(scores: Array) -> tuple[float, float]:
    """Return the variance within chains, and the estimate of the whole."""
    within = scores.var(1, ddof=1).mean()
    return within, within * (1 - 1 / scores.shape[1]) + scores.mean(1).var(ddof=1)


@ignore_float_errors
def r_hat(draws: Array) -> float:
    """Return the larger of the split R-hats for location and for spread, of (chains, draws)."""
    ratios = [
        np.divide(*_variances(_normal_scores(x))[::-1])
        for x in (draws, np.abs(draws - np.median(draws)))
    ]
    return float(np.sqrt(np.fmax(*np.nan_to_num(ratios, nan=1.0, posinf=np.inf))))


@ignore_float_errors
def effective_size(draws: Array) -> float:
    """Return the bulk effective sample size, with Geyer's monotone sum of autocorrelations."""
    if not np.ptp(draws):
        return float(draws.size)
    scores = _normal_scores(draws)
    length, (within, whole) = scores.shape[1], _variances(scores)
    spectrum = fft.rfft(scores - scores.mean(1, keepdims=True), 2 * length)
    covariances = fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / whole)
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))
