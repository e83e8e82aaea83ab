"""The base classes of the models for two lists."""

from abc import abstractmethod
from typing import Any

import numpy as np

from capturerecap.data.table import Table, as_table
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.models.base.model import Settings
from capturerecap.models.base.table_likelihood import TableLikelihood
from capturerecap.models.base.tabular import TableModel
from capturerecap.models.two_lists.adjustment import StratumCurve
from capturerecap.models.two_lists.likelihood import (
    Linked,
    in_parameter_space,
    linked_derivatives,
    stable_loglike,
    two_list_means,
)
from capturerecap.models.two_lists.results import TwoListResults, TwoListView
from capturerecap.numerics.arrays import Array, quiet
from capturerecap.results.tabular import TableResults

#: Up to this size the papers' own form of a likelihood loses no digit that matters.
PLAIN_FORM_UP_TO = 1e5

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

    @quiet
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        natural = self._link(self._by_stratum(params))[0]
        return float(stable_loglike(self.table.counts, natural, self.log_factorial))

    def _suits_plain_form(self, theta: Array) -> bool:
        """Tell whether the parameters are possible, and small enough for the papers' form."""
        possible = in_parameter_space(self.table.counts, self._link(theta)[0], self.log_factorial)
        return bool(possible.all() and theta[:, 0].max() <= PLAIN_FORM_UP_TO)

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        return linked_derivatives(self.table.counts, theta, self._link, self.log_factorial)

    def _expected(self, params: Array) -> Array:
        return np.stack(two_list_means(self._link(self._by_stratum(params))[0])[:3], axis=-1)
