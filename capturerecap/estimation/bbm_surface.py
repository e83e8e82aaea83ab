"""The BBM-DRS loss with the capture probabilities profiled out, and where to search it."""

from dataclasses import dataclass

import numpy as np

from capturerecap.estimation.arrays import Array, ratio
from capturerecap.estimation.dependent import (
    Chances,
    chances_given_alpha,
    means_from,
    pooled_chances,
    unseen_given_alpha,
)
from capturerecap.estimation.factorial import least_unseen, tilt
from capturerecap.estimation.likelihood import horizon, two_list_loss
from capturerecap.estimation.newton import TINY, Point, Slopes, Start, Surface, descend

# How many strata are moved, one at a time, to or from a local maximum at f0 = 0.
_FLIPS = 6


@dataclass(frozen=True)
class Structure:
    """What a BBM assumes.

    `independent` marks Model I's reference strata and is None for Model II.
    `shares` are the strata's known shares of the total, if any.
    """

    independent: Array | None
    direction: str = "positive"
    shares: Array | None = None
    form: str = "stirling"

    @property
    def signs(self) -> tuple[float, ...]:
        """Return the signs to search for a shared alpha; 0 where there is none."""
        if self.independent is not None:
            return (0.0,)
        return {"positive": (1.0,), "negative": (-1.0,), "either": (1.0, -1.0)}[self.direction]


def model_one_unseen(
    x11: Array, x10: Array, x01: Array, odds: Array, independent: Array, direction: str
) -> Array:
    """Return Model I's best Stirling f0, given the odds of missing list 1."""
    tied, free = x10 * odds, (x11 + x10) * odds - x01
    if direction == "positive":
        free = np.maximum(free, tied)
    else:
        free = np.clip(free, 0, tied if direction == "negative" else None)
    return np.where(independent, tied, free)


def pooled_alpha(counts: Array) -> Array:
    """Return the share of list 1 that list 2 also has, over all strata."""
    return ratio(counts[0].sum(0), counts[:2].sum((0, 1)))


class BBMSurface(Surface):
    """The loss over free stratum sizes."""

    def __init__(self, counts: Array, structure: Structure) -> None:
        self.counts = np.ascontiguousarray(counts.T)
        self.structure = structure
        self.least = least_unseen(structure.form)
        self.observed = self.counts.sum(0)
        self.floor = self.observed + self.least
        self.tilted = structure.form != "stirling"
        if structure.independent is None:
            self.pivot = self.counts[2] + 1

    def unseen(self, tables: Array, excess: Array) -> Array:
        """Return f0 for each stratum."""
        return excess + self.least

    def _excess_for(self, tables: Array, unseen: Array) -> Array:
        return np.maximum(unseen - self.least, TINY)

    def chances(
        self,
        counts: Array,
        unseen: Array,
        alpha: Array,
        sign: Array,
        reference: Array | None = None,
    ) -> tuple[Chances, Array, Array]:
        """Return the best chances, and the information that ties down c and p.

        The information is infinite for a chance on its bound, and zero for a c
        that moves freely of p. `reference` marks the reference strata when the
        counts are not laid out as (strata, rows).
        """
        x11, x10, x01 = counts
        independent = self.structure.independent
        if independent is None:
            averse = sign < 0
            best, p2, not_p2 = chances_given_alpha(x11, x10, x01, unseen, alpha, averse)
        else:
            n1, rest = x11 + x10, x01 + unseen
            lean = x11 * unseen - x10 * x01
            allowed = {"positive": lean > 0, "negative": lean < 0, "either": lean != 0}
            reference = independent[:, None] if reference is None else reference
            free = allowed[self.structure.direction] & ~reference
            apart = (x11 / n1, x10 / n1, x01 / rest, unseen / rest)
            pooled = pooled_chances(x11, x10, x01, unseen)
            best = Chances(*(np.where(free, a, b) for a, b in zip(apart, pooled, strict=True)))
        on_c = x11 / (best.c**2 + 1e-300) + x10 / (best.not_c**2 + 1e-300)
        on_p = x01 / (best.p**2 + 1e-300)
        if independent is None:
            if not (p2 * not_p2).all():
                on_c = np.where(np.where(averse, p2, not_p2) == 0, 1e150, on_c)
                on_p = np.where(np.where(averse, not_p2, p2) == 0, 1e150, on_p)
        else:
            on_c = np.where(free, 0.0, on_c)
            on_p = np.where(best.p == 0, 1e150, on_p)
        return best, on_c, on_p

    @staticmethod
    def list_one(counts: Array, unseen: Array) -> tuple[Array, Array]:
        """Return the best p1 and 1 - p1."""
        caught, missed = (counts[0] + counts[1]).sum(0), (counts[2] + unseen).sum(0)
        return ratio(caught, caught + missed), ratio(missed, caught + missed)

    def stratum_loss(
        self, counts: Array, unseen: Array, chances: Chances, p1: Array, not_p1: Array
    ) -> tuple[Array, Array]:
        """Return each stratum's loss and its slope in f0."""
        size = counts[0] + counts[1] + counts[2] + unseen
        means = means_from(size * p1, size * not_p1, chances)
        return two_list_loss(list(counts), unseen, means, self.structure.form)

    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        counts = self.counts.take(tables, axis=-1)
        x11, x10, x01 = counts
        unseen = self.unseen(tables, excess)
        observed = x11 + x10 + x01
        size = observed + unseen
        best, on_c, on_p = self.chances(counts, unseen, alpha, sign)
        p1, not_p1 = self.list_one(counts, unseen)
        loss, slope = self.stratum_loss(counts, unseen, best, p1, not_p1)
        tied = best.not_p**2 * (on_c + on_p)
        curvature = (observed - unseen * unseen / (tied + 1e-200)) / (
            size * unseen * (1 + unseen / (tied + 1e-200))
        )
        curvature = np.where(np.isfinite(curvature), curvature, -1 / size)
        curvature = curvature - tilt(size, unseen, self.structure.form, 2)
        coupling = p1 / (not_p1 * size.sum(0))
        if self.structure.independent is not None:
            none = np.zeros((2, len(tables)))
            cross = np.zeros_like(slope)
            return Slopes(loss.sum(0), slope, curvature, coupling, cross, none[0], none[1])
        not_p = best.not_p + 1e-150
        on_p = on_p + unseen / not_p**2
        weight = on_c / (on_c + on_p)
        score_c = x11 / (best.c + 1e-300) - x10 / (best.not_c + 1e-300)
        score_p = x01 / (best.p + 1e-300) - unseen / not_p
        alpha_slope = sign * (weight * score_p - (1 - weight) * score_c).sum(0)
        cross = -sign * weight / not_p
        if not x10.all():
            # With nobody in list 1 alone, alpha = f0 = 0 is the tip of a cone, where
            # derivatives mislead. Hold alpha there; `other_starts` tries the way out.
            tip = (sign > 0) & ((x10 == 0) & (x11 > 0) & (unseen + alpha * x11 < 1e-4)).any(0)
            alpha_slope, cross = np.where(tip, 0.0, alpha_slope), np.where(tip, 0.0, cross)
        return Slopes(
            loss.sum(0), slope, curvature, coupling, cross, alpha_slope, (weight * on_p).sum(0)
        )

    def start_at(
        self, tables: Array, odds: Array, alpha: Array | float, sign: Array | float
    ) -> Point:
        """Make a start, just clear of f0 = 0, from the odds of missing list 1 and alpha."""
        x11, x10, x01 = self.counts.take(tables, axis=-1)
        independent, direction = self.structure.independent, self.structure.direction
        if independent is None:
            unseen = unseen_given_alpha(x11, x10, x01, odds, np.asarray(sign * alpha))
        else:
            unseen = model_one_unseen(x11, x10, x01, odds, independent[:, None], direction)
        return Point.at(self._excess_for(tables, np.fmax(unseen, self.least + 0.7)), alpha, sign)

    def _spread_starts(self, tables: Array) -> list[Start]:
        """Spread starts along the ridge that the pooled table leaves undetermined."""
        x11, x10, x01 = counts = self.counts.take(tables, axis=-1)
        n1 = (x11 + x10).sum(0) + 1
        c, u = (x11.sum(0) + 0.5) / n1, (x01.sum(0) + 0.5) / n1
        everywhere = np.ones(len(tables), dtype=bool)
        sparse = counts.min((0, 1)) < 3
        starts = []
        for sign in self.structure.signs:
            below = [(everywhere, c), (everywhere, 0.4 * c), (sparse, 0.05 * c)]
            above = [(everywhere, c), (everywhere, (1 + c) / 2), (everywhere, (9 + c) / 10)]
            if sign == 0:
                choices = [(sparse, p) for _, p in below + above[1:]]
            else:
                choices = below if sign > 0 else above
            for wanted, p in choices:
                starts.append((wanted, self.start_at(tables, u / p, abs(sign * (c - p)), sign)))
        independent = self.structure.independent
        if self.tilted and independent is not None and self.structure.direction != "positive":
            # As p1 rises, free strata reach f0 = 0 in turn, and each may hold a maximum there.
            reached = np.nan_to_num(x01 / (x11 + x10), posinf=0)[~independent]
            for odds in -np.sort(-reached, axis=0)[:_FLIPS]:
                starts.append((odds > 0, self.start_at(tables, odds + 1e-9, 0.0, 0.0)))
        return starts

    def _doubtful(self, tables: Array, point: Point) -> Array:
        """Mark the tables that are sparse or badly fitted, where maxima multiply."""
        sparse = self.counts[..., tables].min((0, 1)) < 3
        return sparse | (point.loss > 5 * len(self.observed))

    def _nearby_starts(self, tables: Array, point: Point) -> list[Start]:
        """Look either side of a maximum: each stratum that meets a bound can add another."""
        if self.structure.independent is not None:
            return []
        wanted = self._doubtful(tables, point) & (point.alpha > 0)
        if not wanted.any():
            return []
        # Along the ridge c stays put, and p falls as the unseen grow.
        c = pooled_alpha(self.counts[..., tables])
        p, starts = c - point.sign * point.alpha, []
        for factor in (0.6, 1.7):
            alpha = np.clip(point.sign * (c - p / factor), 0, 0.999)
            starts.append((wanted, Point.at(point.excess * factor, alpha, point.sign)))
        return starts

    def _unless_hopeless(self, tables: Array, best: Point, wanted: Array, start: Point) -> Start:
        """Skip a start that is far worse than a fit which is already all but perfect."""
        strata = len(self.observed)
        rows = np.flatnonzero(wanted & (best.loss < strata))
        rows = rows[self.counts[..., tables[rows]].min((0, 1)) >= 10]
        if len(rows):
            wanted = wanted.copy()
            wanted[rows] = self.evaluate(tables[rows], *start.take(rows)[:3]).loss < 8 * strata
        return wanted, start

    def _gain(self, tables: Array, point: Point, other: Array) -> Array:
        """Return what each stratum gains by taking the `other` excess, at fixed p1 and alpha."""
        counts = self.counts.take(tables, axis=-1)
        here, there = self.unseen(tables, point.excess), self.unseen(tables, other)
        p1, not_p1 = self.list_one(counts, here)
        losses = [
            self.stratum_loss(
                counts, f0, self.chances(counts, f0, point.alpha, point.sign)[0], p1, not_p1
            )[0]
            for f0 in (here, there)
        ]
        return np.nan_to_num(losses[0] - losses[1], nan=-np.inf)

    def _flipped_starts(self, tables: Array, point: Point, singly: bool) -> list[Start]:
        """Move strata to or from f0 = 0, where the tilted forms have a local maximum."""
        counts = self.counts.take(tables, axis=-1)
        p1, not_p1 = self.list_one(counts, self.unseen(tables, point.excess))
        inner = self.start_at(tables, not_p1 / (p1 + 1e-9), point.alpha, point.sign).excess
        other = np.where(point.excess < 0.1, inner, TINY)
        gain = self._gain(tables, point, other)
        # Only the tilt, of order log N, can favour f0 = 0: a stratum far from there stays put.
        plausible = gain > -3 * np.log(self.floor[:, tables] + 2)
        moves = [gain > 0, plausible & (other == TINY), plausible & (other > TINY)]
        starts = [(move.sum(0) > singly, move) for move in moves]
        if singly:
            rank = np.argsort(np.argsort(-gain, axis=0), axis=0)
            moves = [plausible & (rank == place) for place in range(min(_FLIPS, len(gain)))]
            starts += [(move.any(0), move) for move in moves]
        return [
            (wanted, point._replace(excess=np.where(move, other, point.excess)))
            for wanted, move in starts
        ]

    def other_starts(
        self, tables: Array, point: Point, group: Array | None, first: bool
    ) -> list[Start]:
        spread = self._spread_starts(tables) if first else []
        # If list 2 adds nobody, p1 = 1 fits perfectly, at a corner no descent reaches.
        complete = ~self.counts[2][:, tables].any(0) & first
        starts = [*spread, (complete, Point.at(0 * point.excess, 0.0, self.structure.signs[0]))]
        if self.structure.independent is None:
            # The corner alpha = f0 = 0 can be left only by raising both at once.
            cornered = (point.alpha < 1e-4) & (point.excess < 1e-3).any(0)
            excess = np.maximum(point.excess, 1e-3 * self.floor[:, tables])
            for sign in self.structure.signs:
                starts.append((cornered, Point.at(excess, 1e-3, sign)))
        if self.tilted:
            starts += self._flipped_starts(tables, point, singly=True)
            for wanted, start in spread:
                if wanted.any():
                    flipped = self._flipped_starts(tables, start, singly=False)
                    starts += [(wanted & also, moved) for also, moved in flipped]
        if group is None:
            starts += self._nearby_starts(tables, point)
            return [self._unless_hopeless(tables, point, *start) for start in starts]
        return starts

    def at_horizon(self, tables: Array, best: Point, group: Array) -> Point:
        # A size is infinite only if p1 = 0, and then p = 0 too: c is zero wherever
        # it cannot exceed p, which one person in both lists rules out.
        counts = self.counts.take(tables, axis=-1)
        independent = self.structure.independent
        if self.structure.direction == "negative":
            possible = counts[0].sum(0) == 0
        elif independent is not None:
            possible = counts[0][independent].sum(0) == 0
        else:
            possible = np.ones(len(tables), dtype=bool)
        sign = self.structure.signs[0]
        alpha = np.minimum(pooled_alpha(counts), 1 - 1e-12) * (sign > 0)
        observed = self.observed[:, tables].sum(0)
        n1 = counts[0] + counts[1]
        # A stratum absent from list 1 must be large, yet far smaller than 1/p1.
        large = 1e13 * (observed + 1)
        unseen = np.where(n1 > 0, horizon(observed) * n1 / n1.sum(0), large)
        far = Point.at(self._excess_for(tables, unseen), alpha, sign)
        rows = np.flatnonzero(possible)
        if len(rows):
            far.loss[rows] = self.evaluate(tables[rows], *far.take(rows)[:3]).loss
        if self.tilted and self.structure.shares is None:
            # Under a tilt such a stratum does better to stay small.
            rows = np.flatnonzero(possible & ~n1.all(0) & (group & (n1 > 0)).any(0))
            if len(rows):
                start = far._replace(excess=np.where(n1 > 0, far.excess, TINY)).take(rows)
                found = descend(self, tables[rows], start, n1[:, rows] > 0)
                lower = np.flatnonzero(found.loss < far.loss[rows])
                far.put(rows[lower], found.take(lower))
        return far


class KnownRatioSurface(BBMSurface):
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

    def _excess_for(self, tables: Array, unseen: Array) -> Array:
        return np.maximum((unseen - self._base[:, tables]).sum(0, keepdims=True), 1.0)

    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        at = super().evaluate(tables, excess, alpha, sign)
        return at._replace(
            slope=(self.shares * at.slope).sum(0, keepdims=True),
            curvature=(self.shares**2 * at.curvature).sum(0, keepdims=True),
            cross=(self.shares * at.cross).sum(0, keepdims=True),
        )

    def _nearby_starts(self, tables: Array, point: Point) -> list[Start]:
        wanted, floor = self._doubtful(tables, point), self.floor[:, tables]
        return [(wanted, point._replace(excess=floor * share)) for share in (0.02, 0.1, 0.5)]

    def _flipped_starts(self, tables: Array, point: Point, singly: bool) -> list[Start]:
        other = np.where(point.excess < 0.1, 0.1 * self.floor[:, tables] + 1, TINY)
        return [(np.full(len(tables), singly), point._replace(excess=other))]


def surface_for(counts: Array, structure: Structure) -> BBMSurface:
    """Return the loss surface of a batch of tables."""
    kind = BBMSurface if structure.shares is None else KnownRatioSurface
    return kind(counts, structure)
