"""Wolter's estimators for a known ratio of the strata's sizes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.messages import listing
from capturerecap.models.base.model import Settings
from capturerecap.models.closed_forms.formulas import Direct, petersen
from capturerecap.models.closed_forms.model import FormulaModel
from capturerecap.models.mtb.adjusted import MtbCurve
from capturerecap.models.two_lists.assumptions import (
    ratio_in_words,
    read_ratio,
    read_reference,
    require_strata,
)
from capturerecap.numerics.arrays import Array, cells, quiet, sum_over
from capturerecap.numerics.covariance import Covariance, coupled_delta_method
from capturerecap.numerics.fit import Fit, Limits, index_by_parameter
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.results.views import Finding


@dataclass(frozen=True)
class WolterRatio(Direct):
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
            size[~(np.abs(sums[:, 0, 1]) > EQUAL * np.abs(terms[:, 0, 1]))] = np.inf
        return np.where(np.isfinite(size), size, np.inf)

    def sizes(self, counts: Array) -> Array:
        return np.maximum(self.unfloored(counts), counts.sum(-1))

    def covariance(self, counts: Array, size: Array) -> Covariance:
        param_index = index_by_parameter(counts.shape[1], 1)
        return coupled_delta_method(
            self._formula, self._terms, self._solve, counts, size, param_index
        )

    @quiet
    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        # Needed only where the formula has failed, so the ratio cannot be relied on.
        lower, upper = super().limits(counts, fit, groups, z)
        reference = np.zeros(2, dtype=bool) if self.independent is None else self.independent
        free = sum_over(1 * ~reference, groups) > 0
        observed = sum_over(counts.sum(-1), groups)
        return np.where(free, observed, lower), np.where(free, np.inf, upper)


class Wolter(FormulaModel, kind="Wolter", name="wolter"):
    """Wolter's (1990) estimators for two dependent lists, given the ratio of the strata's sizes.

    An estimate below the number observed is raised to it, with a warning. Variances are
    the delta method's for multinomial counts, and take the ratio as exact.

    Parameters
    ----------
    table : Table or array_like
        Two lists and two or more strata; or rows of (x11, x10, x01).
    ratio : dict
        The strata's known relative sizes, such as ``{"Male": 1.147, "Female": 1}``.
    independent : label or list of labels, optional
        His model 2: the lists are independent in these strata, whose Petersen
        estimates set the scale for the rest.
    dependence : {"common"}, optional
        His model 1: two strata have the same odds ratio.

    Examples
    --------
    >>> import capturerecap as cr
    >>> table = cr.tabulate("~ stratum", cr.datasets.meadow_voles())
    >>> model = cr.Wolter(table, ratio={"Male": 1.147, "Female": 1}, independent="Female")
    >>> model.fit().params.round(2).to_dict()
    {'N[Female]': 73.2, 'N[Male]': 83.96}
    """

    _assumes_independence = False
    _curve = MtbCurve()
    _why_infinite = "nobody in an independent stratum was in both lists"

    def __init__(
        self,
        table: Any,
        *,
        ratio: Mapping[Any, float] | None = None,
        independent: Any = None,
        dependence: str | None = None,
    ) -> None:
        table = self._checked(table)
        require_strata(table, "Wolter")
        self.ratio = read_ratio(table, ratio)
        reference = read_reference(table, "Wolter", independent, dependence)
        if reference is None and len(self.ratio) != 2:
            raise DataError(
                f"Wolter's common odds ratio is solved from exactly two strata, and the data have "
                f"{len(self.ratio)}. Use independent=, or BBM with ratio=."
            )
        shares = np.array(list(self.ratio.values()))
        self._estimator = WolterRatio(shares / shares.sum(), reference)
        self.dependence = dependence
        self.independent = (
            None
            if reference is None
            else [s for s, is_in in zip(self.ratio, reference, strict=True) if is_in]
        )
        options = {"ratio": self.ratio, "independent": self.independent, "dependence": dependence}
        super().__init__(table, {}, options)

    def _procedure(self, method: str, maxiter: int) -> WolterRatio:
        return self._estimator

    def _infinite_finding(self, infinite: Array) -> Finding:
        if self.independent is not None:
            return super()._infinite_finding(infinite)
        return (
            "Wolter's common odds ratio has no solution: the strata's x10 x01/x11 are in the known "
            "ratio (Q = r) or undefined, so the size is unbounded. Use independent=.",
            AssumptionWarning,
        )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Finding]:
        floored = self._estimator.unfloored(self.table.counts[None])[0] < self._known_members * (
            1 - EQUAL
        )
        if floored.any():
            yield (
                f"Wolter's formula gives fewer than were observed in {self._labels(floored)}, and "
                "was raised to that number. The ratio or the assumption does not fit these data.",
                AssumptionWarning,
            )
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        if self.independent is None:
            model, assumed = 1, "both strata have the same odds ratio between the lists"
        else:
            model, assumed = 2, f"the lists are independent in {listing(self.independent)}"
        return (
            f"Wolter's model {model}",
            f"Assumes that {assumed}, and that {ratio_in_words(self.ratio)}.",
        )
