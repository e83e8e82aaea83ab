"""What makes a model a ``GenericLikelihoodModel`` that statsmodels really drives."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.checks import Check, method_ignores_loglike
from capturerecap.base.method import Settings
from capturerecap.base.model import MethodT, PopulationModel, ResultsT
from capturerecap.base.statsmodels_bases import GenericLikelihoodModel
from capturerecap.checks import check_choice
from capturerecap.fitting.optimizers import (
    MOST_WITH_SCORE,
    MOST_WITHOUT,
    OPTIMIZERS,
    SHORTFALL,
    Optimizer,
    Search,
    maximize,
    maximize_multistart,
)
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.covariance import scatter
from capturerecap.numerics.objective import Objective
from capturerecap.numerics.space import ParameterSpace


class LikelihoodModel(PopulationModel[ResultsT, MethodT], GenericLikelihoodModel):
    """A model with a ``loglike``.

    The built-in solver does not call ``loglike``. If a subclass overrides it, ``fit`` uses BFGS,
    with numerical derivatives unless the subclass overrides ``score`` too.
    """

    checks: ClassVar[tuple[Check, ...]] = (method_ignores_loglike,)
    param_index: Array

    @abstractmethod
    def loglike(self, params: ArrayLike) -> float:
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

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the score and Hessian, whole or for each row of ``param_index``.

        A family that does not define this gets numerical derivatives.
        """
        raise NotImplementedError

    def expected_counts(self, params: Array) -> Array | None:
        """Return a table's fitted counts, (strata, cells), if the family can tell them."""
        return None

    def parameter_space(self) -> ParameterSpace:
        """Return the free parameters."""
        return ParameterSpace(self.parameter_table.low, self.parameter_table.high)

    def default_start(self) -> Array:
        """Miss a third of the population; put a bounded parameter mid-range, and others at 0."""
        space = self.parameter_space()
        is_size = np.isinf(space.high) & (space.low > 0)
        return space.params_at(np.log(np.where(is_size, space.low, 0) / 2 + 1))

    def initialize(self) -> None:
        """Leave the degrees of freedom alone; statsmodels would take the rank of ``exog``."""

    def _depth(self, name: str) -> int:
        """Tell how far up the line of inheritance a name is defined."""
        owners = [vars(self), *map(vars, type(self).__mro__)]
        return next((i for i, owner in enumerate(owners) if name in owner), len(owners))

    @property
    def overrides_loglike(self) -> bool:
        return self._depth("loglike") < self._depth("methods")

    @property
    def default_method(self) -> str:
        return "mle" if self.overrides_loglike else super().default_method

    @property
    def _needs_optimizer(self) -> bool:
        return self.overrides_loglike or not self.methods["mle"].has_fast_solver

    def _is_exact(self, derivative: str) -> bool:
        """Tell whether "score" or "hessian" was written for this model's ``loglike``."""
        written = min(self._depth(derivative), self._depth("exact_derivatives"))
        return written <= self._depth("loglike")

    def objective(self) -> Objective:
        """Return `loglike` as a general optimiser takes it."""
        score = self.score if self._is_exact("score") else None
        space, most = self.parameter_space(), MOST_WITHOUT if score is None else MOST_WITH_SCORE
        if len(space.low) > most:
            remedy = "Define score as well" if score is None else "Use the default method"
            raise ValueError(
                f"A general optimiser is limited to {most} free parameters, and this model has "
                f"{len(space.low):,}. {remedy}, or fit fewer strata or terms."
            )
        return Objective(self.loglike, space, score)

    def _start(self, space: ParameterSpace, given: ArrayLike | None) -> Array:
        """Return the coordinates of the user's start, or of the default one."""
        given = getattr(self, "start_params", None) if given is None else given
        default = self.default_start()
        params = default if given is None else self.as_params(given, "start_params")
        point = space.point_of(np.where(np.isfinite(params), params, default))
        if np.isnan(point).any():
            outside = space.expansion(space.reduce(default)) @ np.isnan(point) != 0
            raise ValueError(
                f"start_params is out of bounds for {listing(np.array(self.exog_names)[outside])}. "
                "A size must be at least the number observed, and a probability from 0 to 1."
            )
        return space.off_bounds(point)

    def search(self, optimizer: Optimizer, near: Array | None = None) -> Search:
        """Maximise `loglike`. `near`, the estimate for a likelihood like it, is a second start."""
        objective = self.objective()
        space = objective.space
        starts = [self._start(space, optimizer.start_params)]
        found = None if optimizer.name == "default" else maximize(objective, starts[0], optimizer)
        if found is not None and not self._needs_optimizer:
            # The caller has the fast solver's maximum to check this against.
            return Search(objective, found, found)
        if near is not None and np.isfinite(near).all():
            point = space.point_of(near)
            if not np.isnan(point).any():
                starts.append(space.off_bounds(point))
        best = maximize_multistart(objective, starts, optimizer.maxiter if found is None else None)
        found = found or best
        return Search(objective, found, best if best.loglike > found.loglike + SHORTFALL else found)

    def read_settings(
        self,
        method: str | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        **keywords: Any,
    ) -> Settings:
        for name in ("nloglikeobs", "loglikeobs", "nloglike"):
            if self._depth(name) < min(self._depth("loglike"), self._depth("methods")):
                raise TypeError(
                    f"{type(self).__name__} defines {name}, which fit does not use. Override "
                    "loglike instead."
                )
        method = self.default_method if method is None else method
        check_choice(
            f"For this {type(self).__name__}, method", method, [*self.methods, *OPTIMIZERS]
        )
        if method not in OPTIMIZERS and not (method == "mle" and self._needs_optimizer):
            return super().read_settings(method, start_params, maxiter, **keywords)
        allowed = ("callback", "retall", *OPTIMIZERS[method]) if method in OPTIMIZERS else ()
        options = {name: keywords.pop(name) for name in allowed if name in keywords}
        settings = super().read_settings("mle", start_params, maxiter, **keywords)
        optimizer = Optimizer(
            method if method in OPTIMIZERS else "default",
            None if start_params is None else self.as_params(start_params).tolist(),
            None if maxiter is None else settings.maxiter,
            options,
        )
        return replace(settings, optimizer=optimizer)

    @ignore_float_errors
    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`."""
        if not self._is_exact("score"):
            return GenericLikelihoodModel.score(self, self.as_params(params))
        score = self.exact_derivatives(self.as_params(params))[0]
        if score.ndim == 1:
            return score
        # Add the strata's terms; the index -1, of a parameter that a stratum lacks, is dropped.
        return np.bincount(self.param_index.ravel() + 1, score.ravel())[1:]

    @ignore_float_errors
    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`."""
        if not self._is_exact("hessian"):
            return GenericLikelihoodModel.hessian(self, self.as_params(params))
        hessian = self.exact_derivatives(self.as_params(params))[1]
        return hessian if hessian.ndim == 2 else scatter(hessian, self.param_index)

    def loglikeobs(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: no model keeps a term for each row of the data."""
        raise NotImplementedError(
            "The model gives no per-row terms. A likelihood of counts is not a sum over rows, and "
            "a regression's conditional likelihood, which is one, is worked out on merged rows. "
            "Use loglike, score and hessian; for errors that allow for clusters, pass design=."
        )

    score_obs = hessian_factor = loglikeobs

    def nloglike(self, params: ArrayLike) -> float:
        """Return minus the log likelihood."""
        return -self.loglike(params)

    def information(self, params: ArrayLike) -> Array:
        """Return the observed information, which is minus the Hessian."""
        return -self.hessian(params)
