"""The options, the names and the assumption of BBM's regression."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.method import Settings
from capturerecap.base.parameters import Range
from capturerecap.checks import check_choice
from capturerecap.data.arguments import EvalEnv
from capturerecap.data.formula.further import FurtherFormulas, one_sided
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.groups import Reference
from capturerecap.data.individuals import Individuals, RegressionData
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError
from capturerecap.intervals.thresholds import ADDS_BIASES
from capturerecap.messages import listing
from capturerecap.models.regression.bbm.analysis import INTERVALS, BBMRegressionAnalysis
from capturerecap.models.regression.bbm.checks import (
    alpha_on_bound,
    rejected_histories,
    symmetric_under_design,
    what_n_rests_on,
)
from capturerecap.models.regression.bbm.groups import AlphaGroups, grouping_formula
from capturerecap.models.regression.bbm.likelihood import BBMCells
from capturerecap.models.regression.bbm.results import BBMRegressionResults
from capturerecap.models.regression.checks import dominance
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.histories.cells import CellSample
from capturerecap.models.regression.histories.checks import bias_of_many_terms, separation
from capturerecap.models.regression.histories.model import HistoryModel, history_estimator, maps_of
from capturerecap.models.regression.histories.sample import Bounds, HistorySample
from capturerecap.models.regression.model import Coefficient, conditional_likelihood
from capturerecap.models.two_lists.assumptions import DIRECTIONS

_RANGES = {"positive": (0, 1), "negative": (-1, 0), "either": (-1, 1)}
# The largest dependent share searched; at 1 nobody is left to estimate p2.
_MOST_ALPHA = 1 - 1e-8


def _estimator(model: "BBMRegression", settings: Settings) -> RegressionEstimator[HistorySample]:
    # Each alpha that its bound holds raises N a little, and those biases add up too.
    many_terms = model.nparams - 2 >= ADDS_BIASES or len(model.alpha_groups.names) > 1
    return history_estimator(many_terms)


def _coefficients(matrix: ModelMatrix, first_column: int, predictor: int) -> list[Coefficient]:
    suffix = f"[p{predictor + 1}]"
    return [
        Coefficient(name + suffix, term + suffix, first_column + column, (predictor,))
        for column, (name, term) in enumerate(
            zip(matrix.names, matrix.term_of_columns, strict=True)
        )
    ]


class BBMRegression(
    HistoryModel[BBMRegressionResults], kind="BBMRegression", alias="bbm_regression"
):
    """The bivariate Bernoulli model for two dependent lists, with covariates.

    A share alpha of people repeat in list 2 their status in list 1, as in `BBM`. Here logit p1 and
    logit p2 are regressions, and the right side of the formula is p2's. This is the package's own
    extension of the papers, and it has not been tried on real lists. One assumption identifies N:
    give `independent` or `dependence`.

    Parameters
    ----------
    table : Table or array_like
        Counts, whose strata become one categorical covariate.
    p1 : str
        The regression of list 1's coverage, such as ``"~ age"``. Something must be left out of it.
    alpha : str
        The factors whose groups each have an alpha of their own, such as ``"~ region"``.
    independent : label, list or dict, optional
        Model I: the reference group, in which alpha = 0, as in ``{"sex": "Female"}``. It must share
        p1's coefficients with everyone else.
    dependence : {"common"}, optional
        Model II: there is no reference group. N is identified only by a covariate that moves p2,
        and neither p1 nor alpha.
    direction : {"positive", "negative", "either"}
        The sign of alpha, as in `BBM`.

    Notes
    -----
    The parameters are the coefficients of logit p1 and of logit p2, such as ``age[p1]``, and then
    ``alpha`` or ``alpha[group]``. With ``p1="~ 1"``, a term for every stratum and an alpha for each
    one outside the reference group, this is `BBM`. A fit that only the curvature of the logit
    identifies, or that rests on a weak covariate, warns and has no upper limit.

    References
    ----------
    Chatterjee and Bhuyan, *On the estimation of population size from a post-stratified
    two sample capture-recapture data under dependence*.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> deaths = cr.datasets.child_deaths()
    >>> results = crf.bbm_regression("~ stratum", deaths, independent="Female").fit()
    >>> results.population[["estimate", "std_err"]].round(1).values.tolist()
    [[544.1, 77.6]]
    """

    methods = conditional_likelihood(_estimator, lambda model: "conditional", INTERVALS)
    checks = (
        what_n_rests_on,
        separation,
        rejected_histories,
        symmetric_under_design,
        alpha_on_bound,
        dominance,
        bias_of_many_terms,
    )
    results_class = BBMRegressionResults
    analysis_class = BBMRegressionAnalysis

    def __init__(
        self,
        table: Table | RegressionData | ArrayLike,
        *,
        p1: str = "~ 1",
        alpha: str = "~ 1",
        independent: Reference = None,
        dependence: Literal["common"] | None = None,
        direction: Literal["positive", "negative", "either"] = "positive",
    ) -> None:
        check_choice("direction", direction, DIRECTIONS)
        check_choice("dependence", dependence, [None, "common"])
        if (independent is None) == (dependence is None):
            raise ValueError(
                "BBMRegression needs exactly one assumption to identify N. Pass "
                "independent={factor: level} if the lists are independent there and may be "
                "dependent elsewhere, or dependence='common' if a covariate moves list 2's "
                "coverage and not the dependence. The data cannot make this choice."
            )
        data = self.data_of(table, p1=p1, alpha=alpha, independent=independent)
        if len(data.lists) != 2:
            raise DataError(
                f"BBMRegression is for two lists, and the data have {len(data.lists)} "
                f"({listing(data.lists)}). Name two of them, or use Huggins with interactions=."
            )
        self.alpha_groups = AlphaGroups.read(data.groupings["alpha"], alpha, independent)
        self.p1 = data.further["p1"].formula
        self.alpha = alpha
        self.independent = self.alpha_groups.independent
        self.dependence = dependence
        self.direction = direction
        self.predictor_names = ["p1", "p2", "alpha"]
        # The columns are p2's, then p1's, then an indicator for each alpha.
        coefficients = _coefficients(data.further["p1"], len(data.model_matrix.names), 0)
        coefficients += _coefficients(data.model_matrix, 0, 1)
        alphas = [
            Coefficient(name, "alpha", len(coefficients) + number, (2,))
            for number, name in enumerate(self.alpha_groups.names)
        ]
        self.maps = maps_of(coefficients + alphas, 3, data)
        others = [(alpha.name, Range(*_RANGES[direction], testable=True)) for alpha in alphas]
        super().__init__(data, coefficients, others, responses=2)

    @classmethod
    def further_formulas(
        cls,
        options: Mapping[str, Any],
        eval_env: EvalEnv,
        request: DataRequest,
        frame: pd.DataFrame,
    ) -> FurtherFormulas:
        p1 = one_sided("p1", options.get("p1", "~ 1"), eval_env)
        alpha = options.get("alpha", "~ 1")
        groups = grouping_formula(alpha, options.get("independent"), request.formula, eval_env)
        return FurtherFormulas({"p1": p1}, {"alpha": groups})

    def sample_with(self, rows: Individuals) -> HistorySample:
        count = len(self.alpha_groups.names)
        indicators = self.alpha_groups.number[rows.groups["alpha"]] == np.arange(count)[:, None]
        covariates = np.vstack([rows.covariates, rows.further["p1"], indicators])
        unbounded = np.full(self.maps.shape[2] - count, np.inf)
        low, high = (np.full(count, _MOST_ALPHA * end) for end in _RANGES[self.direction])
        bounds = Bounds(np.append(-unbounded, low), np.append(unbounded, high))
        cells = BBMCells(self.direction)
        return CellSample(covariates, rows.caught, rows.weights, self.maps, cells, bounds=bounds)

    def rows_to_predict(self, frame: pd.DataFrame, eval_env: EvalEnv) -> Individuals:
        rows = super().rows_to_predict(frame, eval_env)
        return replace(rows, groups={"alpha": self.alpha_groups.groups_of(frame, eval_env)})

    def without_covariates(self) -> HistorySample:
        """Two intercepts fit the pooled counts exactly, which leaves nothing for alpha."""
        ones = np.ones((1, len(self.sample.weights)))
        return replace(self.sample, covariates=ones, maps=np.eye(3)[:, None, :2], bounds=None)

    def contains(self, restricted: Any) -> bool:
        if not isinstance(restricted, BBMRegression):
            return False
        has_alphas = bool(restricted.alpha_groups.names)
        if has_alphas and self.direction not in ("either", restricted.direction):
            return False
        return super().contains(restricted)

    def describe(self, settings: Settings) -> tuple[str, str]:
        dependent = "dependent" if self.direction == "either" else f"{self.direction}ly dependent"
        alphas = "one alpha for all"
        degree = "to the same degree for everyone"
        if self.alpha_groups.names not in ([], ["alpha"]):
            alphas = f"an alpha for each group of {self.alpha.lstrip('~ ')}"
            degree = "to the same degree within each group"
        dependence = f"{DIRECTIONS[self.direction]}, with {alphas}"
        plainly = f"the lists are {dependent} {degree}"
        if self.independent is not None:
            where = self.alpha_groups.reference_in_words()
            dependence = f"the lists are independent {where}. Elsewhere {dependence}"
            plainly = (
                f"the lists are independent {where}, and elsewhere may be {dependent} {degree}"
            )
        has_covariates = bool(self.regression_data.further["p1"].levels)
        return f"BBM-DRS regression, Model {'II' if self.independent is None else 'I'}", Assumption(
            f"Assumes that logit p1 follows {self.p1} and logit p2 follows ~ {self.right_side}, "
            f"for the unseen too, and that {dependence}. A term that p1 lacks would be mistaken "
            "for dependence.",
            "list 1's coverage depends only on the covariates given for it"
            if has_covariates
            else "list 1 covers everyone equally",
            plainly,
            "this holds for the unseen too",
        )
