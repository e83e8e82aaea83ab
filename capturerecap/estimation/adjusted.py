"""The modified and adjusted profile likelihoods of Chatterjee and Mukherjee.

The adjustment is set by delta, held here as ``gap = 1 - delta`` because at census
sizes delta is within rounding of one. When gap = k/N, the estimate is the N that
maximises the curve with the gap held at k/N for that same N.
"""

from dataclasses import dataclass

import numpy as np

from capturerecap.estimation import separable
from capturerecap.estimation.arrays import Array, cells, quiet, ratio
from capturerecap.estimation.covariance import Covariance, delta_method, pack
from capturerecap.estimation.factorial import least_unseen, remainder
from capturerecap.estimation.likelihood import perfect_loglike, two_list_loss
from capturerecap.estimation.one_stratum import Independent, StratumCurves
from capturerecap.estimation.procedure import (
    BOUND,
    FREE,
    UNDETERMINED,
    Fit,
    Limits,
    Procedure,
    chance_status,
    column_slots,
)
from capturerecap.estimation.roots import find_root

_LEAST_LOG, _MOST_LOG = -25.0, 100.0


@dataclass(frozen=True)
class Adjustment:
    """A given delta, a given k, or with neither the default k = 4 (1 - x11/n1)."""

    k: float | None = None
    delta: float | None = None

    def k_for(self, counts: Array) -> Array:
        """Return k for each stratum."""
        n1 = counts[..., 0] + counts[..., 1]
        if self.k is not None:
            return np.full_like(n1, self.k)
        return np.where(n1 == 0, 4.0, 4 * counts[..., 1] / n1)

    def gap(self, counts: Array, size: Array) -> Array:
        """Return 1 - delta for each stratum at the estimate `size`."""
        if self.delta is not None:
            return np.full_like(size, 1 - self.delta)
        return np.where(size == 0, 0.0, self.k_for(counts) / size)


def mtb_curve(counts: Array, unseen: Array, gap: Array | float) -> Array:
    """Return Mtb's adjusted log likelihood plus x0, a constant that would swamp it.

    With no gap this is the modified curve. It lives on the remainder of Stirling's
    series: the leading terms cancel exactly.
    """
    size = counts.sum(-1) + unseen
    curve = remainder(size) - remainder(unseen) - gap * np.log(size * (counts[..., 2] + unseen))
    return np.where(unseen > 0, curve, -np.inf)


def saturated_parameters(counts: Array, unseen: Array) -> Array:
    """Return the (N, p1, p, phi) that reproduce the counts exactly at the given f0."""
    x11, x10, x01 = cells(counts)
    size = x11 + x10 + x01 + unseen
    p = ratio(x01, x01 + unseen)
    return np.stack([size, ratio(x11 + x10, size), p, ratio(x11, x11 + x10) / p], axis=-1)


@quiet
def saturated_loglike(counts: Array, unseen: Array, form: str) -> Array:
    """Return Mtb's profile log likelihood for each stratum: only the tilt depends on N."""
    finite = np.where(np.isinf(unseen), 1e100, np.maximum(unseen, least_unseen(form)))
    loss = two_list_loss(cells(counts), finite, [*cells(counts), finite], form)[0]
    return perfect_loglike(counts[..., None, :]) - loss


def saturated_status(theta: Array, unseen: Array) -> Array:
    """Return the status of `saturated_parameters`."""
    status = chance_status(theta)
    status[..., 0] = np.where(unseen > 0, FREE, BOUND)
    status[..., 3] = np.where(
        np.isfinite(theta[..., 3]), BOUND * (theta[..., 3] == 0), UNDETERMINED
    )
    status[np.isinf(unseen)] = UNDETERMINED
    return status


class _MtbCurves(separable.Curves):
    form = "stirling"

    def __init__(self, counts: Array, gap: Array) -> None:
        self.counts, self.gap = counts.reshape(-1, 3), gap.ravel()
        self.observed = self.counts.sum(-1)

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        counts, gap = self.counts[units], self.gap[units]
        size = self.observed[units] + unseen
        pull = gap * (1 / size + 1 / (counts[..., 2] + unseen))
        return -mtb_curve(counts, unseen, gap), pull + remainder(unseen, 1) - remainder(size, 1)


@dataclass(frozen=True)
class AdjustedMtb(Procedure):
    """Mtb by the adjusted profile likelihood."""

    adjustment: Adjustment
    form: str = "stirling"
    intervals = ("log", "wald", "profile")

    def _balance(
        self, observed: Array, x01: Array, strength: Array, unseen: Array
    ) -> tuple[Array, Array]:
        """Return log(adjustment's pull / curve's rise), zero at the estimate, and its slope."""
        size = observed + unseen
        by_size, by_rest = 1 / size, 1 / (x01 + unseen)
        rise = remainder(size, 1) - remainder(unseen, 1)
        pull = by_size + by_rest
        slope = (remainder(unseen, 2) - remainder(size, 2)) / rise
        slope -= (by_size * by_size + by_rest * by_rest) / pull
        if self.adjustment.delta is None:
            pull *= by_size
            slope -= by_size
        return np.log(strength * pull / rise), slope * unseen

    def _strength(self, counts: Array) -> Array:
        if self.adjustment.delta is None:
            return self.adjustment.k_for(counts)
        return np.full_like(counts[..., 0], 1 - self.adjustment.delta)

    def unseen(self, counts: Array) -> Array:
        """Return the estimate of f0."""
        observed, x01, strength = (
            part.ravel(order="F")
            for part in (counts.sum(-1), counts[..., 2], self._strength(counts))
        )
        unseen = np.where(observed > 0, np.inf, 0.0)
        rows = np.flatnonzero((strength > 0) & (observed > 0))
        observed, x01, strength = observed[rows], x01[rows], strength[rows]
        # The leading term, 1/(12 f0²), gives a start within a few per cent.
        start = observed / 4
        for _ in range(2):
            k = strength if self.adjustment.delta is None else strength * (observed + start)
            ratio_squared = 12 * k * (2 + (observed - x01) / (x01 + start))
            start = observed * (np.sqrt(1 + ratio_squared) + 1) / ratio_squared
        root = find_root(
            lambda at, x: self._balance(observed[at], x01[at], strength[at], np.exp(x)),
            np.clip(np.log(start), _LEAST_LOG + 1, _MOST_LOG - 1),
            np.full(len(rows), _LEAST_LOG),
            np.full(len(rows), _MOST_LOG),
            1e-6,
        )
        unseen[rows] = np.where(root < _LEAST_LOG + 1, 0.0, np.exp(root))
        return unseen.reshape(counts.shape[:-1], order="F")

    @quiet
    def sizes(self, counts: Array) -> Array:
        return counts.sum(-1) + self.unseen(counts)

    @quiet
    def fit(self, counts: Array) -> Fit:
        unseen = self.unseen(counts)
        size = counts.sum(-1) + unseen
        rise = remainder(size, 1) - remainder(unseen, 1)
        bend = remainder(size, 2) / rise
        slope = self._balance(counts.sum(-1), counts[..., 2], self._strength(counts), unseen)[1]

        def nearby(moved: Array) -> Array:
            """Follow the root, to first order, as the counts move."""
            total = moved.sum(-1) + unseen
            pull = self.adjustment.gap(moved, total) * (1 / total + 1 / (moved[..., 2] + unseen))
            balance = pull / rise - bend * (total - size)
            return saturated_parameters(moved, unseen - 1j * balance.imag * unseen / slope)

        slots = column_slots(counts.shape[1], 4)
        theta = saturated_parameters(counts, unseen)
        return Fit(
            pack(theta, slots),
            pack(saturated_status(theta, unseen), slots),
            delta_method(nearby, counts, size, slots),
            counts,
            saturated_loglike(counts, unseen, self.form).sum(-1),
            np.full(len(counts), counts[0].size),
            {"unseen": unseen, "gap": self.adjustment.gap(counts, size)},
        )

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        curves = _MtbCurves(counts, fit.extra["gap"])
        return separable.limits(curves, fit.extra["unseen"], groups, z)


class _MtCurves(StratumCurves):
    """Mt's modified curve, less 2 gap log N and plus 2 k/N.

    The last term has the slope of the adjustment at its fixed point.
    """

    def __init__(self, counts: Array, gap: Array, k: Array) -> None:
        super().__init__(counts, Independent(form="exact"))
        self.gap, self.k = gap.ravel(), k.ravel()

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        loss, slope = super().loss(units, unseen)
        size, gap, k = self.observed[units] + unseen, self.gap[units], self.k[units]
        for only in self.counts[1:].take(units, axis=1):
            loss = loss - 0.5 * np.log((only + unseen) / size)
            slope = slope - 0.5 * (size - unseen - only) / (size * (only + unseen))
        pull = 2 * (gap + k / size) / size
        return loss + 2 * (gap * np.log(size) - k / size), slope + pull


@dataclass(frozen=True, kw_only=True)
class AdjustedMt(Independent):
    """Mt by the adjusted profile likelihood, which at delta = 1 is the modified one."""

    adjustment: Adjustment
    reported_form: str = "stirling"
    form: str = "exact"
    intervals = ("log", "wald", "profile")

    def curves(self, counts: Array, fit: Fit | None = None) -> separable.Curves:
        none = np.zeros(counts.shape[:-1])
        if fit is not None:
            return _MtCurves(counts, fit.extra["gap"], none)
        if self.adjustment.delta is not None:
            return _MtCurves(counts, none + 1 - self.adjustment.delta, none)
        return _MtCurves(counts, none, self.adjustment.k_for(counts))

    def _unseen(self, counts: Array) -> tuple[Array, Array]:
        """With ample overlap, solve for the one root of the slope; otherwise search."""
        k, gap = self.adjustment.k_for(counts), 0.0
        if self.adjustment.delta is not None:
            k, gap = 0 * k, 1 - self.adjustment.delta
        start = self.stirling_unseen(*cells(counts))
        ample = (counts[..., 0] > 10 * (1 + abs(gap)) + k) & (start > 5)
        x11, x10, x01, k = (part[ample] for part in (*cells(counts), k))

        def newton_step(rows: Array, log_unseen: Array) -> tuple[Array, Array]:
            both, first, second, f0 = x11[rows], x10[rows], x01[rows], np.exp(log_unseen)
            size, a, b = both + first + second + f0, first + f0, second + f0
            lack = (first * second - both * f0) / (size * f0)
            slope = np.log1p(lack) + remainder(size, 1) - remainder(f0, 1)
            slope += (1 / a + 1 / b - 1 / f0 - (1 + 4 * (gap + k[rows] / size)) / size) / 2
            return -slope * a * b / (f0 * (both + lack * (size + f0))), np.ones(len(rows))

        guess = np.log(start[ample])
        unseen, converged = np.empty_like(start), np.ones(len(counts), dtype=bool)
        unseen[ample] = np.exp(find_root(newton_step, guess, guess - 5, guess + 5, 1e-9))
        if not ample.all():
            found, settled = super()._unseen(counts[~ample][:, None])
            unseen[~ample] = found[:, 0]
            converged[np.nonzero(~ample)[0][~settled]] = False
        return unseen, converged

    def covariance(self, counts: Array, theta: Array, free: Array) -> tuple[Covariance, Array]:
        # To first order these estimators vary as the maximum likelihood one does.
        return Independent().covariance(counts, theta, free)

    @quiet
    def fit(self, counts: Array) -> Fit:
        fit = super().fit(counts)
        fit.extra["gap"] = self.adjustment.gap(counts, fit.size)
        units = np.arange(fit.size.size).reshape(fit.size.shape)
        unseen = np.maximum(fit.extra["unseen"], least_unseen(self.reported_form))
        plain = Independent(form=self.reported_form).curves(counts)
        fit.loglike = perfect_loglike(counts) - plain.loss_anywhere(units, unseen).sum(-1)
        return fit

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        return (counts[..., 0] == 0) & counts.any(-1) | np.isinf(fit.size)


def mt_curve(counts: Array, unseen: Array, gap: float) -> Array:
    """Return Mt's adjusted log likelihood for one stratum; with no gap, the modified one."""
    curves = _MtCurves(counts, np.array(gap), np.zeros(1))
    loss = curves.loss_anywhere(np.zeros(len(unseen), dtype=int), np.maximum(unseen, 0))
    return np.where(unseen >= 0, perfect_loglike(counts[None]) - loss, -np.inf)
