"""Models for a table that have a multinomial likelihood in N and the other parameters."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from capturerecap.base.likelihood_model import FullLikelihood
from capturerecap.base.model import Parameters, Settings
from capturerecap.base.table_model import Range, TableModel
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.data.table import Table
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.from_loglike import CheckedOptimizer, FromLoglike
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.covariance import scatter, unpack
from capturerecap.numerics.factorial import FORMS, least_unseen
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import MAXITER


class TableLikelihood(TableModel, FullLikelihood):
    """A model for a `Table` with a ``loglike``.

    With nothing more, it is fitted from that alone. A family with a fast solver returns
    it from ``_procedure``, and gives exact derivatives in ``_derivatives``.
    """

    def __init__(
        self,
        table: Any,
        parameters: Mapping[str, Range] | Parameters,
        options: dict[str, Any] | None = None,
        param_index: Array | None = None,
        free: int | None = None,
    ) -> None:
        self.log_factorial: str = (options or {}).get("log_factorial", "stirling")
        check_choice("log_factorial", self.log_factorial, FORMS)
        super().__init__(table, parameters, options, param_index, free)

    @abstractmethod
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

    def _by_stratum(self, params: Any) -> Array:
        """Arrange a vector of parameters with a row for each stratum."""
        return unpack(self._vector(params), self._param_index)

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        """Return each stratum's score and Hessian."""
        raise NotImplementedError

    def _exact_derivatives(self, params: Array, order: int) -> Array:
        scores, hessians = self._derivatives(self._by_stratum(params))
        if order == 1:
            return np.bincount(self._param_index.ravel() + 1, scores.ravel())[1:]
        return scatter(hessians, self._param_index)

    def _expected(self, params: Array) -> Array | None:
        """Return the expected counts, if the model can tell them."""
        return None

    def _space(self) -> ParameterSpace:
        low = self._parameters.low.copy()
        low[: len(self.table.strata)] = self.table.counts.sum(-1) + least_unseen(self.log_factorial)
        return ParameterSpace(low, self._parameters.high)

    def _rough_start(self) -> Array:
        """Miss a third of the population; put a bounded parameter mid-range, and others at 0."""
        space, strata = self._space(), len(self.table.strata)
        point = np.zeros(len(space.low))
        sizes = space.expansion(space.free_at(point))[:strata].any(0)
        point[sizes] = np.log(space.low[sizes] / 2 + 1)
        return space.params_at(point)

    def _on(self, counts: Array) -> "TableLikelihood":
        """Return this model, with any attributes of a subclass, on other counts."""
        other, table = object.__new__(type(self)), self.table
        other.__dict__.update(vars(self))
        other.table = Table.from_parts(counts, table.stratification, table.lists, table.histories)
        other.endog, other.nobs = other.table.counts, counts.sum()
        return other

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        return FromLoglike(self, {"name": "default"})

    def _fast_solver(self) -> Estimator | None:
        """Return the fast solver of the likelihood that this model was written with."""
        estimator = self._procedure("mle", MAXITER)
        return None if isinstance(estimator, FromLoglike) else estimator

    def _procedure_for(self, settings: Settings) -> Estimator:
        if "optimizer" not in settings:
            return self._procedure(**settings)
        fast_solver = self._fast_solver()
        if fast_solver is None or self._has_own_loglike:
            return FromLoglike(self, settings["optimizer"], fast_solver)
        return CheckedOptimizer(self, settings["optimizer"], fast_solver=fast_solver)

    def _likelihood_kind(self, settings: Settings) -> str | None:
        if self._has_own_loglike and self._library_class() is not type(self):
            return f"loglike of {type(self).__name__}"
        return f"multinomial, {self.log_factorial} log N!"

    def _infinite_finding(self, infinite: Array) -> Note:
        if not self._has_own_loglike:
            return super()._infinite_finding(infinite)
        return (
            f"There is no finite estimate for {self._labels(infinite)}: loglike does not fall as N "
            "grows, so N is not identified. The data give a lower limit only.",
            IdentifiabilityWarning,
        )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        if settings["method"] != "mle":
            yield from self._unused_loglike(f"method={settings['method']!r}")
        yield from super()._findings(fit, settings)
