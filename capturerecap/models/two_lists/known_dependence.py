"""Maximum likelihood when phi, the odds ratio or alpha is given."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from capturerecap.checks import check_number
from capturerecap.fitting.fit import index_by_parameter, probability_status
from capturerecap.models.two_lists.likelihood import (
    Linked,
    alpha_link,
    linked_derivatives,
    mtb_link,
    odds_ratio_link,
)
from capturerecap.models.two_lists.one_stratum import OneStratum
from capturerecap.models.two_lists.probabilities import (
    Probabilities,
    means_from,
    probabilities_given_alpha,
)
from capturerecap.numerics.arrays import Array, positive_root, ratio
from capturerecap.numerics.covariance import Covariance, from_information
from capturerecap.numerics.status import KNOWN


def _probability_of_missing(n2: Array, own: Array, other: Array, relative: float) -> Array:
    """Return 1 - p for a group with `own` misses, if the other's probability is `relative` * p."""
    linear = n2 * (1 - relative) - other * relative + own * (1 - 2 * relative)
    return positive_root(relative * (n2 + own + other), linear, own * (relative - 1))


@dataclass(frozen=True, kw_only=True)
class KnownPhi(OneStratum):
    """Mtb with c = phi p."""

    phi: float

    @property
    def is_independence(self) -> bool:
        return self.phi == 1

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return np.maximum(x01 * (self.phi * x10 + (self.phi - 1) * x11) / x11, 0)

    def unbiased_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return x01 * (self.phi * x10 / (x11 + 1) + self.phi - 1)

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        n2, phi = x11 + x01, self.phi
        size, linear = n2 + x10 + unseen, n2 * (1 + phi) + x10 * phi + unseen
        p = positive_root(-phi * size, linear, -n2)
        not_p = np.where(p < 0.5, 1 - p, _probability_of_missing(n2, unseen, x10, phi))
        not_c = np.where(
            phi * p < 0.5, 1 - phi * p, _probability_of_missing(n2, x10, unseen, 1 / phi)
        )
        p = np.where(p < 0.5, p, 1 - not_p)
        return means_from(x11 + x10, x01 + unseen, Probabilities(phi * p, not_c, p, not_p))

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        return [size, p1, np.where(p1 > 0, c / self.phi, p), np.full_like(p, self.phi)]

    def link(self, theta: Array) -> Linked:
        return mtb_link(theta)

    def status(self, theta: Array) -> Array:
        status = probability_status(theta)
        status[..., 2] |= probability_status(theta[..., 2] * self.phi)
        status[..., 3] = KNOWN
        return status


def _cell_at_odds_ratio(
    own: Array, side: Array, other: Array, opposite: Array, odds: float
) -> Array:
    """Return a cell of the 2 x 2 table with these margins and the given odds ratio."""
    row, column = own + side, own + other
    cross = 2 * own * opposite + 2 * side * other + (own + opposite) * (side + other)
    discriminant = (opposite - own) ** 2 + (odds * (side - other)) ** 2 + 2 * odds * cross
    linear = opposite - own + odds * (row + column)
    return positive_root(1 - odds, linear, -odds * row * column, discriminant)


@dataclass(frozen=True, kw_only=True)
class KnownOddsRatio(OneStratum):
    """Mtb with logit c = logit p + log(odds ratio)."""

    odds_ratio: float

    @property
    def is_independence(self) -> bool:
        return self.odds_ratio == 1

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return self.odds_ratio * x10 * x01 / x11

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        odds = self.odds_ratio
        return [
            _cell_at_odds_ratio(x11, x10, x01, unseen, odds),
            _cell_at_odds_ratio(x10, x11, unseen, x01, 1 / odds),
            _cell_at_odds_ratio(x01, x11, unseen, x10, 1 / odds),
            _cell_at_odds_ratio(unseen, x10, x01, x11, odds),
        ]

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        return [size, p1, p, self.odds_ratio / (1 + (self.odds_ratio - 1) * p)]

    def status(self, theta: Array) -> Array:
        return probability_status(theta[..., [0, 1, 2, 2]])

    def covariance(self, counts: Array, theta: Array, free: Array) -> tuple[Covariance, Array]:
        link = functools.partial(odds_ratio_link, odds_ratio=self.odds_ratio)
        information = -linked_derivatives(counts, theta[..., :3], link, self.form)[1]
        strata = counts.shape[1]
        inner, singular = from_information(
            information, free[..., :3], index_by_parameter(strata, 3), []
        )
        # phi is a function of p.
        blocks = inner.blocks[..., [0, 1, 2, 2], :][..., [0, 1, 2, 2]]
        slope = (1 / self.odds_ratio - 1) * theta[..., 3:] ** 2
        blocks[..., 3, :] *= slope
        blocks[..., :, 3] *= slope
        return Covariance.of_blocks(blocks, index_by_parameter(strata, 4)), singular


@dataclass(frozen=True, kw_only=True)
class KnownAlpha(OneStratum):
    """One BBM stratum with c = p + alpha."""

    alpha: float

    @property
    def is_independence(self) -> bool:
        return self.alpha == 0

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        p = np.clip(ratio(x11, x11 + x10) - self.alpha, 0, 1)
        return x01 * (1 - p) / p

    def unbiased_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        # p / (p² + its variance) takes the leading bias out of 1/p, and stays finite.
        n1 = x11 + x10
        c = (x11 + 0.5) / (n1 + 1)
        p = ratio(x11, n1) - self.alpha
        return x01 * (p * (p.real > 0) / (p * p + c * (1 - c) / (n1 + 0.5)) - 1)

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        alpha = np.array(self.alpha)
        best = probabilities_given_alpha(x11, x10, x01, unseen, np.abs(alpha), alpha < 0)[0]
        return means_from(x11 + x10, x01 + unseen, best)

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        lesser = np.where(p1 > 0, c - max(self.alpha, 0), p + min(self.alpha, 0))
        return [
            size,
            p1,
            np.clip(lesser / (1 - abs(self.alpha)), 0, 1),
            np.full_like(p, self.alpha),
        ]

    def link(self, theta: Array) -> Linked:
        return alpha_link(theta, "either")

    def status(self, theta: Array) -> Array:
        status = probability_status(theta)
        status[..., 3] = KNOWN
        return status


def at_dependence(measure: str, value: Any, **options: Any) -> OneStratum:
    """Return maximum likelihood at a given phi, odds ratio or alpha."""
    if measure == "alpha":
        return KnownAlpha(alpha=check_number(measure, value, -1, 1), **options)
    if measure == "phi":
        return KnownPhi(phi=check_number(measure, value, 0), **options)
    return KnownOddsRatio(odds_ratio=check_number(measure, value, 0), **options)
