"""The BBM-DRS loss and its derivatives, with the capture probabilities profiled out."""

import numpy as np

from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.models.two_lists.likelihood import two_list_loss
from capturerecap.models.two_lists.probabilities import (
    Probabilities,
    means_from,
    pooled_probabilities,
    probabilities_given_alpha,
)
from capturerecap.numerics.arrays import Array, ratio
from capturerecap.numerics.factorial import beyond_stirling, least_unseen
from capturerecap.numerics.surface import Slopes
from capturerecap.numerics.tolerances import GUARD, LEAST_EXCESS, RIGID, SQUARE_GUARD, WIDE_GUARD

# With nobody in list 1 alone, f0 + alpha x11 below this is at the corner alpha = f0 = 0.
_AT_CORNER = 1e-4


def pooled_alpha(counts: Array) -> Array:
    """Return the share of list 1 that list 2 also has, over all strata."""
    return ratio(counts[0].sum(0), counts[:2].sum((0, 1)))


class BBMLoss:
    """The loss over free stratum sizes. Counts are held as (cells, strata, tables)."""

    pivot: Array | None = None

    def __init__(self, counts: Array, structure: Structure) -> None:
        self.counts = np.ascontiguousarray(counts.T)
        self.structure = structure
        self.least = least_unseen(structure.form)
        self.observed = self.counts.sum(0)
        self.floor = self.observed + self.least
        self.can_peak_at_zero = structure.form != "stirling"
        if structure.independent is None:
            self.pivot = self.counts[2] + 1

    def unseen(self, tables: Array, excess: Array) -> Array:
        """Return f0 for each stratum."""
        return excess + self.least

    def excess_for(self, tables: Array, unseen: Array) -> Array:
        """Undo `unseen`."""
        return np.maximum(unseen - self.least, LEAST_EXCESS)

    def probabilities(
        self,
        counts: Array,
        unseen: Array,
        alpha: Array,
        sign: Array,
        reference: Array | None = None,
    ) -> tuple[Probabilities, Array, Array]:
        """Return the best probabilities, and the information about c and p.

        The information is infinite for a probability on its bound, and zero for a c
        that moves freely of p. `reference` marks the reference strata when the
        counts are not laid out as (strata, rows).
        """
        x11, x10, x01 = counts
        independent = self.structure.independent
        if independent is None:
            averse = sign < 0
            best, p2, not_p2 = probabilities_given_alpha(x11, x10, x01, unseen, alpha, averse)
        else:
            n1, rest = x11 + x10, x01 + unseen
            lean = x11 * unseen - x10 * x01
            allowed = {"positive": lean > 0, "negative": lean < 0, "either": lean != 0}
            reference = independent[:, None] if reference is None else reference
            free = allowed[self.structure.direction] & ~reference
            apart = (x11 / n1, x10 / n1, x01 / rest, unseen / rest)
            pooled = pooled_probabilities(x11, x10, x01, unseen)
            best = Probabilities(
                *(np.where(free, a, b) for a, b in zip(apart, pooled, strict=True))
            )
        on_c = x11 / (best.c**2 + GUARD) + x10 / (best.not_c**2 + GUARD)
        on_p = x01 / (best.p**2 + GUARD)
        if independent is None:
            if not (p2 * not_p2).all():
                on_c = np.where(np.where(averse, p2, not_p2) == 0, RIGID, on_c)
                on_p = np.where(np.where(averse, not_p2, p2) == 0, RIGID, on_p)
        else:
            on_c = np.where(free, 0.0, on_c)
            on_p = np.where(best.p == 0, RIGID, on_p)
        return best, on_c, on_p

    @staticmethod
    def list_one(counts: Array, unseen: Array) -> tuple[Array, Array]:
        """Return the best p1 and 1 - p1."""
        caught, missed = (counts[0] + counts[1]).sum(0), (counts[2] + unseen).sum(0)
        return ratio(caught, caught + missed), ratio(missed, caught + missed)

    def stratum_loss(
        self, counts: Array, unseen: Array, probabilities: Probabilities, p1: Array, not_p1: Array
    ) -> tuple[Array, Array]:
        """Return each stratum's loss and its slope in f0."""
        size = counts[0] + counts[1] + counts[2] + unseen
        means = means_from(size * p1, size * not_p1, probabilities)
        return two_list_loss(list(counts), unseen, means, self.structure.form)

    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        """Return the loss of the given tables and its derivatives; see `Slopes`."""
        counts = self.counts.take(tables, axis=-1)
        x11, x10, x01 = counts
        unseen = self.unseen(tables, excess)
        observed = x11 + x10 + x01
        size = observed + unseen
        best, on_c, on_p = self.probabilities(counts, unseen, alpha, sign)
        p1, not_p1 = self.list_one(counts, unseen)
        loss, slope = self.stratum_loss(counts, unseen, best, p1, not_p1)
        tied = best.not_p**2 * (on_c + on_p)
        curvature = (observed - unseen * unseen / (tied + WIDE_GUARD)) / (
            size * unseen * (1 + unseen / (tied + WIDE_GUARD))
        )
        curvature = np.where(np.isfinite(curvature), curvature, -1 / size)
        curvature = curvature - beyond_stirling(size, unseen, self.structure.form, 2)
        coupling = p1 / (not_p1 * size.sum(0))
        if self.structure.independent is not None:
            none = np.zeros((2, len(tables)))
            cross = np.zeros_like(slope)
            return Slopes(loss.sum(0), slope, curvature, coupling, cross, none[0], none[1])
        not_p = best.not_p + SQUARE_GUARD
        on_p = on_p + unseen / not_p**2
        weight = on_c / (on_c + on_p)
        score_c = x11 / (best.c + GUARD) - x10 / (best.not_c + GUARD)
        score_p = x01 / (best.p + GUARD) - unseen / not_p
        alpha_slope = sign * (weight * score_p - (1 - weight) * score_c).sum(0)
        cross = -sign * weight / not_p
        if not x10.all():
            # With nobody in list 1 alone, alpha = f0 = 0 is the tip of a cone, where
            # derivatives mislead. Hold alpha there; `Starts` tries the way out.
            tip = (sign > 0) & ((x10 == 0) & (x11 > 0) & (unseen + alpha * x11 < _AT_CORNER)).any(0)
            alpha_slope, cross = np.where(tip, 0.0, alpha_slope), np.where(tip, 0.0, cross)
        return Slopes(
            loss.sum(0), slope, curvature, coupling, cross, alpha_slope, (weight * on_p).sum(0)
        )


class KnownRatioLoss(BBMLoss):
    """The loss over the total, when the strata's shares of it are known."""

    def __init__(self, counts: Array, structure: Structure) -> None:
        super().__init__(counts, structure)
        assert structure.shares is not None
        self.shares = structure.shares[:, None]
        totals = self.floor / self.shares
        self.floor = totals.max(0, keepdims=True)
        self._base = (self.floor - totals) * self.shares + self.least
        if self.pivot is not None:
            self.pivot = (self.pivot + self._base).sum(0, keepdims=True)

    def unseen(self, tables: Array, excess: Array) -> Array:
        return self._base.take(tables, axis=-1) + self.shares * excess

    def excess_for(self, tables: Array, unseen: Array) -> Array:
        return np.maximum((unseen - self._base[:, tables]).sum(0, keepdims=True), 1.0)

    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        at = super().evaluate(tables, excess, alpha, sign)
        return at._replace(
            slope=(self.shares * at.slope).sum(0, keepdims=True),
            curvature=(self.shares**2 * at.curvature).sum(0, keepdims=True),
            cross=(self.shares * at.cross).sum(0, keepdims=True),
        )
