"""Maximum likelihood for the models that one two-list stratum identifies.

These are Mt, Mb, and the lists at a known dependence (phi, odds ratio or alpha).
Each supplies its Stirling estimate and its best expected cells for a given f0.
"""

import functools
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from capturerecap.estimation import links, separable
from capturerecap.estimation.arrays import Array, cells, positive_root, quiet, ratio
from capturerecap.estimation.covariance import Covariance, from_information, pack
from capturerecap.estimation.dependent import (
    Chances,
    chances_given_alpha,
    means_from,
    pooled_chances,
)
from capturerecap.estimation.factorial import least_unseen
from capturerecap.estimation.likelihood import horizon, perfect_loglike, two_list_loss
from capturerecap.estimation.newton import MAXITER
from capturerecap.estimation.procedure import (
    BOUND,
    FREE,
    KNOWN,
    UNDETERMINED,
    Fit,
    Limits,
    Procedure,
    chance_status,
    column_slots,
    infinite_where_flat,
)


class StratumCurves(separable.Curves):
    """The profile loss of every stratum of every table under one model."""

    def __init__(self, counts: Array, model: "OneStratum") -> None:
        self.counts = np.ascontiguousarray(counts.reshape(-1, 3).T)
        self.observed = self.counts.sum(0)
        self.model, self.form = model, model.form

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        x11, x10, x01 = self.counts.take(units, axis=1)
        means = self.model.means(x11, x10, x01, unseen)
        return two_list_loss((x11, x10, x01), unseen, means, self.form)


@dataclass(frozen=True, kw_only=True)
class OneStratum(Procedure):
    """Maximum likelihood, stratum by stratum."""

    form: str = "stirling"
    maxiter: int = MAXITER

    @abstractmethod
    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        """Return the closed-form f0; NaN (0/0) means that any size fits as well."""

    @abstractmethod
    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        """Return the four expected cells that fit best at the given f0."""

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        """Return the reported parameters of a stratum."""
        return [size, p1, p]

    def link(self, theta: Array) -> links.Linked:
        """Return (N, p1, c, p) and its derivatives in the reported parameters."""
        return links.mt(theta)

    def status(self, theta: Array) -> Array:
        """Return the status of the parameters, the size's aside."""
        return chance_status(theta)

    def covariance(self, counts: Array, theta: Array, free: Array) -> tuple[Covariance, Array]:
        """Invert the observed information; also tell where it is singular."""
        information = -links.derivatives(counts, theta, self.link, self.form)[1]
        return from_information(information, free, column_slots(*theta.shape[1:]), [])

    def curves(self, counts: Array, fit: Fit | None = None) -> separable.Curves:
        """Return the curves that the estimate maximises."""
        return StratumCurves(counts, self)

    def _unseen(self, counts: Array) -> tuple[Array, Array]:
        unseen = infinite_where_flat(self.stirling_unseen(*cells(counts)), counts)
        if self.form == "stirling":
            return unseen, np.ones(len(counts), dtype=bool)
        found, converged = separable.search(self.curves(counts), unseen.ravel(), self.maxiter)
        return found.reshape(unseen.shape), np.asarray(converged.reshape(unseen.shape).all(-1))

    @quiet
    def sizes(self, counts: Array) -> Array:
        return counts.sum(-1) + self._unseen(counts)[0]

    @quiet
    def fit(self, counts: Array) -> Fit:
        unseen, converged = self._unseen(counts)
        observed, infinite = counts.sum(-1), np.isinf(unseen)
        finite = np.where(infinite, horizon(observed), unseen)
        m11, m10, m01, m00 = means = self.means(*cells(counts), finite + 1e-100)
        chances = np.stack(
            [ratio(m11 + m10, observed + finite), ratio(m11, m11 + m10), ratio(m01, m01 + m00)]
        )
        p1, c, p = np.where(chances < np.where(infinite, 1e-11, 1e-50), 0.0, chances)
        theta = np.stack(self.parameters(observed + unseen, p1, c, p), axis=-1)
        status = self.status(theta)
        status[..., 0] = np.where(unseen > least_unseen(self.form), FREE, BOUND)
        status[infinite[..., None] & (status != KNOWN)] = UNDETERMINED
        covariance, singular = self.covariance(counts, theta, status == FREE)
        status[singular[..., None] & (status == FREE)] = UNDETERMINED
        loss = two_list_loss(cells(counts), finite, means, self.form)[0]
        return Fit(
            pack(theta, covariance.slots),
            pack(status, covariance.slots),
            covariance,
            np.stack(means[:3], axis=-1),
            perfect_loglike(counts) - loss.sum(-1),
            np.full(len(counts), counts[0].size),
            {"unseen": unseen, "converged": converged},
        )

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        return separable.limits(self.curves(counts, fit), fit.extra["unseen"], groups, z)

    @quiet
    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        loss = separable.loss_curve(self.curves(counts, fit), fit.extra["unseen"][0], group, sizes)
        return perfect_loglike(counts[0]) - loss


@dataclass(frozen=True, kw_only=True)
class Independent(OneStratum):
    """Mt: c = p."""

    intervals = (*Procedure.intervals, "hypergeometric")

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return x10 * x01 / x11

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        return means_from(x11 + x10, x01 + unseen, pooled_chances(x11, x10, x01, unseen))


@dataclass(frozen=True, kw_only=True)
class Behavioural(OneStratum):
    """Mb: p = p1."""

    intervals = Independent.intervals

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return x01 * x01 / np.maximum(x11 + x10 - x01, 0)

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        n1 = x11 + x10
        size, trials = n1 + x01 + unseen, n1 + 2 * (x01 + unseen)
        hit, miss = (n1 + x01) / trials, (x01 + 2 * unseen) / trials
        c = ratio(x11, n1)
        return means_from(
            size * hit, size * miss, Chances(c, np.where(n1 > 0, x10 / n1, 1), hit, miss)
        )

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        return [size, p1, c]

    def link(self, theta: Array) -> links.Linked:
        return links.mb(theta)


def _chance_of_missing(n2: Array, own: Array, other: Array, relative: float) -> Array:
    """Return 1 - p for a group with `own` misses, if the other's chance is `relative` * p."""
    linear = n2 * (1 - relative) - other * relative + own * (1 - 2 * relative)
    return positive_root(relative * (n2 + own + other), linear, own * (relative - 1))


@dataclass(frozen=True, kw_only=True)
class KnownPhi(OneStratum):
    """Mtb with c = phi p."""

    phi: float

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return np.maximum(x01 * (self.phi * x10 + (self.phi - 1) * x11) / x11, 0)

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        n2, phi = x11 + x01, self.phi
        size, linear = n2 + x10 + unseen, n2 * (1 + phi) + x10 * phi + unseen
        p = positive_root(-phi * size, linear, -n2)
        not_p = np.where(p < 0.5, 1 - p, _chance_of_missing(n2, unseen, x10, phi))
        not_c = np.where(phi * p < 0.5, 1 - phi * p, _chance_of_missing(n2, x10, unseen, 1 / phi))
        p = np.where(p < 0.5, p, 1 - not_p)
        return means_from(x11 + x10, x01 + unseen, Chances(phi * p, not_c, p, not_p))

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        return [size, p1, np.where(p1 > 0, c / self.phi, p), np.full_like(p, self.phi)]

    def link(self, theta: Array) -> links.Linked:
        return links.mtb(theta)

    def status(self, theta: Array) -> Array:
        status = chance_status(theta)
        status[..., 2] |= chance_status(theta[..., 2] * self.phi)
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
        return chance_status(theta[..., [0, 1, 2, 2]])

    def covariance(self, counts: Array, theta: Array, free: Array) -> tuple[Covariance, Array]:
        link = functools.partial(links.known_odds_ratio, odds_ratio=self.odds_ratio)
        information = -links.derivatives(counts, theta[..., :3], link, self.form)[1]
        strata = counts.shape[1]
        inner, singular = from_information(information, free[..., :3], column_slots(strata, 3), [])
        # phi is a function of p.
        blocks = inner.blocks[..., [0, 1, 2, 2], :][..., [0, 1, 2, 2]]
        slope = (1 / self.odds_ratio - 1) * theta[..., 3:] ** 2
        blocks[..., 3, :] *= slope
        blocks[..., :, 3] *= slope
        return Covariance.of_blocks(blocks, column_slots(strata, 4)), singular


@dataclass(frozen=True, kw_only=True)
class KnownAlpha(OneStratum):
    """One BBM stratum with c = p + alpha."""

    alpha: float

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        p = np.clip(ratio(x11, x11 + x10) - self.alpha, 0, 1)
        return x01 * (1 - p) / p

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        alpha = np.array(self.alpha)
        best = chances_given_alpha(x11, x10, x01, unseen, np.abs(alpha), alpha < 0)[0]
        return means_from(x11 + x10, x01 + unseen, best)

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        lesser = np.where(p1 > 0, c - max(self.alpha, 0), p + min(self.alpha, 0))
        return [
            size,
            p1,
            np.clip(lesser / (1 - abs(self.alpha)), 0, 1),
            np.full_like(p, self.alpha),
        ]

    def link(self, theta: Array) -> links.Linked:
        return links.bbm(theta, "either")

    def status(self, theta: Array) -> Array:
        status = chance_status(theta)
        status[..., 3] = KNOWN
        return status
