"""What the results of the regressions share: N as a sum over those seen."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from statsmodels.stats import contrast

from capturerecap.base.results import PopulationResults
from capturerecap.exceptions import NotAvailable
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.models.regression.term_tests import coding_of, pairwise_tests, term_tests

if TYPE_CHECKING:
    from capturerecap.models.regression.model import RegressionModel


class RegressionResults(PopulationResults):
    """Results whose N is the Horvitz-Thompson sum of one over each probability of being seen."""

    model: "RegressionModel[Any, Any]"

    analysis: RegressionAnalysis

    def remove_data(self) -> None:
        """Discard the individuals, keeping the estimates, the summary and ``predict(exog)``."""
        super().remove_data()
        vars(self.analysis).pop("missed_odds", None)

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

    def profile(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: the conditional likelihood does not contain N."""
        raise NotAvailable(
            "A conditional likelihood does not contain N, so it has no curve in N and no "
            "fit at an assumed dependence. Use bootstrap(), or Mt or LogLinear on strata."
        )

    adjusted_profile_likelihood = sensitivity = bounds = profile
