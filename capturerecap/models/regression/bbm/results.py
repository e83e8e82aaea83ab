"""The results of BBM's regression."""

from typing import TYPE_CHECKING

from capturerecap.exceptions import IdentifiabilityWarning, NotAvailable
from capturerecap.models.regression.bbm.analysis import BBMRegressionAnalysis
from capturerecap.models.regression.bbm.dependence_test import likelihood_ratio_test
from capturerecap.models.regression.histories.results import HistoryResults
from capturerecap.models.two_lists.boundary_test import DependenceTest
from capturerecap.notes import Kind, Note, warn

if TYPE_CHECKING:
    from capturerecap.models.regression.bbm.model import BBMRegression

_NOT_IDENTIFIED = Note(
    Kind.UNDETERMINED,
    "Nothing identifies alpha in this fit, so the test has almost no power, and a large p-value is "
    "no evidence that the lists are independent.",
    category=IdentifiabilityWarning,
)


class BBMRegressionResults(HistoryResults, kind="BBMRegressionResults"):
    """The results of `BBMRegression`. See also `HistoryResults` and `PopulationResults`."""

    model: "BBMRegression"
    analysis: BBMRegressionAnalysis

    def test_dependence(self) -> DependenceTest:
        """Test that every alpha is 0, by the likelihood ratio.

        With a one-sided `direction` the hypothesis is on the boundary, and the statistic follows
        a mixture of chi-squares. For several alphas the weights are simulated, from a fixed seed.
        The test rests on the formula for p1: a term that it lacks looks the same as dependence.

        Returns
        -------
        DependenceTest

        Warns
        -----
        IdentifiabilityWarning
            If nothing identifies N. A conservative chi-square is then used.
        """
        self.analysis.require_likelihood("test_dependence")
        if self.analysis.uses_own_loglike:
            raise NotAvailable(
                "test_dependence would compare your own loglike with the standard one. Fit your "
                "model with alpha held at 0, and use compare_lr_test."
            )
        if not self.analysis.fit.identification.holds:
            warn(_NOT_IDENTIFIED)
        return likelihood_ratio_test(self.analysis)
