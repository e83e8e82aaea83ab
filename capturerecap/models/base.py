"""What every model has in common."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel, Model
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from capturerecap.checks import check_choice, check_whole
from capturerecap.estimation.arrays import Array
from capturerecap.estimation.newton import MAXITER
from capturerecap.estimation.procedure import BOUND, UNDETERMINED, Fit
from capturerecap.exceptions import IdentifiabilityWarning, warn
from capturerecap.messages import counted, listing
from capturerecap.results.summary import Block
from capturerecap.storage import Stored

#: A note for the summary, and the warning to give with it, if any.
Finding = tuple[str, type[Warning] | None]
Settings = dict[str, Any]


class PopulationModel(Stored, Model):
    """A model of a population's size.

    Attributes
    ----------
    lists : tuple of str
        The names of the lists, in order.
    nobs : int
        The number of individuals observed.
    """

    #: The values of fit's `method`, the default first.
    _methods: tuple[str, ...] = ("mle",)
    _is_regression = False
    _data_points: int

    def _set_up(self, counts: Array, lists: Sequence[str], names: list[str], nobs: float) -> None:
        # statsmodels gets the bare counts: its formula handling is wrong for lists.
        super().__init__(counts)
        self.data.xnames, self.data.ynames = names, type(self).__name__
        self.lists, self.nparams = tuple(lists), len(names)
        self.nobs = int(nobs) if nobs == int(nobs) else float(nobs)

    @abstractmethod
    def _describe(self, settings: Settings) -> tuple[str, str]:
        """Return the model's name, and its identifying assumption in words."""

    @abstractmethod
    def _likelihood_kind(self, settings: Settings) -> str | None:
        """Name the likelihood, if there is one."""

    @abstractmethod
    def _same_data(self, other: Any) -> bool:
        """Tell whether another model, with the same kind of likelihood, has the same data."""

    def _bounds(self) -> tuple[Any, Any]:
        """Return the least and greatest values of the parameters, as columns."""
        return -np.inf, np.inf

    def _extra_blocks(self, settings: Settings) -> list[Block]:
        """Return any further tables for the summary."""
        return []

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Not available on the model: use ``predict`` on its results."""
        raise NotImplementedError("Fit the model, then call predict() on the results.")

    def _remove_data(self) -> None:
        self.endog = self.data.endog = self.data.orig_endog = None

    def _common_settings(
        self, method: str | None, start_params: Any, maxiter: int | None
    ) -> Settings:
        method = self._methods[0] if method is None else method
        check_choice(f"For this {type(self).__name__}, method", method, self._methods)
        if start_params is not None:
            self._vector(start_params, "start_params")
        return {
            "method": method,
            "maxiter": MAXITER if maxiter is None else check_whole("maxiter", maxiter, 1),
        }

    def _vector(self, params: Any, name: str = "params") -> Array:
        vector = np.asarray(params, dtype=float)
        if vector.shape != (self.nparams,):
            raise ValueError(
                f"{name} must have {counted(self.nparams, 'value')}, for "
                f"{listing(self.exog_names, 10)}."
            )
        return vector

    def _parameter_findings(
        self, fit: Fit, settings: Settings, quiet_about: Array
    ) -> Iterator[Finding]:
        """Report on convergence, and on parameters without a standard error."""
        names, status, params = np.array(self.exog_names), fit.status[0], fit.params[0]
        if not np.all(fit.extra.get("converged", True)):
            yield (
                f"The search had not converged after {counted(settings['maxiter'], 'step')}, so "
                "this may not be the maximum. Raise maxiter.",
                ConvergenceWarning,
            )
        bound = np.flatnonzero((status == BOUND) & ~quiet_about)
        if len(bound):
            values = ", ".join(f"{names[i]} = {params[i]:.10g}" for i in bound[:6])
            more = f" and {len(bound) - 6:,} more" if len(bound) > 6 else ""
            yield (
                f"On the boundary: {values}{more}. A parameter on its bound has no standard error "
                "or Wald test, and the other errors treat it as known.",
                None,
            )
        lost = (status == UNDETERMINED) & ~quiet_about
        if lost.any():
            yield (
                f"The data give no standard error for {listing(names[lost])}.",
                IdentifiabilityWarning,
            )

    @staticmethod
    def _left_out(dropped: int, unlisted: int) -> Iterator[Finding]:
        if dropped:
            yield (
                f"Dropped {counted(dropped, 'row')} with missing values, which lowers the "
                "estimate.",
                None,
            )
        if unlisted:
            yield f"Left out {counted(unlisted, 'row')} in no list.", None

    @staticmethod
    def _announce(results: Any, findings: list[Finding], disp: bool) -> None:
        """Give the warnings of a new fit."""
        unbounded = results._default_population.unbounded_note(0.05)
        for text, category in [*findings, (unbounded, IdentifiabilityWarning)]:
            if text and category:
                warn(text, category)
        if disp:
            total = results.population["estimate"].iloc[-1]
            print(
                f"Fitted by {results.method}: total {total:.1f}, log likelihood {results.llf:.4f}"
            )


class FullLikelihood(GenericLikelihoodModel):
    """Refuses the parts of `GenericLikelihoodModel` that assume independent rows."""

    def loglikeobs(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the likelihood is not a sum over rows."""
        raise NotImplementedError(
            "The likelihood depends on how many rows there are, so it has no per-row terms and "
            "robust covariances built on them mislead. Use loglike, score and hessian."
        )

    score_obs = hessian_factor = loglikeobs

    def nloglike(self, params: Any) -> float:
        """Return minus the log likelihood."""
        return -self.loglike(params)

    def information(self, params: Any) -> Array:
        """Return the observed information, which is minus the Hessian."""
        return -self.hessian(params)
