"""statsmodels' optimisers, run on a model's own ``loglike``.

They move unbounded coordinates, scaled to standard errors: on the parameters themselves
they would leave the bounds, and stall between sizes in thousands and probabilities below one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from statsmodels.base.model import LikelihoodModel

from capturerecap.fitting.fit import OptimizerReport
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.objective import Objective, standard_steps
from capturerecap.numerics.tolerances import NEARLY_INFINITE, ROUNDING

#: The optimisers, and the keywords that statsmodels takes for each.
OPTIMIZERS = {
    "newton": ("tol", "ridge_factor"),
    "bfgs": ("gtol", "norm", "epsilon"),
    "lbfgs": ("m", "pgtol", "factr", "maxfun", "epsilon"),
    "nm": ("xtol", "ftol", "maxfun"),
    "powell": ("xtol", "ftol", "maxfun"),
    "cg": ("gtol", "norm", "epsilon"),
    "ncg": ("avextol", "epsilon"),
    "basinhopping": ("niter", "T", "stepsize", "interval", "niter_success", "minimizer", "seed"),
    "minimize": ("min_method", "tol", "gtol", "ftol", "xtol", "maxfun"),
}
#: A fit this far below the highest log likelihood known has missed the maximum.
SHORTFALL = 1e-4
#: The most free parameters that an optimiser takes, given the score.
MOST_WITH_SCORE = 500
#: The most with numerical derivatives, whose Hessian costs their square in evaluations.
MOST_WITHOUT = 100

# The default limit on iterations. Nelder-Mead needs thousands.
_STEPS = 5000
# Newton's method needs few, and each costs a Hessian.
_NEWTON_STEPS = 40
_DEFAULTS: dict[str, dict[str, Any]] = {
    "newton": {"tol": 1e-6},
    "nm": {"ftol": 1e-9, "maxfun": 10 * _STEPS},
    "powell": {"ftol": 1e-9},
    "basinhopping": {"niter": 10, "seed": 0},
}
# The scaling is that of the start, so a run is repeated from its end until it gains less.
_NO_GAIN = 1e-8
# The most such runs.
_MOST_RUNS = 12
# Nelder-Mead's first simplex is 5% of the start, and so one standard error from here.
_ORIGIN = 20.0
# A flatter direction is taken to have this curvature, so that a Newton step is finite.
_LEAST_CURVATURE = 1e-6
_COUNTED = ("iterations", "fcalls", "gcalls")


@dataclass(frozen=True)
class Optimizer:
    """One of `OPTIMIZERS`, with the arguments of ``fit`` that concern it.

    The name "default" stands for BFGS from several starts.
    """

    name: str = "default"
    start_params: list[float] | None = None
    maxiter: int | None = None
    options: dict[str, Any] = field(default_factory=dict)


class OptimizeResult(NamedTuple):
    """Where a search ended, in coordinates, and its ``mle_retvals``."""

    point: Array
    loglike: float
    retvals: dict[str, Any]


class Search(NamedTuple):
    """The outcome of a fit by a general optimiser."""

    objective: Objective
    #: Where the optimiser that was asked for ended.
    found: OptimizeResult
    #: The highest point known, which is `found` unless another search did clearly better.
    best: OptimizeResult


class _Scaled(LikelihoodModel):
    """An objective as statsmodels' optimisers take it, in standard errors from `start`."""

    def __init__(self, objective: Objective, start: Array) -> None:
        super().__init__(np.zeros(1))
        self.objective, self.start, self.level = objective, start, objective.value(start)
        self.steps = standard_steps(objective.information(start))

    def point_at(self, moves: Array) -> Array:
        return self.start + self.steps @ (np.ravel(moves) - _ORIGIN)

    def loglike(self, moves: Array) -> float:
        return max(self.objective.value(self.point_at(moves)) - self.level, -NEARLY_INFINITE)

    def score(self, moves: Array) -> Array:
        return self.objective.gradient(self.point_at(moves)) @ self.steps

    def hessian(self, moves: Array) -> Array:
        """Return the Hessian, damped until its step goes uphill: statsmodels takes it untested."""
        information = self.steps.T @ self.objective.information(self.point_at(moves)) @ self.steps
        values, vectors = np.linalg.eigh(information)
        values = np.maximum(np.abs(values), _LEAST_CURVATURE)
        along, here, damping = self.score(moves) @ vectors, self.loglike(moves), 0.0
        while damping < 1 / ROUNDING:
            step = vectors @ (along / (values + damping))
            if np.abs(self.steps @ step).max() < 3 and self.loglike(moves + step) >= here:
                break
            damping = 4 * damping + values.min()
        return -(vectors * (values + damping)) @ vectors.T


def _run(objective: Objective, start: Array, optimizer: Optimizer, visit: Any) -> OptimizeResult:
    scaled = _Scaled(objective, start)
    options = _DEFAULTS.get(optimizer.name, {}) | optimizer.options
    options = {key: value for key, value in options.items() if key not in ("callback", "retall")}

    def callback(moves: Array, *_: Any) -> None:
        visit(objective.space.params_at(scaled.point_at(moves)))

    found = scaled.fit(
        np.full(len(start), _ORIGIN),
        method=optimizer.name,
        maxiter=optimizer.maxiter or (_NEWTON_STEPS if optimizer.name == "newton" else _STEPS),
        disp=False,
        callback=callback,
        skip_hessian=True,
        warn_convergence=False,
        **options,
    )
    point = scaled.point_at(found.params)
    if optimizer.maxiter is None or found.mle_retvals["converged"]:
        point = objective.off_plateaus(point)
    return OptimizeResult(point, objective.value(point), found.mle_retvals)


@ignore_float_errors
def maximize(objective: Objective, start: Array, optimizer: Optimizer) -> OptimizeResult:
    """Maximise from the given coordinates."""
    path, retvals = [objective.space.params_at(start)], dict[str, Any]()

    def visit(params: Array) -> None:
        path.append(params)
        if optimizer.options.get("callback"):
            optimizer.options["callback"](params)

    point, value = start, objective.value(start)
    if not np.isfinite(value):
        raise ValueError("loglike is not finite at the start. Pass start_params at which it is.")
    is_limited = bool(optimizer.maxiter or optimizer.options.get("maxfun"))
    for _ in range(_MOST_RUNS):
        run = _run(objective, point, optimizer, visit)
        for key in set(_COUNTED) & set(run.retvals):
            retvals[key] = retvals.get(key, 0) + int(run.retvals[key])
        gain = run.loglike - value
        point, value = (run.point, run.loglike) if gain > 0 else (point, value)
        # Left to itself, a run that gains nothing has only met the limits of rounding.
        stalled = not gain > _NO_GAIN and not is_limited
        retvals["converged"] = bool(run.retvals["converged"]) or stalled
        if not gain > _NO_GAIN or (is_limited and not retvals["converged"]):
            break
    if retvals["converged"]:
        point = objective.onto_bounds(point)
    if optimizer.options.get("retall"):
        retvals["allvecs"] = np.array(path)
    return OptimizeResult(point, objective.value(point), retvals)


def maximize_multistart(
    objective: Objective, starts: Iterable[Array], maxiter: int | None = None
) -> OptimizeResult:
    """Return the best of the maxima that BFGS reaches from several starts."""
    usable = [start for start in starts if np.isfinite(objective.value(start))]
    if not usable:
        raise ValueError("loglike is not finite at any start. Pass start_params at which it is.")
    found = (maximize(objective, start, Optimizer("bfgs", maxiter=maxiter)) for start in usable)
    return max(found, key=lambda result: result.loglike)


def report_of(found: OptimizeResult, highest: float) -> OptimizerReport:
    """Report on a search, given the highest log likelihood known."""
    retvals = {name: value for name, value in found.retvals.items() if name != "converged"}
    return OptimizerReport(highest - found.loglike, retvals)
