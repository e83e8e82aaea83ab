"""Do the analysis that a report sets out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.backtesting import Backtest, backtest
from capturerecap.base.analysis import By
from capturerecap.base.compare import side_by_side
from capturerecap.base.registry import all_models
from capturerecap.base.results import PopulationResults
from capturerecap.comparison import Fitted, fit_plan
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.data.table import DENSE_LISTS, Table
from capturerecap.model_choice import Choice, Plan, plan_for
from capturerecap.notes import Kind, collected
from capturerecap.reporting.rates import Rates, rates_of
from capturerecap.reporting.request import Request
from capturerecap.reporting.sparse import SHARED, has_note, is_bounded, models_for_sparse_strata

#: The 10%, 50% and 90% points of phi in the back-tests of docs/real-lists.md.
REAL_PHI = (0.25, 1.4, 4.7)
#: The values of phi on the sensitivity curve.
CURVE = sorted({*np.geomspace(0.2, 6, 25).round(2).tolist(), 1.0, *REAL_PHI})
#: One minus the level of the narrower empirical interval.
FOUR_IN_FIVE = 0.2
_BEST_BIC = "Best BIC"
# If several options state an assumption, the model of the first of these leads.
_ASSUMPTIONS = (
    "independent",
    "dependence",
    "phi",
    "odds_ratio",
    "interactions",
    "heterogeneity",
    "family",
    "shared",
)
# Otherwise the first of these that was fitted leads. They erred least in the back-tests, but for
# the last: for one register there are none, and Chao's bound assumes least.
_FAVOURED = ("Chapman", "Petersen", _BEST_BIC, "Best AIC", "Chao's lower bound", "Chao")


def plan_of_report(table: Table | None, options: Mapping[str, Any]) -> Plan:
    """Return the models of `compare`, with the best by BIC where there is a search."""
    plan = plan_for(table, options)
    if table is not None and "Best AIC" in plan.models:
        model = all_models()["loglinear"]
        best = model(table, shared=options.get("shared", False)).best_interactions("bic")
        plan.models[_BEST_BIC] = Choice(model, {"interactions": best}, detail=best)
    if table is not None and len(table.lists) == 2 and options.get("shared"):
        best = all_models()["loglinear"](table, shared=True).best_interactions("bic")
        own = Choice(all_models()["loglinear"], {"interactions": best}, {}, best, ("shared",))
        plan.models[SHARED] = own
    if "family" in options and table is None:
        plan.models["As given"] = Choice(all_models()["zero_truncated"], stated_by=("family",))
    return plan


def named_label(plan: Plan, options: Mapping[str, Any]) -> str | None:
    """Return the label of the model whose assumption the user gave, if any."""
    for option in _ASSUMPTIONS:
        for label, choice in plan.models.items():
            if options.get(option) is not None and option in choice.stated_by:
                return label
    return None


def favoured_label(fitted: Fitted) -> str:
    """Return the label of the model that gives the answer, if the user names none."""
    by_name = dict(fitted.labels)
    by_bic, by_aic = (fitted.fits.get(by_name.get(name, "")) for name in (_BEST_BIC, "Best AIC"))
    # The two searches did about as well as each other, so one that the data reject gives way.
    if (
        by_bic
        and by_aic
        and has_note(by_bic, Kind.REJECTED)
        and not has_note(by_aic, Kind.REJECTED)
    ):
        del by_name[_BEST_BIC]
    return next((by_name[name] for name in _FAVOURED if name in by_name), next(iter(fitted.fits)))


def label_for_sparse_strata(table: Table, fitted: Fitted, usual: str) -> str | None:
    """If the usual model fails on these strata, fit others, and return the one that is to lead.

    That is the first with an upper limit that the data do not reject; or else the first with one.
    """
    alone = fitted.fits[usual]
    is_enough = is_bounded(alone) and not has_note(alone, Kind.LOWER_BOUND, Kind.BIAS)
    if is_enough or len(table.strata) == 1 or not table.is_plain or len(table.lists) > DENSE_LISTS:
        return None
    chosen = None
    for name, choice in models_for_sparse_strata(table):
        found = fit_plan(
            Plan({name: choice}, {}), {}, lambda model, own: model(table, **own), "list"
        )
        fit = next(iter(found.fits.values()), None)
        if fit is not None and is_bounded(fit):
            if not has_note(fit, Kind.REJECTED):
                chosen = found
                break
            chosen = chosen or found
    if chosen is None:
        return None
    fitted.add(chosen)
    return next(iter(chosen.fits))


@dataclass(frozen=True)
class Findings:
    """The fits, and what the page derives from them."""

    request: Request
    #: None for one register, or if only regressions were fitted.
    table: Table | None
    is_one_register: bool
    fitted: Fitted
    skipped: dict[str, str]
    #: The label of the model that gives the answer, and of the one that the user wants first.
    label: str
    named: str | None = None
    #: Whether the answer is from strata that help each other, because alone they are too sparse.
    is_for_sparse_strata: bool = False

    @property
    def alpha(self) -> float:
        """One minus the level of the intervals."""
        return self.request.alpha

    def name_of(self, label: str) -> str:
        """Return a model's name, without the terms that were chosen for it."""
        return next((name for name, own in self.fitted.labels.items() if own == label), label)

    @property
    def is_selected(self) -> bool:
        """Whether the leading model's terms were chosen from the data."""
        assumption = self.lead.analysis.description[1]
        has_terms = self.is_for_sparse_strata and bool(getattr(assumption, "terms", ""))
        return has_terms or self.name_of(self.label) != self.label

    @property
    def lead(self) -> PopulationResults:
        """The fit that gives the answer."""
        return self.fitted.fits[self.label]

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Each model's total, with the leading model first."""
        fits = {self.label: self.lead} | self.fitted.fits
        return side_by_side(fits, self.alpha).groupby(level=0, sort=False).tail(1).droplevel(1)

    @property
    def by_strata(self) -> By:
        """What ``by=`` gives every stratum, which a regression does not by default."""
        if self.table is None or not self.is_for_sparse_strata or self.lead.analysis.n_sizes:
            return None
        return list(self.table.stratification.columns)

    def population(self, by: By = None) -> pd.DataFrame:
        """Return the leading model's estimates."""
        return self.lead.analysis.quiet_population(self.alpha, None, by).frame

    def empirical(self, by: By = None, alpha: float | None = None) -> pd.DataFrame | None:
        """Return the same with empirical intervals; None if no back-test was of such data."""
        analysis, systematic_sd = self.lead.analysis, self.request.systematic_sd
        if analysis.evidence.untested and systematic_sd is None:
            return None
        return analysis.quiet_population(alpha or self.alpha, "empirical", by, systematic_sd).frame

    @cached_property
    def completeness(self) -> pd.DataFrame | None:
        """Each list's completeness for the total, if the model knows the lists' counts."""
        try:
            with collected():
                return self.lead.get_completeness(alpha=self.alpha).xs(TOTAL, level="stratum")
        except NotImplementedError:
            return None

    @cached_property
    def rates(self) -> Rates | None:
        """The rates and their trend, if there are denominators."""
        return None if self.request.denominators is None else rates_of(self.lead, self.request)

    @cached_property
    def sensitivity(self) -> pd.DataFrame | str:
        """For two lists, the total at each value of phi; or why there is none."""
        label = self.label_for_sensitivity
        if label is None:
            return "None of the models fitted can vary the dependence."
        if self.is_for_sparse_strata and self.table_for_checks is not None:
            with collected():
                whole = all_models()["petersen"](self.table_for_checks).fit()
                return whole.sensitivity(phi=CURVE, level=1 - self.alpha)
        try:
            # An unbounded total shows in the figure, and the fits have reported its cause.
            with collected():
                fit: Any = self.fitted.fits[label]
                return fit.sensitivity(phi=CURVE, level=1 - self.alpha)
        except (ValueError, NotImplementedError) as error:
            return str(error)

    @property
    def label_for_sensitivity(self) -> str | None:
        """The label of a fit that can give the curve, which is the same from each."""
        fits = self.fitted.fits.items()
        return next(
            (x for x, fit in fits if hasattr(fit, "sensitivity") and fit.analysis.n_sizes), None
        )

    @cached_property
    def table_for_checks(self) -> Table | None:
        """The table, with its strata added together if they are sparse or some lack a label."""
        table = self.table
        if table is None or table.parts.absent.any():
            return table
        if not table.parts.labels and not self.is_for_sparse_strata:
            return table
        counts = table.parts.labelled.sum(0) + table.parts.unlabelled.sum(0)
        return Table.from_parts([counts], Strata.none(), table.lists, table.histories)

    @cached_property
    def backtest(self) -> Backtest | str:
        """For three or more lists, how the models do on each list; or why that is not known."""
        table = self.table_for_checks
        if table is None:
            return "A back-test is for models of a table."
        try:
            return backtest(table, self.request.models, alpha=self.alpha)
        except ValueError as error:
            return str(error)
