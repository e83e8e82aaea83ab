"""What results know of the model that made them. They ask nothing else of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from capturerecap.base.summary.summary import Block
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table
from capturerecap.fitting.fit import Fit
from capturerecap.numerics.arrays import Array, Limits

#: A note for the summary, and the warning to give with it, if any.
Note = tuple[str, type[Warning] | None]


class Fitter(Protocol):
    """A way of fitting, as results use it; `models.base.estimator` explains each method."""

    @property
    def intervals(self) -> tuple[str, ...]: ...

    @property
    def calibration(self) -> str: ...

    @property
    def whole_below(self) -> int: ...

    def plain_interval(self, strata: int) -> str: ...

    def default_interval(self, strata: int) -> str: ...

    def calibrated_limits(
        self, counts: Array, fit: Fit, groups: list[Array], z: float
    ) -> Limits: ...

    def sizes(self, counts: Array) -> Array: ...

    def fit(self, counts: Array) -> Fit: ...

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits: ...

    def stand_in_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits: ...

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array: ...

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]: ...

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array: ...


@dataclass(frozen=True, kw_only=True)
class ModelView:
    """A model under the settings of one fit."""

    title: str
    assumption: str
    #: Names the likelihood, if there is one. Only those of one name can be compared.
    likelihood: str | None
    lists: tuple[str, ...]
    nobs: float
    data_points: int
    #: Equal for two models if they were fitted to the same data.
    data: object
    is_regression: bool
    names: list[str]
    low: Array
    high: Array
    #: Marks the parameters for which zero is a hypothesis.
    testable: Array
    #: Names the algorithm that made the fit.
    solver: Callable[[], str]
    #: Gives further tables for a summary, from its alpha and by.
    extra_blocks: Callable[[float, Any], list[Block]]
    remove_data: Callable[[], None]


@dataclass(frozen=True, kw_only=True)
class TableView(ModelView):
    """A model for a table."""

    table: Table
    strata: Strata
    #: How many are known to be in each stratum, which may be more than the table counts.
    known_members: Array
    estimator: Fitter
    #: The fit whose likelihood ``profile`` shows, if there is one.
    profiled: Fitter | None


class Viewable(Protocol):
    """A model, as its results see it."""

    def results_view(self, settings: dict[str, Any]) -> ModelView: ...
