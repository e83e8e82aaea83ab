"""The number of individuals common to two populations."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from capturerecap.base.assumption import Assumption
from capturerecap.base.method import Method, Settings
from capturerecap.base.strata_analysis import Observations, StrataAnalysis
from capturerecap.base.table_model import TableModel
from capturerecap.checks import check_choice
from capturerecap.data.table import TableLike, as_table
from capturerecap.exceptions import DataError
from capturerecap.models.two_lists.formulas import ClosedForm
from capturerecap.models.two_lists.intervals import (
    FORMULA_INTERVALS,
)
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.notes import Kind, Note
from capturerecap.storage import State


def _formula(model: object, settings: Settings) -> ClosedForm:
    return ClosedForm(f"shared {settings.method}")


def _seen_in_neither_pair(analysis: StrataAnalysis) -> Iterator[Note]:
    others = (analysis.observations.known_members - analysis.counts.sum(-1)).sum()
    if others:
        text = (
            f"Another {others:.15g} were seen in both populations but in neither pair of samples. "
            "The formula does not use them"
        )
        if analysis.sources.survey is None:
            text += ", but no interval starts below all those seen in both"
        yield Note(Kind.METHOD, f"{text}.")


class SharedPopulation(
    TableModel[TwoListResults, Literal["chapman", "petersen"]],
    kind="SharedPopulation",
    alias="shared_population",
):
    """The size of the overlap of two populations, each sampled twice.

    Those in a sample from A and a sample from B form one list of the shared
    population, and those in the other two samples form a second.

    Parameters
    ----------
    table : Table or array_like
        The two lists of the shared population; or four lists in the order a1, a2,
        b1, b2, as from the formula ``"a1 + a2 + b1 + b2 ~ sex"``.
    pairing : {"parallel", "crossed"}
        With four lists: a1 with b1 and a2 with b2, or a1 with b2 and a2 with b1.

    Notes
    -----
    ``fit`` takes ``method="chapman"`` (the default) or ``"petersen"``, with the
    variances (3.5b) and (3.5a) of the paper, which let the lists' sizes vary.

    References
    ----------
    Chao, Pan and Chiang (2008), *The Petersen-Lincoln Estimator and its Extension to
    Estimate the Size of a Shared Population*.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> model = crf.shared_population("~ stratum", cr.datasets.taiwan_shared())
    >>> model.fit().population.loc["Male", ["estimate", "lower", "upper"]].round().tolist()
    [8261.0, 3862.0, 52255.0]
    """

    methods = {
        "chapman": Method("closed form", _formula, FORMULA_INTERVALS),
        "petersen": Method("closed form", _formula, FORMULA_INTERVALS, scales_with_weights=True),
    }
    checks = (_seen_in_neither_pair,)
    design_remedy = "Use method='petersen'."
    two_lists_only = assumes_independence = True
    results_class = TwoListResults

    def __init__(
        self, table: TableLike, *, pairing: Literal["parallel", "crossed"] = "parallel"
    ) -> None:
        check_choice("pairing", pairing, ["parallel", "crossed"])
        self.pairing, self._given = pairing, as_table(table)
        given = self._given
        if len(given.lists) == 4:
            caught = given.indicators > 0
            pairs = ([0, 2], [1, 3]) if pairing == "parallel" else ([0, 3], [1, 2])
            first, second = (caught[:, pair].all(1) for pair in pairs)
            cells = np.column_stack([first & second, first & ~second, ~first & second])
            names = [" & ".join(given.lists[index] for index in pair) for pair in pairs]
            paired = given.regrouped(cells, names)
            self._in_both = given.counts @ (caught[:, :2].any(1) & caught[:, 2:].any(1))
        elif len(given.lists) == 2 and pairing == "parallel":
            paired, self._in_both = given, given.counts.sum(-1)
        else:
            raise DataError(
                f"SharedPopulation takes four lists (a1 + a2 + b1 + b2), or two that are paired "
                f"already and so take no pairing=; the data have {len(given.lists)}."
            )
        super().__init__(paired)

    def observations(self) -> Observations:
        return replace(super().observations(), known_members=self._in_both)

    def describe(self, settings: Settings) -> tuple[str, str]:
        return f"Shared population, {settings.method.capitalize()} form", Assumption.of(
            "the two paired lists are independent, as they are if both samples in one pair are "
            "random and do not affect the other pair",
            comment="The data cannot test this.",
        )

    def _state(self) -> State:
        return self.saved_with({"table": self._given}, self._given)
