"""The options, the names and the assumption of Mt."""

from typing import Any

from capturerecap.base.model import Settings
from capturerecap.base.table_model import PROBABILITY
from capturerecap.fitting.corrected import Corrected
from capturerecap.fitting.estimator import Estimator
from capturerecap.models.two_lists.adjusted_mt import AdjustedMt, MtCurve
from capturerecap.models.two_lists.adjustment import Adjustment, adjustment_settings
from capturerecap.models.two_lists.likelihood import Linked, mt_link
from capturerecap.models.two_lists.model import INDEPENDENCE, TwoListLikelihood
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.numerics.arrays import Array


class Mt(TwoListLikelihood, kind="Mt", alias="mt"):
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

    _methods = ("mle", "profile", "modified", "adpl", "corrected")
    _fit_keywords = ("k", "delta")
    _assumes_independence = True
    _curve = MtCurve()

    def __init__(self, table: Any, *, log_factorial: str = "stirling") -> None:
        super().__init__(
            table, {"p1": PROBABILITY, "p2": PROBABILITY}, {"log_factorial": log_factorial}
        )

    def _link(self, theta: Array) -> Linked:
        return mt_link(theta)

    def _form(self, method: str) -> str:
        return self.log_factorial if method == "mle" else "exact"

    def _procedure(
        self, method: str, maxiter: int, k: float | None = None, delta: float | None = None
    ) -> Estimator:
        if method == "corrected":
            return Corrected(Independent())
        if method in ("mle", "profile"):
            return Independent(form=self._form(method), maxiter=maxiter)
        adjustment = Adjustment(k, delta) if method == "adpl" else Adjustment(delta=1.0)
        return AdjustedMt(adjustment=adjustment, reported_form=self.log_factorial, maxiter=maxiter)

    def _profiled(self, settings: Settings) -> Estimator | None:
        if settings["method"] in ("mle", "corrected"):
            return super()._profiled(settings)
        return Independent(form=self._form(settings["method"]))

    def _likelihood_kind(self, settings: Settings) -> str | None:
        own = settings["method"] == "mle"
        return super()._likelihood_kind(settings) if own else "multinomial, exact log N!"

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Model Mt", INDEPENDENCE

    def _settings(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        k: float | None = None,
        delta: float | None = None,
        **others: Any,
    ) -> Settings:
        settings = super()._settings(method, start_params, maxiter, **others)
        return settings | adjustment_settings(settings["method"], k, delta, for_mtb=False)

    def fit(
        self, *args: Any, k: float | None = None, delta: float | None = None, **kwargs: Any
    ) -> TwoListResults:
        """Estimate the population size.

        Parameters
        ----------
        method : {"mle", "profile", "modified", "adpl", "corrected"}
            Maximum likelihood, or the maximum over real N of Chatterjee and Mukherjee's
            profile, modified profile or adjusted profile likelihood. Their three curves
            always use the exact log N!. ``"corrected"`` gives Chapman's nearly unbiased sizes.
        start_params, maxiter, disp, **kwargs
            As in `PopulationModel.fit`, which also lists the general optimisers.
        k, delta : float, optional
            For ``"adpl"``, as in `Mtb.fit`.

        Returns
        -------
        TableResults
        """
        return super().fit(*args, k=k, delta=delta, **kwargs)
