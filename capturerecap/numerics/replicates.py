"""Variances from replicates: a statistic's spread when the data behind it are perturbed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from capturerecap.numerics.arrays import Array, ignore_float_errors, slices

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
    scale: float = 1.0
    #: (3, design strata): the clusters in the file, its individuals, and their mean weight.
    listed: Array | None = None
    #: Each total's sum of squared weights, if individuals were sampled and each is in one total.
    squares: Array | None = None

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

    def replicates(self) -> Iterator[tuple[Array, Array]]:
        """Yield chunks of replicates, each with the multipliers of its squared deviations.

        The jackknife drops one cluster, and weights up the rest of its stratum by n/(n - 1).
        """
        pieces = slices(self.count, len(self.full), _CHUNK)
        if self.stratum is None:
            for rows in pieces:
                yield self.parts[rows].toarray(), np.full(rows.stop - rows.start, self.scale)
            return
        of_strata, clusters = self.by_stratum(), np.bincount(self.stratum)[self.stratum, None]
        for rows in pieces:
            n, own = clusters[rows], self.parts[rows].toarray()
            totals = self.full + (of_strata[self.stratum[rows]].toarray() - n * own) / (n - 1)
            totals[totals < _LEFT_BY_ROUNDING * self.full] = 0
            yield totals, (1 - 1 / n)[:, 0]

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Return Rao and Wu's bootstrap: n - 1 clusters of each stratum, with replacement."""
        assert self.stratum is not None
        factors = np.empty((count, self.count))
        for members in np.split(
            np.argsort(self.stratum), np.cumsum(np.bincount(self.stratum))[:-1]
        ):
            n = len(members)
            factors[:, members] = rng.multinomial(n - 1, np.full(n, 1 / n), count) * n / (n - 1)
        return factors @ self.parts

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
            (self.df, self.scale, self.parts.shape) == (other.df, other.scale, other.parts.shape)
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
    rows, lost = np.zeros((0, width)), np.zeros(width, dtype=bool)
    for chunk in deviations:
        lost |= ~np.isfinite(chunk).all(0)
        rows = np.vstack([rows, np.where(np.isfinite(chunk), chunk, 0)])
        if len(rows) > 2 * width:
            rows = np.linalg.qr(rows, mode="r")
    return (np.linalg.qr(rows, mode="r") if len(rows) > width else rows).T, lost


@ignore_float_errors
def std_errors_of(deviations: Iterable[Array]) -> Array:
    """Return standard errors alone: inf where a deviation is not finite."""
    squares = sum(np.square(chunk).sum(0) for chunk in deviations)
    return np.sqrt(np.where(np.isnan(squares), np.inf, squares))
