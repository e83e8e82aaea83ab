"""What BBM adds to the results of two lists."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capturerecap.exceptions import warn
from capturerecap.models.bbm import dependence_test
from capturerecap.models.bbm.structure import Structure
from capturerecap.models.two_lists.results import TwoListResults, TwoListView
from capturerecap.results.views import Finding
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
    #: Reports if a method, named, ignores the likelihood of a user's subclass.
    unused_loglike: Callable[[str], Iterator[Finding]]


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
        structure = self._view.structure
        for text, category in self._view.unused_loglike("test_dependence"):
            warn(text, category or UserWarning)
        statistic, null = dependence_test.likelihood_ratio(self._counts, structure)
        usual = dependence_test.mixture_weights(null, structure)
        weights = dependence_test.null_weights(self._counts, structure, usual)
        pvalue = dependence_test.mixture_pvalue(statistic, weights)
        shown = tuple(np.trim_zeros(weights[0], "b").tolist())
        return DependenceTest(float(statistic[0]), float(pvalue[0]), len(usual) - 1, shown)
