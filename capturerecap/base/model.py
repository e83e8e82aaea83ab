"""What every model has in common."""

import inspect
import textwrap
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from statsmodels.base.model import Model
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from capturerecap.base.fit_arguments import by_keyword, drop_ignored_kwargs
from capturerecap.base.registry import MODELS
from capturerecap.base.results import announce
from capturerecap.base.views import ModelView, Note
from capturerecap.checks import check_choice, check_whole
from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.optimizers import SHORTFALL
from capturerecap.memory import explaining_memory
from capturerecap.messages import counted, listing
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.status import BOUND, UNDETERMINED
from capturerecap.numerics.tolerances import MAXITER
from capturerecap.storage import State, Stored, kind_of

Settings = dict[str, Any]


class Parameters(NamedTuple):
    """The parameters' names and bounds, and for which of them zero is a hypothesis."""

    names: list[str]
    low: Array
    high: Array
    testable: Array


def summed_bias(bias: float, error: float, remedy: str) -> Iterator[Note]:
    """Report a total that is biased by more than half its error, and by a whole individual."""
    if abs(bias) > np.maximum(error / 2, 1):
        yield (
            f"The total is too {'high' if bias > 0 else 'low'} by about {abs(bias):,.0f}, over "
            "half its standard error: small biases in the strata add up. The calibrated interval "
            f"allows for that, but the estimate does not. {remedy}.",
            AssumptionWarning,
        )


class PopulationModel(Stored, Model):
    """A model of a population's size.

    Attributes
    ----------
    lists : tuple of str
        The names of the lists, in order.
    nobs : int
        The number of individuals observed.
    formula : str or None
        The formula, if the model was made from one.
    df_model, df_resid : int
        The number of free parameters, and the data's degrees of freedom beyond them.
    """

    #: The values of fit's `method`, the default first.
    _methods: tuple[str, ...] = ("mle",)
    #: The keywords of `fit` that only this model has.
    _fit_keywords: tuple[str, ...] = ()
    _is_regression = False
    endog: Array | None

    def __init_subclass__(cls, alias: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if alias is not None:
            MODELS[alias] = cls

    def __init__(
        self,
        endog: Array,
        lists: Sequence[str],
        parameters: Parameters,
        nobs: float,
        degrees: tuple[int, int],
        options: dict[str, Any],
    ) -> None:
        # statsmodels gets the bare counts: its formula handling is wrong for lists.
        super().__init__(endog)
        self.data.xnames, self.data.ynames = parameters.names, type(self).__name__
        self.lists, self.nparams = tuple(lists), len(parameters.names)
        self.nobs = int(nobs) if nobs == int(nobs) else float(nobs)
        self.df_model, self.df_resid = degrees
        self.formula: str | None = None
        self._parameters = parameters
        #: The constructor's keywords, as plain values.
        self._options = options

    def __repr__(self) -> str:
        defaults = inspect.signature(self._library_class()).parameters
        options = [
            f"{name}={textwrap.shorten(repr(value), 60, placeholder=' ...')}"
            for name, value in self._options.items()
            if value != [] and (name not in defaults or value != defaults[name].default)
        ]
        parts = [self.formula or " + ".join(self.lists), f"{self.nobs:,.15g} observed", *options]
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    @abstractmethod
    def _describe(self, settings: Settings) -> tuple[str, str]:
        """Return the model's name, and its identifying assumption in words."""

    @abstractmethod
    def _results(self, settings: Settings) -> tuple[Any, list[Note]]:
        """Fit the model, giving no warning."""

    @abstractmethod
    def results_view(self, settings: Settings) -> ModelView:
        """Return what the results of a fit need of their model. Not part of the public API."""

    def _likelihood_kind(self, settings: Settings) -> str | None:
        """Name the likelihood, if there is one."""
        return None

    def _view_fields(self, settings: Settings) -> dict[str, Any]:
        """Return the fields of `ModelView` that all models fill in alike."""
        title, assumption = self._describe(settings)
        return {
            "title": title,
            "assumption": assumption,
            "likelihood": self._likelihood_kind(settings),
            "lists": self.lists,
            "nobs": self.nobs,
            "data_points": self.df_model + self.df_resid,
            "is_regression": self._is_regression,
            "remove_data": self._remove_data,
            **self._parameters._asdict(),
        }

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Not available on the model: use ``predict`` on its results."""
        raise NotImplementedError("Fit the model, then call predict() on the results.")

    def _remove_data(self) -> None:
        self.endog = self.data.endog = self.data.orig_endog = None

    def _settings(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        **others: Any,
    ) -> Settings:
        """Check the arguments of `fit`, and return them as plain values."""
        for name in others:
            raise TypeError(f"fit() got an unexpected keyword argument {name!r}.")
        method = self._methods[0] if method is None else method
        check_choice(f"For this {type(self).__name__}, method", method, self._offered_methods())
        if start_params is not None:
            self._vector(start_params, "start_params")
        return {
            "method": method,
            "maxiter": MAXITER if maxiter is None else check_whole("maxiter", maxiter, 1),
        }

    def _offered_methods(self) -> tuple[str, ...]:
        return self._methods

    @explaining_memory
    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """Estimate the population size.

        The first positional argument may be `method` or, as in statsmodels, `start_params`.

        Parameters
        ----------
        method : str, optional
            One of the methods that the class describes; by default the first. A model
            with a ``loglike`` also takes statsmodels' optimisers: "newton", "bfgs",
            "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping" and "minimize".
        start_params : array_like, optional
            Where such an optimiser starts. The default search is global, and needs none.
        maxiter : int, optional
            The most steps in any one search.
        disp : bool
            Print a line about the fit.
        cov_type : {"nonrobust"}
        full_output, callback, retall, **options
            As in statsmodels. `callback`, `retall` and options such as ``gtol`` are for
            its optimisers; tolerances are in standard errors.

        Returns
        -------
        results

        Warns
        -----
        IdentifiabilityWarning
            If the estimate or its upper limit is infinite.
        AssumptionWarning
            If a formula is outside its conditions.
        ConvergenceWarning
            If a search has not converged, or has stopped below the global maximum.
        """
        keywords = drop_ignored_kwargs(by_keyword(args, kwargs))
        disp = keywords.pop("disp", False)
        results, findings = self._results(self._settings(**keywords))
        announce(results, findings, disp)
        return results

    def _quiet_fit(self) -> Any:
        return self._results(self._settings())[0]

    @classmethod
    def _library_class(cls) -> Any:
        """Return this class or, for a user's subclass, the registered one that it extends."""
        return next((parent for parent in cls.__mro__ if kind_of(parent) is not parent), cls)

    def _stored_with(self, state: State, data: Any) -> State:
        """Add the options, the formula, and any attributes that a user's subclass has set."""
        added, library = {}, self._library_class()
        if library is not type(self):
            ours = vars(library(data, **self._options))
            added = {name: value for name, value in vars(self).items() if name not in ours}
        return state | {"options": self._options, "formula": self.formula, "attributes": added}

    @classmethod
    def _restored_from(cls, state: State, data: Any) -> Any:
        if state["attributes"]:
            # A subclass's constructor may take arguments that only its attributes remember.
            model = object.__new__(cls)
            cls._library_class().__init__(model, data, **state["options"])
            model.__dict__.update(state["attributes"])
        else:
            model = cls(data, **state["options"])
        model.formula = state["formula"]
        return model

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
    ) -> Iterator[Note]:
        """Report on convergence, and on parameters without a standard error."""
        names, status, params = np.array(self.exog_names), fit.status[0], fit.params[0]
        shortfall = 0.0 if fit.optimizer is None else fit.optimizer.shortfall
        if shortfall > SHORTFALL:
            yield (
                f"The optimiser {settings['optimizer']['name']!r} stopped {shortfall:.3g} below "
                "the highest log likelihood, so these are not the maximum likelihood estimates. "
                "Raise maxiter, try other start_params, or use the default method.",
                ConvergenceWarning,
            )
        elif not fit.converged.all():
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
    def _left_out(dropped: int, unlisted: int) -> Iterator[Note]:
        if dropped:
            yield (
                f"Dropped {counted(dropped, 'row')} with missing values, which lowers the "
                "estimate.",
                None,
            )
        if unlisted:
            yield f"Left out {counted(unlisted, 'row')} in no list.", None
