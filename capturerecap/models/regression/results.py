"""What the results of Huggins' model and of one register share: N as a sum over those seen."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats import contrast

from capturerecap.base.results import Population, PopulationResults
from capturerecap.base.views import ModelView, Note
from capturerecap.checks import check_choice
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.individuals import Individuals, RegressionData
from capturerecap.data.strata import TOTAL
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.intervals.interval import normal_limits, normal_quantile, population_frame
from capturerecap.intervals.sums import unbiased_limits
from capturerecap.models.regression.fit import RegressionFit
from capturerecap.models.regression.horvitz_thompson import (
    Inclusion,
    horvitz_thompson,
    variance_of_sum,
)
from capturerecap.models.regression.maximum import RegressionMaximum, first_dependent
from capturerecap.models.regression.term_tests import coding_of, pairwise_tests, term_tests
from capturerecap.numerics.arrays import Array

# A log interval that starts fewer than this above the number observed starts too high.
_FEW_MISSED = 15


class Coefficient(NamedTuple):
    """A coefficient's name, its column of the design, and its list unless all share it."""

    name: str
    column: int
    only_list: int | None


def members_of(individuals: Individuals, groups: Array, weights: Array) -> sparse.csr_array:
    """Count each numbered group's individuals in each distinct row."""
    rows = individuals.for_each(np.arange(individuals.covariates.shape[1]))
    return sparse.csr_array((weights, (groups, rows)))


def no_groups(by: Any) -> bool:
    """Tell whether `by` asks for the total alone."""
    return by is None or (isinstance(by, list | tuple) and not by)


@dataclass(frozen=True, kw_only=True)
class RegressionView(ModelView):
    """A regression on individuals, as its results see it."""

    design: ModelMatrix
    coefficients: list[Coefficient]
    #: Gives the individuals and their distinct rows, unless they have been removed.
    individuals: Callable[[], tuple[Individuals, Any]]


class RegressionResults(PopulationResults):
    """Results whose N is the Horvitz-Thompson sum of one over each chance of being seen."""

    _sizes = 0
    _view: RegressionView
    _fit: RegressionFit

    @abstractmethod
    def _chances(self, unbiased: bool = False) -> Inclusion:
        """Return each distinct row's odds of being missed; if `unbiased`, without their bias."""

    @abstractmethod
    def _upper_if_none_missed(self, groups: Array | None, wanted: Array, z: float) -> Array:
        """Return upper limits for the groups in which nobody is estimated missed."""

    @property
    def _estimate(self) -> RegressionMaximum:
        return self._fit.maximum

    def _rows(
        self,
        labels: Any,
        sums: Array,
        unbiased: Array | None,
        groups: Array | None,
        alpha: float,
        method: str,
    ) -> Population:
        observed, unseen, variance, infinite = sums
        z, size, error = normal_quantile(alpha), observed + unseen, np.sqrt(variance)
        lower, upper = normal_limits(
            observed, size, error, z, "wald" if method == "wald" else "log"
        )
        few = (unseen > 0) & (lower < observed + _FEW_MISSED) & (method == "calibrated")
        if unbiased is not None:
            low, high = unbiased_limits(observed, observed + unbiased[1], unbiased[2], z)
            lower = np.maximum(np.minimum(lower, low), observed)
            # Where the bias is small beside the error, the plain upper limit is the safer.
            upper = np.maximum(
                np.maximum(high, size), np.where(unseen - unbiased[1] < error / 2, upper, 0)
            )
        elif few.any():
            low, high = unbiased_limits(observed, size, variance, z)
            lower = np.where(few, np.clip(low, observed, lower), lower)
            upper = np.where(few, np.maximum(high, upper), upper)
        none = size <= observed
        lower[none] = observed[none]
        complete = np.flatnonzero(none & (infinite == 0))
        if len(complete):
            upper[complete] = self._upper_if_none_missed(groups, complete, z)
            error[complete] = np.nan
        for column in (size, error, upper):
            column[infinite > 0] = np.inf
        frame = population_frame(labels, observed, size, error, lower, upper)
        if method == "calibrated" and unbiased is None and not few.any():
            method = "log"
        return Population(frame, method, list(frame.index[complete]))

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        unbiased = self._fit.unbiased_total
        method = method or ("calibrated" if self._calibrated else "log")
        unbiased = unbiased if method == "calibrated" else None
        check_choice(
            "This likelihood does not contain N, so method",
            method,
            ["calibrated", "log", "wald"],
        )
        total = self._rows([TOTAL], self._fit.total, unbiased, None, alpha, method)
        if no_groups(by):
            return total
        individuals = self._view.individuals()[0]
        groups, strata = individuals.strata(by)
        members = members_of(individuals, groups, individuals.weights)
        cov_factor = self._estimate.cov_factor
        sums = horvitz_thompson(self._chances(), cov_factor, members)
        if unbiased is not None:
            unbiased = horvitz_thompson(self._chances(unbiased=True), cov_factor, members)
        parts = self._rows(strata.labels, sums, unbiased, groups, alpha, method)
        used = total.method if parts.method == "log" else parts.method
        return Population(
            pd.concat([parts.frame, total.frame]), used, parts.replaced + total.replaced
        )

    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        individuals, sample = self._view.individuals()
        groups, strata = individuals.strata(by)
        factors = np.array([weights.get(label, 0) for label in strata.labels])[
            groups
        ] + weights.get(TOTAL, 0)
        rows = individuals.for_each(np.arange(len(sample.weights)))
        sums, squares = (
            np.bincount(rows, individuals.weights * factors**power) for power in (1, 2)
        )
        return variance_of_sum(self._chances(), self._estimate.cov_factor, sums, squares)

    def _term_positions(self) -> dict[str, list[int]]:
        """Return the positions of each term's coefficients."""
        columns = [coefficient.column for coefficient in self._view.coefficients]
        terms = {
            name: np.flatnonzero(np.isin(columns, chosen)).tolist()
            for name, chosen in self._view.design.terms.items()
        }
        return terms | ({name: [i] for i, name in enumerate(self._view.names) if i >= len(columns)})

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> contrast.WaldTestResults:
        """Test each term of the formula: that all its coefficients, in every list, are zero.

        Parameters
        ----------
        skip_single, extra_constraints, combine_terms, scalar
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            A term with an infinite coefficient has NaN.
        """
        return term_tests(
            self, self._term_positions(), skip_single, extra_constraints, combine_terms
        )

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> contrast.MultiCompResult:
        """Compare each pair of a factor's levels on the log odds, with corrected p-values.

        Parameters
        ----------
        term_name : str
            A categorical term of the formula. With ``slopes="list"`` each list has its pairs.
        method, alpha, factor_labels
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
        """
        view, by_list = self._view, dict[str, list[int]]()
        labels, coding = coding_of(view.design, term_name, factor_labels)
        for position in self._term_positions()[term_name]:
            only = view.coefficients[position].only_list
            by_list.setdefault("" if only is None else f"[{view.lists[only]}]", []).append(position)
        return pairwise_tests(self, term_name, labels, coding, by_list, method, alpha)

    def profile(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the conditional likelihood does not contain N."""
        raise NotImplementedError(
            "A conditional likelihood does not contain N, so it has no curve in N and no "
            "fit at an assumed dependence. Use bootstrap(), or Mt or LogLinear on strata."
        )

    adjusted_profile_likelihood = sensitivity = bounds = profile


def dominance(weights: Array, missed_odds: Array) -> Iterator[Note]:
    """Report if a handful of individuals (five, or one in 200) make a quarter of the estimate."""
    seen, size = weights.sum(), weights @ (1 + missed_odds)
    rare = np.flatnonzero(1 + missed_odds > 5 * size / seen)
    rare = rare[np.argsort(-missed_odds[rare])]
    few = rare[np.cumsum(weights[rare]) <= max(5, seen / 200)]
    share = weights[few] @ (1 + missed_odds[few]) / size
    if share > 0.25:
        yield (
            f"A few tiny probabilities dominate N: {weights[few].sum():.15g} of those observed "
            f"make {share:.0%} of it, the rarest with a chance of "
            f"{1 / (1 + missed_odds[few[0]]):.2g} of being seen. The estimate and its error rest "
            "on extrapolation; simplify the formula.",
            IdentifiabilityWarning,
        )


def refuse_dependent_columns(data: RegressionData) -> None:
    """Refuse a design in which a column follows from the others."""
    dependent = first_dependent(data.require_individuals().covariates)
    if dependent is not None:
        name = data.design.names[dependent]
        remedy = "Drop it from the formula."
        if re.match(r"c[rc]\(", name):
            remedy = (
                "This spline contains the intercept: add constraints='center' to its arguments."
            )
        raise DataError(
            f"The column {name!r} is constant or a combination of the others, so its effect cannot "
            f"be estimated. {remedy}"
        )
