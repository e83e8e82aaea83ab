"""The base classes of the models for two lists."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.summary.summary import Block
from capturerecap.base.table_likelihood import TableLikelihood
from capturerecap.base.table_model import TableModel
from capturerecap.base.table_results import TableResults
from capturerecap.base.views import Note
from capturerecap.data.table import Table, as_table
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.messages import listing
from capturerecap.models.two_lists.adjustment import StratumCurve
from capturerecap.models.two_lists.likelihood import (
    Linked,
    linked_derivatives,
    two_list_loglike,
    two_list_means,
)
from capturerecap.models.two_lists.replicated import ReplicatedResults
from capturerecap.models.two_lists.results import TwoListResults, TwoListView
from capturerecap.numerics.arrays import Array, ignore_float_errors, sum_over
from capturerecap.numerics.status import UNDETERMINED
from capturerecap.uncertainty.replication import replicated_fit
from capturerecap.uncertainty.survey import linkage_block, lost_replicates

# Above this coefficient of variation a survey estimate is far from normal.
_SKEWED = 0.25

INDEPENDENCE = (
    "Assumes that the lists are independent within each stratum, which two lists cannot test. "
    "If being in one makes the other more likely, N is underestimated; see sensitivity()."
)


class WithTwoListTools(TableModel):
    """A model whose results have the tools for two lists, if two is what it is given."""

    _results_class: type[TableResults] = TwoListResults
    _assumes_independence = False
    #: Whose modified and adjusted likelihoods the results show.
    _curve: StratumCurve
    _replicated_class: type[TableResults] = ReplicatedResults
    _why_no_design = ""
    _takes_linkage = True

    def _class_of_results(self, settings: Settings) -> type[TableResults]:
        return self._results_class if self.table.is_plain else self._replicated_class

    def _fitted(self, settings: Settings) -> Fit:
        if self.table.is_plain:
            return super()._fitted(settings)
        method, weighted = settings["method"], self.table.survey_totals is not None
        if "optimizer" in settings or method == "bayes":
            raise ValueError(
                "With design= or linkage= the counts have no likelihood for an optimiser, "
                "a prior or your own loglike to use. Fit the standard model by its default method."
            )
        if weighted and (
            method not in ("mle", "mme", "closed_form")
            or getattr(self, "log_factorial", "stirling") != "stirling"
        ):
            raise ValueError(
                f"Under a design, method={method!r} and log_factorial= are not available: their "
                f"small-sample terms, like Chapman's +1, mean nothing on weighted counts. Use "
                "maximum likelihood with the default log_factorial; for Mtb give phi= or "
                "odds_ratio=."
            )
        return replicated_fit(self._procedure_for(settings), self.table, self._unbounded())

    def _unbounded(self) -> Estimator | None:
        """Return a fit with no bound at all, if `without_sign_constraint` keeps some."""
        return None

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        yield from super()._findings(fit, settings)
        if self.table.survey_totals is not None:
            size, error = fit.size[0], np.sqrt(fit.covariance.variances()[0, : fit.size.shape[1]])
            lost = np.isfinite(size) & (fit.status[0, : len(size)] == UNDETERMINED)
            if lost.any():
                yield lost_replicates(np.array(self.table.strata, dtype=object)[lost])
            if (loose := error > _SKEWED * size).any():
                yield (
                    f"The error of {self._labels(loose)} is over a quarter of its estimate. A "
                    "symmetric interval is then unreliable, and usually too low. Merge strata.",
                    IdentifiabilityWarning,
                )

    def _extra_blocks(self, settings: Settings, alpha: float, by: Any) -> list[Block]:
        if self.table.correction is None:
            return []
        groups, both = (
            self.table.stratification.rows(by),
            np.array([self.table.correction[1], self.table.counts]),
        )
        members = list(groups.values())
        overlaps = sum_over(both[..., 0], members)
        sizes = sum_over(self._procedure_for(settings).sizes(both), members)
        return [linkage_block(list(groups), overlaps, sizes)]

    def _view_fields(self, settings: Settings) -> dict[str, Any]:
        return super()._view_fields(settings) | {
            "assumes_independence": self._assumes_independence,
            "curve": self._curve,
            "form": getattr(self, "log_factorial", "stirling"),
        }

    def results_view(self, settings: Settings) -> TwoListView:
        return TwoListView(**self._view_fields(settings))


class TwoListModel(WithTwoListTools):
    """A model for exactly two lists."""

    @classmethod
    def _checked(cls, table: Any) -> Table:
        table = as_table(table)
        if len(table.lists) != 2:
            raise DataError(
                f"{cls.__name__} is for two lists, and the data have {len(table.lists)} "
                f"({listing(table.lists)}). Name two of them, or use LogLinear or Huggins."
            )
        return super()._checked(table)


class TwoListLikelihood(TwoListModel, TableLikelihood):
    """A model that constrains the one likelihood of two lists, in (N, p1, c, p)."""

    @abstractmethod
    def _link(self, theta: Array) -> Linked:
        """Return (N, p1, c, p) and its derivatives."""

    @ignore_float_errors
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        natural = self._link(self._by_stratum(params))[0]
        return float(two_list_loglike(self.table.counts, natural, self.log_factorial))

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        return linked_derivatives(self.table.counts, theta, self._link, self.log_factorial)

    def _expected(self, params: Array) -> Array:
        return np.stack(two_list_means(self._link(self._by_stratum(params))[0])[:3], axis=-1)
