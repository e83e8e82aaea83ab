"""What BBM adds to the results of two lists."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from capturerecap.base.views import Note
from capturerecap.checks import check_number
from capturerecap.exceptions import warn
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import index_by_parameter
from capturerecap.intervals.interval import normal_quantile
from capturerecap.models.two_lists.assumptions import StrataAssumptions
from capturerecap.models.two_lists.bbm import dependence_test
from capturerecap.models.two_lists.bbm.maximum_likelihood import BBMLikelihood
from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.models.two_lists.bbm.varied import VariedModelOne
from capturerecap.models.two_lists.replicated import ReplicatedResults
from capturerecap.models.two_lists.results import TwoListResults, TwoListView
from capturerecap.storage import stored_tuple


@stored_tuple("DependenceTest")
class DependenceTest(NamedTuple):
    """A likelihood ratio test of independence.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
        The number of alphas tested.
    weights : tuple of float
        The weights of chi-square with 0, 1, 2, ... degrees of freedom in the
        null distribution.
    """

    statistic: float
    pvalue: float
    df: int
    weights: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class BBMView(TwoListView):
    """A BBM, as its results see it."""

    structure: Structure
    assumed: StrataAssumptions
    #: Reports if a method, named, ignores the likelihood of a user's subclass.
    unused_loglike: Callable[[str], Iterator[Note]]


class BBMResults(TwoListResults, kind="BBMResults"):
    """The results of `BBM`. See also `TableResults`."""

    _view: BBMView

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
        for text, category in self._view.unused_loglike("test_dependence"):
            warn(text, category or UserWarning)
        groups = [
            (
                self._counts[0, members],
                replace(self._view.structure, independent=own, shares=shares),
            )
            for (own, shares), members in self._view.assumed.kinds
        ]
        statistic, tested, weights = dependence_test.summed_test(groups)
        pvalue = dependence_test.mixture_pvalue(np.array([statistic]), weights[None])
        shown = tuple(np.trim_zeros(weights, "b").tolist())
        return DependenceTest(statistic, float(pvalue[0]), tested, shown)

    def _procedure_assuming(self, measure: str, value: Any) -> Estimator:
        assumed = self._view.assumed
        own = measure in ("p1_ratio", "reference_phi")
        if not own or assumed.reference is None or assumed.ratio is not None:
            return super()._procedure_assuming(measure, value)
        varied: dict[str, Any] = {measure: check_number(measure, value, 0)}
        return assumed.estimator(
            lambda reference, _: VariedModelOne(np.asarray(reference), **varied),
            index_by_parameter(self._sizes, 1),
        )

    def _cutoff(self, alpha: float) -> float:
        z, assumed = normal_quantile(alpha), self._view.assumed
        if assumed.reference is not None or assumed.within or not self._calibrated:
            return z * z
        return float(BBMLikelihood(self._view.structure).cutoff(self._counts, z)[0])


class ReplicatedBBMResults(ReplicatedResults, BBMResults, kind="ReplicatedBBMResults"):
    """The results of `BBM` with ``design=`` or ``linkage=``."""
