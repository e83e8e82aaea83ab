"""Measures of dependence between two lists, and what dependence does to the estimators.

Throughout, ``p1`` is the probability of list 1, and ``c`` and ``p`` are the probabilities of
list 2 for those in and not in list 1. Arguments broadcast as NumPy arrays do.
"""

from typing import Any, NamedTuple

import capturerecap._core as _core  # noqa: F401

import numpy as np
import pandas as pd

from capturerecap.checks import check_numbers, check_whole
from capturerecap.models.two_lists.formulas import FORMULAS
from capturerecap.models.two_lists.hypergeometric import overlap_law
from capturerecap.numerics.arrays import ignore_float_errors

__all__ = [
    "Dependence",
    "Moments",
    "behavioral_covariation",
    "convert",
    "correlation_bias",
    "heterogeneous_covariation",
    "hypergeometric_errors",
    "model_one_moments",
    "petersen_moments",
    "random_effects_covariation",
]


class Dependence(NamedTuple):
    """One dependence in four measures. Under independence they are 0, 1, 1 and 0.

    Attributes
    ----------
    alpha : float
        c - p, the dependent share of BBM-DRS.
    phi : float
        c / p, the behavioural effect of Mtb.
    odds_ratio : float
        The odds of c over the odds of p.
    covariation : float
        Chao's coefficient of covariation, P(both) / (P(list 1) P(list 2)) - 1.
    """

    alpha: Any
    phi: Any
    odds_ratio: Any
    covariation: Any


class Moments(NamedTuple):
    """The large-sample mean, bias and variance of an estimator of N."""

    mean: Any
    bias: Any
    variance: Any


@ignore_float_errors
def convert(
    *,
    p1: Any,
    p: Any,
    alpha: Any = None,
    phi: Any = None,
    odds_ratio: Any = None,
    covariation: Any = None,
) -> Dependence:
    """Express one measure of dependence in all four.

    Parameters
    ----------
    p1 : float or array_like
        The probability of list 1.
    p : float or array_like
        The probability of list 2 for those not in list 1. In BBM-DRS this is
        (1 - abs(alpha)) p2 + max(-alpha, 0).
    alpha, phi, odds_ratio, covariation : float or array_like
        Give exactly one.

    Returns
    -------
    Dependence

    Examples
    --------
    >>> import capturerecap as cr
    >>> [round(float(x), 3) for x in cr.dependence.convert(p1=0.5, p=0.25, phi=2)]
    [0.25, 2.0, 3.0, 0.333]
    """
    given = {"alpha": alpha, "phi": phi, "odds_ratio": odds_ratio, "covariation": covariation}
    names = [name for name, value in given.items() if value is not None]
    if len(names) != 1:
        raise ValueError("Give exactly one of alpha, phi, odds_ratio and covariation.")
    p1, p = check_numbers("p1", p1, 0, 1), check_numbers("p", p, 0, 1)
    value = check_numbers(names[0], given[names[0]], -np.inf)
    c = {
        "alpha": p + value,
        "phi": p * value,
        "odds_ratio": np.where(value < 0, -1, value * p / (1 - p + value * p)),
        "covariation": (1 + value) * (1 - p1) * p / (1 - (1 + value) * p1),
    }[names[0]]
    if not ((c >= -1e-12) & (c <= 1 + 1e-12)).all():
        raise ValueError(
            f"{names[0]} = {given[names[0]]} is impossible at these probabilities: it puts the "
            "probability of list 2 for those in list 1 outside 0 to 1."
        )
    c = np.clip(c, 0, 1) + 0 * p1
    return Dependence(c - p, c / p, c * (1 - p) / (p * (1 - c)), c / (p1 * c + (1 - p1) * p) - 1)


def behavioral_covariation(p: Any, phi: Any) -> Any:
    """Return the coefficient of covariation under Mb.

    Parameters
    ----------
    p : float or array_like
        The probability of a first capture, in either list.
    phi : float or array_like
        The probability of recapture over `p`.

    Returns
    -------
    float or ndarray
    """
    return convert(p1=p, p=p, phi=phi).covariation


def heterogeneous_covariation(p1: Any, p2: Any = None, weights: Any = None) -> float:
    """Return the coefficient of covariation when individuals differ but act independently.

    Parameters
    ----------
    p1, p2 : array_like
        Each individual's (or group's) probability of each list. Without `p2` the two are the
        same, and the result is their squared coefficient of variation.
    weights : array_like, optional
        The groups' relative sizes.

    Returns
    -------
    float
    """
    first = np.atleast_1d(check_numbers("p1", p1, 0, 1, closed=True))
    second = first if p2 is None else check_numbers("p2", p2, 0, 1, closed=True)
    shares = 1.0 if weights is None else check_numbers("weights", weights, 0, closed=True)
    first, second, shares = np.broadcast_arrays(first, second, shares)
    if not ((shares * first).any() and (shares * second).any()):
        raise ValueError("Each list needs someone with a chance above 0 of being in it.")
    means = [np.average(part, weights=shares) for part in (first * second, first, second)]
    return float(means[0] / (means[1] * means[2]) - 1)


def random_effects_covariation(mean1: Any, mean2: Any, covariance: Any) -> Any:
    """Return the coefficient of covariation when individuals' probabilities are random.

    Parameters
    ----------
    mean1, mean2 : float or array_like
        The mean probability of each list.
    covariance : float or array_like
        The covariance of an individual's two probabilities.

    Returns
    -------
    float or ndarray
    """
    product = check_numbers("mean1", mean1, 0, 1) * check_numbers("mean2", mean2, 0, 1)
    return check_numbers("covariance", covariance, -0.25, 0.25, closed=True) / product


def correlation_bias(covariation: Any, *, N: Any = None, estimate: Any = None) -> Any:
    """Return the large-sample bias of Petersen's estimator under dependence.

    Parameters
    ----------
    covariation : float or array_like
        The coefficient of covariation.
    N, estimate : float or array_like
        Give one: the true size, or Petersen's estimate of it.

    Returns
    -------
    float or ndarray
        Negative when the lists are positively dependent.
    """
    gamma = check_numbers("covariation", covariation, -1)
    if (N is None) == (estimate is None):
        raise ValueError("Give exactly one of N, the true size, and estimate.")
    if N is None:
        return -gamma * check_numbers("estimate", estimate, 0)
    return -gamma * check_numbers("N", N, 0) / (1 + gamma)


def petersen_moments(N: Any, p1: Any, p: Any, phi: Any) -> Moments:
    """Return the mean, bias and variance of Petersen's estimator when Mtb is true.

    The bias is that of Chatterjee and Mukherjee's Theorem 1. The variance is
    derived anew: the printed one holds only at phi = 1.

    Parameters
    ----------
    N, p1, p, phi : float or array_like
        The parameters of Mtb.

    Returns
    -------
    Moments
    """
    N, phi = check_numbers("N", N, 0), check_numbers("phi", phi, 0)
    p1, p = check_numbers("p1", p1, 0, 1), check_numbers("p", p, 0, 1)
    c = p + convert(p1=p1, p=p, phi=phi).alpha
    bias = N * (1 - p1) * (1 - phi) / phi + (1 - p1) * (1 - c) / (phi * p1 * c)
    terms = p1 * (1 - 1 / phi) ** 2 + p * (1 - p) / c**2 + (1 - p1) * (1 - c) / (phi**2 * p1 * c)
    return Moments(N + bias, bias, N * (1 - p1) * terms)


def model_one_moments(N: Any, N_independent: Any, p1: Any, p2_independent: Any) -> Moments:
    """Return the mean, bias and variance of Model I's moment estimate for a dependent stratum.

    The mean is that of Chatterjee and Bhuyan's Theorem 1. The variance is derived
    anew: the printed one is too small. Neither depends on alpha.

    Parameters
    ----------
    N : float or array_like
        The size of the dependent stratum.
    N_independent, p2_independent : float or array_like
        The size of the independent stratum, and its probability of list 2.
    p1 : float or array_like
        The probability of list 1 in both.

    Returns
    -------
    Moments
    """
    N, p1 = check_numbers("N", N, 0), check_numbers("p1", p1, 0, 1)
    in_list_two = check_numbers("N_independent", N_independent, 0) * check_numbers(
        "p2_independent", p2_independent, 0, 1
    )
    bias = N * (1 - p1) / (p1 * in_list_two)
    return Moments(N + bias, bias, N * (1 - p1) / p1 * (1 + N / in_list_two))


def hypergeometric_errors(N: int, n1: int, n2: int) -> pd.DataFrame:
    """Return the exact errors of four estimators for samples of fixed size.

    As in Mingoti (2002), they are conditional on at least one recapture.

    Parameters
    ----------
    N : int
        The population size, at most 10**12.
    n1, n2 : int
        The sizes of the two simple random samples.

    Returns
    -------
    DataFrame
        ``mean``, ``bias`` and ``rmse`` for Petersen, Chapman, Bailey and Mingoti.

    Examples
    --------
    >>> import capturerecap as cr
    >>> cr.dependence.hypergeometric_errors(250, 100, 100).round(1)
               mean  bias  rmse
    Petersen  252.3   2.3  24.8
    Chapman   250.0   0.0  23.9
    Bailey    248.5  -1.5  23.7
    Mingoti   193.8 -56.2  60.0
    """
    N, n1, n2 = check_whole("N", N, 1), check_whole("n1", n1, 1), check_whole("n2", n2, 1)
    if not max(n1, n2) <= N <= 10**12:
        raise ValueError("n1 and n2 cannot exceed N, nor N exceed 10**12.")
    overlap, probability = overlap_law(*np.array([[N], [n1], [n2]], dtype=float))
    kept = (overlap > 0) & (probability > 0)
    overlap, probability = overlap[kept], probability[kept] / probability[kept].sum()
    rows = {}
    for name in ("petersen", "chapman", "bailey", "mingoti"):
        error = FORMULAS[name][0](overlap, n1 - overlap, n2 - overlap) - N
        bias = round(float(probability @ error), 9) + 0.0
        rows[name.capitalize()] = N + bias, bias, np.sqrt(probability @ error**2)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "bias", "rmse"])
