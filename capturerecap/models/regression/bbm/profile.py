"""Limits from the profile likelihood of list 1's coverage, on which every size depends.

The likelihood does not contain N. But N is about the number in list 1 over p1, so the fit is
repeated with the mean of logit p1 held at a series of values. Each such fit gives every group a
size, and a variance for all that is left. A limit is the furthest that a size can go when the fall
in the likelihood and the remaining error share the quantile z. If all is normal, that is Wald's.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from capturerecap.intervals.normal import power_limits
from capturerecap.models.regression.histories.maximum import LocalMaximum, described, local_maximum
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.histories.whitening import solved, whitened
from capturerecap.models.regression.horvitz_thompson import Sums
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.tolerances import GUARD

# Successive points are about this far apart in the root of the likelihood ratio,
_SPACING = 1.1
# and one that is over this far from the last is tried again at half the distance.
_WIDEST_SPACING = 1.7
_MOST_HALVINGS = 6
# No step moves the mean of logit p1 by more than this.
_LONGEST_STEP = 1.5
# A profile that has not closed this far from the estimate, a factor of 20,000, never does.
_FARTHEST = 10.0
_MOST_POINTS = 25
# A refit ends with a step that moves no predictor by more than this. Its error is about the square.
_TOLERANCE = 0.02
# The places between two points at which a limit is sought.
_GRID = np.linspace(0, 1, 9)


class ProfilePoint(NamedTuple):
    """A fit with list 1's coverage held fixed."""

    #: The root of twice the fall in the log likelihood; positive where N is raised.
    root: float
    maximum: RegressionMaximum


def _one_side(
    sample: HistorySample,
    white: HistorySample,
    back: Array,
    centre: LocalMaximum,
    held: Array,
    first_step: Array,
    z: float,
) -> list[ProfilePoint]:
    """Step outwards from the estimate until the root passes z. The roots are left positive."""
    points: list[ProfilePoint] = []
    last = centre
    last_root = 0.0
    step = first_step
    while last_root < z and len(points) < _MOST_POINTS:
        step = step * min(1, _LONGEST_STEP / abs(held @ step))
        for _ in range(_MOST_HALVINGS):
            found = local_maximum(white, last.theta + step, held=held, tolerance=_TOLERANCE)
            root = float(np.sqrt(2 * max(centre.at.loglike - found.at.loglike, 0)))
            if root - last_root < _WIDEST_SPACING:
                break
            step = step / 2
        if not np.isfinite(root) or abs(held @ (found.theta - centre.theta)) > _FARTHEST:
            break
        points.append(ProfilePoint(root, described(sample, white, back, found, held)))
        # Aim a little past z, so that the last step is not followed by a tiny one.
        wanted = min(_SPACING, z + 0.1 - root)
        step = (found.theta - last.theta) * min(wanted / max(root - last_root, GUARD), 3)
        last = found
        last_root = root
    return points


@ignore_float_errors
def trace_profile(
    sample: HistorySample, maximum: RegressionMaximum, missed_odds: Array, z: float
) -> list[ProfilePoint]:
    """Return points in order of their roots, from below -z to above z if the profile gets there.

    There are none if nobody is estimated missed, or p1 has no standard error.
    """
    white, back = whitened(sample)
    missed = sample.weights * missed_odds
    held = white.covariates @ missed / missed.sum() @ white.maps[0]
    cov_factor = np.column_stack([solved(back, column) for column in maximum.cov_factor.T])
    along = held @ cov_factor
    if not np.linalg.norm(along) > 0:
        return []
    one_std_err = cov_factor @ along / np.linalg.norm(along)
    theta = solved(back, maximum.theta)
    centre = LocalMaximum(theta, white.evaluate(theta), True)
    below, above = (
        _one_side(sample, white, back, centre, held, side * _SPACING * one_std_err, z)
        for side in (1, -1)
    )
    return [
        *(ProfilePoint(-root, fit) for root, fit in reversed(below)),
        ProfilePoint(0.0, described(sample, white, back, centre, held)),
        *above,
    ]


@ignore_float_errors
def profile_limits(roots: Sequence[float], sums: Sequence[Sums], z: float) -> Limits:
    """Return the limits of some groups, given their sums at each point of the profile."""
    observed = sums[0].observed
    lower = observed + (np.inf if min(roots) <= -z else 0)
    upper = observed + (0 if max(roots) >= z else np.inf)
    for (near, first), (far, second) in pairwise(zip(roots, sums, strict=True)):
        # The limits themselves lie between two points, where the root is -z or z.
        crossings = (np.array([-z, z]) - near) / np.float64(far - near)
        for share in [*_GRID, *crossings[(crossings > 0) & (crossings < 1)]]:
            root = near + share * (far - near)
            if abs(root) > z * (1 + 1e-9):
                continue
            # Interpolate on the log scale, where the profile is nearly straight.
            unseen, variance = (
                (start + 1) ** (1 - share) * (end + 1) ** share - 1
                for start, end in zip(first[1:3], second[1:3], strict=True)
            )
            left = np.sqrt(max(z**2 - root**2, 0))
            low, high = power_limits(observed, observed + unseen, variance, left)
            lower = np.fmin(lower, low)
            upper = np.where(first.infinite | second.infinite, np.inf, np.fmax(upper, high))
    return lower, upper
