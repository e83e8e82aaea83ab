"""What BBM adds to the results of two lists."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from capturerecap.base.checks import unused_loglike
from capturerecap.base.method import Method
from capturerecap.checks import check_number
from capturerecap.fitting.fit import index_by_parameter
from capturerecap.models.two_lists.assumptions import StrataAssumptions
from capturerecap.models.two_lists.bbm import dependence_test
from capturerecap.models.two_lists.bbm.varied import VARIED_INTERVALS, VariedModelOne
from capturerecap.models.two_lists.boundary_test import DependenceTest, mixture_pvalue
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.notes import warn
from capturerecap.numerics.arrays import required

if TYPE_CHECKING:
    from capturerecap.models.two_lists.bbm.model import BBM


class BBMResults(TwoListResults, kind="BBMResults"):
    """The results of `BBM`. See also `TableResults`."""

    model: "BBM"

    def test_dependence(self) -> DependenceTest:
        """Test that the lists are independent in every stratum, by the likelihood ratio.

        With a one-sided `direction` the hypothesis is on the boundary, and the
        statistic follows a mixture of chi-squares: for one alpha, half 0 and half
        one degree of freedom. For several, the weights are simulated from a fixed
        seed. Under Model II with strata that differ by no more than chance, a
        conservative chi-square replaces it. The test rests on the strata sharing
        p1: a difference in p1 looks the same as dependence.

        Returns
        -------
        DependenceTest
        """
        self.analysis.require_likelihood("test_dependence")
        self.analysis.require_complete_table("test_dependence")
        for note in unused_loglike(self.model, "test_dependence"):
            warn(note)
        groups = [
            (
                self.analysis.counts[members],
                replace(self.model.structure, independent=own, shares=shares),
            )
            for (own, shares), members in self.model.strata_assumptions.kinds
        ]
        statistic, tested, weights = dependence_test.summed_test(groups)
        pvalue = mixture_pvalue(np.array([statistic]), weights[None])
        shown = tuple(np.trim_zeros(weights, "b").tolist())
        return DependenceTest(statistic, float(pvalue[0]), tested, shown)

    def _method_assuming(self, measure: str, value: float) -> Method:
        assumed: StrataAssumptions = self.model.strata_assumptions
        own = measure in ("p1_ratio", "reference_phi")
        if not own or assumed.reference is None or assumed.ratio is not None:
            return super()._method_assuming(measure, value)
        varied: dict[str, Any] = {measure: check_number(measure, value, 0)}
        estimator = assumed.estimator(
            lambda reference, _: VariedModelOne(required(reference), **varied),
            index_by_parameter(self.analysis.n_sizes, 1),
        )
        return Method(measure, lambda *_: estimator, VARIED_INTERVALS, scales_with_weights=True)
