"""Fit groups of strata separately, and add across them: the ``within=`` of a model."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes
from capturerecap.intervals.sums import combined_limits, combined_without_bias, recentred
from capturerecap.numerics.arrays import Array, Limits, Parts, cut_by_piece, sum_over
from capturerecap.numerics.covariance import Covariance, pack


class Within(Estimator):
    """Independent fits to the pieces of a table.

    Each of `kinds` is a procedure and the strata of the pieces that it fits, (pieces, strata in
    each). Pieces of one kind are fitted as one batch. `param_index` lays out the whole model.
    """

    def __init__(self, kinds: Sequence[tuple[Estimator, Array]], param_index: Array) -> None:
        self.kinds, self.param_index = kinds, param_index
        first = kinds[0][0]
        self.intervals = first.intervals
        self.calibration = f"{first.calibration}, with the bias removed from sums across groups"
        #: Each stratum's piece, and its place there.
        self.piece, self.place = np.empty((2, len(param_index)), dtype=int)
        self.first_piece = np.cumsum([0, *(len(members) for _, members in kinds)])
        for (_, members), start in zip(kinds, self.first_piece, strict=False):
            self.piece[members] = start + np.arange(len(members))[:, None]
            self.place[members] = np.arange(members.shape[1])

    def batches(self, counts: Array) -> Iterator[tuple[Estimator, Array, Array]]:
        """Yield each kind's procedure, its strata, and its pieces of every table as a batch."""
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

    def plain_interval(self, strata: int) -> str:
        return self.kinds[0][0].plain_interval(max(members.shape[1] for _, members in self.kinds))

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

    def _own_limits(self, method: str, counts: Array, parts: Parts, z: float) -> Limits:
        """Return each part's limits, by the named method of its piece's procedure."""
        kind_of_part = np.searchsorted(self.first_piece, parts.piece, side="right") - 1
        wanted: list[dict[bytes, list[int]]] = [defaultdict(list) for _ in self.kinds]
        for index, (kind, members) in enumerate(zip(kind_of_part, parts.members, strict=True)):
            wanted[kind][self.place[members].tobytes()].append(index)
        bounds = np.empty((2, len(counts), len(parts.members)))
        for kind, (estimator, members) in enumerate(self.kinds):
            for places, chosen in wanted[kind].items():
                strata = members[parts.piece[chosen] - self.first_piece[kind]]
                distinct, back = np.unique(strata[:, 0], return_index=True, return_inverse=True)[1:]
                batch = counts[:, strata[distinct]].reshape(-1, strata.shape[1], counts.shape[2])
                group = [np.frombuffer(places, dtype=self.place.dtype)]
                found = getattr(estimator, method)(batch, estimator.fit(batch), group, z)
                bounds[:, :, chosen] = np.reshape(found, (2, len(counts), -1))[..., back]
        return bounds[0], bounds[1]

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        """Return each piece's own limits, combined in squares for a sum across pieces."""
        parts = cut_by_piece(groups, self.piece)
        own = self._own_limits("limits", counts, parts, z)
        return combined_limits(sum_over(fit.size, parts.members), own, parts.groups)

    def without_sign_constraint(self) -> "Within":
        return Within(
            [(own.without_sign_constraint(), members) for own, members in self.kinds],
            self.param_index,
        )

    def _without_known_bias(self, counts: Array, own: Limits, parts: Parts, z: float) -> Limits:
        """Add across pieces with their bounds lifted, since those would all push one way."""
        lower, upper = (sum_over(limit, parts.groups) for limit in own)
        sums = [index for index, group in enumerate(parts.groups) if len(group) > 1]
        if sums:
            groups = [np.concatenate([parts.members[i] for i in parts.groups[s]]) for s in sums]
            free, parts = self.without_sign_constraint(), cut_by_piece(groups, self.piece)
            size = sum_over(free.sizes(counts), parts.members)
            limits = free._own_limits("calibrated_limits", counts, parts, z)
            lower[:, sums], upper[:, sums] = combined_without_bias(size, limits, parts.groups, z)
        return lower, upper

    def calibrated_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        parts = cut_by_piece(groups, self.piece)
        own = self._own_limits("calibrated_limits", counts, parts, z)
        size, unbiased = sum_over(fit.size, parts.members), self.unbiased(counts)
        if unbiased is None:
            return self._without_known_bias(counts, own, parts, z)
        pieces = sum_over(unbiased.size, parts.members), unbiased.covariance.of_sizes(parts.members)
        observed = sum_over(counts.sum(-1), parts.members)
        plain = combined_limits(size, own, parts.groups)
        return recentred(plain, observed, size, pieces, parts.groups, z, always=True)

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        piece = self.piece[group[0]]
        if (self.piece[group] != piece).any():
            raise ValueError(
                "With within=, each group has its own likelihood, and a sum across groups has no "
                "curve. Pass stratum=."
            )
        estimator = self.kinds[np.searchsorted(self.first_piece, piece, side="right") - 1][0]
        table = counts[:1, self.piece == piece]
        own = estimator.fit(table)
        rest = fit.loglike[0] - own.loglike[0]
        return rest + estimator.profile_loglike(table, own, self.place[group], sizes)
