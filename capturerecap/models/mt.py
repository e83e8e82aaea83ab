"""Two independent lists."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from capturerecap.estimation import links
from capturerecap.estimation.adjusted import AdjustedMt, Adjustment
from capturerecap.estimation.arrays import Array
from capturerecap.estimation.one_stratum import Independent
from capturerecap.estimation.procedure import Fit, Procedure
from capturerecap.exceptions import AssumptionWarning
from capturerecap.models.base import Finding, Settings
from capturerecap.models.tabular import TableLikelihood
from capturerecap.results.curves import read_adjustment
from capturerecap.results.tabular import TableResults

INDEPENDENCE = (
    "Assumes that the lists are independent within each stratum, which two lists cannot test. "
    "If being in one makes the other more likely, N is underestimated; see sensitivity()."
)


def adjustment_settings(method: str, k: Any, delta: Any, for_mtb: bool) -> Settings:
    """Check `k` and `delta`, which only the adjusted profile likelihood takes."""
    if method != "adpl":
        if k is not None or delta is not None:
            raise ValueError(f"k and delta belong to method='adpl', not {method!r}.")
        return {}
    return dict(vars(read_adjustment(k, delta, for_mtb)))


def summed_bias(counts: Array, fit: Fit) -> Iterator[Finding]:
    """Report if Petersen's bias, small in each of many strata, is large in their total."""
    x11, x10, x01 = counts[counts[:, 0] > 0].T
    bias = (x10 * x01 / (x11 * (x11 + 1))).sum()
    if len(counts) >= 10 and bias > fit.size_errors([np.arange(len(counts))])[0, 0] / 2:
        yield (
            f"The total is too high by about {bias:,.0f}, which its interval does not allow for: "
            "the small bias of each stratum adds up. Use Chapman, or merge strata.",
            AssumptionWarning,
        )


class Mt(TableLikelihood, kind="Mt"):
    """Two independent lists, each with its own capture probability in each stratum.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. With the default, the estimate is Lincoln-Petersen's.

    Notes
    -----
    The parameters are ``N[s]``, ``p1[s]`` and ``p2[s]``.

    Examples
    --------
    >>> import capturerecap as cr
    >>> cr.Mt(cr.Table(17, 38, 82)).fit().population.round(2)
             observed  estimate  std_err   lower   upper  completeness
    stratum
    Total         137    320.29    58.77  234.66  484.95          0.43
    """

    _methods = ("mle", "profile", "modified", "adpl")
    _assumes_independence = True

    def __init__(self, table: Any, *, log_factorial: str = "stirling") -> None:
        self._read(table)
        self._read_form(log_factorial)
        self._declare(self._names("N", "p1", "p2"), log_factorial=log_factorial)

    def _link(self, theta: Array) -> links.Linked:
        return links.mt(theta)

    def _form(self, method: str) -> str:
        return self.log_factorial if method == "mle" else "exact"

    def _procedure(
        self, method: str, maxiter: int, k: float | None = None, delta: float | None = None
    ) -> Procedure:
        if method in ("mle", "profile"):
            return Independent(form=self._form(method), maxiter=maxiter)
        adjustment = Adjustment(k, delta) if method == "adpl" else Adjustment(delta=1.0)
        return AdjustedMt(adjustment=adjustment, reported_form=self.log_factorial, maxiter=maxiter)

    def _profiled(self, settings: Settings) -> Any:
        return Independent(form=self._form(settings["method"]))

    def _likelihood_kind(self, settings: Settings) -> str | None:
        return f"multinomial, {self._form(settings['method'])} log N!"

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Finding]:
        yield from super()._findings(fit, settings)
        if self._form(settings["method"]) == "stirling":
            yield from summed_bias(self.table.counts, fit)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Model Mt", INDEPENDENCE

    def _settings(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        k: float | None = None,
        delta: float | None = None,
    ) -> Settings:
        settings = self._common_settings(method, start_params, maxiter)
        return settings | adjustment_settings(settings["method"], k, delta, for_mtb=False)

    def fit(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        disp: bool = False,
        *,
        k: float | None = None,
        delta: float | None = None,
    ) -> TableResults:
        """Estimate the population size.

        Parameters
        ----------
        method : {"mle", "profile", "modified", "adpl"}
            Maximum likelihood, or the maximum over real N of Chatterjee and Mukherjee's
            profile, modified profile or adjusted profile likelihood. Their three curves
            always use the exact log N!.
        start_params, maxiter, disp
            As in `TableModel.fit`.
        k, delta : float, optional
            For ``"adpl"``, as in `Mtb.fit`.

        Returns
        -------
        TableResults
        """
        return self._fit(self._settings(method, start_params, maxiter, k, delta), disp)
