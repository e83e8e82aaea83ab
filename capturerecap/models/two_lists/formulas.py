"""The classical two-list estimators and their variances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from capturerecap.fitting.estimator import FormulaEstimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes, index_by_parameter, infinite_where_flat
from capturerecap.models.two_lists.one_stratum import Independent, seber_variance
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, ratio
from capturerecap.numerics.covariance import Covariance, delta_method
from capturerecap.numerics.tolerances import NEARLY_INFINITE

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
    size, param_index = formula(*cells(counts)), index_by_parameter(counts.shape[1], 1)
    return delta_method(lambda x: formula(*cells(x))[..., None], counts, size, param_index).blocks[
        ..., 0, 0
    ]


FORMULAS: dict[str, tuple[Formula, Formula]] = {
    "petersen": (petersen, seber_variance),
    "chapman": (chapman, seber_variance),
    "bailey": (bailey, _bailey_variance),
    "mingoti": (mingoti, _mingoti_variance),
    "nour": (nour, _nour_variance),
    "shared petersen": (petersen, _shared_petersen_variance),
    "shared chapman": (chapman, _shared_chapman_variance),
}


@dataclass(frozen=True)
class ClosedForm(FormulaEstimator):
    """One of `FORMULAS`, stratum by stratum."""

    name: str

    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        return None if self.name == "nour" else Independent().unbiased(counts)

    def maximum_likelihood(self) -> Independent:
        return Independent()

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return infinite_where_flat(FORMULAS[self.name][0](*cells(counts)), counts)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        variance = FORMULAS[self.name][1](*cells(counts))
        return Covariance.of_blocks(
            variance[..., None, None], index_by_parameter(counts.shape[1], 1)
        )

    def expected(self, counts: Array, size: Array) -> Array:
        if self.name == "nour":
            return counts
        unseen = np.clip(size - counts.sum(-1), 0, NEARLY_INFINITE)
        return np.stack(Independent().means(*cells(counts), unseen)[:3], axis=-1)

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]:
        return np.maximum(fit.size, counts.sum(-1)), fit.expected

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        return (counts[..., 0] == 0) & counts.any(-1)
