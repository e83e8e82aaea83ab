"""Variances from replicates: a statistic's spread when the data behind it are perturbed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from capturerecap.numerics.arrays import Array, ignore_float_errors, qr_triangle, slices

# What is left of a total by rounding, as a share of it, when its only cluster is dropped.
_LEFT_BY_ROUNDING = 1e-11
# The numbers in one chunk of replicates: 16 MB.
_CHUNK = 2**21


@dataclass(frozen=True)
class SurveyTotals:
    """Weighted sums of some quantities, and what is needed to replicate them.

    `parts` has a row for each cluster, whose design stratum is in `stratum`. If that is None the
    rows are ready-made replicates, whose squared deviations are multiplied by `scale`.
    """

    full: Array
    parts: sparse.csr_array
    stratum: Array | None
    df: float
    scale: float | Array = 1.0
    #: (3, design strata): the clusters in the file, its individuals, and their mean weight.
    listed: Array | None = None
    #: Each total's sum of squared weights, if individuals were sampled and each is in one total.
    squares: Array | None = None
    #: How a design stratum with one cluster is treated; see `Design`.
    single_cluster: str = "raise"

    @property
    def count(self) -> int:
        """Return the number of replicates."""
        return self.parts.shape[0]

    @property
    def chunks(self) -> int:
        """Return how many chunks `replicates` yields."""
        return len(list(slices(self.count, len(self.full), _CHUNK)))

    def by_stratum(self) -> sparse.csr_array:
        """Return the totals of each design stratum."""
        members = sparse.csr_array((np.ones(self.count), (self.stratum, np.arange(self.count))))
        return members @ self.parts

    @property
    def _inflation(self) -> float:
        """What the variance is multiplied by, for the clusters that are alone in their stratum."""
        if self.single_cluster != "average" or self.stratum is None:
            return 1.0
        return self.count / (self.count - (np.bincount(self.stratum) == 1).sum())

    def replicates(self) -> Iterator[tuple[Array, Array]]:
        """Yield chunks of replicates, each with the multipliers of its squared deviations.

        The jackknife drops one cluster, and weights up the rest of its stratum by n/(n - 1). To
        adjust for a stratum with one cluster, it drops that stratum and weights up the others.
        """
        pieces = slices(self.count, len(self.full), _CHUNK)
        if self.stratum is None:
            for rows in pieces:
                yield self.parts[rows].toarray(), np.broadcast_to(self.scale, self.count)[rows]
            return
        of_strata, clusters = self.by_stratum(), np.bincount(self.stratum)[self.stratum, None]
        for rows in pieces:
            n, own = clusters[rows], self.parts[rows].toarray()
            with_others = of_strata[self.stratum[rows]].toarray()
            if self.single_cluster == "adjust":
                with_others = np.where(n == 1, self.full, with_others)
                n = np.where(n == 1, of_strata.shape[0], n)
            totals = self.full + (with_others - n * own) / np.maximum(n - 1, 1)
            totals[totals < _LEFT_BY_ROUNDING * self.full] = 0
            yield totals, (1 - 1 / n)[:, 0] * self._inflation

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Return Rao and Wu's bootstrap: n - 1 clusters of each stratum, with replacement."""
        assert self.stratum is not None
        factors, strata = np.ones((count, self.count)), self.stratum.max() + 1
        adjustments = np.zeros(factors.shape)
        for members in np.split(
            np.argsort(self.stratum), np.cumsum(np.bincount(self.stratum))[:-1]
        ):
            n = len(members)
            if n > 1:
                factors[:, members] = rng.multinomial(n - 1, np.full(n, 1 / n), count) * n / (n - 1)
            elif self.single_cluster == "adjust":
                # A step either way along its replicate gives the jackknife's variance.
                step = np.full(self.count, 1 / (strata - 1))
                step[members] = -1
                adjustments += rng.choice([-1, 1], (count, 1)) * np.sqrt(1 - 1 / strata) * step
        factors += (np.sqrt(self._inflation) - 1) * (factors - 1) + adjustments
        return np.maximum(factors @ self.parts, 0)

    def combined(self, matrix: sparse.csr_array) -> "SurveyTotals":
        """Return the totals of the combinations that `matrix`, (old, new), makes of these."""
        in_one_total = self.squares is not None and matrix.sum(1).max() <= 1
        return replace(
            self,
            full=self.full @ matrix,
            parts=sparse.csr_array(self.parts @ matrix),
            squares=self.squares @ matrix if in_one_total else None,
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SurveyTotals):
            return NotImplemented
        return (
            (self.df, self.parts.shape) == (other.df, other.parts.shape)
            and self.single_cluster == other.single_cluster
            and np.array_equal(self.scale, other.scale)
            and np.array_equal(np.asarray(self.stratum), np.asarray(other.stratum))
            and (self.parts != other.parts).nnz == 0
        )

    def state(self) -> dict[str, Any]:
        """Return the fields, as plain values."""
        parts = self.parts
        return vars(self) | {"parts": (parts.data, parts.indices, parts.indptr, parts.shape)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "SurveyTotals":
        """Undo `state`."""
        *arrays, shape = state["parts"]
        return cls(**state | {"parts": sparse.csr_array(tuple(arrays), shape=shape)})


def cov_factor_of(deviations: Iterable[Array], width: int) -> tuple[Array, Array]:
    """Return L, with L L' the deviations' sums of products, and where any is not finite.

    L has at most `width` columns, however many replicates there are.
    """
    rows: Array = np.zeros((0, width))
    lost = np.zeros(width, dtype=bool)
    for chunk in deviations:
        lost |= ~np.isfinite(chunk).all(0)
        rows = np.vstack([rows, np.where(np.isfinite(chunk), chunk, 0)])
        if len(rows) > 2 * width:
            rows = qr_triangle(rows)
    return (qr_triangle(rows) if len(rows) > width else rows).T, lost


@ignore_float_errors
def std_errors_of(deviations: Iterable[Array]) -> Array:
    """Return standard errors alone: inf where a deviation is not finite."""
    squares = sum(np.square(chunk).sum(0) for chunk in deviations)
    return np.sqrt(np.where(np.isnan(squares), np.inf, squares))
