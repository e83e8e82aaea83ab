"""The options, the names and the assumption of the trivariate Bernoulli models."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import rejected_by_data
from capturerecap.base.fit_arguments import OptimizerName
from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import PROBABILITY, Range
from capturerecap.base.table_model import TableModel, multinomial, under_stirling
from capturerecap.checks import check_choice
from capturerecap.data.table import TableLike
from capturerecap.exceptions import DataError
from capturerecap.intervals.likelihood import LOG, PROFILE, WALD
from capturerecap.models.many_lists.tbm import likelihood
from capturerecap.models.many_lists.tbm.checks import bound_under_design, second_solution
from capturerecap.models.many_lists.tbm.maximum_likelihood import CALIBRATED, TBMLikelihood
from capturerecap.models.many_lists.tbm.results import TBMResults
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.factorial import LogFactorial

TBMMethod = Literal["mle"] | OptimizerName

# Where a general optimiser starts each alpha, so that their sum is below 1.
_START_ALPHA = 0.1


class TBM(
    TableModel[TBMResults, TBMMethod],
    LikelihoodModel[TBMResults, TBMMethod],
    kind="TBM",
    alias="tbm",
):
    """The trivariate Bernoulli model for three dependent lists, fitted within each stratum.

    Most people enter the lists independently, with probabilities p1, p2 and p3. A share alpha1
    copies in list 2 their status in list 1, alpha2 copies list 2 in list 3, alpha3 copies list 1 in
    list 3, and alpha4 copies list 1 in both. Only three of the four can be estimated, and only
    positive dependence can be expressed.

    Parameters
    ----------
    table : Table
        Three lists. Their order is part of the model.
    model : {1, 2}
        Model 1 has no alpha3, which suits lists that follow each other in time. Model 2 has no
        alpha4, and can have two solutions; the smaller N is then reported.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.

    Notes
    -----
    The parameters are ``N[s]``, ``p1[s]`` to ``p3[s]``, and three alphas.

    References
    ----------
    Chatterjee and Bhuyan, arXiv 1901.05194, 2105.08679 and 2208.11992.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> cells = {"seen": ["001", "010", "011", "100", "101", "110", "111"],
    ...          "n": [156, 54, 90, 140, 84, 56, 120]}
    >>> crf.tbm("seen ~ 1", cells, freq_weights="n").fit().params.round(2).tolist()
    [1000.0, 0.4, 0.3, 0.5, 0.1, 0.2, 0.1]
    """

    methods = {
        "mle": Method(
            "maximum likelihood",
            lambda model, settings: TBMLikelihood(model.kinds, model.log_factorial),
            (CALIBRATED, PROFILE, LOG, WALD),
            scales_with_weights=under_stirling,
            likelihood=multinomial,
        )
    }
    checks = (
        # The model is saturated, so only a parameter on its bound leaves a degree of freedom.
        rejected_by_data(
            "Some lists may be negatively dependent, or in another order: try that, the other "
            "model=, or LogLinear.",
            least_df=1,
        ),
        second_solution,
        bound_under_design,
    )
    why_infinite = "the likelihood does not fall as N grows"
    results_class = TBMResults

    def __init__(
        self,
        table: TableLike,
        *,
        model: Literal[1, 2] = 1,
        log_factorial: LogFactorial = "stirling",
    ) -> None:
        table = self.checked_table(table)
        if len(table.lists) != 3:
            raise DataError(
                f"TBM is for three lists, and the data have {len(table.lists)}. Name three; or use "
                "BBM for two, and LogLinear or LatentClass for more."
            )
        check_choice("model", model, [1, 2])
        self.model, self.kinds = int(model), likelihood.KINDS[model]
        self.log_factorial = log_factorial
        alphas = {f"alpha{kind}": Range(0, 1, testable=True) for kind in self.kinds[1:]}
        self.parameters = dict.fromkeys(["p1", "p2", "p3"], PROBABILITY) | alphas
        super().__init__(table)

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood; see `LikelihoodModel.loglike`."""
        theta = self.by_stratum(params)
        return likelihood.loglike(self.table.counts, theta, self.kinds, self.log_factorial)

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        theta = self.by_stratum(params)
        return likelihood.derivatives(self.table.counts, theta, self.kinds, self.log_factorial)

    def expected_counts(self, params: Array) -> Array:
        size, p, alphas = np.split(self.by_stratum(params), [1, 4], axis=1)
        return size * likelihood.cell_probabilities(p, alphas, self.kinds)[:, :-1]

    def default_start(self) -> Array:
        start = super().default_start()
        start[self.param_index[:, 4:]] = _START_ALPHA
        return start

    def describe(self, settings: Settings) -> tuple[str, str]:
        first, second, third = self.lists
        last = f"{first} in both the others" if self.model == 1 else f"{first} in {third}"
        return f"Trivariate Bernoulli model {self.model}", Assumption.of(
            "people enter the lists independently, but for shares who repeat their status of "
            f"{first} in {second}, of {second} in {third}, or of {last}",
            comment="The order of the lists is itself an assumption, and another can give a very "
            "different N. The model has as many parameters as cells, so a perfect fit is no "
            "evidence for it; see bounds().",
        )
