"""A behavioural response to first capture, and no difference between the lists."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.table_model import PROBABILITY
from capturerecap.fitting.estimator import Estimator
from capturerecap.models.two_lists.adjusted_mtb import MtbCurve
from capturerecap.models.two_lists.likelihood import Linked, picked
from capturerecap.models.two_lists.model import TwoListLikelihood
from capturerecap.models.two_lists.one_stratum import Independent, OneStratum
from capturerecap.models.two_lists.probabilities import Probabilities, means_from
from capturerecap.numerics.arrays import Array, ratio


@dataclass(frozen=True, kw_only=True)
class Behavioural(OneStratum):
    """Mb: p = p1."""

    intervals = Independent.intervals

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
        return picked(theta, [0, 1, 2, 1])


class Mb(TwoListLikelihood, kind="Mb", alias="mb"):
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
    _curve = MtbCurve()

    def __init__(self, table: Any, *, log_factorial: str = "stirling") -> None:
        super().__init__(
            table, {"p": PROBABILITY, "c": PROBABILITY}, {"log_factorial": log_factorial}
        )

    def _link(self, theta: Array) -> Linked:
        return Behavioural().link(theta)

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        return Behavioural(form=self.log_factorial, maxiter=maxiter)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Model Mb", (
            "Assumes that someone not yet seen has the same chance p of each list, as with two "
            "equal trapping efforts. Two lists cannot test this, and it rarely holds for registers."
        )
