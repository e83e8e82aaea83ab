"""Where to start searching the BBM-DRS loss, which can have several local minima."""

import numpy as np

from capturerecap.models.two_lists.bbm.closed_form import model_one_unseen
from capturerecap.models.two_lists.bbm.loss import BBMLoss, pooled_alpha
from capturerecap.models.two_lists.probabilities import unseen_given_alpha
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.surface import Point, Start
from capturerecap.numerics.tolerances import LEAST_EXCESS

# How many strata are moved, one at a time, to or from a local maximum at f0 = 0.
_FLIPS = 6
# A table with a cell below this is sparse, and may have many local maxima.
_SPARSE_CELL = 3
# A table with no cell below this is ample.
_AMPLE_CELL = 10
# Above this loss for each stratum a fit is bad, and may have many local maxima.
_BAD_LOSS = 5
# Above this loss for each stratum a start cannot improve on a good fit.
_FAR_WORSE_LOSS = 8
# A point is in the corner alpha = f0 = 0 if its alpha is below this,
_CORNER_ALPHA = 1e-4
# and its excess below this.
_CORNER_EXCESS = 1e-3
# The way out of that corner: this alpha, and this share of the number observed as f0.
_OUT_OF_CORNER = 1e-3
# An excess below this is at the local maximum f0 = 0.
_AT_ZERO = 0.1
# Keeps odds, or p1, off the point where a stratum's f0 is zero or infinite.
_NUDGE = 1e-9


class Starts:
    """The starts for a loss over free stratum sizes."""

    def __init__(self, loss: BBMLoss) -> None:
        self.loss = loss

    def at(self, tables: Array, odds: Array, alpha: Array | float, sign: Array | float) -> Point:
        """Make a start, just clear of f0 = 0, from the odds of missing list 1 and alpha."""
        x11, x10, x01 = self.loss.counts.take(tables, axis=-1)
        independent, direction = self.loss.structure.independent, self.loss.structure.direction
        if independent is None:
            unseen = unseen_given_alpha(x11, x10, x01, odds, np.asarray(sign * alpha))
        else:
            unseen = model_one_unseen(x11, x10, x01, odds, independent[:, None], direction)
        return Point.at(
            self.loss.excess_for(tables, np.fmax(unseen, self.loss.least + 0.7)), alpha, sign
        )

    def _spread_starts(self, tables: Array) -> list[Start]:
        """Spread starts along the ridge that the pooled table leaves undetermined."""
        x11, x10, x01 = counts = self.loss.counts.take(tables, axis=-1)
        n1 = (x11 + x10).sum(0) + 1
        c, u = (x11.sum(0) + 0.5) / n1, (x01.sum(0) + 0.5) / n1
        everywhere = np.ones(len(tables), dtype=bool)
        sparse = counts.min((0, 1)) < _SPARSE_CELL
        starts = []
        for sign in self.loss.structure.signs:
            below = [(everywhere, c), (everywhere, 0.4 * c), (sparse, 0.05 * c)]
            above = [(everywhere, c), (everywhere, (1 + c) / 2), (everywhere, (9 + c) / 10)]
            if sign == 0:
                choices = [(sparse, p) for _, p in below + above[1:]]
            else:
                choices = below if sign > 0 else above
            for wanted, p in choices:
                starts.append((wanted, self.at(tables, u / p, abs(sign * (c - p)), sign)))
        independent = self.loss.structure.independent
        if (
            self.loss.can_peak_at_zero
            and independent is not None
            and self.loss.structure.direction != "positive"
        ):
            # As p1 rises, free strata reach f0 = 0 in turn, and each may hold a maximum there.
            reached = np.nan_to_num(x01 / (x11 + x10), posinf=0)[~independent]
            for odds in -np.sort(-reached, axis=0)[:_FLIPS]:
                starts.append((odds > 0, self.at(tables, odds + _NUDGE, 0.0, 0.0)))
        return starts

    def _doubtful(self, tables: Array, point: Point) -> Array:
        """Mark the tables that are sparse or badly fitted, where maxima multiply."""
        sparse = self.loss.counts[..., tables].min((0, 1)) < _SPARSE_CELL
        return sparse | (point.loss > _BAD_LOSS * len(self.loss.observed))

    def _nearby_starts(self, tables: Array, point: Point) -> list[Start]:
        """Look either side of a maximum: each stratum that meets a bound can add another."""
        if self.loss.structure.independent is not None:
            return []
        wanted = self._doubtful(tables, point) & (point.alpha > 0)
        if not wanted.any():
            return []
        # Along the ridge c stays put, and p falls as the unseen grow.
        c = pooled_alpha(self.loss.counts[..., tables])
        p, starts = c - point.sign * point.alpha, []
        for factor in (0.6, 1.7):
            alpha = np.clip(point.sign * (c - p / factor), 0, 0.999)
            starts.append((wanted, Point.at(point.excess * factor, alpha, point.sign)))
        return starts

    def _unless_far_worse(self, tables: Array, best: Point, wanted: Array, start: Point) -> Start:
        """Skip a start that is far worse than a fit which is already all but perfect."""
        strata = len(self.loss.observed)
        rows = np.flatnonzero(wanted & (best.loss < strata))
        rows = rows[self.loss.counts[..., tables[rows]].min((0, 1)) >= _AMPLE_CELL]
        if len(rows):
            wanted = wanted.copy()
            wanted[rows] = (
                self.loss.evaluate(tables[rows], *start.take(rows)[:3]).loss
                < _FAR_WORSE_LOSS * strata
            )
        return wanted, start

    def _gain(self, tables: Array, point: Point, other: Array) -> Array:
        """Return what each stratum gains by taking the `other` excess, at fixed p1 and alpha."""
        counts = self.loss.counts.take(tables, axis=-1)
        here, there = self.loss.unseen(tables, point.excess), self.loss.unseen(tables, other)
        p1, not_p1 = self.loss.list_one(counts, here)
        losses = [
            self.loss.stratum_loss(
                counts,
                f0,
                self.loss.probabilities(counts, f0, point.alpha, point.sign)[0],
                p1,
                not_p1,
            )[0]
            for f0 in (here, there)
        ]
        return np.nan_to_num(losses[0] - losses[1], nan=-np.inf)

    def _flipped_starts(self, tables: Array, point: Point, singly: bool) -> list[Start]:
        """Move strata to or from f0 = 0, where the other forms of log N! may peak."""
        counts = self.loss.counts.take(tables, axis=-1)
        p1, not_p1 = self.loss.list_one(counts, self.loss.unseen(tables, point.excess))
        inner = self.at(tables, not_p1 / (p1 + _NUDGE), point.alpha, point.sign).excess
        other = np.where(point.excess < _AT_ZERO, inner, LEAST_EXCESS)
        gain = self._gain(tables, point, other)
        # Only terms of order log N favour f0 = 0: a stratum far from there stays put.
        plausible = gain > -3 * np.log(self.loss.floor[:, tables] + 2)
        moves = [gain > 0, plausible & (other == LEAST_EXCESS), plausible & (other > LEAST_EXCESS)]
        starts = [(move.sum(0) > singly, move) for move in moves]
        if singly:
            rank = np.argsort(np.argsort(-gain, axis=0), axis=0)
            moves = [plausible & (rank == place) for place in range(min(_FLIPS, len(gain)))]
            starts += [(move.any(0), move) for move in moves]
        return [
            (wanted, point._replace(excess=np.where(move, other, point.excess)))
            for wanted, move in starts
        ]

    def others(self, tables: Array, point: Point, group: Array | None, first: bool) -> list[Start]:
        """List the starts worth trying beside `point`; see `Surface.other_starts`."""
        spread = self._spread_starts(tables) if first else []
        # If list 2 adds nobody, p1 = 1 fits perfectly, at a corner no descent reaches.
        complete = ~self.loss.counts[2][:, tables].any(0) & first
        starts = [
            *spread,
            (complete, Point.at(0 * point.excess, 0.0, self.loss.structure.signs[0])),
        ]
        if self.loss.structure.independent is None:
            # The corner alpha = f0 = 0 can be left only by raising both at once.
            cornered = (point.alpha < _CORNER_ALPHA) & (point.excess < _CORNER_EXCESS).any(0)
            excess = np.maximum(point.excess, _OUT_OF_CORNER * self.loss.floor[:, tables])
            for sign in self.loss.structure.signs:
                starts.append((cornered, Point.at(excess, _OUT_OF_CORNER, sign)))
        if self.loss.can_peak_at_zero:
            starts += self._flipped_starts(tables, point, singly=True)
            for wanted, start in spread:
                if wanted.any():
                    flipped = self._flipped_starts(tables, start, singly=False)
                    starts += [(wanted & also, moved) for also, moved in flipped]
        if group is None:
            starts += self._nearby_starts(tables, point)
            return [self._unless_far_worse(tables, point, *start) for start in starts]
        return starts


class KnownRatioStarts(Starts):
    """The starts for a loss over the total."""

    def _nearby_starts(self, tables: Array, point: Point) -> list[Start]:
        wanted, floor = self._doubtful(tables, point), self.loss.floor[:, tables]
        return [(wanted, point._replace(excess=floor * share)) for share in (0.02, 0.1, 0.5)]

    def _flipped_starts(self, tables: Array, point: Point, singly: bool) -> list[Start]:
        other = np.where(
            point.excess < _AT_ZERO, 0.1 * self.loss.floor[:, tables] + 1, LEAST_EXCESS
        )
        return [(np.full(len(tables), singly), point._replace(excess=other))]
