"""A fitted model: an estimator, its sources of error and its intervals, put together.

Checks, summaries and plots all work from an `Analysis`. The results that users see wrap one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import ParameterTable
from capturerecap.base.population import Population
from capturerecap.base.real_lists import (
    EMPIRICAL,
    Evidence,
    check_systematic_sd,
    empirical_population,
    real_lists_note,
)
from capturerecap.base.sizes import FittedSizes
from capturerecap.base.summary.summary import Block
from capturerecap.data.strata import By
from capturerecap.exceptions import NotAvailable
from capturerecap.fitting.fit import Fit
from capturerecap.intervals.request import normal_quantile, t_quantile
from capturerecap.memory import explaining_memory
from capturerecap.messages import counted, listing
from capturerecap.notes import Note, warn
from capturerecap.numerics.arrays import Array
from capturerecap.uncertainty.bootstrap import Replicates
from capturerecap.uncertainty.sources import ErrorSources


class BootstrapPlan(NamedTuple):
    """What a bootstrap draws, and what its results need to know of the fit."""

    replicates: Replicates
    #: The fit's own table, with a row for each size drawn and one for the total.
    population: pd.DataFrame
    #: The sizes that are drawn, by whose strata the draws can be summed later.
    sizes: FittedSizes[Any]
    #: How many are known to be in each, if that is not the number observed.
    known_members: Array | None = None
    #: The factors by which the results sum the draws, unless told otherwise.
    by: By = None


class Analysis(ABC):
    """One model under one `Settings`. The model is fitted when `fit` is first used.

    A saved analysis is given its `fit`, and perhaps the default interval that it was saved with.
    """

    def __init__(
        self,
        model: Any,
        settings: Settings,
        fit: Fit | None = None,
        default_interval: str | None = None,
        method: Method | None = None,
    ) -> None:
        self.model, self.settings, self.default_interval = model, settings, default_interval
        self.method: Method = method or model.methods[settings.method]
        own = self.method.parameters
        self.parameters: ParameterTable = model.parameter_table if own is None else own(model)
        if fit is not None:
            self.fit = fit

    #: How many of the first parameters are sizes.
    n_sizes: int

    @property
    @abstractmethod
    def sources(self) -> ErrorSources:
        """The sources of error that the data bring."""

    @abstractmethod
    def estimate(self) -> Fit:
        """Fit the model, with the covariance that its sources of error give."""

    @abstractmethod
    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        """Work out a table of populations, giving no warning."""

    @abstractmethod
    def sizes(self, by: By) -> FittedSizes[Any]:
        """Return the rows of that table, with their joint errors."""

    @abstractmethod
    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        """Say how to draw replicates of the sizes."""

    @abstractmethod
    def contains(self, restricted: Any) -> bool:
        """Tell whether another analysis is of a special case of this model, as far as is known."""

    @abstractmethod
    def solver(self) -> str:
        """Name the algorithm of the estimator."""

    @abstractmethod
    def has_same_data(self, other: "Analysis") -> bool:
        """Tell whether another analysis is of the same observations."""

    @property
    @abstractmethod
    def left_out(self) -> tuple[int, int]:
        """The rows left out for a missing value, and for being in no list."""

    @property
    @abstractmethod
    def explained(self) -> Array:
        """Mark the parameters whose lack of an estimate the model's own checks explain."""

    @cached_property
    def fit(self) -> Fit:
        """The estimates, as a batch of one."""
        return self.estimate()

    @cached_property
    def description(self) -> tuple[str, str]:
        """The model's title, and its assumption in words."""
        return self.model.describe(self.settings)

    @property
    def sampling(self) -> ErrorSources:
        """The `sources`, with what the estimates add: the units of a survey that nobody saw."""
        return self.sources

    def check_sources(self) -> None:
        """Refuse a design or a linkage that this way of fitting cannot use."""
        if self.sources.have_likelihood:
            return
        model, optimizer = self.model, self.settings.optimizer
        named_optimizer = optimizer is not None and optimizer.name != "default"
        if self.method.bayesian or named_optimizer or self.uses_own_loglike:
            raise ValueError(
                "With design= or linkage= the counts have no likelihood for an optimiser, a prior "
                "or your own loglike to use. Fit the standard model by its default method."
            )
        if self.sources.survey is not None and not self.method.takes_design(model):
            raise ValueError(
                f"Under a design, method={self.settings.method!r} is not available with these "
                "options: its small-sample terms, like Chapman's +1, mean nothing on weighted "
                f"counts. {model.design_remedy}"
            )

    def notes(self) -> Iterator[Note]:
        """Run every check that the model's class declares, and then those of its bases."""
        for cls in type(self.model).__mro__:
            for check in vars(cls).get("checks", ()):
                yield from map(Note.of, check(self))

    @property
    def uses_own_loglike(self) -> bool:
        """Whether the fit maximises the ``loglike`` of a user's subclass."""
        return self.settings.optimizer is not None and self.model.overrides_loglike

    @property
    def df(self) -> float:
        """The degrees of freedom of the standard errors, which are infinite without a design."""
        survey = self.sources.survey
        return np.inf if survey is None else survey.totals.df

    @property
    def have_likelihood(self) -> bool:
        """Whether the data are independent individuals, as a likelihood assumes."""
        return self.sources.have_likelihood

    def quantile(self, alpha: float) -> float:
        """Return how many standard errors a Wald interval extends either side."""
        return t_quantile(alpha, self.df)

    @cached_property
    def default_population(self) -> Population:
        """The table of populations with its default 95% intervals."""
        return self.compute_population(0.05, None, None)

    @cached_property
    def evidence(self) -> Evidence:
        """How the back-tests on real lists bear on this fit."""
        model, table = self.model, self.model.history_table()
        lists = len(model.lists if table is None else table.lists)
        if table is not None and table.parts.absent.any():
            # A stratum that has only two of the lists errs as two lists do.
            if (~table.parts.absent).sum(1).min() <= 2:
                lists = 2
            # The strata cannot be added together for a reference model.
            table = None
        return Evidence.of(
            lists,
            "a sample survey" if np.isfinite(self.df) else model.not_back_tested,
            self.method.errs_like_independence,
            table,
        )

    def quiet_population(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        by: By = None,
        systematic_sd: float | None = None,
    ) -> Population:
        """Return a table of populations with any kind of interval, giving no warning."""
        normal_quantile(alpha)
        check_systematic_sd(method, systematic_sd)
        if method == EMPIRICAL:
            own = self.quiet_population(alpha, None, by)
            return empirical_population(own, self.evidence, alpha, by, systematic_sd)
        if method is not None and method != self.default_population.interval.name:
            return self.compute_population(alpha, method, by).with_note_if_estimate_is_outside()
        if alpha == 0.05 and by is None:
            return self.default_population
        return self.compute_population(alpha, method, by)

    @explaining_memory
    def population(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        by: By = None,
        systematic_sd: float | None = None,
    ) -> Population:
        """Return a table of populations, with any warning that fitting has not given."""
        found, default = (
            self.quiet_population(alpha, method, by, systematic_sd),
            self.default_population,
        )
        if found is default:
            return default
        for note in found.notes:
            warn(note)
        unbounded = self.unbounded_note(found, alpha)
        if unbounded and not default.unbounded_note(0.05):
            warn(unbounded)
        return found

    def real_lists_note(self, alpha: float) -> str | None:
        """Give the total's empirical interval, where the shipped constant applies."""
        if self.evidence.untested or self.model.dependence_is_given(self.settings):
            return None
        return real_lists_note(self.quiet_population(alpha).frame, self.evidence, alpha)

    def unbounded_note(self, population: Population, alpha: float) -> Note | None:
        """Describe the finite estimates that have no upper limit, if any, with a remedy."""
        note = population.unbounded_note(alpha)
        return note and note.with_remedy(self.remedy_for_unbounded_total())

    def remedy_for_unbounded_total(self) -> str:
        """Say what to do if only some parts leave the total unbounded."""
        return ""

    @property
    def likelihood(self) -> str | None:
        """The name of the likelihood that the fit maximises, if it is one to compare."""
        if self.method.likelihood is None or not self.have_likelihood:
            return None
        if self.uses_own_loglike:
            return f"loglike of {type(self.model).__name__}"
        return self.method.likelihood(self.model)

    def require_likelihood(self, name: str) -> None:
        """Refuse a member of the results that rests on a likelihood, if the fit has none."""
        if self.fit.draws is not None:
            raise NotAvailable(
                f"{name} has no meaning for a posterior that is averaged over models or classes. "
                "Use population, quantiles or draws."
            )
        if not self.have_likelihood:
            raise NotAvailable(
                f"{name} rests on a likelihood of independent individuals, which weights and "
                "clusters, or a corrected overlap, do not have. Use wald_test, t_test or the "
                "intervals."
            )

    @property
    def observed_is_fixed(self) -> bool:
        """Whether the number observed in each row is known exactly."""
        return self.have_likelihood

    def require_complete_table(self, name: str) -> None:
        """Refuse a member of the results that would take an incomplete table for complete."""
        table = self.model.history_table()
        if table is not None and table.incomplete is not None:
            raise NotAvailable(
                f"{name} is for a table with all its labels and lists, and would take this one's "
                "gaps for data. Use the intervals, t_test or compare_lr_test."
            )

    @property
    def df_model(self) -> int:
        """The parameters estimated. A closed form fits every cell, but has only its sizes."""
        return min(int(self.fit.k_params[0]), len(self.parameters.names))

    @property
    def df_resid(self) -> int:
        """The data's degrees of freedom beyond the fit's."""
        return self.model.data_points - int(self.fit.k_params[0])

    def criteria(self) -> tuple[float, float, float]:
        """Return the log likelihood, AIC and BIC."""
        llf = float(self.fit.loglike[0])
        bic = -2 * llf + float(np.log(self.model.nobs)) * self.df_model
        return llf, -2 * llf + 2 * self.df_model, bic

    def data_facts(self) -> dict[str, str]:
        """Say how the data were collected, where that bears on the fit."""
        facts = {}
        if self.sampling.survey is not None:
            facts["Design"] = self.sampling.survey.describe()
        if self.sources.linkage is not None:
            facts["Linkage"] = self.sources.linkage.description
        table = self.model.history_table()
        if table is not None:
            labels = np.array(table.strata, dtype=object)
            for name, absent in zip(table.lists, table.parts.absent.T, strict=True):
                if absent.any():
                    facts[f"List {name}"] = f"absent from {listing(labels[absent], 4)}"
        return facts

    def summary_facts(self) -> dict[str, str]:
        """Return the lines that head a summary."""
        table = self.model.history_table()
        register = None if table is None else table.register
        facts = {"Lists": register or " + ".join(self.model.lists), "Method": self.method.label}
        if np.isinf(self.df):
            facts["Individuals observed"] = f"{self.model.nobs:.15g}"
        else:
            facts["Observed, weighted"] = f"{self.model.nobs:,.1f}"
        if self.likelihood is not None:
            llf, aic, bic = self.criteria()
            facts["Log likelihood"] = f"{llf:.3f} ({self.likelihood})"
            facts["AIC, BIC"] = f"{aic:.2f}, {bic:.2f} ({counted(self.df_model, 'parameter')})"
        facts |= self.data_facts()
        return facts | (self.method.summary_facts(self) if self.method.summary_facts else {})

    def summary_blocks(self, alpha: float, by: By) -> list[Block]:
        """Return the tables that follow the estimates in a summary."""
        return self.method.summary_blocks(self, alpha, by) if self.method.summary_blocks else []
