"""A behavioural response to first capture, and no difference between the lists."""

from typing import Any

from capturerecap.estimation import links
from capturerecap.estimation.arrays import Array
from capturerecap.estimation.one_stratum import Behavioural
from capturerecap.estimation.procedure import Procedure
from capturerecap.models.base import Settings
from capturerecap.models.tabular import TableLikelihood


class Mb(TableLikelihood, kind="Mb"):
    """Two lists with one chance p of a first capture, and a chance c of recapture.

    The estimate is the removal estimator n1²/(n1 - x01), which is infinite unless
    list 2 finds fewer new individuals than list 1 did.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.

    Examples
    --------
    >>> import capturerecap as cr
    >>> float(cr.Mb(cr.Table(40, 60, 50)).fit().params["N"])
    200.0
    """

    _why_infinite = "list 2 found at least as many new individuals as list 1 did"

    def __init__(self, table: Any, *, log_factorial: str = "stirling") -> None:
        self._read(table)
        self._read_form(log_factorial)
        self._declare(self._names("N", "p", "c"), log_factorial=log_factorial)

    def _link(self, theta: Array) -> links.Linked:
        return links.mb(theta)

    def _procedure(self, method: str, maxiter: int) -> Procedure:
        return Behavioural(form=self.log_factorial, maxiter=maxiter)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Model Mb", (
            "Assumes that someone not yet seen has the same chance p of each list, as with two "
            "equal trapping efforts. Two lists cannot test this, and it rarely holds for registers."
        )
