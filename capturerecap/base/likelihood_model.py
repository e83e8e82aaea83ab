"""What makes a model a ``GenericLikelihoodModel`` that statsmodels really drives."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from capturerecap.base.model import PopulationModel, Settings
from capturerecap.base.views import Note
from capturerecap.exceptions import AssumptionWarning
from capturerecap.fitting.optimizers import (
    MOST_WITH_SCORE,
    MOST_WITHOUT,
    OPTIMIZERS,
    SHORTFALL,
    Optimizer,
    OptimizeResult,
    maximize,
    maximize_multistart,
)
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.objective import Objective
from capturerecap.numerics.space import ParameterSpace


class FullLikelihood(PopulationModel, GenericLikelihoodModel):
    """A model with a ``loglike``.

    Its fast solver knows that likelihood by heart. A subclass that overrides ``loglike`` is
    therefore fitted by an optimiser instead, with numerical derivatives unless it overrides
    ``score`` too.
    """

    #: The method that holds the fast solver.
    _solver_hook = "_procedure"

    @abstractmethod
    def _space(self) -> ParameterSpace:
        """Return the free parameters."""

    @abstractmethod
    def _rough_start(self) -> Array:
        """Return parameters inside the bounds, from which an optimiser starts by default."""

    def initialize(self) -> None:
        """Leave the degrees of freedom alone; statsmodels would take the rank of ``exog``."""

    def _depth(self, name: str) -> int:
        """Tell how far up the line of inheritance a method is defined."""
        owners = [vars(self), *map(vars, type(self).__mro__)]
        return next((i for i, owner in enumerate(owners) if name in owner), len(owners))

    @property
    def _has_own_loglike(self) -> bool:
        return self._depth("loglike") < self._depth(self._solver_hook)

    def _is_stale(self, derivative: str) -> bool:
        """Tell whether a derivative was written for another ``loglike`` than this model's."""
        return self._has_own_loglike and self._depth("loglike") < self._depth(derivative)

    def _objective(self) -> Objective:
        score = None if self._is_stale("score") else self.score
        space, most = self._space(), MOST_WITHOUT if score is None else MOST_WITH_SCORE
        if len(space.low) > most:
            remedy = "Define score as well" if score is None else "Use the default method"
            raise ValueError(
                f"A general optimiser is limited to {most} free parameters, and this model has "
                f"{len(space.low):,}. {remedy}, or fit fewer strata or terms."
            )
        return Objective(self.loglike, space, score)

    def _start(self, space: ParameterSpace, given: Any) -> Array:
        """Return the coordinates of the user's start, or of the default one."""
        given = getattr(self, "start_params", None) if given is None else given
        rough = self._rough_start()
        params = rough if given is None else self._vector(given, "start_params")
        point = space.point_of(np.where(np.isfinite(params), params, rough))
        if np.isnan(point).any():
            free = np.where(np.isnan(point), 1.0, 0.0)
            outside = np.flatnonzero(space.expansion(space.reduce(rough)) @ free)
            raise ValueError(
                f"start_params is out of bounds for {listing(np.array(self.exog_names)[outside])}. "
                "A size must be at least the number observed, and a probability from 0 to 1."
            )
        return space.off_bounds(point)

    def _search(
        self, request: Settings, fast_solver: Array | None
    ) -> tuple[Objective, OptimizeResult, OptimizeResult]:
        """Run the search asked for. Also returns the highest point known to an optimiser.

        `fast_solver` is that solver's estimate, a good start for a likelihood like its own.
        """
        objective = self._objective()
        space, optimizer = objective.space, Optimizer(**request)
        start = self._start(space, optimizer.start_params)
        asked = None if optimizer.name == "default" else maximize(objective, start, optimizer)
        if asked is not None and not self._has_own_loglike:
            return objective, asked, asked
        starts = [start]
        if fast_solver is not None and not np.isnan(point := space.point_of(fast_solver)).any():
            starts += [space.off_bounds(point)] * bool(np.isfinite(fast_solver).all())
        best = maximize_multistart(objective, starts, optimizer.maxiter if asked is None else None)
        asked = asked or best
        return objective, asked, best if best.loglike > asked.loglike + SHORTFALL else asked

    def _offered_methods(self) -> tuple[str, ...]:
        return (*self._methods, *OPTIMIZERS)

    def _settings(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        **others: Any,
    ) -> Settings:
        for name in ("nloglikeobs", "loglikeobs", "nloglike"):
            if self._depth(name) < min(self._depth("loglike"), self._depth(self._solver_hook)):
                raise TypeError(
                    f"{type(self).__name__} defines {name}, which fit does not use: the likelihood "
                    "is not a sum over rows. Override loglike instead."
                )
        if method is None and self._has_own_loglike:
            method = "mle"
        general = isinstance(method, str) and method in OPTIMIZERS
        if not general and not (method == "mle" and self._has_own_loglike):
            return super()._settings(method, start_params, maxiter, **others)
        allowed = ("callback", "retall", *OPTIMIZERS[str(method)]) if general else ()
        options = {name: others.pop(name) for name in allowed if name in others}
        settings = super()._settings("bfgs", start_params, maxiter, **others)
        request = {
            "name": method if general else "default",
            "start_params": None if start_params is None else self._vector(start_params).tolist(),
            "maxiter": None if maxiter is None else settings["maxiter"],
            "options": options,
        }
        return settings | {"method": "mle", "optimizer": request}

    def _unused_loglike(self, what: str) -> Iterator[Note]:
        """Say so if `what` rests on the standard likelihood, and this model has its own."""
        if self._has_own_loglike:
            yield (
                f"{what} does not use the loglike of {type(self).__name__}, but the standard "
                "likelihood of the model that it extends.",
                AssumptionWarning,
            )

    def _exact_derivatives(self, params: Array, order: int) -> Array:
        """Return the score (order 1) or Hessian (2) of the likelihood that the solver knows."""
        raise NotImplementedError

    @ignore_float_errors
    def score(self, params: Any) -> Array:
        """Return the gradient of `loglike`."""
        if self._is_stale("score"):
            return GenericLikelihoodModel.score(self, self._vector(params))
        return self._exact_derivatives(self._vector(params), 1)

    @ignore_float_errors
    def hessian(self, params: Any) -> Array:
        """Return the second derivatives of `loglike`."""
        if self._is_stale("hessian"):
            return GenericLikelihoodModel.hessian(self, self._vector(params))
        return self._exact_derivatives(self._vector(params), 2)

    def loglikeobs(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the likelihood is not a sum over rows."""
        raise NotImplementedError(
            "The likelihood depends on how many rows there are, so it has no per-row terms and "
            "robust covariances built on them mislead. Use loglike, score and hessian."
        )

    score_obs = hessian_factor = loglikeobs

    def nloglike(self, params: Any) -> float:
        """Return minus the log likelihood."""
        return -self.loglike(params)

    def information(self, params: Any) -> Array:
        """Return the observed information, which is minus the Hessian."""
        return -self.hessian(params)
