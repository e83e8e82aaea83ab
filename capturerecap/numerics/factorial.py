"""The three forms of log n!.

`log_factorial` states them. The solvers use them as corrections to n log n - n,
which are small and come from their own series, so that nothing cancels at large n.
"""

from typing import Literal, get_args

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array

LogFactorial = Literal["stirling", "stirling3", "exact"]
FORMS = get_args(LogFactorial)

# From here on the series below is exact to rounding.
_SERIES_FROM = 16.0
_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])
_POWERS = 2.0 * np.arange(len(_SERIES)) + 1
_COEFFICIENTS = (_SERIES, -_POWERS * _SERIES, _POWERS * (_POWERS + 1) * _SERIES)


def log_factorial(n: Array, form: str) -> Array:
    """Return log n! for real n: exactly, or by two or three terms of Stirling's series."""
    if form == "exact":
        return special.gammaln(n + 1)
    stirling = special.xlogy(n, n) - n
    if form == "stirling3":
        return stirling + np.log(2 * np.pi * n) / 2
    return stirling


def least_unseen(form: str) -> float:
    """Return the smallest f0 allowed: the three-term form is unbounded as f0 -> 0."""
    return 1.0 if form == "stirling3" else 0.0


def _third_term(n: Array, order: int) -> Array:
    if order == 0:
        return 0.5 * np.log(2 * np.pi * n)
    return 0.5 / n if order == 1 else -0.5 / (n * n)


def _series(n: Array, order: int) -> Array:
    inverse = 1 / n
    square = inverse * inverse
    total = _COEFFICIENTS[order][-1] * square
    for coefficient in _COEFFICIENTS[order][-2:0:-1]:
        total += coefficient
        total *= square
    total += _COEFFICIENTS[order][0]
    return total * (inverse if order == 0 else square if order == 1 else square * inverse)


def _direct(n: Array, order: int) -> Array:
    if order == 0:
        return log_factorial(n, "exact") - log_factorial(n, "stirling")
    if order == 1:
        return special.digamma(n + 1) - np.log(n)
    # Trigamma by its recurrence, several times faster than scipy's polygamma.
    shifted = n + 8
    steps = n + np.arange(1.0, 9.0)[:, None]
    beyond = 1 / shifted + _third_term(shifted, 2) + _series(shifted, 2)
    return (1 / (steps * steps)).sum(0) + beyond - 1 / n


def remainder(n: Array, order: int = 0) -> Array:
    """Return log n! less Stirling's three terms (about 1/12n), or a derivative of it."""
    value = _series(n, order)
    small = n < _SERIES_FROM
    if small.any():
        value[small] = _direct(n[small], order) - _third_term(n[small], order)
    return value


def correction(n: Array, form: str, order: int = 0) -> Array:
    """Return log n! - (n log n - n) under `form`, or a derivative of it."""
    if form == "stirling":
        return np.zeros_like(n)
    value = _third_term(n, order)
    if form == "exact":
        value += _series(n, order)
        small = n < _SERIES_FROM
        if small.any():
            value[small] = _direct(n[small], order)
    return value


def beyond_stirling(size: Array, unseen: Array, form: str, order: int = 0) -> Array | float:
    """Return what `form` adds to the Stirling value of log N! - log f0!, or a derivative.

    It falls as N grows, so the other forms favour small N, and can have a second
    maximum at f0 = 0.
    """
    if form == "stirling":
        return 0.0
    return correction(size, form, order) - correction(unseen, form, order)
