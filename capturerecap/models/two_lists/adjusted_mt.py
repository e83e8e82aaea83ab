"""Mt by Chatterjee and Mukherjee's modified (their Result 1) and adjusted profile likelihoods."""

from dataclasses import dataclass

import numpy as np

from capturerecap.fitting.fit import Fit
from capturerecap.models.two_lists.adjustment import Adjustment
from capturerecap.models.two_lists.one_stratum import Independent, StratumCurves
from capturerecap.numerics import separable
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, required
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.factorial import least_unseen, remainder
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.profile import CURVE_REACH
from capturerecap.numerics.roots import find_root

# Newton's method stops when its step in log f0 is below this.
_TOLERANCE = 1e-9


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

    def maximum_likelihood(self) -> Independent:
        return Independent()

    def solver(self, counts: Array) -> str:
        return "newton"

    def curves(self, counts: Array, fit: Fit | None = None) -> separable.Curves:
        none = np.zeros(counts.shape[:-1])
        if fit is not None:
            return _MtCurves(counts, self.adjustment.gap(counts, fit.size), none)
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
        unseen[ample] = np.exp(find_root(newton_step, guess, guess - 5, guess + 5, _TOLERANCE))
        if not ample.all():
            found, settled = super()._unseen(counts[~ample][:, None])
            unseen[~ample] = found[:, 0]
            converged[np.nonzero(~ample)[0][~settled]] = False
        return unseen, converged

    def covariance(self, counts: Array, theta: Array, free: Array) -> tuple[Covariance, Array]:
        # To first order these estimators vary as the maximum likelihood one does.
        return Independent().covariance(counts, theta, free)

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        fit = super().fit(counts)
        units = np.arange(fit.size.size).reshape(fit.size.shape)
        unseen = np.maximum(required(fit.unseen), least_unseen(self.reported_form))
        plain = Independent(form=self.reported_form).curves(counts)
        fit.loglike = perfect_loglike(counts) - plain.loss_anywhere(units, unseen).sum(-1)
        return fit

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        return (counts[..., 0] == 0) & counts.any(-1) | np.isinf(fit.size)


class MtCurve:
    """The modified and adjusted curves of one stratum; see `StratumCurve`."""

    for_mtb = False

    def span(self, cells: Array, adjustment: Adjustment) -> tuple[float, float]:
        counts, plain = cells[None, None], Independent()
        lower, upper = plain.profile_limits(counts, plain.fit(counts), [np.array([0])], CURVE_REACH)
        return lower[0, 0], upper[0, 0]

    @ignore_float_errors
    def values(self, cells: Array, unseen: Array, kind: str, adjustment: Adjustment) -> Array:
        counts, gap = cells[None, None], np.zeros(1)
        if kind == "adjusted":
            gap = adjustment.gap(counts, AdjustedMt(adjustment=adjustment).sizes(counts))
        curves = _MtCurves(cells, gap, np.zeros(1))
        loss = curves.loss_anywhere(np.zeros(len(unseen), dtype=int), np.maximum(unseen, 0))
        return np.where(unseen >= 0, perfect_loglike(cells[None]) - loss, -np.inf)
