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
from capturerecap.comparison import Fitted
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table
from capturerecap.model_choice import Choice, Models, Plan, plan_for
from capturerecap.notes import Kind, collected

#: The 10%, 50% and 90% points of phi in the back-tests of docs/real-lists.md.
REAL_PHI = (0.25, 1.4, 4.7)
#: The values of phi on the sensitivity curve.
CURVE = sorted({*np.geomspace(0.2, 6, 25).round(2).tolist(), 1.0, *REAL_PHI})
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


@dataclass(frozen=True)
class Findings:
    """The fits, and what the page derives from them."""

    #: None for one register, or if only regressions were fitted.
    table: Table | None
    is_one_register: bool
    fitted: Fitted
    skipped: dict[str, str]
    #: The model that the user wants first, if any.
    named: str | None
    models: Models | None
    options: Mapping[str, Any]
    alpha: float
    by: By
    systematic_sd: float | None

    @cached_property
    def label(self) -> str:
        """The label of the model that gives the answer."""
        fits = self.fitted.fits
        if self.named in fits:
            return str(self.named)
        by_name = dict(self.fitted.labels)
        # The two searches did about as well as each other, so one that the data reject gives way.
        if self._is_rejected(by_name.get(_BEST_BIC)) and not self._is_rejected(
            by_name.get("Best AIC")
        ):
            del by_name[_BEST_BIC]
        return next((by_name[name] for name in _FAVOURED if name in by_name), next(iter(fits)))

    def _is_rejected(self, label: str | None) -> bool:
        warned = self.fitted.warnings.get(label or "", [])
        return any(note.kind is Kind.REJECTED for note in warned)

    @property
    def is_selected(self) -> bool:
        """Whether that model's terms were chosen from the data."""
        return self.label in (self.fitted.labels.get(name) for name in (_BEST_BIC, "Best AIC"))

    @property
    def lead(self) -> PopulationResults:
        """That model's fit."""
        return self.fitted.fits[self.label]

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Each model's total, with the leading model first."""
        fits = {self.label: self.lead} | self.fitted.fits
        return side_by_side(fits, self.alpha).groupby(level=0, sort=False).tail(1).droplevel(1)

    @cached_property
    def population(self) -> pd.DataFrame:
        """The leading model's estimates."""
        return self.lead.analysis.quiet_population(self.alpha, None, self.by).frame

    @cached_property
    def empirical(self) -> pd.DataFrame | None:
        """The same with empirical intervals; None if no back-test was of such data."""
        analysis = self.lead.analysis
        if analysis.evidence.untested and self.systematic_sd is None:
            return None
        return analysis.quiet_population(self.alpha, "empirical", self.by, self.systematic_sd).frame

    @cached_property
    def sensitivity(self) -> pd.DataFrame | str:
        """For two lists, the total at each value of phi; or why there is none."""
        label = self.label_for_sensitivity
        if label is None:
            return "None of the models fitted can vary the dependence."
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
        return next((x for x, fit in self.fitted.fits.items() if hasattr(fit, "sensitivity")), None)

    @property
    def table_to_backtest(self) -> Table | None:
        """The table, with its strata added together if some people lack a label."""
        table = self.table
        if table is None or not table.parts.labels or table.parts.absent.any():
            return table
        counts = table.parts.labelled.sum(0) + table.parts.unlabelled.sum(0)
        return Table.from_parts([counts], Strata.none(), table.lists, table.histories)

    @cached_property
    def backtest(self) -> Backtest | str:
        """For three or more lists, how the models do on each list; or why that is not known."""
        table = self.table_to_backtest
        if table is None:
            return "A back-test is for models of a table."
        try:
            return backtest(table, self.models, alpha=self.alpha)
        except ValueError as error:
            return str(error)
