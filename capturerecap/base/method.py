"""One way of fitting a model, as its class declares it, and the settings of one fit."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from capturerecap.base.parameters import ParameterTable
from capturerecap.base.summary.summary import Block
from capturerecap.fitting.from_loglike import FromLoglike
from capturerecap.fitting.optimizers import Optimizer
from capturerecap.intervals.interval import Interval
from capturerecap.notes import Note
from capturerecap.numerics.tolerances import MAXITER
from capturerecap.storage import State


@dataclass(frozen=True)
class Settings:
    """The arguments of ``fit``, checked."""

    method: str
    maxiter: int = MAXITER
    #: The values of the method's own keywords.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: The general optimiser that is to maximise ``loglike``, if any.
    optimizer: Optimizer | None = None

    def state(self) -> State:
        """Return plain values, without what cannot be saved, such as a callback."""
        state = {"method": self.method, "maxiter": self.maxiter, **self.options}
        if self.optimizer is not None:
            options = self.optimizer.options.items()
            state["optimizer"] = {
                "name": self.optimizer.name,
                "start_params": self.optimizer.start_params,
                "maxiter": self.optimizer.maxiter,
                "options": {k: v for k, v in options if isinstance(v, str | int | float)},
            }
        return state

    @classmethod
    def from_state(cls, state: State) -> "Settings":
        """Undo `state`."""
        options = dict(state)
        method, maxiter = options.pop("method"), options.pop("maxiter")
        optimizer = options.pop("optimizer", None)
        return cls(method, maxiter, options, optimizer and Optimizer(**optimizer))


@dataclass(frozen=True)
class Method:
    """A value of ``fit(method=)``: its estimator, its intervals, and what it can be used with.

    The callables take the model, or the `Analysis`, of the family that declares the method.
    """

    #: What a summary calls it.
    label: str
    #: ``estimator(model, settings)`` makes the estimator, or says why the model cannot use it.
    estimator: Callable[[Any, Settings], Any]
    #: The first that applies is the default.
    intervals: tuple[Interval[Any], ...]
    #: Whether multiplying the counts multiplies the estimate, which is what ``design=`` needs.
    scales_with_weights: bool | Callable[[Any], bool] = False
    #: Names the likelihood that it maximises, if any. Only those of one name can be compared.
    likelihood: Callable[[Any], str] | None = None
    #: A posterior has its own uncertainty, so it takes no design, linkage or bootstrap.
    bayesian: bool = False
    #: Whether its errors on real lists are like those of independence. If they are far larger,
    #: its empirical interval is that of a reference model, extended to hold its own.
    errs_like_independence: bool = True
    #: The keywords of ``fit`` that belong to it, and ``read_keywords(model, **given)``, which
    #: checks them and returns plain values.
    keywords: tuple[str, ...] = ()
    read_keywords: Callable[..., Mapping[str, Any]] | None = None
    #: The estimator whose curve ``profile`` shows, if not that of its own likelihood intervals.
    profiled: Callable[[Any], Any] | None = None
    #: The estimator for a survey's replicates, if `without_sign_constraint` leaves a bound.
    unconstrained: Callable[[Any], Any] | None = None
    #: Its parameters, if they are not the model's.
    parameters: Callable[[Any], ParameterTable] | None = None
    #: Its results, if they are not of the model's class.
    results_class: type | None = None
    #: These add to a summary. Each takes the analysis, and ``summary_blocks`` also alpha and by.
    summary_notes: Callable[[Any], Iterable[Note]] | None = None
    summary_facts: Callable[[Any], dict[str, str]] | None = None
    summary_blocks: Callable[[Any, float, Any], list[Block]] | None = None

    @property
    def has_fast_solver(self) -> bool:
        """Whether its estimator can do without a general optimiser."""
        return self.estimator is not from_loglike

    def takes_design(self, model: object) -> bool:
        """Tell whether the estimator scales with the weights, under this model's options."""
        scales = self.scales_with_weights
        return scales if isinstance(scales, bool) else scales(model)


def from_loglike(model: Any, settings: Settings) -> FromLoglike:
    """Make the estimator that needs nothing of a model but its ``loglike``."""
    return FromLoglike(model, settings.optimizer or Optimizer())
