"""What the regressions share as models: they hold individuals."""

import dataclasses
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, Literal, NamedTuple, TypeAlias

import numpy as np

from capturerecap.base.fit_arguments import OptimizerName
from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.method import Method, Settings
from capturerecap.base.model import ResultsT
from capturerecap.base.parameters import COEFFICIENT, ParameterTable, Range
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.individuals import Individuals, RegressionData, check_entries
from capturerecap.exceptions import DataError
from capturerecap.fitting.fit import OptimizerReport
from capturerecap.fitting.optimizers import SHORTFALL, Optimizer, report_of
from capturerecap.intervals.interval import Interval
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.models.regression.estimator import RegressionEstimator, S
from capturerecap.models.regression.intervals import SUM_INTERVALS
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array, required
from capturerecap.numerics.status import BOUND, FREE
from capturerecap.storage import State

#: The one value of a regression's ``fit(method=)``, beside statsmodels' optimisers.
RegressionMethod: TypeAlias = Literal["mle"] | OptimizerName


class Coefficient(NamedTuple):
    """A coefficient's name, and that of the term with which it is tested."""

    name: str
    term: str
    #: Its column, counting through all the model matrices, and the predictors that it is in.
    column: int
    predictors: tuple[int, ...] = (0,)


def _dependent_column(name: str) -> DataError:
    remedy = "Drop it from the formula."
    if re.match(r"c[rc]\(", name):
        remedy = "This spline contains the intercept: add constraints='center' to its arguments."
    return DataError(
        f"The column {name!r} is constant or a combination of the others, so its effect cannot "
        f"be estimated. {remedy}"
    )


def conditional_likelihood(
    estimator: Callable[[Any, Settings], RegressionEstimator[Any]],
    name: Callable[[Any], str],
    intervals: tuple[Interval[Any], ...] = SUM_INTERVALS,
) -> dict[str, Method]:
    """Declare the methods of a regression, given its estimator and its likelihood's name."""
    return {"mle": Method("maximum likelihood", estimator, intervals, True, likelihood=name)}


class RegressionModel(LikelihoodModel[ResultsT, RegressionMethod], Generic[ResultsT, S]):
    """A regression on individuals, by a likelihood that is conditional on being seen."""

    analysis_class = RegressionAnalysis

    def __init__(
        self,
        data: RegressionData,
        coefficients: list[Coefficient],
        others: Sequence[tuple[str, Range]],
        responses: int,
    ) -> None:
        """Take the coefficients, any other parameters, and the responses of one individual."""
        self.regression_data, self.coefficients = data, coefficients
        named = [(coefficient.name, COEFFICIENT) for coefficient in coefficients] + list(others)
        individuals = data.individuals
        self._sample: S | None = None
        if individuals is not None:
            self._sample = self.sample_of(individuals)
            dependent = self._sample.first_dependent()
            if dependent is not None:
                raise _dependent_column(self._name_in_formula(dependent, named[dependent][0]))
        super().__init__(
            np.zeros(1) if individuals is None else individuals.endog,
            data.lists,
            ParameterTable.of(named, shows_tests=True),
            data.nobs,
            len(named),
            round(data.nobs * responses),
        )
        self.formula = data.model_matrix.formula
        if individuals is None:
            self.remove_data()

    def _name_in_formula(self, position: int, name: str) -> str:
        """Return a parameter's column, if that is of the model's own formula; or else its name."""
        columns = self.model_matrix.names
        if position < len(self.coefficients) and self.coefficients[position].column < len(columns):
            return columns[self.coefficients[position].column]
        return name

    @abstractmethod
    def without_covariates(self) -> S:
        """Return the rows with the structure of the null model, which has intercepts alone."""

    @abstractmethod
    def sample_of(self, individuals: Individuals) -> S:
        """Return the individuals' distinct rows, as the likelihood takes them."""

    @abstractmethod
    def contains(self, restricted: Any) -> bool:
        """Tell whether another model of this family is a special case, as far as is known."""

    def upper_if_none_missed(self, groups: Array | None, wanted: Array, z: float) -> Array:
        """Return upper limits for some rows of a table, in which nobody is estimated missed.

        `groups` numbers the individuals, unless the table has only the total. That comes last.
        """
        return np.full(len(wanted), np.inf)

    @property
    def remarks(self) -> tuple[Note, ...]:
        return self.regression_data.remarks

    @property
    def individuals(self) -> Individuals:
        """The individuals, unless they have been removed."""
        return self.regression_data.require_individuals()

    @property
    def sample(self) -> S:
        """Their distinct rows, as the likelihood takes them."""
        self.regression_data.require_individuals()
        return required(self._sample)

    @property
    def model_matrix(self) -> ModelMatrix:
        """How the formula turns data into columns."""
        return self.regression_data.model_matrix

    @property
    def right_side(self) -> str:
        """The formula's covariates."""
        return self.model_matrix.formula.partition("~")[2].strip()

    @property
    def exog(self) -> Array | None:
        """The model matrix: a row for each row of ``endog``, and the formula's columns."""
        individuals = self.regression_data.individuals
        if individuals is None:
            return None
        check_entries(len(individuals.weights), len(individuals.covariates))
        matrix = individuals.for_each(individuals.covariates).T
        matrix.flags.writeable = False
        return matrix

    @exog.setter
    def exog(self, value: None) -> None:
        # statsmodels' constructor sets it to the None that it was given.
        if value is not None:
            raise AttributeError("exog follows from the formula. Make a new model to change it.")

    def remove_data(self) -> None:
        self.regression_data = dataclasses.replace(self.regression_data, individuals=None)
        self._sample = None
        super().remove_data()

    def optimized(
        self, optimizer: Optimizer, solved: RegressionMaximum
    ) -> tuple[RegressionMaximum, OptimizerReport]:
        """Run a general optimiser on `loglike`, given what the fast solver found."""
        separated = bool(solved.divergence.any())
        objective, found, best = self.search(optimizer, None if separated else solved.theta)
        report = report_of(found, best.loglike if self.overrides_loglike else solved.loglike)
        converged = bool(found.retvals["converged"])
        is_at_edge = separated or solved.on_bound is not None
        if is_at_edge and not self.overrides_loglike and report.shortfall <= SHORTFALL:
            # An optimiser can only approach infinity or a bound, which the fast solver has reached.
            return solved._replace(converged=converged), report
        status, cov_factor, null_space = objective.errors(found.point)
        theta = objective.space.params_at(found.point)
        on_bound = (status == BOUND) & np.isfinite(self.parameter_table.low)
        divergence = np.where((status == FREE) | on_bound, 0, np.nan)
        maximum = RegressionMaximum(
            theta,
            divergence,
            cov_factor,
            null_space,
            found.loglike,
            converged,
            on_bound if on_bound.any() else None,
        )
        return maximum, report

    def maximize_own_loglike(
        self, standard: RegressionEstimator[S], sample: S, maxiter: int
    ) -> RegressionMaximum:
        """Maximise a subclass's own `loglike` on another sample."""
        other, individuals = object.__new__(type(self)), sample.as_individuals()
        individuals.covariates = individuals.covariates[: len(self.model_matrix.names)]
        data = dataclasses.replace(self.regression_data, individuals=individuals)
        vars(other).update(
            vars(self), regression_data=data, _sample=sample, endog=individuals.endog
        )
        return other.optimized(Optimizer(), standard.maximize(sample, maxiter))[0]

    def _state(self) -> State:
        return self.saved_with({"data": self.regression_data.state()}, self.regression_data)

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls.restored_from(state, RegressionData.from_state(state["data"]))
