"""The options, the names and the assumption of the trivariate Bernoulli models."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from capturerecap.base.model import Settings
from capturerecap.base.table_likelihood import TableLikelihood
from capturerecap.base.table_model import PROBABILITY, Range
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.messages import counted
from capturerecap.models.many_lists.tbm import likelihood
from capturerecap.models.many_lists.tbm.maximum_likelihood import TBMLikelihood
from capturerecap.models.many_lists.tbm.results import TBMResults
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.loss import cell_loss
from capturerecap.numerics.status import BOUND

_MISFIT_LEVEL = 0.01
# A second maximum matters if it is inside the 95% cut-off, and its N differs by this share.
_RIVAL_LOSS, _RIVAL_GAP = 1.92, 0.01


class TBM(TableLikelihood, kind="TBM", alias="tbm"):
    """The trivariate Bernoulli model for three dependent lists, fitted within each stratum.

    Most people enter the lists independently, with chances p1, p2 and p3. A share alpha1 copies
    in list 2 their status in list 1, alpha2 copies list 2 in list 3, alpha3 copies list 1 in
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
    >>> import pandas as pd, capturerecap as cr
    >>> cells = pd.DataFrame({"seen": ["001", "010", "011", "100", "101", "110", "111"],
    ...                       "n": [156, 54, 90, 140, 84, 56, 120]})
    >>> cr.TBM.from_formula("seen ~ 1", cells, freq_weights="n").fit().params.round(2).tolist()
    [1000.0, 0.4, 0.3, 0.5, 0.1, 0.2, 0.1]
    """

    _results_class = TBMResults
    _why_infinite = "the likelihood does not fall as N grows"

    def __init__(self, table: Any, *, model: int = 1, log_factorial: str = "stirling") -> None:
        table = self._checked(table)
        if len(table.lists) != 3:
            raise DataError(
                f"TBM is for three lists, and the data have {len(table.lists)}. Name three; or use "
                "BBM for two, and LogLinear or LatentClass for more."
            )
        check_choice("model", model, [1, 2])
        self.model, self._kinds = int(model), likelihood.KINDS[model]
        parameters = dict.fromkeys(["p1", "p2", "p3"], PROBABILITY)
        parameters |= {f"alpha{kind}": Range(0, 1, testable=True) for kind in self._kinds[1:]}
        super().__init__(table, parameters, {"model": self.model, "log_factorial": log_factorial})

    @ignore_float_errors
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        return likelihood.loglike(
            self.table.counts, self._by_stratum(params), self._kinds, self.log_factorial
        )

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        return likelihood.derivatives(self.table.counts, theta, self._kinds, self.log_factorial)

    def _expected(self, params: Array) -> Array:
        theta = self._by_stratum(params)
        return (
            theta[:, :1]
            * likelihood.cell_probabilities(theta[:, 1:4], theta[:, 4:], self._kinds)[:, :-1]
        )

    def _rough_start(self) -> Array:
        start = super()._rough_start()
        start[self._param_index[:, 4:]] = 0.1
        return start

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        return TBMLikelihood(self._kinds, self.log_factorial)

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        yield from super()._findings(fit, settings)
        if fit.local_maxima is None:
            return
        counts, (unseen, loss) = (
            self.table.counts,
            (part[0] for part in fit.local_maxima[:2]),
        )
        with np.errstate(all="ignore"):
            deviance = 2 * cell_loss(counts, fit.expected[0]).sum()
            sizes = counts.sum(-1, keepdims=True) + unseen
            rival = (loss < loss.min(1, keepdims=True) + _RIVAL_LOSS) & (
                np.abs(np.log(sizes / fit.size.T)) > _RIVAL_GAP
            )
        # The model is saturated, so only a parameter on its bound leaves a degree of freedom.
        df = max(int((fit.status[0] == BOUND).sum()), 1)
        if special.chdtrc(df, deviance) < _MISFIT_LEVEL:
            yield (
                f"The data reject this model (deviance {deviance:.1f} on at most "
                f"{counted(df, 'degree')} of freedom), so its estimate and interval are not "
                "to be trusted. Some lists may be negatively dependent, or in another order: try "
                "that, the other model=, or LogLinear.",
                AssumptionWarning,
            )
        if rival.any():
            stratum = rival.any(1).argmax()
            yield (
                f"A second solution fits about as well in {self._labels(rival.any(1))}: N = "
                f"{sizes[stratum][rival[stratum]][0]:,.1f} as well as {fit.size[0, stratum]:,.1f}. "
                "The interval spans both. Report it, not the estimate alone.",
                IdentifiabilityWarning,
            )

    def _describe(self, settings: Settings) -> tuple[str, str]:
        first, second, third = self.lists
        last = f"{first} in both the others" if self.model == 1 else f"{first} in {third}"
        return f"Trivariate Bernoulli model {self.model}", (
            f"Assumes that people enter the lists independently, but for shares who repeat their "
            f"status of {first} in {second}, of {second} in {third}, or of {last}. The order of "
            "the lists is itself an assumption, and another can give a very different N. The "
            "model has as many parameters as cells, so a perfect fit is no evidence for it; see "
            "bounds()."
        )
