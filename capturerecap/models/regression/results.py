"""What the results of Huggins' model and of one register share: N as a sum over those seen."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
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
        columns = [coefficient.column for coefficient in self.model.coefficients]
        terms = {
            name: np.flatnonzero(np.isin(columns, chosen)).tolist()
            for name, chosen in self.model.model_matrix.terms.items()
        }
        return terms | ({name: [i] for i, name in enumerate(self._names) if i >= len(columns)})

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
        model, by_list = self.model, dict[str, list[int]]()
        labels, coding = coding_of(model.model_matrix, term_name, factor_labels)
        for position in self._term_positions()[term_name]:
            only = model.coefficients[position].only_list
            by_list.setdefault("" if only is None else f"[{model.lists[only]}]", []).append(
                position
            )
        return pairwise_tests(self, term_name, labels, coding, by_list, method, alpha)

    def profile(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: the conditional likelihood does not contain N."""
        raise NotAvailable(
            "A conditional likelihood does not contain N, so it has no curve in N and no "
            "fit at an assumed dependence. Use bootstrap(), or Mt or LogLinear on strata."
        )

    adjusted_profile_likelihood = sensitivity = bounds = profile
