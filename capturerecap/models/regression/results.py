"""What the results of the regressions share: N as a sum over those seen."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from statsmodels.stats import contrast

from capturerecap.base.inference import refuse
from capturerecap.base.results import PopulationResults
from capturerecap.exceptions import NotAvailable
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.models.regression.margins import (
    At,
    MarginalEffects,
    MeanResponse,
    Slope,
    marginal_effects,
)
from capturerecap.models.regression.term_tests import coding_of, pairwise_tests, term_tests

if TYPE_CHECKING:
    from capturerecap.models.regression.model import RegressionModel

_NO_CURVE = (
    "is a curve in N, and a conditional likelihood does not contain N. Use bootstrap(), or Mt or "
    "LogLinear on strata."
)
_OF_TWO_LISTS = "varies the dependence between two lists, and this fit is of one register."


class RegressionResults(PopulationResults):
    """Results whose N is the Horvitz-Thompson sum of one over each probability of being seen."""

    model: "RegressionModel[Any, Any]"

    analysis: RegressionAnalysis

    def remove_data(self) -> None:
        """Discard the individuals, keeping the estimates, the summary and ``predict(exog)``."""
        super().remove_data()
        self.analysis.remove_data()

    def _term_positions(self) -> dict[str, list[int]]:
        """Return the positions of each term's coefficients."""
        terms = [coefficient.term for coefficient in self.model.coefficients]
        positions: dict[str, list[int]] = {}
        for position, term in enumerate([*terms, *self._names[len(terms) :]]):
            positions.setdefault(term, []).append(position)
        return positions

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
        matrix = self.model.model_matrix
        labels, coding = coding_of(matrix, term_name, factor_labels)
        by_list: dict[str, list[int]] = {}
        for position, (name, _, column, _) in enumerate(self.model.coefficients):
            if column in matrix.terms[term_name]:
                by_list.setdefault(name.removeprefix(matrix.names[column]), []).append(position)
        if not by_list:
            raise ValueError(
                f"Every list has its own effects of {term_name!r}, from interactions=. Compare "
                "them with t_test, or use slopes='list' instead."
            )
        return pairwise_tests(self, term_name, labels, coding, by_list, method, alpha)

    @abstractmethod
    def _mean_response(self) -> MeanResponse:
        """Return what ``predict(which="mean")`` gives, as a function of the predictors."""

    def get_margeff(
        self,
        at: At = "overall",
        method: Slope = "dydx",
        atexog: Mapping[int | str, float] | None = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """Return each column's effect on ``predict(which="mean")``, as statsmodels defines it.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effects over the individuals seen, or take them at one set of covariates.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, the elasticity, or either semi-elasticity.
        atexog : dict, optional
            Values at which to hold some columns, by name or by position.
        dummy, count : bool
            For a column of zeros and ones, give the change from 0 to 1. For any other of whole
            numbers, give the mean change for a step of 1.

        Returns
        -------
        MarginalEffects
        """
        self._warn_if_unsupported(np.arange(len(self._names)))
        df = self.df_resid_inference if self.use_t else np.inf
        maximum = self.analysis.fit.with_sampling_errors
        return marginal_effects(
            self._mean_response(), maximum, df, at, method, atexog, dummy, count
        )

    @cached_property
    def _null_fit(self) -> tuple[float, int]:
        analysis = self.analysis
        analysis.require_likelihood("llnull")
        if analysis.uses_own_loglike:
            raise NotAvailable(
                "llnull needs your own loglike without its covariates. Fit that model with '~ 1', "
                "and use compare_lr_test."
            )
        if not analysis.has_individuals:
            raise NotAvailable(
                "llnull needs the individuals, which remove_data() discards. Fit the model again."
            )
        return analysis.fit_without_covariates()

    @property
    def llnull(self) -> float:
        """The log likelihood of the same model without covariates."""
        return self._null_fit[0]

    @property
    def llr(self) -> float:
        """The likelihood ratio statistic against the model without covariates."""
        return max(2 * (self.llf - self.llnull), 0.0)

    @property
    def llr_pvalue(self) -> float:
        """The chi-square p-value of `llr`; NaN if the model has no covariates."""
        df = self.df_model - self._null_fit[1]
        return float(special.chdtrc(df, self.llr)) if df > 0 else np.nan

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, 1 - llf / llnull."""
        return 1 - self.llf / self.llnull if self.llnull else np.nan

    profile = refuse("profile", _NO_CURVE)
    adjusted_profile_likelihood = refuse("adjusted_profile_likelihood", _NO_CURVE)
    sensitivity = refuse("sensitivity", _OF_TWO_LISTS)
    bounds = refuse("bounds", _OF_TWO_LISTS)
