"""Models that are fitted to a table of counts."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from capturerecap.checks import check_choice, check_number
from capturerecap.data.table import Table, as_table
from capturerecap.data.tabulation import tabulate
from capturerecap.estimation import links
from capturerecap.estimation.arrays import Array, quiet
from capturerecap.estimation.covariance import scatter, unpack
from capturerecap.estimation.factorial import FORMS
from capturerecap.estimation.procedure import Fit, Procedure, column_slots
from capturerecap.exceptions import (
    AssumptionWarning,
    DataError,
    DataWarning,
    IdentifiabilityWarning,
)
from capturerecap.messages import listing
from capturerecap.models.base import Finding, FullLikelihood, PopulationModel, Settings
from capturerecap.results.tabular import TableResults
from capturerecap.storage import State

M = TypeVar("M", bound="TableModel")


def ratio_in_words(ratio: dict[str, float]) -> str:
    """State the known relative sizes."""
    sizes = ", ".join(f"{label} {size:g}" for label, size in list(ratio.items())[:6])
    return f"the strata's relative sizes are exactly {sizes}{', ...' * (len(ratio) > 6)}"


class TableModel(PopulationModel):
    """A model for a `Table`.

    Attributes
    ----------
    table : Table
        The counts.
    """

    _assumes_independence = False
    _why_infinite = "nobody was in both lists"
    #: The constructor's keywords, as plain values.
    _options: dict[str, Any]

    def _read(self, table: Any, lists: int | None = 2) -> None:
        self.table: Table = as_table(table)
        if lists is not None and len(self.table.lists) != lists:
            raise DataError(
                f"{type(self).__name__} is for two lists, and the data have "
                f"{len(self.table.lists)} ({listing(self.table.lists)}). Name two of them, or use "
                "LogLinear or Huggins."
            )
        if not self.table.counts.any():
            raise DataError("Nobody was observed: every count is 0. Check the data.")
        self._known_members: Array = self.table.counts.sum(-1)
        self._data_points = self.table.counts.size

    def _names(self, *parameters: str) -> list[str]:
        """Name parameters that every stratum has."""
        if not self.table.factors:
            return list(parameters)
        return [f"{name}[{label}]" for name in parameters for label in self.table.strata]

    def _declare(self, names: list[str], slots: Array | None = None, **options: Any) -> None:
        strata = len(self.table.strata)
        self._slots = column_slots(strata, len(names) // strata) if slots is None else slots
        self._options = options
        self._set_up(self.table.counts, self.table.lists, names, self.table.counts.sum())

    def _labels(self, mask: Array) -> str:
        return listing(np.array(self.table.strata, dtype=object)[mask])

    def _require_strata(self) -> None:
        if len(self.table.strata) < 2:
            raise DataError(
                f"{type(self).__name__} learns about dependence by comparing strata, and the data "
                "have only one. Add a factor to the right of the formula, or use Mtb."
            )

    def _reference(self, independent: Any, dependence: str | None) -> Array | None:
        """Mark the strata assumed independent, or return None for a common dependence."""
        if (independent is None) == (dependence is None):
            raise ValueError(
                f"{type(self).__name__} needs exactly one assumption to identify N. Pass "
                f"independent=<stratum> (from {listing(self.table.strata)}) if the lists are "
                "independent there and may be dependent elsewhere, or dependence='common' if "
                "they are equally dependent in every stratum. The data cannot make this choice."
            )
        if dependence is not None:
            check_choice("dependence", dependence, ["common"])
            return None
        positions = self.table._strata.locate(independent, "independent=")
        if not len(positions):
            raise ValueError("independent= must name at least one stratum.")
        return np.isin(np.arange(len(self.table.strata)), positions)

    def _read_ratio(self, ratio: Any) -> dict[str, float]:
        """Return the strata's known relative sizes, in the table's order."""
        strata = self.table.strata
        if not isinstance(ratio, Mapping) and not hasattr(ratio, "to_dict"):
            example = dict.fromkeys(strata[:3], 1)
            raise ValueError(f"ratio must give each stratum's relative size, as in {example}.")
        given = dict(ratio)
        sizes = dict(
            zip(
                self.table._strata.locate(list(given), "ratio=").tolist(),
                given.values(),
                strict=True,
            )
        )
        if len(sizes) < len(strata):
            absent = self._labels(~np.isin(np.arange(len(strata)), list(sizes)))
            raise DataError(f"ratio= has no size for {absent}. Give one for every stratum.")
        return {
            label: check_number(f"ratio[{label!r}]", sizes[i], 0) for i, label in enumerate(strata)
        }

    @classmethod
    def from_formula(
        cls: type[M],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        freq_weights: Any = None,
        missing: str = "raise",
        id: Any = None,
        source: Any = None,
        lists: Sequence[Any] | None = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> M:
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The lists on the left and the strata on the right: ``"first + second ~ sex"``.
        data : DataFrame
        subset, freq_weights, missing, id, source, lists, eval_env
            As in `capturerecap.tabulate`, which describes the layouts.
        **options
            The keywords of the model's class.

        Returns
        -------
        model
            Call its ``fit``.
        """
        table = tabulate(
            formula,
            data,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            id=id,
            source=source,
            lists=lists,
            eval_env=eval_env,
        )
        return cls(table, **options)

    @abstractmethod
    def _procedure(self, method: str, maxiter: int) -> Procedure:
        """Return the estimator for the given settings."""

    def _profiled(self, settings: Settings) -> Any:
        """Return the procedure whose likelihood `profile` shows; None for Mtb's own curve."""
        return self._procedure(**settings)

    def _results_class(self, settings: Settings) -> type[TableResults]:
        return TableResults

    def _likelihood_kind(self, settings: Settings) -> str | None:
        return None

    def _same_data(self, other: Any) -> bool:
        return self.table == other.table

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Finding]:
        """Yield what a reader must know about a fit."""
        size, observed = fit.size[0], self.table.counts.sum(-1)
        infinite, empty = np.isinf(size), (observed == 0) & (size <= 1)
        if infinite.any():
            yield self._infinite_finding(infinite)
        if empty.any():
            yield (
                f"Nobody was observed in {self._labels(empty)}, which adds nothing to the total. "
                "That is no evidence that the stratum is empty.",
                DataWarning,
            )
        below = size < self._known_members * (1 - 1e-12)
        if below.any():
            yield (
                f"The estimate for {self._labels(below)} is below the number observed, so the "
                "formula fails on these counts. Use a maximum likelihood fit.",
                AssumptionWarning,
            )
        explained = np.zeros(self.nparams + 1, dtype=bool)
        explained[self._slots[infinite]] = True
        explained[np.setdiff1d(self._slots[empty], self._slots[~empty])] = True
        for finding in self._parameter_findings(fit, settings, explained[:-1]):
            if not (infinite.all() and finding[1]):
                yield finding
        yield from self._left_out(self.table.dropped, self.table.unlisted)

    def _infinite_finding(self, infinite: Array) -> Finding:
        return (
            f"There is no finite estimate for {self._labels(infinite)}: {self._why_infinite}. The "
            "data give a lower limit only.",
            IdentifiabilityWarning,
        )

    def _results(self, settings: Settings) -> tuple[TableResults, list[Finding]]:
        fit = self._procedure(**settings).fit(self.table.counts[None])
        findings = list(self._findings(fit, settings))
        return self._results_class(settings)(
            self, settings, fit, [text for text, _ in findings]
        ), findings

    def _quiet_fit(self) -> TableResults:
        return self._results(self._settings())[0]

    def _settings(
        self, method: str | None = None, start_params: Any = None, maxiter: int | None = None
    ) -> Settings:
        """Check the arguments of `fit`, and return them as `_procedure` takes them."""
        return self._common_settings(method, start_params, maxiter)

    def _fit(self, settings: Settings, disp: bool) -> Any:
        results, findings = self._results(settings)
        self._announce(results, findings, disp)
        return results

    def fit(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        disp: bool = False,
    ) -> TableResults:
        """Estimate the population size.

        Parameters
        ----------
        method : str, optional
            One of the methods that the class describes; by default the first.
        start_params : array_like, optional
            Accepted as in statsmodels. The search is global and does not use it.
        maxiter : int, optional
            The most steps in any one search; 200 by default.
        disp : bool
            Print a line about the fit.

        Returns
        -------
        TableResults

        Warns
        -----
        IdentifiabilityWarning
            If the estimate or its upper limit is infinite.
        AssumptionWarning
            If a formula is outside its conditions.
        """
        return self._fit(self._settings(method, start_params, maxiter), disp)

    def _state(self) -> State:
        return {"table": self.table, "options": self._options}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls(state["table"], **state["options"])


class TableLikelihood(TableModel, FullLikelihood):
    """A model for a `Table` with a multinomial likelihood in N and the other parameters."""

    def _read_form(self, log_factorial: str) -> None:
        check_choice("log_factorial", log_factorial, FORMS)
        self.log_factorial = log_factorial

    def _likelihood_kind(self, settings: Settings) -> str | None:
        return f"multinomial, {self.log_factorial} log N!"

    def _link(self, theta: Array) -> links.Linked:
        """Return (N, p1, c, p) and its derivatives, for a model of two lists."""
        raise NotImplementedError

    def _loglike(self, theta: Array) -> float:
        return float(links.loglike(self.table.counts, self._link(theta)[0], self.log_factorial))

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        return links.derivatives(self.table.counts, theta, self._link, self.log_factorial)

    def _bounds(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    @quiet
    def loglike(self, params: Any) -> float:
        """Return the log likelihood.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``. Known values, such as a ratio of sizes or
            phi, are not imposed.

        Returns
        -------
        float
            -inf outside the parameter space.
        """
        return self._loglike(unpack(self._vector(params), self._slots))

    @quiet
    def score(self, params: Any) -> Array:
        """Return the gradient of `loglike`."""
        scores = self._derivatives(unpack(self._vector(params), self._slots))[0]
        return np.bincount(self._slots.ravel() + 1, scores.ravel())[1:]

    @quiet
    def hessian(self, params: Any) -> Array:
        """Return the second derivatives of `loglike`."""
        return scatter(self._derivatives(unpack(self._vector(params), self._slots))[1], self._slots)
