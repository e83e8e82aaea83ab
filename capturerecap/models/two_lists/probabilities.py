"""One stratum at a given dependence alpha = c - p: its best c and p, and its best f0."""

from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array, positive_root, ratio
from capturerecap.numerics.tolerances import GUARD


class Probabilities(NamedTuple):
    """c and p with their complements, each accurate even when tiny."""

    c: Array
    not_c: Array
    p: Array
    not_p: Array


def _best_p2(
    hit_mixed: Array, hit_pure: Array, miss_mixed: Array, miss_pure: Array, odds: Array
) -> tuple[Array, Array]:
    """Return the t, and 1 - t, that maximise the sum of the four counts times the logs of
    odds + t, t, odds + 1 - t and 1 - t.

    The stationary points solve a cubic with one root in [0, 1] and one on each
    side. Mirrored so that the wanted root is below 1/2, the outermost is well
    apart from the others; dividing it out leaves a quadratic that is exact near 0.
    """
    mirror = (hit_mixed - miss_mixed) > (miss_pure - hit_pure) * (2 * odds + 1)
    hits, misses = hit_mixed + hit_pure, miss_mixed + miss_pure
    scale = 1 / np.maximum(hits + misses, GUARD)
    u, v = np.where(mirror, misses, hits) * scale, np.where(mirror, hits, misses) * scale
    scale = scale * odds
    u2 = np.where(mirror, miss_pure, hit_pure) * scale
    v2 = np.where(mirror, hit_pure, miss_pure) * scale
    one, two = odds + 1, odds + 2
    third = (u2 - u * two - v - v2 + v * odds) / 3
    linear = u * one - u2 * two - (v + v2) * odds
    constant = u2 * one
    square = third * third
    radius = np.sqrt(np.maximum(square - linear / 3, GUARD))
    cosine = (third * (linear / 2 - square) - constant / 2) / (radius * radius * radius + GUARD)
    side = np.copysign(1.0, -third)
    outer = 2 * side * radius * np.cos(np.arccos(np.clip(side * cosine, -1, 1)) / 3) - third
    outer = side * np.maximum(side * outer, 1)
    product = -constant / outer
    larger = positive_root(1.0, (product - linear) / outer, product)
    small = np.where(side > 0, larger, product / larger)
    return np.where(mirror, 1 - small, small), np.where(mirror, small, 1 - small)


def probabilities_given_alpha(
    x11: Array, x10: Array, x01: Array, unseen: Array, alpha: Array, averse: Array
) -> tuple[Probabilities, Array, Array]:
    """Return the best c and p, then p2 and 1 - p2. The dependence is -alpha where `averse`."""
    rest = 1 - alpha
    counts = [x11, x01, unseen, x10]
    if averse.any():
        swapped = [x01, x11, x10, unseen]
        counts = [np.where(averse, b, a) for a, b in zip(counts, swapped, strict=True)]
    p2, not_p2 = _best_p2(counts[0], counts[1], counts[2], counts[3], alpha / rest)
    hit, miss = rest * p2, rest * not_p2
    down = alpha * averse
    up = alpha - down
    return Probabilities(hit + up, miss + down, hit + down, miss + up), p2, not_p2


def pooled_probabilities(x11: Array, x10: Array, x01: Array, unseen: Array) -> Probabilities:
    """Return the best probabilities under independence, c = p."""
    size = x11 + x10 + x01 + unseen
    hit, miss = ratio(x11 + x01, size), np.where(size > 0, (x10 + unseen) / size, 1.0)
    return Probabilities(hit, miss, hit, miss)


def means_from(first: Array, rest: Array, probabilities: Probabilities) -> list[Array]:
    """Return the four expected cells, from the expected numbers in and not in list 1."""
    return [
        first * probabilities.c,
        first * probabilities.not_c,
        rest * probabilities.p,
        rest * probabilities.not_p,
    ]


def unseen_given_alpha(x11: Array, x10: Array, x01: Array, odds: Array, alpha: Array) -> Array:
    """Return the best Stirling f0, given the odds of missing list 1 and the signed alpha."""
    s, rest = 1 / odds, 1 - alpha
    both, first, second = x11 * (s - alpha), x10 * (s + rest), x01 * s
    p = positive_root(
        both + first + second,
        first * alpha - both * rest - second * (rest - alpha),
        -second * alpha * rest,
    )
    p = np.fmin(np.fmax(p, np.maximum(-alpha, 0)), np.minimum(rest, 1))
    return (x11 + x10 + x01) * (1 - p) / (s + p)
