"""Plan a study: how large the lists must be, and whether dependence could be detected.

Precision here is a relative margin of error: at 0.1, Petersen's estimate is within
10% of N with probability 1 - alpha. It assumes independent lists of fixed size and
takes their overlap as normal, which needs an expected overlap of about 10 or more.
"""

from typing import Any, NamedTuple

import capturerecap._core as _core  # noqa: F401

import numpy as np
from scipy import optimize, special

from capturerecap.checks import check_number, check_whole
from capturerecap.exceptions import AssumptionWarning
from capturerecap.models.two_lists.bbm import BBM, dependence_test
from capturerecap.models.two_lists.boundary_test import mixture_pvalue
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import slices
from capturerecap.simulation import Scenario
from capturerecap.uncertainty.bootstrap import CHUNK_CELLS

__all__ = ["ListSizes", "Power", "dependence_power", "list_sizes", "precision"]


class ListSizes(NamedTuple):
    """The sizes of the two lists, and the number expected in both."""

    n1: int
    n2: int
    overlap: float


class Power(NamedTuple):
    """The probability that a test rejects, and its Monte Carlo error."""

    power: float
    std_err: float


def _shortfall(margin: float, steadiness: float, alpha: float) -> float:
    """Return P(miss by over `margin`) - alpha; `steadiness` is the overlap's mean over its sd."""
    too_high = special.ndtr(-steadiness * margin / (1 + margin))
    too_low = special.ndtr(-steadiness * margin / (1 - margin)) if margin < 1 else 0.0
    return float(too_high + too_low - alpha)


def _check_overlap(overlap: float) -> None:
    if overlap < 10:
        warn(
            Note(
                Kind.CONDITIONS,
                f"Only {overlap:.2g} individuals are expected in both lists, so the normal "
                "approximation is rough.",
                "Check with dependence.hypergeometric_errors, or a simulation.",
                AssumptionWarning,
            )
        )


def precision(N: float, n1: float, n2: float, alpha: float = 0.05) -> float:
    """Return the relative margin of error that lists of given sizes achieve.

    Parameters
    ----------
    N : float
        A guess at the population size.
    n1, n2 : float
        The sizes of the lists.
    alpha : float
        The probability of missing by more than the margin.

    Returns
    -------
    float
        inf if the lists are too likely not to overlap at all.

    Examples
    --------
    >>> import capturerecap as cr
    >>> round(cr.planning.precision(10_000, 2000, 1500), 3)
    0.094
    """
    N, alpha = check_number("N", N, 1), check_number("alpha", alpha, 0, 1)
    n1, n2 = (check_number(name, n, 1, N, closed=True) for name, n in (("n1", n1), ("n2", n2)))
    if max(n1, n2) == N:
        return 0.0
    _check_overlap(n1 * n2 / N)
    steadiness = np.sqrt(n1 * n2 * (N - 1) / ((N - n1) * (N - n2)))
    if _shortfall(1e9, steadiness, alpha) > 0:
        return np.inf
    return float(
        np.exp(
            optimize.brentq(lambda x: _shortfall(np.exp(x), steadiness, alpha), -60, np.log(1e9))
        )
    )


def list_sizes(
    N: float, precision: float, alpha: float = 0.05, *, n1: int | None = None
) -> ListSizes:
    """Return the smallest lists that achieve a relative margin of error.

    Parameters
    ----------
    N : float
        A guess at the population size. Guess high: lists must grow with it.
    precision : float
        The margin, such as 0.1 for 10%.
    alpha : float
        The probability of missing by more than the margin.
    n1 : int, optional
        The size of the first list, if it is fixed. Otherwise the two are equal, which
        makes their sum least.

    Returns
    -------
    ListSizes

    Examples
    --------
    >>> import capturerecap as cr
    >>> cr.planning.list_sizes(10_000, 0.1, n1=2000).n2
    1354
    """
    N, alpha = check_number("N", N, 1), check_number("alpha", alpha, 0, 1)
    margin = check_number("precision", precision, 0, 1)
    steadiness = optimize.brentq(lambda x: _shortfall(margin, x, alpha), 0, 100 / margin)
    # The product of the lists' odds of including someone must reach this.
    odds = steadiness**2 / (N - 1)
    if n1 is None:
        first = second = int(np.ceil(N / (1 + odds**-0.5)))
    else:
        first = check_whole("n1", check_number("n1", n1, 1, N, closed=True), 1)
        second = max(int(np.ceil(N * odds * (N - first) / (first + odds * (N - first)))), 1)
    _check_overlap(first * second / N)
    return ListSizes(first, second, first * second / N)


def dependence_power(
    scenario: Scenario, *, alpha: float = 0.05, nrep: int = 10_000, rng: Any = 0, **options: Any
) -> Power:
    """Return the probability that ``test_dependence`` rejects independence, by simulation.

    Parameters
    ----------
    scenario : Scenario
        The population expected, such as ``cr.simulation.bbm(...)``.
    alpha : float
        The level of the test.
    nrep : int
        The number of draws.
    rng : int or numpy.random.Generator
        Fixed by default, so that a plan can be reproduced.
    **options
        The keywords of `BBM`, such as ``independent="B"``.

    Returns
    -------
    Power

    Examples
    --------
    >>> import capturerecap as cr
    >>> scenario = cr.simulation.bbm({"A": 600, "B": 500}, p1=0.6, p2=0.5, alpha=[0.2, 0])
    >>> round(cr.planning.dependence_power(scenario, independent="B").power, 1)
    0.7
    """
    alpha, nrep = check_number("alpha", alpha, 0, 1), check_whole("nrep", nrep, 2)
    structure = BBM(scenario.blank_table(), **options).structure
    generator, rejected, usual = np.random.default_rng(rng), 0, None
    for piece in slices(nrep, scenario.n_cells, CHUNK_CELLS):
        counts = scenario.draw_counts(generator, piece.stop - piece.start)
        if usual is None:
            typical = dependence_test.likelihood_ratio(counts.mean(0, keepdims=True), structure)[1]
            usual = dependence_test.mixture_weights(typical, structure)
        statistic = dependence_test.likelihood_ratio(counts, structure)[0]
        weights = dependence_test.null_weights(counts, structure, usual)
        rejected += int((mixture_pvalue(statistic, weights) <= alpha).sum())
    power = rejected / nrep
    return Power(power, float(np.sqrt(power * (1 - power) / nrep)))
