"""The options, the names and the assumption of the models for one register."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.keywords import refuse_unknown
from capturerecap.base.method import Settings
from capturerecap.base.parameters import Range
from capturerecap.checks import check_choice
from capturerecap.data.arguments import Conflicts, Data, EvalEnv, Ids, Missing, Subset, Weights
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import Individuals, RegressionData
from capturerecap.data.survey import Design
from capturerecap.exceptions import DataError
from capturerecap.memory import explaining_memory
from capturerecap.models.regression.checks import dominance
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.model import (
    Coefficient,
    RegressionModel,
    conditional_likelihood,
)
from capturerecap.models.regression.zero_truncated.checks import (
    divergent_estimates,
    limits_of_family,
    rejected_distribution,
    skewed_estimate,
)
from capturerecap.models.regression.zero_truncated.likelihood import (
    FAMILIES,
    ROBUST,
    Register,
    extra_parameters,
)
from capturerecap.models.regression.zero_truncated.maximum import (
    inclusion_in,
    least_unseen,
    maximize_register,
    redraw_register,
    rough_start,
)
from capturerecap.models.regression.zero_truncated.results import ZeroTruncatedResults
from capturerecap.numerics.arrays import Array, required
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import EQUAL

_NAMES = {
    "poisson": "Poisson",
    "geometric": "geometric",
    "negbin": "negative binomial",
    "chao": "Chao",
    "zelterman": "Zelterman",
}
_INFLATIONS = {
    "before": ("the population", "is certain to be seen exactly once"),
    "after": ("those seen", "avoid being seen again"),
}

Family: TypeAlias = Literal["poisson", "geometric", "negbin", "chao", "zelterman"]
Inflation: TypeAlias = Literal["before", "after"] | None


def _estimator(model: "ZeroTruncated", settings: Settings) -> RegressionEstimator[Register]:
    return RegressionEstimator(
        maximize_register, inclusion_in, redraw_register, least_unseen=least_unseen
    )


def _likelihood_name(model: "ZeroTruncated") -> str:
    if model.family in ROBUST:
        return "conditional, of those seen once or twice"
    return "conditional, of the counts"


class ZeroTruncated(
    RegressionModel[ZeroTruncatedResults, Register], kind="ZeroTruncated", alias="zero_truncated"
):
    """Count regressions for one register, from how often each person appears in it.

    Make it with ``crf.zero_truncated``, which is `from_formula`. N is the sum, over those seen, of
    one over their probability of being seen.

    Parameters
    ----------
    data
        What `from_formula` reads.
    family : {"poisson", "geometric", "negbin", "chao", "zelterman"}
        The distribution of the counts. The geometric and negative binomial allow for people who
        differ in ways that the covariates miss. Chao's and Zelterman's regressions fit only those
        seen once or twice, and Chao's gives a lower bound.
    inflation : {None, "before", "after"}
        Extra people seen exactly once, added before or after truncation. The two fit about
        equally well and give very different N, so the choice is an assumption.

    Notes
    -----
    The parameters are the coefficients of log lambda, then any ``log_alpha`` (the negative
    binomial's variance is lambda + alpha lambda²) and ``logit_omega``.

    References
    ----------
    Van der Heijden, Bustami, Cruyff, Engbersen and van Houwelingen (2003), *Point and interval
    estimation of the population size using the truncated Poisson regression model*, Statistical
    Modelling 3.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"times": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]}
    >>> results = crf.zero_truncated("times ~ 1", register, freq_weights="n", family="chao").fit()
    >>> results.population[["estimate", "std_err"]].round().values.tolist()
    [[9274.0, 663.0]]
    """

    methods = conditional_likelihood(_estimator, _likelihood_name)
    checks = (
        divergent_estimates,
        rejected_distribution,
        dominance,
        skewed_estimate,
        limits_of_family,
    )
    results_class = ZeroTruncatedResults

    def __init__(
        self, data: RegressionData, *, family: Family = "poisson", inflation: Inflation = None
    ) -> None:
        check_choice("family", family, FAMILIES)
        check_choice("inflation", inflation, [None, *_INFLATIONS])
        individuals = getattr(data, "individuals", None)
        if not isinstance(data, RegressionData) or (
            individuals is not None and individuals.times is None
        ):
            raise TypeError(
                "Make this model with crf.zero_truncated('times_seen ~ ...', frame). For lists, "
                "use Chao."
            )
        if inflation and family in ROBUST:
            raise ValueError(
                f"family={family!r} rests on those seen once, so it cannot allow for extra ones. "
                "Drop inflation=."
            )
        self.family, self.inflation = family, inflation
        matrix = data.model_matrix
        named = zip(matrix.names, matrix.term_of_columns, strict=True)
        coefficients = [
            Coefficient(name, term, column) for column, (name, term) in enumerate(named)
        ]
        others = [(name, Range(-np.inf, np.inf)) for name in extra_parameters(family, inflation)]
        super().__init__(data, coefficients, others, responses=1)

    @classmethod
    @explaining_memory
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: Subset = None,
        *,
        freq_weights: Weights = None,
        missing: Missing = "raise",
        id: Ids = None,
        eval_env: EvalEnv = 0,
        design: Design | None = None,
        conflicts: Conflicts = "raise",
        **options: Any,
    ) -> "ZeroTruncated":
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            How often each was seen on the left, and a regression on the right:
            ``"times_seen ~ age + sex"``.
        data : DataFrame
        id : str or list of str, optional
            For a row for each appearance: who appeared. Leave the formula's left side empty.
        subset, freq_weights, missing, eval_env, design, conflicts
            As in `capturerecap.tabulate`.
        **options
            The keywords of the class: `family` and `inflation`.

        Returns
        -------
        ZeroTruncated
        """
        for name in options.keys() & {"linkage", "source", "lists", "codes", "rounds"}:
            raise ValueError(f"{name}= does not apply to one register. Drop it.")
        refuse_unknown(options, cls, cls.from_formula)
        request = DataRequest.parse(
            formula,
            eval_env,
            subset,
            freq_weights=freq_weights,
            missing=missing,
            design=design,
            id=id,
            conflicts=conflicts,
        )
        if len(request.formula.left) != (id is None) or (id is not None and not request.id_columns):
            raise DataError(
                "Put the number of times seen alone on the left of the formula. Or, with a row for "
                "each appearance, leave the left empty and name the column of people in id=."
            )
        return cls(RegressionData.read(request.for_one_register(), data), **options)

    def sample_of(self, individuals: Individuals) -> Register:
        times, weights = individuals.collapsed(required(individuals.times))
        return Register(individuals.covariates, times, weights, self.family, self.inflation)

    def without_covariates(self) -> Register:
        return replace(self.sample, covariates=np.ones((1, len(self.sample.weights))))

    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood, given being seen."""
        return self.sample.evaluate(self.as_params(params))[0]

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        _, score, information = self.sample.evaluate(params)
        return score, -information

    def parameter_space(self) -> ParameterSpace:
        back = rough_start(self.sample)[1]
        return ParameterSpace(
            self.parameter_table.low,
            self.parameter_table.high,
            back.__matmul__,
            np.linalg.inv(back).__matmul__,
        )

    def default_start(self) -> Array:
        return rough_start(self.sample)[0]

    @property
    def not_back_tested(self) -> str:
        return "one register"

    def describe(self, settings: Settings) -> tuple[str, str]:
        name, right = _NAMES[self.family], self.right_side
        if self.family in ROBUST:
            return f"{name}'s regression for one register", Assumption(
                "Assumes that the unseen are like those seen once or twice with the same "
                f"covariates (~ {right}), and that being seen once does not change the rate.",
                "the unseen are like those seen once or twice with the same covariates",
                "being seen once does not change the rate",
            )
        kind = f"one-inflated {name}" if self.inflation else name
        parts = [
            f"the number of times seen has a {name} distribution, given the covariates",
            "this holds for the unseen too",
        ]
        inflation = ""
        if self.inflation:
            share, behaviour = _INFLATIONS[self.inflation]
            inflation = f" A share omega of {share} {behaviour}."
            parts.append(f"a share of {share} {behaviour}")
        return f"Zero-truncated {kind} regression", Assumption(
            f"Assumes that the number of times seen is {name}, given the covariates (~ {right}), "
            "and that this holds for the unseen too, which no data can "
            f"test.{inflation}",
            *parts,
        )

    def contains(self, restricted: "ZeroTruncated") -> bool:
        """Tell whether the other's distribution and covariates are special cases of these."""
        nested = restricted.family == self.family or (
            self.family == "negbin" and restricted.family not in ROBUST
        )
        if not nested or restricted.inflation not in (None, self.inflation):
            return False
        wide, narrow = self.exog, restricted.exog
        if wide is None or narrow is None or len(wide) != len(narrow):
            return True
        residual = narrow - wide @ np.linalg.lstsq(wide, narrow, rcond=None)[0]
        return bool(np.square(residual).sum() <= EQUAL * np.square(narrow).sum())
