"""The BBM-DRS loss as a `Surface` for the search: its values, its starts and its limit."""

import numpy as np

from capturerecap.models.two_lists.bbm.loss import BBMLoss, KnownRatioLoss, pooled_alpha
from capturerecap.models.two_lists.bbm.starts import KnownRatioStarts, Starts
from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.loss import infinite_size
from capturerecap.numerics.surface import Point, Slopes, Start, Surface
from capturerecap.numerics.surface_search import descend
from capturerecap.numerics.tolerances import EQUAL, LEAST_EXCESS

# At infinity, a stratum absent from list 1 must be large, yet far smaller than 1/p1.
_LARGE = 1e13


class BBMSurface(Surface):
    """The loss of a batch of tables, (tables, strata, cells), under one structure."""

    def __init__(self, counts: Array, structure: Structure) -> None:
        known_ratio = structure.shares is not None
        self.loss = (KnownRatioLoss if known_ratio else BBMLoss)(counts, structure)
        self.starts = (KnownRatioStarts if known_ratio else Starts)(self.loss)
        self.structure, self.floor, self.pivot = structure, self.loss.floor, self.loss.pivot
        self.can_peak_at_zero = self.loss.can_peak_at_zero

    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        return self.loss.evaluate(tables, excess, alpha, sign)

    def other_starts(
        self, tables: Array, point: Point, group: Array | None, first: bool
    ) -> list[Start]:
        return self.starts.others(tables, point, group, first)

    def at_infinity(self, tables: Array, best: Point, group: Array) -> Point:
        # A size is infinite only if p1 = 0, and then p = 0 too: c is zero wherever
        # it cannot exceed p, which one person in both lists rules out.
        counts = self.loss.counts.take(tables, axis=-1)
        independent = self.structure.independent
        if self.structure.direction == "negative":
            possible = counts[0].sum(0) == 0
        elif independent is not None:
            possible = counts[0][independent].sum(0) == 0
        else:
            possible = np.ones(len(tables), dtype=bool)
        sign = self.structure.signs[0]
        alpha = np.minimum(pooled_alpha(counts), 1 - EQUAL) * (sign > 0)
        observed = self.loss.observed[:, tables].sum(0)
        n1 = counts[0] + counts[1]
        large = _LARGE * (observed + 1)
        unseen = np.where(n1 > 0, infinite_size(observed) * n1 / n1.sum(0), large)
        far = Point.at(self.loss.excess_for(tables, unseen), alpha, sign)
        rows = np.flatnonzero(possible)
        if len(rows):
            far.loss[rows] = self.evaluate(tables[rows], *far.take(rows)[:3]).loss
        if self.can_peak_at_zero and self.structure.shares is None:
            # Under these forms a stratum absent from list 1 does better to stay small.
            rows = np.flatnonzero(possible & ~n1.all(0) & (group & (n1 > 0)).any(0))
            if len(rows):
                start = far._replace(excess=np.where(n1 > 0, far.excess, LEAST_EXCESS)).take(rows)
                found = descend(self, tables[rows], start, n1[:, rows] > 0)
                lower = np.flatnonzero(found.loss < far.loss[rows])
                far.put(rows[lower], found.take(lower))
        return far
