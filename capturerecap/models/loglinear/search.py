"""Choose among log-linear models by an information criterion."""

import dataclasses
import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capturerecap.models.loglinear.existence import is_null
from capturerecap.models.loglinear.likelihood import Term, Terms
from capturerecap.models.loglinear.maximum_likelihood import unseen_and_variance
from capturerecap.models.loglinear.poisson import fit_bounded
from capturerecap.numerics.arrays import Array, quiet, slices

EXHAUSTIVE_LISTS = 4
# A step must lower the criterion by more than this.
_LEAST_GAIN = 1e-8


class Candidates(NamedTuple):
    """Fits of models to tables, one pair a row; `chosen` marks the model's interactions."""

    tables: Array
    chosen: Array
    size: Array
    variance: Array
    loss: Array
    k_params: Array
    score: Array


@functools.cache
def _hierarchies(interactions: tuple[Term, ...]) -> Array:
    """Return every choice of `interactions` that has the parts of each term it has."""
    chosen = np.array(list(itertools.product([False, True], repeat=len(interactions))), dtype=bool)
    for (i, part), (j, whole) in itertools.product(enumerate(interactions), repeat=2):
        if set(part) < set(whole):
            chosen = chosen[chosen[:, i] | ~chosen[:, j]]
    return chosen


@dataclass(frozen=True)
class Search:
    """The models that contain `base`: all hierarchical ones, or with many lists, pairs stepwise."""

    base: Terms
    criterion: str

    @property
    def exhaustive(self) -> bool:
        """Tell whether every model is tried."""
        return self.base.lists <= EXHAUSTIVE_LISTS

    @functools.cached_property
    def widest(self) -> Terms:
        """Return the model with every interaction on offer."""
        lists = self.base.lists
        orders = range(2, lists if self.exhaustive else 3)
        offered = {term for order in orders for term in itertools.combinations(range(lists), order)}
        ordered = sorted(offered | set(self.base.interactions), key=lambda term: (len(term), term))
        return dataclasses.replace(self.base, interactions=tuple(ordered))

    @functools.cached_property
    def _design(self) -> Array:
        return self.widest.design[:-1]

    @functools.cached_property
    def _required(self) -> Array:
        return np.array(
            [term in self.base.interactions for term in self.widest.interactions], dtype=bool
        )

    def _columns(self, chosen: Array) -> Array:
        columns = np.ones((len(chosen), self._design.shape[1]), dtype=bool)
        columns[:, self.widest.first_interaction :][:, : chosen.shape[1]] = chosen
        return columns

    def _identified(self, chosen: Array) -> Array:
        """Tell which models have independent columns; a heterogeneity term can repeat others."""
        if self.base.heterogeneity is None:
            return np.ones(len(chosen), dtype=bool)
        design, columns = self._design / self._design.max(0), self._columns(chosen)
        gram = (design.T @ design) * (columns[:, :, None] & columns[:, None, :])
        return ~is_null(np.linalg.eigvalsh(gram + np.eye(design.shape[1]) * ~columns[:, None])).any(
            -1
        )

    def _fit(self, counts: Array, tables: Array, chosen: Array) -> Candidates:
        _, strata, cells = counts.shape
        bounded = self.widest.bounded(self._design.shape[1])
        parts = []
        for piece in slices(len(tables), strata * max(cells, len(bounded) ** 2), 2**20):
            kept = self._identified(chosen[piece])
            rows, models = tables[piece][kept], chosen[piece][kept]
            if not len(rows):
                continue
            units = counts[rows].reshape(-1, cells)
            fit = fit_bounded(
                self._design, units, np.repeat(self._columns(models), strata, 0), bounded
            )
            observed = units.sum(-1)
            unseen, variance = unseen_and_variance(fit, observed)
            size, variance, loss, k_params, observed = (
                part.reshape(-1, strata)
                for part in (observed + unseen, variance, fit.loss, fit.columns.sum(-1), observed)
            )
            loss, k_params = loss.sum(-1), k_params.sum(-1)
            penalty = 2 if self.criterion == "aic" else np.log(np.maximum(observed.sum(-1), 1))
            parts.append(
                (rows, models, size, variance, loss, k_params, 2 * loss + penalty * k_params)
            )
        return _joined(parts)

    def _stepwise(self, counts: Array) -> Candidates:
        tables = np.arange(len(counts))
        current = _best(self._fit(counts, tables, np.tile(self._required, (len(tables), 1))))
        visited, moves = [current], np.eye(len(self._required), dtype=bool)[~self._required]
        while len(current.tables) and len(moves):
            neighbours = (moves[:, None, :] ^ current.chosen).reshape(-1, moves.shape[1])
            if not self._identified(neighbours[:: len(current.tables)]).any():
                break
            visited.append(self._fit(counts, np.tile(current.tables, len(moves)), neighbours))
            best = _best(visited[-1])
            lower = (
                best.score
                < current.score[np.searchsorted(current.tables, best.tables)] - _LEAST_GAIN
            )
            current = Candidates(*(part[lower] for part in best))
        return _joined(visited)

    @quiet
    def candidates(self, counts: Array) -> Candidates:
        """Fit every model tried, for each table. A stepwise search may visit a model twice."""
        if not self.exhaustive:
            return self._stepwise(counts)
        models = _hierarchies(self.widest.interactions)
        models = models[models[:, self._required].all(-1)]
        tables = np.tile(np.arange(len(counts)), len(models))
        return self._fit(counts, tables, np.repeat(models, len(counts), axis=0))

    def sizes(self, counts: Array) -> Array:
        """Return N under the model selected for each table."""
        pieces = slices(len(counts), counts.shape[1], 256)
        return np.concatenate([_best(self.candidates(counts[piece])).size for piece in pieces])


def _joined(parts: list) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))


def _best(fits: Candidates) -> Candidates:
    """Keep each table's best model; of those that tie, the one with the largest N."""
    order = np.lexsort((-fits.size.sum(-1), fits.score.round(7), fits.tables))
    first = order[np.diff(fits.tables[order], prepend=-1) > 0]
    return Candidates(*(part[first] for part in fits))
