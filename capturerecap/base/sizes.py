"""What every fit, bootstrap and selection delivers, and all that a derived quantity needs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from capturerecap.base.listed import Listed
from capturerecap.data.strata import By, Strata
from capturerecap.exceptions import NotAvailable
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.factored import FactoredCovariance

if TYPE_CHECKING:
    from capturerecap.base.analysis import Analysis

A = TypeVar("A", bound="Analysis")

#: A known total, or one for each level of a column.
Benchmark: TypeAlias = float | pd.Series | Mapping[Any, float]


class Sizes(ABC):
    """The estimated sizes of some strata. Each member is worked out when it is first used.

    Their arrays have an entry for each stratum. The total is their sum, and has none.
    """

    #: The degrees of freedom of a design.
    df: float = np.inf
    #: Whether a function of the sizes is estimated by the median of its draws.
    by_median = False

    @property
    @abstractmethod
    def strata(self) -> Strata:
        """The strata, with each factor's levels."""

    @abstractmethod
    def population(
        self, alpha: float = 0.05, method: str | None = None, systematic_sd: float | None = None
    ) -> pd.DataFrame:
        """Return the table of populations, whose last row is the total. It is not to be edited."""

    @property
    @abstractmethod
    def covariance(self) -> FactoredCovariance:
        """The covariance of the estimates about the true sizes, as far as it is finite."""

    @property
    @abstractmethod
    def listed(self) -> Listed:
        """How many are in each list."""

    @property
    def draws(self) -> Array | None:
        """A posterior's or a bootstrap's draws, (draws, strata)."""
        return None

    @property
    def bias(self) -> Array:
        """The leading bias of the estimates; 0 where the model has no formula for it."""
        return np.zeros(len(self.strata.levels))

    @property
    def covariance_df(self) -> float:
        """The degrees of freedom with which `covariance` is estimated."""
        return self.df

    def benchmarked(self, totals: Benchmark) -> "Sizes":
        """Return the sizes given that they add up to known totals, if the model can."""
        raise NotAvailable(
            "benchmark= makes pooled areas add up to known totals, and these results have none. "
            "Fit Huggins with a term such as (1 | area)."
        )


class FittedSizes(Sizes, Generic[A]):
    """The sizes of an analysis, summed by some factors."""

    def __init__(self, analysis: A, by: By) -> None:
        self.analysis = analysis
        self.by = by
        self.df = analysis.df

    def population(
        self, alpha: float = 0.05, method: str | None = None, systematic_sd: float | None = None
    ) -> pd.DataFrame:
        return self.analysis.population(alpha, method, self.by, systematic_sd).frame
