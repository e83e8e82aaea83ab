"""Whether a fit supports a Wald test or interval for its parameters, or for a function of them.

Such a test claims too much if a convention or a prior settled the parameter, if the parameter goes
with a size that has no upper limit, or if the sizes' own intervals are far from symmetric.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from capturerecap.base.analysis import Analysis
from capturerecap.base.parameters import not_from_data
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.intervals.thresholds import LOPSIDED
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio

_POSTERIOR = not_from_data(
    "This fit is a posterior, which rests on its prior and is far from normal, so a Wald test or "
    "interval does not describe it.",
    "Use population or quantiles.",
)


class Unsupported(NamedTuple):
    """Marks of the parameters that have no valid Wald test, and the reason."""

    marked: Array
    note: Note


def _with_unbounded_size(analysis: Analysis) -> Iterator[Unsupported]:
    """Mark the sizes that have no upper limit, and the parameters that move with them."""
    rows = analysis.default_population.frame.iloc[: max(analysis.n_sizes, 1)]
    unbounded = (np.isinf(rows["upper"]) & (rows["observed"] > 0)).to_numpy()
    if not analysis.n_sizes:
        # If a regression's N is infinite, the coefficients at fault lack standard errors already.
        estimate = rows["estimate"].to_numpy()
        unbounded = unbounded & np.isfinite(estimate) & (estimate > rows["observed"].to_numpy())
    if not unbounded.any():
        return
    index = analysis.fit.covariance.param_index
    # The spare last place takes the -1 of a parameter that a stratum lacks.
    marked = np.zeros(len(analysis.parameters.names) + 1, dtype=bool)
    marked[np.flatnonzero(unbounded)] = True
    if not analysis.n_sizes:
        marked[:] = True
    elif len(index) == analysis.n_sizes:
        marked[index[unbounded]] = True
    note = Note(
        Kind.UNBOUNDED,
        f"The data set no upper limit on the size of {listing(rows.index[unbounded])}. So the "
        "standard errors of that size, and of the parameters that go with it, are far too small.",
        "Use the limits in population, or a likelihood ratio test.",
        IdentifiabilityWarning,
    )
    yield Unsupported(marked[:-1], note)


def unsupported_parameters(analysis: Analysis) -> Iterator[Unsupported]:
    """Yield each reason why some parameters have no valid Wald test or interval."""
    parameters = analysis.parameters
    if parameters.assumed is not None and parameters.why_assumed is not None:
        yield Unsupported(parameters.assumed, parameters.why_assumed)
    elif analysis.method.bayesian:
        yield Unsupported(np.ones(len(parameters.names), dtype=bool), _POSTERIOR)
    yield from _with_unbounded_size(analysis)


def why_unsupported(analysis: Analysis, used: Array) -> Note | None:
    """Say why the parameters at these positions have no valid Wald test, if any has none."""
    reasons = unsupported_parameters(analysis)
    return next((note for marked, note in reasons if marked[used].any()), None)


class WaldLimits(NamedTuple):
    """One function of some parameters, whose Wald limits are to be checked."""

    #: The positions of those parameters, in order, and their covariance.
    used: Array
    covariance: Array
    #: The function of their values, and its gradient at the estimates.
    function: Callable[[Array], float]
    gradient: Array
    #: The value that a hypothesis gives it, if there is one.
    tested: float | None = None


@ignore_float_errors
def _allowing_for_skew(
    analysis: Analysis, population: pd.DataFrame, wald: WaldLimits, alpha: float
) -> tuple[Array, bool]:
    """Return the function's limits as the sizes' own intervals imply them.

    Each Wald limit is the function's linear part at a certain point. There a size is some number
    of standard errors out, and it is moved further along the parabola that has its estimate, its
    standard error and its own limit on that side. So one size gets its own limits, and a sum of
    many nearly Wald's. Also tells whether such a point has fewer people than were observed.
    """
    is_size = wald.used < analysis.n_sizes
    rows = population.iloc[wald.used[is_size]]
    size, lower, upper, observed = (
        rows[["estimate", "lower", "upper", "observed"]].to_numpy(float).T
    )
    quantile = analysis.quantile(alpha)
    half_widths = quantile * np.sqrt(np.diagonal(wald.covariance)[is_size])
    along = wald.covariance @ wald.gradient
    step = quantile * ratio(along, np.sqrt(wald.gradient @ along))
    is_total = (
        is_size.all()
        and len(size) == analysis.n_sizes
        and np.allclose(wald.gradient, wald.gradient[0], atol=0)
    )
    limits = []
    is_impossible = False
    for moved in (-step, step):
        share = ratio(moved[is_size], half_widths)
        beyond = np.where(share > 0, upper - size - half_widths, lower - size + half_widths)
        point = analysis.fit.params[0, wald.used] + moved
        is_impossible |= bool(((point[is_size] < observed) & (lower >= observed)).any())
        point[is_size] += beyond * share**2
        if is_total:
            point *= population["upper" if moved.sum() > 0 else "lower"].iloc[-1] / point.sum()
        point = np.clip(
            point, analysis.parameters.low[wald.used], analysis.parameters.high[wald.used]
        )
        limits.append(wald.function(point))
    return np.array(limits), is_impossible


@ignore_float_errors
def _why_lopsided(
    analysis: Analysis, population: pd.DataFrame, wald: WaldLimits, alpha: float
) -> Note | None:
    """Say so if Wald's limits contradict the sizes' own, or disagree about the value tested."""
    estimate = wald.function(analysis.fit.params[0, wald.used])
    half_width = analysis.quantile(alpha) * np.sqrt(wald.gradient @ wald.covariance @ wald.gradient)
    if not half_width > 0:
        return None
    symmetric = estimate + half_width * np.array([-1, 1])
    implied, is_impossible = _allowing_for_skew(analysis, population, wald, alpha)
    contradicts = is_impossible or not (np.abs(implied - symmetric) <= LOPSIDED * half_width).all()
    if wald.tested is not None:
        is_accepted = abs(wald.tested - estimate) <= half_width
        contradicts |= is_accepted != (min(implied) <= wald.tested <= max(implied))
    if not contradicts:
        return None
    return Note(
        Kind.INTERVAL,
        f"The sizes' own intervals are lopsided, which a Wald test or interval ignores. It has the "
        f"limits {symmetric[0]:.6g} to {symmetric[1]:.6g}, where they imply about "
        f"{min(implied):.6g} to {max(implied):.6g}.",
        "Use get_population, conf_int or get_ratio, or a bootstrap's draws.",
        IdentifiabilityWarning,
    )


def why_invalid(analysis: Analysis, functions: Sequence[WaldLimits], alpha: float) -> Note | None:
    """Say why the fit does not support the Wald limits of one of some functions, if it does not."""
    used = functions[0].used
    note = why_unsupported(analysis, used)
    if note is not None or not (used < analysis.n_sizes).any():
        return note
    population = analysis.quiet_population(alpha).frame
    notes = (_why_lopsided(analysis, population, wald, alpha) for wald in functions)
    return next(filter(None, notes), None)
