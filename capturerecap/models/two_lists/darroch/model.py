"""The options, the names and the assumption of Darroch's model."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.keywords import refuse_unknown
from capturerecap.base.method import Method, Settings
from capturerecap.base.model import PopulationModel
from capturerecap.base.parameters import SIZE, ParameterTable, for_each_stratum
from capturerecap.checks import check_choice
from capturerecap.data.arguments import Codes, Conflicts, Data, EvalEnv, Ids, Lists, Subset, Weights
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.records.frames import as_frame
from capturerecap.data.records.reading import read_records
from capturerecap.exceptions import DataError
from capturerecap.models.two_lists.darroch import checks
from capturerecap.models.two_lists.darroch.analysis import INTERVALS, DarrochAnalysis
from capturerecap.models.two_lists.darroch.estimates import (
    Estimates,
    OtherLabel,
    OwnLabel,
    own_label_estimates,
)
from capturerecap.models.two_lists.darroch.matrix import Matrix, count_matrix, read_matrix
from capturerecap.models.two_lists.darroch.results import DarrochResults, pooling_blocks
from capturerecap.notes import Note
from capturerecap.storage import State

_ESTIMATES: dict[str, Callable[..., Estimates]] = {
    "own": own_label_estimates,
    "other": OtherLabel,
    "first": OwnLabel,
}


def _estimator(model: "Darroch", settings: Settings) -> Callable[[Matrix], Estimates]:
    return partial(_ESTIMATES[model.coverage], maxiter=settings.maxiter)


class Darroch(PopulationModel[DarrochResults, Literal["mle"]], kind="Darroch", alias="darroch"):
    """Darroch's stratified Petersen estimate, for a stratum that differs between the two lists.

    It is for the week of marking and the week of recovery, or for a label on which two lists
    disagree. Strata are never pooled unless you pool them.

    Parameters
    ----------
    both : array_like or DataFrame
        Those in both lists, with a row for each stratum of the first and a column for each of the
        second. A frame's index and columns label them.
    first_only, second_only : array_like, optional
        Those in one list alone, by the label that it gave them. Without these, they are the last
        column and the last row of `both`, as such matrices are published.
    coverage : {"own", "other", "first"}
        The label on which each list's coverage depends: its own, as in Darroch's model, or the
        other list's, as in van der Heijden's. Both can fit exactly, so you must choose.
        ``"first"`` is Darroch's model with no bounds on the second list's coverage, as R's SPAS
        fits it. It differs from ``"own"`` only for a square matrix, where the lists' order matters.

    Notes
    -----
    The parameters are ``N[s]``, for the list with fewer strata, or else the first. The other
    list's strata have sizes too if they are as many, or under ``coverage="other"``.

    References
    ----------
    Darroch (1961), *The two-sample capture-recapture census when tagging and sampling are
    stratified*, Biometrika 48.

    Examples
    --------
    >>> import capturerecap as cr
    >>> results = cr.Darroch([[80, 20], [10, 40]], [160, 170], [120, 180]).fit()
    >>> results.population["estimate"].round().tolist()
    [520.0, 1100.0, 1620.0]

    >>> import capturerecap.formula.api as crf
    >>> fish = {"tagged": [1, 1, 2, 2, 1, 2, None, None], "caught": [1, 2, 1, 2, None, None, 1, 2],
    ...         "n": [80, 20, 10, 40, 160, 170, 120, 180]}
    >>> fish |= {"first": [1] * 6 + [0] * 2, "second": [1] * 4 + [0, 0, 1, 1]}
    >>> results = crf.darroch("first + second ~ tagged + caught", fish, freq_weights="n").fit()
    >>> results.population["estimate"].round().tolist()
    [520.0, 1100.0, 1620.0]
    """

    methods = {
        "mle": Method(
            "maximum likelihood",
            _estimator,
            INTERVALS,
            likelihood=lambda model: "Poisson, of the matrix",
            summary_blocks=pooling_blocks,
        )
    }
    checks = (checks.no_overlap, checks.singular, checks.on_the_bound, checks.rejected)
    results_class = DarrochResults
    analysis_class = DarrochAnalysis

    def __init__(
        self,
        both: ArrayLike | pd.DataFrame,
        first_only: ArrayLike | None = None,
        second_only: ArrayLike | None = None,
        *,
        coverage: Literal["own", "other", "first"] = "own",
    ) -> None:
        self._set(read_matrix(both, first_only, second_only), coverage)

    def _set(self, matrix: Matrix, coverage: str) -> None:
        check_choice("coverage", coverage, _ESTIMATES)
        rows, columns = matrix.both.shape
        if coverage == "first" and rows > columns:
            raise DataError(
                f"coverage='first' cannot tell the sizes of {rows} strata from the {columns} of "
                "the second list. Pool them, or drop coverage=."
            )
        self.matrix, self.coverage = matrix, coverage
        #: The matrix with the strata that have sizes as its rows.
        self.oriented = matrix.transposed() if rows > columns and coverage == "own" else matrix
        parameters = ParameterTable.of(for_each_stratum(self.oriented.strata[0], {"N": SIZE}))
        cells, counts = rows * columns + rows + columns, np.nan_to_num(matrix.cells)
        free = cells - abs(rows - columns) * (coverage != "other")
        super().__init__(counts, matrix.lists, parameters, counts.sum(), free, cells)

    @classmethod
    def _of(cls, matrix: Matrix, coverage: str, formula: str | None) -> "Darroch":
        model = cls.__new__(cls)
        model._set(matrix, coverage)
        model.formula = formula
        return model

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: Subset = None,
        *,
        freq_weights: Weights = None,
        missing: Literal["raise", "drop"] = "raise",
        id: Ids = None,
        source: Hashable = None,
        lists: Lists = None,
        codes: Codes = None,
        eval_env: EvalEnv = 0,
        conflicts: Conflicts = "raise",
        **options: Any,
    ) -> "Darroch":
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The two lists, and then the label that each gave, which is blank for anyone not in
            that list: ``"marked + recovered ~ mark_week + recovery_week"``. Pool strata here, as
            in ``mark_week.clip(2, 5)``. With ``"~ 1"``, the data are the matrix in one piece.
        data : DataFrame
        subset, freq_weights, id, source, lists, codes, eval_env, conflicts
            As in `capturerecap.tabulate`.
        missing : {"raise", "drop"}
            What to do with someone who lacks the label of a list that they are in.
        **options
            The keywords of the class.

        Returns
        -------
        Darroch
        """
        for name in ("design", "linkage"):
            if options.pop(name, None) is not None:
                raise ValueError(
                    f"Darroch takes no {name}: its interval is a profile of the likelihood of "
                    "independent, correctly linked individuals. Use Mt on strata that both lists "
                    "agree on."
                )
        refuse_unknown(options, cls, cls.from_formula)
        check_choice("For Darroch, missing", missing, ["raise", "drop"])
        request = DataRequest.parse(
            formula,
            eval_env,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            id=id,
            source=source,
            lists=lists,
            codes=codes,
            conflicts=conflicts,
            keeps_unlabelled=True,
        )
        if request.formula.left or request.formula.right:
            matrix = count_matrix(read_records(request, data).records, missing)
        elif any(given is not None for given in (subset, freq_weights, id, source, lists, codes)):
            raise ValueError(
                "With '~ 1' the data are Darroch's matrix, which takes no keyword for rows. For "
                "individuals write 'marked + recovered ~ mark_week + recovery_week'."
            )
        else:
            matrix = read_matrix(as_frame(data), None, None)
        return cls._of(matrix, options.get("coverage", "own"), formula)

    @property
    def remarks(self) -> tuple[Note, ...]:
        return self.matrix.remarks

    def given_options(self) -> dict[str, Any]:
        return {"coverage": self.coverage}

    def describe(self, settings: Settings) -> tuple[str, str]:
        if self.coverage == "other":
            return "Two labels, with coverage by the other list's", Assumption.of(
                "each list's coverage depends only on the label that the other list gives",
                "the lists are independent given the labels",
                comment="No data can test this.",
            )
        whose = "each list's" if self.coverage == "own" else "the first list's"
        return "Darroch's stratified Petersen estimate", Assumption.of(
            f"{whose} coverage depends only on its own label",
            "those in the list and those not move between the strata alike",
            comment="The lists are independent given the labels, which no data can test.",
        )

    def _state(self) -> State:
        return {"matrix": self.matrix.state(), "coverage": self.coverage, "formula": self.formula}

    @classmethod
    def _from_state(cls, state: State) -> "Darroch":
        return cls._of(Matrix.from_state(state["matrix"]), state["coverage"], state["formula"])
