"""Find the best log-linear models for a table: exactly if possible, or by local search."""

import heapq
import itertools

import numpy as np

from capturerecap.models.many_lists.loglinear.candidates import Candidates, CandidateTerms
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.progress import with_progress

#: Up to this many models, all are fitted and kept.
ALL_KEPT = 1100
# The search is exact up to this many models, which is all models of pairs of six lists.
_EXACT_UP_TO = 2**15
# The same with shared terms, whose fits cost more.
_EXACT_SHARED_UP_TO = 2**13
# A model this far behind the best has under a 100,000th of its weight.
_WINDOW = 23
# One this far behind may tie with it.
_TIE = 1e-5
# How many of the cheapest changes the local search tries in pairs.
_PAIRED = 12
# How many models around the best it then fits.
_NEIGHBOURHOOD = 400
# With more cells than this it makes do with fewer starts.
_MANY_CELLS = 2**9
# Two scores that differ by less are equal but for rounding.
_LEAST_GAIN = 1e-8


def hierarchies(candidates: CandidateTerms, most: int) -> Array | None:
    """Return every choice that has the parts of each of its terms; None if there are too many."""
    chosen = np.zeros((1, len(candidates.terms)), dtype=bool)
    for term, parts in enumerate(candidates.needs & ~np.eye(len(candidates.terms), dtype=bool)):
        added = chosen[chosen[:, parts].all(1)]
        added[:, term] = True
        chosen = added if candidates.required[term] else np.concatenate([chosen, added])
        if len(chosen) > most:
            return None
    return chosen


class Search:
    """A search on one table, which remembers every model that it has fitted."""

    def __init__(self, candidates: CandidateTerms, counts: Array, best_only: bool = False) -> None:
        self.candidates, self.counts = candidates, counts[None]
        #: How far behind the best a model may be, and still be wanted.
        self.window = _TIE if best_only else _WINDOW
        self.fits: list[Candidates] = []
        self.known: dict[bytes, tuple[float, float]] = {}

    def scored(self, chosen: Array) -> Array:
        """Return the models' scores and deviances: inf and 0 for one that is not identified."""
        keys = [row.tobytes() for row in chosen]
        new = chosen[list({key: i for i, key in enumerate(keys) if key not in self.known}.values())]
        self.known |= {row.tobytes(): (np.inf, 0.0) for row in new}
        new = new[self.candidates.identified(new)]
        if len(new):
            fit = self.candidates.fit(self.counts, np.zeros(len(new), dtype=int), new)
            self.fits.append(fit)
            self.known |= {
                x.tobytes(): (s, 2 * d) for x, s, d in zip(new, fit.score, fit.loss, strict=True)
            }
        return np.array([self.known[key] for key in keys]).reshape(-1, 2).T

    def _changed(self, model: Array, changes: Array) -> Array:
        """Flip the terms marked in each row. A term comes with its parts, and goes with any."""
        needs = self.candidates.needs
        return (model | (changes & ~model) @ needs) & ~(
            (changes & model) @ needs.T
        ) | self.candidates.required

    def _costs(self, model: Array) -> tuple[Array, Array]:
        """Return the single changes, the cheapest first, and what each adds to the score."""
        changes = np.eye(len(model), dtype=bool)[~self.candidates.required]
        costs = self.scored(self._changed(model, changes))[0] - self.scored(model[None])[0]
        order = np.argsort(costs, kind="stable")
        return changes[order], costs[order]

    def descend(self, model: Array) -> None:
        """Improve on a model until no addition, removal or pair of them (as a swap) helps."""
        while np.isfinite(score := self.scored(model[None])[0, 0]):
            changes, costs = self._costs(model)
            helpful = int((costs < -_LEAST_GAIN).sum())
            if helpful:
                # Several changes at once save most of the steps.
                counts = np.unique(np.minimum(2 ** np.arange(helpful.bit_length() + 1), helpful))
                tried = np.logical_or.accumulate(changes)[counts - 1]
            else:
                paired = _PAIRED if self.candidates.cells > _MANY_CELLS else 2 * _PAIRED
                pairs = [a | b for a, b in itertools.combinations(changes[:paired], 2)]
                tried = np.array([*changes[:1], *pairs])
            models = self._changed(model, tried.reshape(-1, len(model)))
            scores = self.scored(models)[0]
            if not (scores < score - _LEAST_GAIN).any():
                return
            model = models[scores.argmin()]

    def _best(self) -> Array:
        return np.frombuffer(min(self.known, key=self.known.__getitem__), dtype=bool)

    def _surround(self, model: Array) -> None:
        """Fit the models around one that would be best if the costs of changes simply added."""
        changes, costs = self._costs(model)
        heap: list[tuple[float, tuple[int, ...]]] = [(costs[0], (0,))]
        found: list[Array] = []
        while heap and len(found) < _NEIGHBOURHOOD and heap[0][0] < _WINDOW:
            cost, members = heapq.heappop(heap)
            found.append(np.any(changes[list(members)], axis=0))
            if (last := members[-1] + 1) < len(costs):
                heapq.heappush(heap, (cost + costs[last], (*members, last)))
                heapq.heappush(heap, (cost + costs[last] - costs[last - 1], (*members[:-1], last)))
        self.scored(self._changed(model, np.array(found, dtype=bool).reshape(-1, len(model))))

    def locally(self) -> None:
        """Descend from no terms, all, and seeded random choices; then fit around the best."""
        required, rng = self.candidates.required, np.random.default_rng(0)
        # The share of the terms that each start has.
        shares = [0, 1, 0.3]
        if self.candidates.cells <= _MANY_CELLS:
            shares += [0.3, 0.5, 0.7] * 3
        for share in with_progress(shares, len(shares), "Starts of the search"):
            self.descend(
                self._changed(required, rng.random((1, len(required))) < share)[0] | required
            )
        best = None
        while best is None or (best != self._best()).any():
            best = self._best()
            self.descend(best)
            self._surround(best)

    def exactly(self, models: Array) -> None:
        """Fit all the `models` that could be near the best, from the largest down.

        A model's deviance is at least that of any model that contains it.
        """
        if len(models) <= ALL_KEPT:
            self.scored(models)
            return
        self.descend(self.candidates.required)
        bits = 1 << np.arange(models.shape[1])
        models = models[np.argsort(models @ bits)]
        codes, floor, terms = models @ bits, np.zeros(len(models)), models.sum(1)
        charge = self.candidates.penalty(self.counts) * self.candidates.fewest_parameters(models)
        levels = np.unique(terms)[::-1]
        for level in with_progress(levels, len(levels), "Sizes of model"):
            rows = np.flatnonzero(terms == level)
            larger = np.minimum(np.searchsorted(codes, codes[rows, None] | bits), len(codes) - 1)
            floor[rows] = np.where(codes[larger] == codes[rows, None] | bits, floor[larger], 0).max(
                1
            )
            rows = rows[floor[rows] + charge[rows] < min(self.known.values())[0] + self.window]
            floor[rows] = np.maximum(floor[rows], self.scored(models[rows])[1])

    @ignore_float_errors
    def run(self) -> tuple[Candidates | None, bool]:
        """Return the good models, if any is identified, and whether the search was exact."""
        models = hierarchies(
            self.candidates, _EXACT_UP_TO if self.candidates.shared is None else _EXACT_SHARED_UP_TO
        )
        if models is None:
            self.locally()
        else:
            self.exactly(models)
        if not self.fits:
            return None, True
        fits = Candidates.joined(self.fits)
        everything = models is not None and len(models) <= ALL_KEPT
        near = everything | (fits.score < fits.score.min() + self.window)
        return fits.take(np.flatnonzero(near)), models is not None
