"""The profile likelihood of a sum of sizes, for a likelihood of which nothing else is known.

The curve is followed outwards from the maximum, in the log of the sum's excess over its
least value. Each point is a quasi-Newton search that starts from its neighbour.
"""

from functools import partial

import numpy as np
from scipy import optimize, special

from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.objective import Objective, central_differences, standard_steps
from capturerecap.numerics.tolerances import NEARLY_INFINITE, ROUNDING

# The least excess tried, which is as good as none.
_LEAST_EXCESS = 1e-8
# The greatest, as a multiple of the number observed. Beyond it a size counts as infinite.
_MOST_EXCESS = 1e6
# The first step in the log of the excess. Each next one is twice as long,
_FIRST_STEP = 0.25
# up to this, so that a point is still a good start for its neighbour.
_LONGEST_STEP = 2.0
# The precision of a limit, in the log of the excess.
_ROOT_TOLERANCE = 1e-8
# In standard errors; the log likelihood is then right to the square of this.
_GRADIENT_TOLERANCE = 1e-4
# A likelihood that stays within this of its maximum does not bound the size.
_NO_FALL = 1e-3


class SizeProfile:
    """The profile of the summed size of the strata in `group`, around the maximum `peak`."""

    def __init__(self, objective: Objective, peak: Array, group: Array) -> None:
        space = objective.space
        self.objective, self.top = objective, objective.value(peak)
        weights = space.expansion(space.free_at(peak))[group].sum(0)
        self.in_group = weights > 0
        self.weights = weights[self.in_group]
        self.least = float(self.weights @ space.low[self.in_group])
        self.start = space.off_bounds(peak)
        self.fitted = max(self._log_excess(peak), np.log(_LEAST_EXCESS))
        # The sum fixes one of its sizes, taken to be the largest.
        pinned = np.argmax(np.where(self.in_group, self.start, -np.inf))
        moving = np.flatnonzero(np.arange(len(peak)) != pinned)
        self.steps = np.zeros((len(peak), len(moving)))
        information = objective.information(self.start)
        self.steps[moving] = standard_steps(information[np.ix_(moving, moving)])

    @ignore_float_errors
    def _log_excess(self, point: Array) -> float:
        return float(special.logsumexp(point[self.in_group], b=self.weights))

    @ignore_float_errors
    def _best_at(self, log_excess: float, start: Array) -> tuple[float, Array]:
        """Return the profile log likelihood, and a start for a point near this one."""

        def point_at(moves: Array) -> Array:
            point = start + self.steps @ moves
            point[self.in_group] += log_excess - self._log_excess(point)
            return point

        def loss(moves: Array) -> float:
            return min(self.top - self.objective.value(point_at(moves)), NEARLY_INFINITE)

        moves = np.zeros(self.steps.shape[1])
        if len(moves):
            slope, options = partial(central_differences, loss), {"gtol": _GRADIENT_TOLERANCE}
            moves = optimize.minimize(loss, moves, jac=slope, method="BFGS", options=options).x
        point = self.objective.onto_bounds(point_at(moves), ~self.in_group)
        following = self.objective.space.off_bounds(point)
        # A stratum that was squeezed to nothing must be able to grow back.
        following[self.in_group] = np.maximum(following[self.in_group], log_excess - 8)
        return self.objective.value(point), following

    def _crossing(self, side: int, drop: float) -> float:
        """Return the log excess at which the curve has fallen by `drop`; ±inf if it never does."""
        end = np.log(_MOST_EXCESS * (self.least + 1) if side > 0 else _LEAST_EXCESS)
        inside, start, step = self.fitted, self.start, _FIRST_STEP
        while side * (end - inside) > 0:
            # Below an excess of one the curve has all but reached its end.
            outside = inside + side * (step if inside > 0 else 2 * _LONGEST_STEP)
            value, following = self._best_at(outside, start)
            if value < self.top - drop:
                break
            inside, start, step = outside, following, min(2 * step, _LONGEST_STEP)
        else:
            return side * np.inf
        if drop <= _NO_FALL:
            return outside

        def signed_root(log_excess: float) -> float:
            fall = (
                0 if log_excess == self.fitted else self.top - self._best_at(log_excess, start)[0]
            )
            return np.sqrt(np.clip(fall, 0, NEARLY_INFINITE)) - np.sqrt(drop)

        if signed_root(inside) >= 0:
            return inside
        return optimize.brentq(signed_root, inside, outside, xtol=_ROOT_TOLERANCE)

    def is_unbounded(self) -> bool:
        """Tell whether the likelihood never falls as the size grows."""
        return self._crossing(1, _NO_FALL) == np.inf

    def limits(self, z: float) -> tuple[float, float]:
        """Return the sizes at which the log likelihood has fallen by z²/2."""
        lower, upper = (self.least + np.exp(self._crossing(side, z * z / 2)) for side in (-1, 1))
        return lower, upper

    def curve(self, sizes: Array) -> Array:
        """Return the profile log likelihood at each size; -inf below the least."""
        values = np.full(len(sizes), -np.inf)
        possible = sizes >= self.least * (1 - ROUNDING)
        log_excess = np.log(np.maximum(sizes - self.least, _LEAST_EXCESS))
        for side in (log_excess < self.fitted, log_excess >= self.fitted):
            chosen, start = np.flatnonzero(side & possible), self.start
            for index in chosen[np.argsort(np.abs(log_excess[chosen] - self.fitted))]:
                values[index], start = self._best_at(log_excess[index], start)
        return values
