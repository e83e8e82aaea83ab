"""A behavioural response to first capture, and no difference between the lists."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import (
    summed_bias,
)
from capturerecap.base.fit_arguments import (
    OptimizerName,
)
from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.method import Method
from capturerecap.base.parameters import PROBABILITY
from capturerecap.base.table_model import TableModel, multinomial, under_stirling
from capturerecap.data.table import TableLike
from capturerecap.models.two_lists.intervals import (
    AROUND_PETERSEN,
    ONE_STRATUM_INTERVALS,
)
from capturerecap.models.two_lists.likelihood import (
    Linked,
    linked_derivatives,
    picked,
    two_list_expected,
    two_list_loglike,
)
from capturerecap.models.two_lists.one_stratum import OneStratum
from capturerecap.models.two_lists.probabilities import Probabilities, means_from
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.factorial import LogFactorial

MbMethod = Literal["mle"] | OptimizerName


def _link(theta: Array) -> Linked:
    """Give (N, p1, c, p) from (N, p, c): a first capture is as likely in either list."""
    return picked(theta, [0, 1, 2, 1])


@dataclass(frozen=True, kw_only=True)
class MbLikelihood(OneStratum):
    """Mb: p = p1."""

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return x01 * x01 / np.maximum(x11 + x10 - x01, 0)

    def unbiased_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        # d / (d² + its variance) takes the leading bias out of 1/d, and stays finite.
        gap = x11 + x10 - x01 + 2
        return x01 * (x01 - 1) * gap * (gap.real > 0) / (gap * gap + x11 + x10 + x01)

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        n1 = x11 + x10
        size, trials = n1 + x01 + unseen, n1 + 2 * (x01 + unseen)
        hit, miss = (n1 + x01) / trials, (x01 + 2 * unseen) / trials
        c = ratio(x11, n1)
        return means_from(
            size * hit, size * miss, Probabilities(c, np.where(n1 > 0, x10 / n1, 1), hit, miss)
        )

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        return [size, p1, c]

    def link(self, theta: Array) -> Linked:
        return _link(theta)


class Mb(
    TableModel[TwoListResults, MbMethod],
    LikelihoodModel[TwoListResults, MbMethod],
    kind="Mb",
    alias="mb",
):
    """Two lists with one probability p of a first capture, and a probability c of recapture.

    The estimate is the removal estimator n1²/(n1 - x01), which is infinite unless
    list 2 finds fewer new individuals than list 1 did.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.

    References
    ----------
    Otis, Burnham, White and Anderson (1978), *Statistical inference from capture data on closed
    animal populations*, Wildlife Monographs 62.

    Examples
    --------
    >>> import capturerecap as cr
    >>> float(cr.Mb(cr.Table(40, 60, 50)).fit().params["N"])
    200.0

    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mb("~ stratum", cr.datasets.meadow_voles()).fit()
    >>> results.population["estimate"].round(1).to_dict()
    {'Female': 75.7, 'Male': 79.2, 'Total': 154.9}
    """

    title = "Model Mb"
    assumption = Assumption(
        "Assumes that someone not yet seen has the same probability p of each list, as with two "
        "equal trapping efforts. Two lists cannot test this, and it rarely holds for registers.",
        "someone not yet seen has the same probability of being on each list",
    )
    parameters = {"p": PROBABILITY, "c": PROBABILITY}
    methods = {
        "mle": Method(
            "maximum likelihood",
            lambda model, settings: MbLikelihood(
                form=model.log_factorial, maxiter=settings.maxiter
            ),
            (*ONE_STRATUM_INTERVALS, AROUND_PETERSEN),
            scales_with_weights=under_stirling,
            likelihood=multinomial,
            errs_like_independence=False,
        )
    }
    checks = (summed_bias("Merge strata"),)
    why_infinite = "list 2 found at least as many new individuals as list 1 did"
    two_lists_only = True
    results_class = TwoListResults

    def __init__(self, table: TableLike, *, log_factorial: LogFactorial = "stirling") -> None:
        self.log_factorial = log_factorial
        super().__init__(table)

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood; see `LikelihoodModel.loglike`."""
        natural = _link(self.by_stratum(params))[0]
        return float(two_list_loglike(self.table.counts, natural, self.log_factorial))

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        theta = self.by_stratum(params)
        return linked_derivatives(self.table.counts, theta, _link, self.log_factorial)

    def expected_counts(self, params: Array) -> Array:
        return two_list_expected(_link(self.by_stratum(params))[0])
