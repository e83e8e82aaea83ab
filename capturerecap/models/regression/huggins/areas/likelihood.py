"""The likelihood with the areas' effects integrated out, by Laplace's approximation.

An area's effects are u = L v, where v is standard normal and L L' is their covariance. With l(u)
the conditional log likelihood of its histories and H its information, the area contributes

    l(L v) - v'v / 2 - log det(I + L' H L) / 2

at the v that maximises the first two terms. Arrays of areas have the areas on their first axis.
"""

from typing import NamedTuple

import numpy as np

from capturerecap.models.regression.huggins.areas.sample import AreaSample
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.tolerances import EQUAL, MAXITER

# The modes are found when no step is longer than this many standard deviations.
_NO_STEP = 1e-7
# No step moves an effect by more than this.
_LONGEST_STEP = 3.0


class Modes(NamedTuple):
    """Each area's most probable effects, and the likelihood's derivatives there."""

    #: L, (lists, lists), and v, (areas, lists).
    root: Array
    standard: Array
    #: l, with its score and its information H in the effects.
    loglike: Array
    score: Array
    information: Array
    #: Each history's probability given being seen, (histories, cells).
    probabilities: Array

    def of_areas(self, areas: slice, cells: slice) -> "Modes":
        """Return those of some areas, given where their cells are."""
        return Modes(
            self.root,
            self.standard[areas],
            self.loglike[areas],
            self.score[areas],
            self.information[areas],
            self.probabilities[:, cells],
        )

    @property
    def effects(self) -> Array:
        """u, (areas, lists)."""
        return self.standard @ self.root.T

    @property
    def penalized(self) -> Array:
        """l(L v) - v'v / 2."""
        return self.loglike - np.square(self.standard).sum(1) / 2

    @property
    def precision(self) -> Array:
        """I + L' H L, which is the precision of v given the area's data."""
        return np.eye(len(self.root)) + self.root.T @ self.information @ self.root

    @property
    def covariance(self) -> Array:
        """The covariance of u given the area's data."""
        return self.root @ np.linalg.inv(self.precision) @ self.root.T

    @property
    def laplace(self) -> Array:
        """Each area's contribution to the log likelihood."""
        return self.penalized - np.linalg.slogdet(self.precision)[1] / 2


def _pairs(sample: AreaSample) -> Array:
    """Mark the histories that have both of two lists, as (lists, lists, histories)."""
    in_list = sample.indicators[: sample.lists]
    return in_list[:, None] * in_list


def _at(sample: AreaSample, fixed: Array, root: Array, standard: Array) -> Modes:
    lists = sample.lists
    eta = fixed.copy()
    eta[:lists] += (root @ standard.T)[:, sample.area]
    probabilities, log_odds_seen = sample.given_seen(eta)
    listed = sample.indicators[:lists] @ probabilities
    expected = sample.seen * listed
    second_moments = np.tensordot(
        sample.sum_by_area(sample.seen * probabilities), _pairs(sample).T, 1
    )
    return Modes(
        root,
        standard,
        sample.sum_by_area((sample.totals * eta).sum(0) - sample.seen * log_odds_seen),
        sample.sum_by_area(sample.totals[:lists] - expected),
        second_moments - sample.sum_by_area(expected[:, None] * listed),
        probabilities,
    )


@ignore_float_errors
def find_modes(sample: AreaSample, beta: Array, root: Array, start: Array | None = None) -> Modes:
    """Maximise over every area's v at once, by Newton's method. Each problem is concave."""
    fixed = sample.predictors(beta)
    at = _at(
        sample, fixed, root, np.zeros((sample.areas, sample.lists)) if start is None else start
    )
    for _ in range(MAXITER):
        slope = at.score @ root - at.standard
        step = np.linalg.solve(at.precision, slope[..., None])[..., 0]
        if not (step * slope).sum(1).max() > _NO_STEP**2:
            break
        step *= np.minimum(1, _LONGEST_STEP / np.abs(step @ root.T).max(1))[:, None]
        least = at.penalized - EQUAL * (1 + np.abs(at.penalized))
        while True:
            trial = _at(sample, fixed, root, at.standard + step)
            is_worse = trial.penalized < least
            if not is_worse.any():
                break
            step[is_worse] /= 2
        at = trial
    return at


def gradient(sample: AreaSample, modes: Modes) -> tuple[Array, Array]:
    """Return the derivatives of Laplace's log likelihood in the coefficients, and in L.

    The determinant depends on the predictors through H, and they move with the modes too.
    """
    root, standard, _, score, information, probabilities = modes
    in_list = sample.indicators[: sample.lists]
    means = sample.indicators @ probabilities
    inverse = np.linalg.inv(modes.precision)
    covariance = np.moveaxis(root @ inverse @ root.T, 0, -1)

    def covariance_with_terms(values: Array) -> Array:
        """Return a function of the history's covariance with each term, times the number seen."""
        weighted = probabilities * values
        return sample.seen * (sample.indicators @ weighted - means * weighted.sum(0))

    # The slope of -log det / 2 in the predictors is a third cumulant of the lists' indicators.
    squares = np.tensordot(_pairs(sample).T, covariance, 2)[:, sample.area]
    cross = in_list.T @ (covariance[..., sample.area] * means[: sample.lists]).sum(1)
    of_determinant = covariance_with_terms(cross - squares / 2)
    in_effects = sample.sum_by_area(of_determinant[: sample.lists])
    # The implicit function theorem carries that slope through the modes. The other terms' slope is
    # 0 there, but in a large area the little that the search leaves of it matters.
    in_standard = (inverse @ ((in_effects + score) @ root - standard)[..., None])[..., 0]
    shift = in_standard @ root.T
    through_modes = covariance_with_terms((shift @ in_list).T[:, sample.area])
    in_beta = sample.carry(sample.totals - sample.seen * means + of_determinant - through_modes)
    slope = score + in_effects - (information @ shift[..., None])[..., 0]
    in_root = slope.T @ standard + score.T @ in_standard - (information @ root @ inverse).sum(0)
    return in_beta, in_root


def mixed_information(sample: AreaSample, modes: Modes) -> Array:
    """Return the information between effects and coefficients, (areas, lists, coefficients)."""
    means = sample.indicators @ modes.probabilities
    rows = []
    for has_list, mean in zip(sample.indicators[: sample.lists], means, strict=False):
        spread = sample.seen * ((sample.indicators * has_list) @ modes.probabilities - means * mean)
        sums = [sample.sum_by_area(of_term * sample.covariates) for of_term in spread]
        rows.append(np.hstack(sums) @ sample.maps.reshape(-1, sample.maps.shape[2]))
    return np.stack(rows, axis=1)
