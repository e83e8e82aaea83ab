"""The fit of a regression: its coefficients, and N as a sum over those seen."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from capturerecap.data.strata import Strata
from capturerecap.fitting.fit import Fit, OptimizerReport
from capturerecap.models.regression.horvitz_thompson import Sums
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.storage import State


class SurveyCells(NamedTuple):
    """A survey's sums over the combinations of the formula's factors.

    They serve ``by=`` once the individuals are gone, as they are from a saved survey.
    """

    strata: Strata
    observed: Array
    size: Array
    #: L, (cells, rank), with L L' the covariance of the sizes; NaN in a row that has none.
    cov_factor: Array

    def state(self) -> tuple[State, Array, Array, Array]:
        """Return plain values."""
        return self.strata.state(), self.observed, self.size, self.cov_factor

    @classmethod
    def from_state(cls, state: tuple[State, Array, Array, Array]) -> "SurveyCells":
        """Undo `state`."""
        return cls(Strata(**state[0]), *state[1:])


class SurveyErrors(NamedTuple):
    """What a survey's replicates say of a regression's N."""

    df: float
    description: str
    #: The standard error of the total, (1,).
    std_err: Array
    cells: SurveyCells | None = None
    #: If a cell has no finite size or standard error, the same cells with the number seen in its
    #: place; see `SurveyEstimates.bounded_part`.
    bounded_part: SurveyCells | None = None


@dataclass
class RegressionFit(Fit, kind="RegressionFit"):
    """A batch of one fit, whose parameters are coefficients and include no size."""

    maximum: RegressionMaximum = field(kw_only=True)
    total: Sums = field(kw_only=True)
    #: The total without its leading bias, where there are enough terms for that to matter.
    unbiased_total: Sums | None = None
    survey: SurveyErrors | None = None
    #: If the total is infinite, the 95% lower limit of f0. It serves once the individuals are gone.
    least_unseen: float = 0.0

    @property
    def with_sampling_errors(self) -> RegressionMaximum:
        """The maximum with the coefficients' covariance as reported, which may be a design's."""
        return self.maximum._replace(cov_factor=self.covariance.loadings[0])

    @classmethod
    def extending(
        cls,
        fit: Fit,
        maximum: RegressionMaximum,
        total: Sums,
        unbiased_total: Sums | None = None,
        survey: SurveyErrors | None = None,
    ) -> "RegressionFit":
        """Add a regression's own fields to those of every fit."""
        return cls(
            **vars(fit), maximum=maximum, total=total, unbiased_total=unbiased_total, survey=survey
        )

    def _state(self) -> State:
        survey = None
        if self.survey is not None:
            df, description, std_err, cells, part = self.survey
            survey = df, description, std_err, cells and cells.state(), part and part.state()
        return super()._state() | {
            "maximum": tuple(self.maximum),
            "total": tuple(self.total),
            "unbiased_total": self.unbiased_total and tuple(self.unbiased_total),
            "survey": survey,
            "least_unseen": self.least_unseen,
        }

    @classmethod
    def _from_state(cls, state: State) -> "RegressionFit":
        survey = None
        if state["survey"] is not None:
            df, description, std_err, *saved = state["survey"]
            cells, part = (own and SurveyCells.from_state(own) for own in saved)
            survey = SurveyErrors(df, description, std_err, cells, part)
        fit = cls.extending(
            super()._from_state(state),
            RegressionMaximum(*state["maximum"]),
            Sums(*state["total"]),
            state["unbiased_total"] and Sums(*state["unbiased_total"]),
            survey,
        )
        fit.least_unseen = state["least_unseen"]
        return fit


def coefficients_as_fit(maximum: RegressionMaximum, optimizer: OptimizerReport | None) -> Fit:
    """Lay a maximum out as a fit, in which a coefficient that diverges is ±inf or NaN."""
    divergence = maximum.divergence
    status = np.select([divergence == 0, np.isnan(divergence)], [FREE, UNDETERMINED], BOUND)
    if maximum.on_bound is not None:
        status[maximum.on_bound] = BOUND
    return Fit(
        np.where(divergence == 0, maximum.theta, divergence)[None],
        status[None],
        Covariance.of_factor(maximum.cov_factor),
        np.zeros((1, 0, 0)),
        np.array([maximum.loglike]),
        np.array([len(divergence)]),
        np.array([maximum.converged]),
        optimizer=optimizer,
    )
