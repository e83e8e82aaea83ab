"""What Huggins' model and the model of one register share as models: they hold individuals."""

import dataclasses
from abc import abstractmethod
from typing import Any

import numpy as np

from capturerecap.base.likelihood_model import FullLikelihood
from capturerecap.base.model import Settings
from capturerecap.data.individuals import Individuals, RegressionData, check_entries
from capturerecap.fitting.fit import OptimizerReport
from capturerecap.fitting.optimizers import SHORTFALL, report_of
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.status import FREE
from capturerecap.numerics.tolerances import MAXITER
from capturerecap.storage import State


class IndividualModel(FullLikelihood):
    """A regression on individuals, by a likelihood that is conditional on being seen."""

    _is_regression = True
    _solver_hook = "_maximum"
    _data: RegressionData
    #: The individuals' distinct rows, as the likelihood takes them.
    _sample: Any

    @property
    def exog(self) -> Array | None:
        """The design: a row for each row of ``endog``, and a column for each of the formula's."""
        individuals = self._data.individuals
        if individuals is None:
            return None
        check_entries(len(individuals.weights), len(individuals.covariates))
        design = individuals.for_each(individuals.covariates).T
        design.flags.writeable = False
        return design

    @exog.setter
    def exog(self, value: None) -> None:
        # statsmodels' constructor sets it to the None that it was given.
        if value is not None:
            raise AttributeError("exog follows from the formula. Make a new model to change it.")

    def _remove_data(self) -> None:
        self._data, self._sample = dataclasses.replace(self._data, individuals=None), None
        super()._remove_data()

    def _held(self) -> tuple[Individuals, Any]:
        individuals = self._data.require_individuals()
        assert self._sample is not None
        return individuals, self._sample

    def _likelihood_kind(self, settings: Settings) -> str | None:
        return f"loglike of {type(self).__name__}" if self._has_own_loglike else "conditional"

    def _optimised(
        self, request: Settings, solved: RegressionMaximum
    ) -> tuple[RegressionMaximum, OptimizerReport]:
        """Run a general optimiser on `loglike`, given what the fast solver found."""
        separated = bool(solved.divergence.any())
        objective, found, best = self._search(request, None if separated else solved.theta)
        top = best.loglike if self._has_own_loglike else solved.loglike
        report = report_of(found, top)
        converged = bool(found.retvals["converged"])
        if separated and not self._has_own_loglike and report.shortfall <= SHORTFALL:
            # An optimiser can only approach infinity, which the fast solver has recognised.
            return solved._replace(converged=converged), report
        status, cov_factor, flat = objective.errors(found.point)
        theta, divergence = (
            objective.space.params_at(found.point),
            np.where(status == FREE, 0, np.nan),
        )
        return RegressionMaximum(
            theta, divergence, cov_factor, flat, found.loglike, converged
        ), report

    @abstractmethod
    def _maximum(self, sample: Any, maxiter: int) -> RegressionMaximum:
        """Run the fast solver."""

    def _estimated(self, settings: Settings) -> tuple[RegressionMaximum, OptimizerReport | None]:
        """Maximise the likelihood as the settings ask, and report on the search."""
        general = "optimizer" in settings
        estimate = self._maximum(self._held()[1], MAXITER if general else settings["maxiter"])
        if general:
            return self._optimised(settings["optimizer"], estimate)
        return estimate, None

    def _state(self) -> State:
        return self._stored_with({"data": self._data.state()}, self._data)

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls._restored_from(state, RegressionData.from_state(state["data"]))
