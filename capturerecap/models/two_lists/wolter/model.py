"""The options and the assumption of Wolter's estimators."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import (
    summed_bias,
)
from capturerecap.base.method import Method, Settings
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_model import TableModel
from capturerecap.data.groups import Ratio, Reference
from capturerecap.data.table import TableLike
from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.models.two_lists.assumptions import StrataAssumptions
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.models.two_lists.wolter.formulas import WolterRatio
from capturerecap.models.two_lists.wolter.intervals import INTERVALS
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import (
    required,
)
from capturerecap.numerics.tolerances import EQUAL


def _estimator(model: "Wolter", settings: Settings) -> Estimator:
    return model.strata_assumptions.estimator(
        lambda reference, shares: WolterRatio(required(shares), reference), model.param_index
    )


def _raised_to_observed(analysis: StrataAnalysis) -> Iterator[Note]:
    raised = np.zeros(analysis.n_sizes, dtype=bool)
    for (reference, shares), members in analysis.model.strata_assumptions.kinds:
        counts = analysis.counts[members]
        size = WolterRatio(shares, reference).unfloored(counts)
        raised[members] = size < counts.sum(-1) * (1 - EQUAL)
    if raised.any():
        yield Note(
            Kind.CONDITIONS,
            f"Wolter's formula gives fewer than were observed in {analysis.labels(raised)}, and "
            "was raised to that number. The ratio or the assumption does not fit these data.",
            category=AssumptionWarning,
        )


class Wolter(TableModel[TwoListResults, Literal["closed_form"]], kind="Wolter", alias="wolter"):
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
    within : str or list of str, optional
        Factors whose groups are fitted separately, and summed. As in `BBM`, `ratio` and
        `independent` may name the levels of a factor.

    References
    ----------
    Wolter (1990), *Capture-recapture estimation in the presence of a known sex ratio*,
    Biometrics 46.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> voles, ratio = cr.datasets.meadow_voles(), {"Male": 1.147, "Female": 1}
    >>> model = crf.wolter("~ stratum", voles, ratio=ratio, independent="Female")
    >>> model.fit().params.round(2).to_dict()
    {'N[Female]': 73.2, 'N[Male]': 83.96}
    """

    methods = {
        "closed_form": Method("closed form", _estimator, INTERVALS, scales_with_weights=True)
    }
    checks = (
        _raised_to_observed,
        summed_bias("Merge strata", lambda analysis: len(analysis.model.independent or ()) > 1),
    )
    why_infinite = "nobody in an independent stratum was in both lists"
    two_lists_only = True
    results_class = TwoListResults

    def __init__(
        self,
        table: TableLike,
        *,
        ratio: Ratio | None = None,
        independent: Reference = None,
        dependence: Literal["common"] | None = None,
        within: str | Sequence[str] | None = None,
    ) -> None:
        table = self.checked_table(table)
        assumed = StrataAssumptions.read(table, "Wolter", independent, dependence, ratio, within)
        largest = max(map(len, assumed.groups.values()))
        if assumed.reference is None and largest != 2:
            raise DataError(
                f"Wolter's common odds ratio is solved from exactly two strata, and the data have "
                f"{largest}. Use independent=, within=, or BBM with ratio=."
            )
        self.strata_assumptions, self.dependence = assumed, dependence
        self.ratio, self.independent = assumed.ratio, assumed.independent
        self.within = tuple(assumed.within)
        super().__init__(table)

    def given_options(self) -> dict[str, Any]:
        return self.strata_assumptions.options() | {"dependence": self.dependence}

    def explain_infinite(self, labels: str) -> Note:
        if self.independent is not None:
            return super().explain_infinite(labels)
        return Note(
            Kind.UNBOUNDED,
            "Wolter's common odds ratio has no solution: the strata's x10 x01/x11 are in the "
            "known ratio (Q = r) or undefined, so the size is unbounded.",
            "Use independent=.",
            AssumptionWarning,
        )

    def dependence_is_given(self, settings: Settings) -> bool:
        return True

    def describe(self, settings: Settings) -> tuple[str, str]:
        if self.independent is None:
            model, assumed = 1, "both strata have the same odds ratio between the lists"
        else:
            model, assumed = (
                2,
                f"the lists are independent {self.strata_assumptions.independent_in_words()}",
            )
        text = f"Assumes that {assumed}, and that {self.strata_assumptions.ratio_in_words()}."
        text += self.strata_assumptions.within_in_words()
        parts = [assumed, *self.strata_assumptions.further_parts()]
        return f"Wolter's model {model}", Assumption(text, *parts)
