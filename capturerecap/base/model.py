"""What every model has in common."""

import inspect
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.analysis import Analysis
from capturerecap.base.checks import (
    Check,
    convergence,
    external_audit,
    fragile_survey,
    missing_std_errors,
    rows_left_out,
)
from capturerecap.base.fit_arguments import (
    COMMON_KEYWORDS,
    FitOptions,
    StartParams,
    drop_ignored_kwargs,
    takes_either_order,
)
from capturerecap.base.keywords import keywords_of
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import ParameterTable
from capturerecap.base.registry import MODELS
from capturerecap.base.results import PopulationResults
from capturerecap.base.statsmodels_bases import Model
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.checks import check_choice, check_whole
from capturerecap.data.table import Table
from capturerecap.memory import explaining_memory
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import MAXITER
from capturerecap.storage import State, Stored, kind_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: The results of a model's ``fit``, and the names of its methods.
ResultsT = TypeVar("ResultsT", bound=PopulationResults)
MethodT = TypeVar("MethodT", bound=str)


class PopulationModel(Stored, Model, Generic[ResultsT, MethodT]):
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

    # A family declares these; docs/contributing.md has an example.

    #: The values of ``fit(method=)``, the default first.
    methods: ClassVar[Mapping[str, Method]]
    #: Functions of a finished fit. Those of the base classes run too.
    checks: ClassVar[tuple[Check, ...]] = (
        convergence,
        missing_std_errors,
        rows_left_out,
        external_audit,
        fragile_survey,
    )
    #: The heading of a summary, and the assumption that identifies N. See also `describe`.
    #: An `Assumption` gives a report the plain words for it too.
    title: ClassVar[str]
    assumption: ClassVar[str]
    #: What to use under a design, in place of a method that cannot take one.
    design_remedy: ClassVar[str] = "Use maximum likelihood with the default log_factorial."
    results_class: ClassVar[type[PopulationResults]] = PopulationResults
    analysis_class: ClassVar[type[Analysis]] = StrataAnalysis

    def __init_subclass__(cls, alias: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if alias is not None:
            MODELS[alias] = cls

    def __init__(
        self,
        endog: Array,
        lists: Sequence[str],
        parameters: ParameterTable,
        nobs: float,
        df_model: int,
        data_points: int,
    ) -> None:
        # statsmodels gets the bare counts: its formula handling is wrong for lists.
        super().__init__(endog)
        self.data.xnames, self.data.ynames = parameters.names, type(self).__name__
        self.lists, self.nparams = tuple(lists), len(parameters.names)
        self.nobs = int(nobs) if nobs == int(nobs) else float(nobs)
        self.df_model, self.df_resid = df_model, data_points - df_model
        self.parameter_table, self.data_points = parameters, data_points
        self.formula: str | None = None

    def __repr__(self) -> str:
        defaults = inspect.signature(self.library_class()).parameters
        options = [
            f"{name}={textwrap.shorten(repr(value), 60, placeholder=' ...')}"
            for name, value in self.given_options().items()
            if value != [] and (name not in defaults or value != defaults[name].default)
        ]
        parts = [self.formula or " + ".join(self.lists), f"{self.nobs:,.15g} observed", *options]
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def describe(self, settings: Settings) -> tuple[str, str]:
        """Return the title and the assumption. Override this if they depend on the options."""
        return self.title, self.assumption

    @property
    def not_back_tested(self) -> str:
        """What the data are, if no back-test was of such data, such as "one register"."""
        return ""

    def dependence_is_given(self, settings: Settings) -> bool:
        """Tell whether the user supplied what identifies N: the dependence, or a ratio of sizes."""
        return False

    def history_table(self) -> Table | None:
        """Return the counts by capture history, if the model has them."""
        return None

    @property
    def remarks(self) -> tuple[Note, ...]:
        """What was done to the data that a summary is to repeat."""
        return ()

    def given_options(self) -> dict[str, Any]:
        """Return the constructor's keywords as plain values: the attributes of the same names."""
        return {name: getattr(self, name) for name in keywords_of(self.library_class())}

    @property
    def default_method(self) -> str:
        """The method that ``fit`` uses unless told otherwise."""
        return next(iter(self.methods))

    @property
    def overrides_loglike(self) -> bool:
        """Whether this is a user's subclass with a ``loglike`` of its own."""
        return False

    def predict(self, *args: object, **kwargs: object) -> Any:
        """Not available on the model: use ``predict`` on its results."""
        raise NotImplementedError("Fit the model, then call predict() on the results.")

    def remove_data(self) -> None:
        """Discard the rows that statsmodels holds; see the results' ``remove_data``."""
        self.endog = self.data.endog = self.data.orig_endog = None

    def as_params(self, params: ArrayLike, name: str = "params") -> Array:
        """Return a user's parameters as a vector, refusing one of the wrong length."""
        vector = np.asarray(params, dtype=float)
        if vector.shape != (self.nparams,):
            raise ValueError(
                f"{name} must have {counted(self.nparams, 'value')}, for "
                f"{listing(self.exog_names, 10)}."
            )
        return vector

    def read_settings(
        self,
        method: str | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        **keywords: Any,
    ) -> Settings:
        """Check the arguments of `fit`."""
        method = self.default_method if method is None else method
        check_choice(f"For this {type(self).__name__}, method", method, self.methods)
        chosen = self.methods[method]
        for name in keywords.keys() - set(chosen.keywords):
            for other, declared in self.methods.items():
                if name in declared.keywords:
                    verb = "belong" if len(declared.keywords) > 1 else "belongs"
                    names = " and ".join(declared.keywords)
                    raise ValueError(f"{names} {verb} to method={other!r}, not {method!r}.")
            raise TypeError(f"fit() got an unexpected keyword argument {name!r}.")
        if start_params is not None:
            self.as_params(start_params, "start_params")
        return Settings(
            method,
            MAXITER if maxiter is None else check_whole("maxiter", maxiter, 1),
            {} if chosen.read_keywords is None else chosen.read_keywords(self, **keywords),
        )

    def analysis_type(self) -> type[Analysis]:
        """Return the class of analysis that these data need."""
        return self.analysis_class

    def analyze(self, **arguments: Any) -> Any:
        """Return the `Analysis` for some arguments of `fit`, with no checks and no warnings."""
        known = {
            *COMMON_KEYWORDS,
            *(x for method in self.methods.values() for x in method.keywords),
        }
        given = {k: value for k, value in arguments.items() if value is not None or k not in known}
        return self.analysis_type()(self, self.read_settings(**drop_ignored_kwargs(given)))

    @explaining_memory
    def fit_and_check(self, disp: bool, **arguments: Any) -> Any:
        """Do the work of `fit`: estimate, run the checks, and give their warnings."""
        use_t = arguments.pop("use_t", None)
        check_choice("use_t", use_t, [None, True, False])
        warns_of_convergence = arguments.pop("warn_convergence", None) in (None, True)
        analysis = self.analyze(**arguments)
        notes = list(analysis.notes())
        results_class = analysis.method.results_class or self.results_class
        results = results_class(analysis, notes)
        if use_t is not None:
            results.use_t = use_t
        population = analysis.default_population
        for note in filter(None, [*notes, analysis.unbounded_note(population, 0.05)]):
            if warns_of_convergence or note.kind is not Kind.CONVERGENCE:
                warn(note)
        if disp:
            total, loglike = population.frame["estimate"].iloc[-1], getattr(results, "llf", np.nan)
            print(f"Fitted by {results.method}: total {total:.1f}, log likelihood {loglike:.4f}")
        return results

    @overload
    def fit(
        self,
        method: MethodT | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        **options: "Unpack[FitOptions]",
    ) -> ResultsT: ...

    @overload
    def fit(
        self,
        start_params: StartParams,
        /,
        method: MethodT | None = None,
        maxiter: int | None = None,
        *,
        disp: bool | int = False,
        **options: "Unpack[FitOptions]",
    ) -> ResultsT: ...

    @takes_either_order  # type: ignore[misc]  # The decorator accepts the last overload.
    def fit(
        self,
        method: Any = None,
        start_params: Any = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        **options: Any,
    ) -> ResultsT:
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
        **options
            As in statsmodels. ``callback``, ``retall`` and options such as ``gtol`` are for
            its optimisers; tolerances are in standard errors. ``cov_type`` must be "nonrobust".
            ``use_t=True`` gives the parameters' tests Student's t. With
            ``warn_convergence=False`` a failure to converge is noted in the summary only.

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
        return self.fit_and_check(
            bool(disp), method=method, start_params=start_params, maxiter=maxiter, **options
        )

    @classmethod
    def library_class(cls) -> Any:
        """Return this class or, for a user's subclass, the registered one that it extends."""
        return next((parent for parent in cls.__mro__ if kind_of(parent) is not parent), cls)

    def saved_with(self, state: State, data: object) -> State:
        """Add the options, the formula, and any attributes that a user's subclass has set.

        `data` is what the constructor takes first, and `state` describes it.
        """
        added, library, options = {}, self.library_class(), self.given_options()
        if library is not type(self):
            ours = vars(library(data, **options))
            added = {name: value for name, value in vars(self).items() if name not in ours}
        return state | {"options": options, "formula": self.formula, "attributes": added}

    @classmethod
    def restored_from(cls, state: State, data: object) -> Any:
        """Undo `saved_with`."""
        make: Any = cls
        if state["attributes"]:
            # A subclass's constructor may take arguments that only its attributes remember.
            model = object.__new__(cls)
            cls.library_class().__init__(model, data, **state["options"])
            model.__dict__.update(state["attributes"])
        else:
            model = make(data, **state["options"])
        model.formula = state["formula"]
        return model
