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
from capturerecap.models.regression.histories.maximum import described, local_maximum
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.histories.whitening import solved, whitened
from capturerecap.models.regression.horvitz_thompson import Sums
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.tolerances import GUARD

# Successive points are about this far apart in the root of the likelihood ratio.
_SPACING = 1.1
# Where the mean of logit p1 has a smaller standard error than this, the profile is so nearly
# straight that its limits are those from the standard error.
_PRECISE = 0.05
# A point that is over this much further out than was meant is tried again at half the distance.
_OVERSHOOT = 0.6
# The last point is meant to be this far past z, so that it seldom falls just short.
_MARGIN = 0.1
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
    centre: Array,
    loglike: float,
    held: Array,
    one_std_err: Array,
    z: float,
) -> list[ProfilePoint]:
    """Step outwards from the estimate until the root passes z. The roots are left positive."""
    points: list[ProfilePoint] = []
    last = centre
    last_root = 0.0
    step = _SPACING * one_std_err
    while last_root < z and len(points) < _MOST_POINTS:
        step = step * min(1, _LONGEST_STEP / abs(float(held @ step)))
        for _ in range(_MOST_HALVINGS):
            found = local_maximum(white, last + step, held=held, tolerance=_TOLERANCE)
            root = float(np.sqrt(2 * max(loglike - found.at.loglike, 0)))
            if root - last_root < _SPACING + _OVERSHOOT:
                break
            step = step / 2
        if not np.isfinite(root) or abs(held @ (found.theta - centre)) > _FARTHEST:
            break
        points.append(ProfilePoint(root, described(sample, white, back, found, held)))
        wanted = min(_SPACING, z + _MARGIN - root)
        step = (found.theta - last) * min(wanted / max(root - last_root, GUARD), 3)
        last = found.theta
        last_root = root
    return points


@ignore_float_errors
def trace_profile(
    sample: HistorySample, maximum: RegressionMaximum, missed_odds: Array, z: float
) -> list[ProfilePoint]:
    """Return points in order of their roots, from below -z to above z if the profile gets there.

    There are none if nobody is estimated missed, or if p1 is so precise that none are needed.
    """
    missed = sample.weights * missed_odds
    # The gradient of the mean of logit p1, over those missed.
    gradient = sample.covariates @ missed / missed.sum() @ sample.maps[0]
    along = gradient @ maximum.cov_factor
    if not np.linalg.norm(along) > _PRECISE:
        return []
    along /= np.linalg.norm(along)
    white, back = whitened(sample)
    held = gradient @ back
    one_std_err = solved(back, maximum.cov_factor @ along)
    centre = solved(back, maximum.theta)
    below, above = (
        _one_side(sample, white, back, centre, maximum.loglike, held, side * one_std_err, z)
        for side in (1, -1)
    )
    given_p1 = maximum.cov_factor - np.outer(maximum.cov_factor @ along, along)
    return [
        *(ProfilePoint(-root, fit) for root, fit in reversed(below)),
        ProfilePoint(0.0, maximum._replace(cov_factor=given_p1)),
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
