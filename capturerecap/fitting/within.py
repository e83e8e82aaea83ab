"""Fit groups of strata separately, and add across them: the ``within=`` of a model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes
from capturerecap.numerics.arrays import Array, Limits
from capturerecap.numerics.covariance import Covariance, pack


class Within(Estimator):
    """Independent fits to the pieces of a table.

    Each of `kinds` is an estimator and the strata of the pieces that it fits, (pieces, strata in
    each). Pieces of one kind are fitted as one batch. `param_index` lays out the whole model.
    """

    def __init__(self, kinds: Sequence[tuple[Estimator, Array]], param_index: Array) -> None:
        self.kinds, self.param_index = kinds, param_index
        #: Each stratum's piece, and its place there.
        self.piece, self.place = np.empty((2, len(param_index)), dtype=int)
        self.first_piece = np.cumsum([0, *(len(members) for _, members in kinds)])
        for (_, members), start in zip(kinds, self.first_piece, strict=False):
            self.piece[members] = start + np.arange(len(members))[:, None]
            self.place[members] = np.arange(members.shape[1])

    def kind_of(self, pieces: Array) -> Array:
        """Return the position in `kinds` of each numbered piece."""
        return np.searchsorted(self.first_piece, pieces, side="right") - 1

    def batches(self, counts: Array) -> Iterator[tuple[Estimator, Array, Array]]:
        """Yield each kind's estimator, its strata, and its pieces of every table as a batch."""
        for estimator, members in self.kinds:
            yield (
                estimator,
                members,
                counts[:, members].reshape(-1, members.shape[1], counts.shape[2]),
            )

    def _gathered(self, counts: Array, each: Callable[[Estimator, Array], Array]) -> Array:
        """Put what `each` gives for the strata of every piece back in the table's order."""
        parts = [each(estimator, batch) for estimator, _, batch in self.batches(counts)]
        order = np.argsort(np.concatenate([members.ravel() for _, members in self.kinds]))
        flat = [part.reshape(len(counts), -1, *part.shape[2:]) for part in parts]
        return np.concatenate(flat, axis=1)[:, order]

    def solver(self, counts: Array) -> str:
        return max(estimator.solver(batch) for estimator, _, batch in self.batches(counts))

    def sizes(self, counts: Array) -> Array:
        return self._gathered(counts, lambda estimator, batch: estimator.sizes(batch))

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        return self._gathered(counts, lambda own, batch: own.unbounded(batch, own.fit(batch), z))

    def _positions(self, members: Array, own_index: Array, param_index: Array) -> Array:
        """Return where each piece's parameters stand in the whole, (pieces, parameters)."""
        return pack(param_index[members], own_index)

    def _covariance(
        self, parts: Sequence[Covariance], batch: int, param_index: Array
    ) -> Covariance:
        count, (strata, width) = param_index.max() + 1, param_index.shape
        rank = max(part.core.shape[-1] for part in parts)
        blocks, loadings = np.zeros((batch, strata, width, width)), np.zeros((batch, count, rank))
        core, piece = np.zeros((batch, self.first_piece[-1], rank, rank)), np.empty(count, int)
        for (_, members), part in zip(self.kinds, parts, strict=True):
            positions = self._positions(members, part.param_index, param_index)
            pieces, own = self.piece[members[:, 0]], part.core.shape[-1]
            blocks[:, members] = part.blocks.reshape(batch, *members.shape, width, width)
            loadings[:, positions, :own] = part.loadings.reshape(batch, *positions.shape, own)
            core[:, pieces, :own, :own] = part.core.reshape(batch, len(pieces), own, own)
            piece[positions] = pieces[:, None]
        return Covariance(param_index, blocks, loadings, core, piece)

    def fit(self, counts: Array) -> Fit:
        batch, expected = len(counts), np.empty(counts.shape)
        fits = [estimator.fit(tables) for estimator, _, tables in self.batches(counts)]

        def by_parameter(get: Callable[[Fit], Array]) -> Array:
            whole = np.empty((batch, self.param_index.max() + 1), dtype=get(fits[0]).dtype)
            for (_, members), fit in zip(self.kinds, fits, strict=True):
                positions = self._positions(members, fit.covariance.param_index, self.param_index)
                whole[:, positions] = get(fit).reshape(batch, *positions.shape)
            return whole

        def summed(get: Callable[[Fit], Any]) -> Array:
            return np.sum([np.reshape(get(fit), (batch, -1)).sum(1) for fit in fits], axis=0)

        for (_, members), fit in zip(self.kinds, fits, strict=True):
            expected[:, members] = fit.expected.reshape(batch, *members.shape, -1)
        return Fit(
            by_parameter(lambda fit: fit.params),
            by_parameter(lambda fit: fit.status),
            self._covariance([fit.covariance for fit in fits], batch, self.param_index),
            expected,
            summed(lambda fit: fit.loglike),
            summed(lambda fit: fit.k_params),
            summed(lambda fit: ~fit.converged) == 0,
        )

    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        size, parts = np.empty(counts.shape[:2]), []
        for estimator, members, batch in self.batches(counts):
            found = estimator.unbiased(batch)
            if found is None:
                return None
            size[:, members] = found.size.reshape(len(counts), *members.shape)
            parts.append(found.covariance)
        return UnbiasedSizes(size, self._covariance(parts, len(counts), self.param_index[:, :1]))

    def _piece_of(self, counts: Array, group: Array) -> tuple[Estimator, Array]:
        """Return the estimator and the counts of the one piece in which `group` lies."""
        piece = self.piece[group[0]]
        if (self.piece[group] != piece).any():
            raise ValueError(
                "With within=, each group has its own likelihood, and a sum across groups has no "
                "curve. Pass stratum=."
            )
        return self.kinds[int(self.kind_of(piece))][0], counts[:, self.piece == piece]

    def profile_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        estimator, table = self._piece_of(counts, np.concatenate(groups))
        places = [self.place[group] for group in groups]
        return estimator.profile_limits(table, estimator.fit(table), places, z)

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        estimator, table = self._piece_of(counts[:1], group)
        own = estimator.fit(table)
        other_pieces = fit.loglike[0] - own.loglike[0]
        return other_pieces + estimator.profile_loglike(table, own, self.place[group], sizes)

    def maximum_likelihood(self) -> "Within":
        kinds = [(own.maximum_likelihood(), members) for own, members in self.kinds]
        if all(new is old for (new, _), (old, _) in zip(kinds, self.kinds, strict=True)):
            return self
        return Within(kinds, self.param_index)

    def without_sign_constraint(self) -> "Within":
        return Within(
            [(own.without_sign_constraint(), members) for own, members in self.kinds],
            self.param_index,
        )
