"""The classical two-list estimators and their variances."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from capturerecap.estimation.arrays import Array, cells, quiet, ratio, sum_over
from capturerecap.estimation.covariance import Covariance, coupled_delta_method, delta_method
from capturerecap.estimation.one_stratum import Independent
from capturerecap.estimation.procedure import (
    FREE,
    UNDETERMINED,
    Fit,
    Limits,
    Procedure,
    column_slots,
    infinite_where_flat,
)

Formula = Callable[[Array, Array, Array], Array]


def petersen(x11: Array, x10: Array, x01: Array) -> Array:
    """Return n1 n2 / m2."""
    return x11 + x10 + x01 + x10 * x01 / x11


def chapman(x11: Array, x10: Array, x01: Array) -> Array:
    """Return (n1 + 1)(n2 + 1)/(m2 + 1) - 1."""
    return x11 + x10 + x01 + x10 * x01 / (x11 + 1)


def bailey(x11: Array, x10: Array, x01: Array) -> Array:
    """Return n1 (n2 + 1)/(m2 + 1)."""
    return (x11 + x10) * (1 + x01 / (x11 + 1))


def mingoti(x11: Array, x10: Array, x01: Array) -> Array:
    """Return n2 + (n1 - m2)(n2 - m2 + 1)/m2."""
    return x11 + x01 + x10 * (x01 + 1) / x11


def nour(x11: Array, x10: Array, x01: Array) -> Array:
    """Return x0 + 2 x11 x10 x01/(x11² + x10 x01)."""
    return x11 + x10 + x01 + ratio(2 * x11 * x10 * x01, x11 * x11 + x10 * x01)


def _seber_variance(x11: Array, x10: Array, x01: Array) -> Array:
    return (x11 + x10 + 1) * (x11 + x01 + 1) * x10 * x01 / ((x11 + 1) ** 2 * (x11 + 2))


def _bailey_variance(x11: Array, x10: Array, x01: Array) -> Array:
    return (x11 + x10) ** 2 * (x11 + x01 + 1) * x01 / ((x11 + 1) ** 2 * (x11 + 2))


def _mingoti_variance(x11: Array, x10: Array, x01: Array) -> Array:
    """Apply the delta method to a hypergeometric overlap, the sizes of the lists fixed."""
    n1, n2 = x11 + x10, x11 + x01
    return (n1 * (n2 + 1) / x11**2 - 1) ** 2 * x11 * x10 * x01 / (n1 * n2)


def _shared_petersen_variance(x11: Array, x10: Array, x01: Array) -> Array:
    """Return (3.5a) of Chao, Pan and Chiang, rearranged so that nothing cancels."""
    return petersen(x11, x10, x01) * x10 * x01 / x11**2


def _shared_chapman_variance(x11: Array, x10: Array, x01: Array) -> Array:
    """Return (3.5b) of Chao, Pan and Chiang, which is the multinomial delta method."""
    counts = np.stack([x11, x10, x01], axis=-1)
    return _multinomial_variance(chapman, counts)


def _nour_variance(x11: Array, x10: Array, x01: Array) -> Array:
    return _multinomial_variance(nour, np.stack([x11, x10, x01], axis=-1))


def _multinomial_variance(formula: Formula, counts: Array) -> Array:
    size, slots = formula(*cells(counts)), column_slots(counts.shape[1], 1)
    return delta_method(lambda x: formula(*cells(x))[..., None], counts, size, slots).blocks[
        ..., 0, 0
    ]


FORMULAS: dict[str, tuple[Formula, Formula]] = {
    "petersen": (petersen, _seber_variance),
    "chapman": (chapman, _seber_variance),
    "bailey": (bailey, _bailey_variance),
    "mingoti": (mingoti, _mingoti_variance),
    "nour": (nour, _nour_variance),
    "shared petersen": (petersen, _shared_petersen_variance),
    "shared chapman": (chapman, _shared_chapman_variance),
}


class _Direct(Procedure):
    """An estimator that is a formula in the counts, with no likelihood of its own."""

    intervals = ("log", "wald", "hypergeometric")

    @abstractmethod
    def covariance(self, counts: Array, size: Array) -> Covariance:
        """Return the covariance of the sizes."""

    def expected(self, counts: Array, size: Array) -> Array:
        """Return the expected cells."""
        return counts

    @quiet
    def fit(self, counts: Array) -> Fit:
        size = self.sizes(counts)
        return Fit(
            size,
            np.where(np.isfinite(size), FREE, UNDETERMINED),
            self.covariance(counts, size),
            self.expected(counts, size),
            np.full(len(counts), np.nan),
            np.full(len(counts), counts[0].size),
        )

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        return Independent().limits(counts, Independent().fit(counts), groups, z)


@dataclass(frozen=True)
class ClosedForm(_Direct):
    """One of `FORMULAS`, stratum by stratum."""

    name: str

    def __post_init__(self) -> None:
        if self.name != "nour":
            # The others assume independence, so Mt's likelihood is theirs too.
            object.__setattr__(self, "intervals", (*_Direct.intervals, "profile"))

    @quiet
    def sizes(self, counts: Array) -> Array:
        return infinite_where_flat(FORMULAS[self.name][0](*cells(counts)), counts)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        variance = FORMULAS[self.name][1](*cells(counts))
        return Covariance.of_blocks(variance[..., None, None], column_slots(counts.shape[1], 1))

    def expected(self, counts: Array, size: Array) -> Array:
        if self.name == "nour":
            return counts
        unseen = np.clip(size - counts.sum(-1), 0, 1e100)
        return np.stack(Independent().means(*cells(counts), unseen)[:3], axis=-1)

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]:
        return np.maximum(fit.size, counts.sum(-1)), fit.expected

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        return (counts[..., 0] == 0) & counts.any(-1)


@dataclass(frozen=True)
class WolterRatio(_Direct):
    """Wolter's estimators for strata whose `shares` of the total are known.

    With `independent` strata (his model 2), their Petersen estimates set the scale
    for the rest. Without (model 1), two strata have one unknown odds ratio.
    """

    shares: Array
    independent: Array | None

    def _terms(self, counts: Array) -> Array:
        x11, x10, x01 = cells(counts)
        if self.independent is not None:
            size = np.where(x11 + x10 + x01 == 0, 0, petersen(x11, x10, x01))
            return np.where(self.independent, size, 0)[..., None]
        contrast = np.array([1, -1]) / self.shares
        return np.stack([(x11 + x10 + x01) * contrast, x10 * x01 / x11 * contrast], axis=-1)

    def _solve(self, sums: Array) -> Array:
        """Return the total (model 2) or the odds ratio (model 1)."""
        if self.independent is not None:
            return sums / self.shares[self.independent].sum()
        return -sums[..., :1] / sums[..., 1:]

    def _formula(self, counts: Array, common: Array) -> Array:
        x11, x10, x01 = cells(counts)
        if self.independent is not None:
            own = self._terms(counts)
            return np.where(self.independent[:, None], own, common * self.shares[:, None])
        return (x11 + x10 + x01)[..., None] + common * (x10 * x01 / x11)[..., None]

    @quiet
    def unfloored(self, counts: Array) -> Array:
        """Return the formula's own value: inf where it has none."""
        terms = self._terms(counts)
        sums = terms.sum(-2, keepdims=True)
        size = self._formula(counts, self._solve(sums))[..., 0]
        if self.independent is None:
            # Q = r, up to rounding.
            size[~(np.abs(sums[:, 0, 1]) > 1e-12 * np.abs(terms[:, 0, 1]))] = np.inf
        return np.where(np.isfinite(size), size, np.inf)

    def sizes(self, counts: Array) -> Array:
        return np.maximum(self.unfloored(counts), counts.sum(-1))

    def covariance(self, counts: Array, size: Array) -> Covariance:
        slots = column_slots(counts.shape[1], 1)
        return coupled_delta_method(self._formula, self._terms, self._solve, counts, size, slots)

    @quiet
    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        # Needed only where the formula has failed, so the ratio cannot be relied on.
        lower, upper = super().limits(counts, fit, groups, z)
        reference = np.zeros(2, dtype=bool) if self.independent is None else self.independent
        free = sum_over(1 * ~reference, groups) > 0
        observed = sum_over(counts.sum(-1), groups)
        return np.where(free, observed, lower), np.where(free, np.inf, upper)
