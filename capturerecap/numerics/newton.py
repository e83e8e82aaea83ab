"""Newton's method with step halving, for a batch of regression-like likelihoods."""

from collections.abc import Callable

import numpy as np

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.progress import with_progress

# After this many halvings a step is a billionth of its length, and the search has stalled.
_MOST_HALVINGS = 30


def newton_maximize(
    loglike: Callable[[Array, Array], Array],
    newton_step: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    maxiter: int,
    tolerance: float,
    safe_length: float = 0.0,
    show_progress: bool = False,
) -> tuple[Array, Array]:
    """Maximise one log likelihood for each row of `start`.

    Parameters
    ----------
    loglike : callable
        ``loglike(rows, params)`` returns the log likelihoods, (rows,), of those problems of the
        batch at `params`, (rows, parameters). It keeps what `newton_step` will need.
    newton_step : callable
        ``newton_step(rows, params)`` returns the steps from the point that `loglike` last saw,
        (rows, parameters), and their lengths, (rows,). A length is the largest change in any
        linear predictor. A length of 0 says that the problem is solved.
    start : ndarray
        (batch, parameters).
    maxiter : int
    tolerance : float
        A step no longer than this is the last.
    safe_length : float
        A step no longer than this is taken even if the log likelihood falls.
    show_progress : bool

    Returns
    -------
    params : ndarray
        (batch, parameters). `loglike` last saw each problem at this point.
    converged : ndarray
        (batch,).
    """
    params, rows = start.copy(), np.arange(len(start))
    converged = np.zeros(len(start), dtype=bool)
    current = loglike(rows, params)
    progress = None if show_progress else False
    for _ in with_progress(iter(range(maxiter)), None, "Newton steps", progress):
        step, length = newton_step(rows, params[rows])
        last = ~(length > tolerance)
        converged[rows] = length <= tolerance
        if not length.any():
            break
        least = current[rows] - EQUAL * (np.abs(current[rows]) + 1)
        fraction = np.ones(len(rows))
        for _halving in range(_MOST_HALVINGS):
            trial = params[rows] + fraction[:, None] * step
            value = loglike(rows, trial)
            worse = (fraction * length > safe_length) & ~(value >= least)
            if not worse.any():
                break
            fraction[worse] /= 2
        params[rows], current[rows] = trial, value
        rows = rows[~last & ~worse]
        if not len(rows):
            break
    return params, converged


def limit_length(step: Array, length: Array, longest: float) -> tuple[Array, Array]:
    """Shorten the steps, (rows, parameters), whose length is over `longest`."""
    fraction = longest / np.maximum(length, longest)
    return step * fraction[:, None], length * fraction
