"""The trivariate Bernoulli models by maximum likelihood: the maximum, covariance and limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, LocalMaxima, index_by_parameter, probability_status
from capturerecap.intervals.interval import calibrated
from capturerecap.intervals.request import IntervalRequest, normal_quantile
from capturerecap.intervals.sums import summed_without_formula
from capturerecap.intervals.thresholds import BIAS_OF_BOUND, CLEAR_OF_BOUND
from capturerecap.models.many_lists.tbm.likelihood import KINDS, derivatives
from capturerecap.models.many_lists.tbm.maximum import maximize_multistart, means_at, starts_for
from capturerecap.numerics import separable
from capturerecap.numerics.arrays import (
    Array,
    Limits,
    ignore_float_errors,
    required,
    slices,
    sum_over,
)
from capturerecap.numerics.covariance import Covariance, invert, pack
from capturerecap.numerics.factorial import beyond_stirling, least_unseen
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.profile import CURVE_REACH
from capturerecap.numerics.roots import find_root
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.numerics.tolerances import NEARLY_INFINITE

# Two maxima this close in log likelihood fit equally well.
_TIED = 1e-6
# N beyond this multiple of the number observed is infinite.
_INFINITE = 1e7
# A smaller f0 is 0. The searches work on its log, so they start here.
_LEAST_UNSEEN = 1e-6
# The precision of a limit, in log f0.
_ROOT_TOLERANCE = 1e-6
# A probability or a share this close to 0 or 1 is on that bound.
_ZERO = 1e-7
# Within this share of the way to the cut-off a curve is flat. Its slope there is rounding error,
# which divided by a root of 0 would stall the search.
_FLAT = 0.05


class _GivenUnseen(separable.Curves):
    """The least loss at a given f0. Each search starts from the tables' own local maxima."""

    def __init__(self, counts: Array, starts: Array, kinds: Sequence[int], form: str) -> None:
        self.counts, self.starts, self.kinds, self.form = counts, starts, kinds, form
        self.observed = counts.sum(-1)

    def fit(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        """Return the best point for each complete table, and its Stirling loss."""
        counts, starts = np.column_stack([self.counts[units], unseen]), self.starts[units]
        # p1 is n1/N; moving the other odds with it keeps the observed cells about where they were.
        first = np.log(np.maximum(counts[:, :4].sum(1), _LEAST_UNSEEN) / counts[:, 4:].sum(1))[
            :, None
        ]
        moved = starts[:, :2].copy()
        moved[..., -2:] += (first - moved[..., -3])[..., None]
        moved[..., :-3] += _LEAST_UNSEEN * counts[:, :4].sum(1)[:, None, None]
        starts = np.concatenate([starts, moved], axis=1)
        starts[..., -3] = first
        points, losses = maximize_multistart(counts, starts, self.kinds)
        return points[np.arange(len(units)), losses.argmin(1)], losses.min(1)

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        shape, units, unseen = units.shape, units.ravel(), np.maximum(unseen.ravel(), _LEAST_UNSEEN)
        point, loss = self.fit(units, unseen)
        size, slope = (
            self.observed[units] + unseen,
            np.log(unseen / means_at(point, self.kinds)[0][:, -1]),
        )
        loss, slope = (
            x - beyond_stirling(size, unseen, self.form, i) for i, x in enumerate((loss, slope))
        )
        return loss.reshape(shape), slope.reshape(shape)


class _Maxima(NamedTuple):
    """Each table's local maxima (their f0 and loss), which of them is reported, and its curve."""

    unseen: Array
    loss: Array
    best: Array
    points: Array
    curves: _GivenUnseen


@ignore_float_errors
def doubtful_alphas(fit: Fit, kinds: tuple[int, ...]) -> Array:
    """Count the alphas that may be 0, (batch, strata). Each fades out as it clears its bound."""
    index = fit.covariance.param_index[:, 4:]
    statistic = fit.params[:, index] / np.sqrt(fit.covariance.variances()[:, index])
    is_free = (fit.status[:, index] == FREE) & np.isfinite(statistic)
    doubt = np.where(is_free, special.ndtr(CLEAR_OF_BOUND - statistic), 1)
    # Model 2 can fit data with alpha2 = alpha3 = 0 by a larger N, at which both look clear.
    return np.maximum(doubt.sum(-1), 2 if kinds == KINDS[2] else 0)


@dataclass(frozen=True)
class TBMLikelihood(Estimator):
    """A trivariate Bernoulli model with the given kinds of people."""

    kinds: tuple[int, ...]
    form: str = "stirling"

    def solver(self, counts: Array) -> str:
        return "scoring"

    def _maxima(self, counts: Array) -> _Maxima:
        units = counts.reshape(-1, 7)
        observed, rows = units.sum(1, keepdims=True), np.arange(len(units))[:, None]
        starts = np.concatenate(
            [starts_for(units[part], self.kinds) for part in slices(len(units), 1, 256)]
        )
        points, loss = maximize_multistart(units, starts, self.kinds)
        unseen = means_at(points.reshape(-1, points.shape[2]), self.kinds)[0][:, -1].reshape(
            loss.shape
        )
        # Keep the best, and the least and greatest N of those within reach of it.
        near = loss < loss.min(1, keepdims=True) + CURVE_REACH**2 / 2
        tied = loss < loss.min(1, keepdims=True) + _TIED
        kept = np.column_stack(
            [
                np.where(among, side * unseen, np.inf).argmin(1)
                for among in (tied, near)
                for side in (1, -1)
            ]
        )
        points, loss, unseen = points[rows, kept], loss[rows, kept], unseen[rows, kept]
        curves = _GivenUnseen(
            units, np.concatenate([points, starts[:, [-5, -2]]], axis=1), self.kinds, self.form
        )
        unseen = np.where(unseen < _LEAST_UNSEEN, 0, unseen) * (observed > 0)
        unseen[(unseen > observed * _INFINITE / 100) & (observed > 0)] = np.inf
        if self.form != "stirling":
            each = np.repeat(rows[:, 0], kept.shape[1])
            own = _GivenUnseen(units[each], curves.starts[each], self.kinds, self.form)
            finite = np.isfinite(unseen)
            found = separable.search(own, np.where(finite, unseen, 1).ravel())[0].reshape(
                unseen.shape
            )
            unseen = np.where(finite, found, np.inf)
            loss = curves.loss(
                each.reshape(unseen.shape), np.minimum(unseen, observed * _INFINITE)
            )[0]
        best = np.where(
            loss < loss.min(1, keepdims=True) + _TIED, np.minimum(unseen, NEARLY_INFINITE), np.inf
        ).argmin(1)
        return _Maxima(unseen, loss, best, points, curves)

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        found = self._maxima(counts)
        return counts.sum(-1) + found.unseen[np.arange(len(found.best)), found.best].reshape(
            counts.shape[:2]
        )

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        found, shape = self._maxima(counts), counts.shape[:2]
        rows, observed = np.arange(len(found.best)), found.curves.observed
        unseen, point = found.unseen[rows, found.best], found.points[rows, found.best]
        if self.form != "stirling":
            point = found.curves.fit(rows, np.clip(unseen, _LEAST_UNSEEN, observed * _INFINITE))[0]
        shares = np.nan_to_num(point[:, :-3] / point[:, :-3].sum(1, keepdims=True))
        rest = np.column_stack([special.expit(point[:, -3:]), shares[:, 1:]])
        rest = np.where(np.abs(rest - 0.5) > 0.5 - _ZERO, np.round(rest), rest)
        theta = np.column_stack([observed + unseen, rest]).reshape(*shape, -1)
        status = probability_status(theta)
        status[..., 0] = np.where(unseen > least_unseen(self.form), FREE, BOUND).reshape(shape)
        status[np.isinf(theta[..., 0])] = UNDETERMINED
        covariance, singular = self._covariance(
            counts, theta, status == FREE, (shares[:, 0] < _ZERO).reshape(shape)
        )
        status[singular[..., None] & (status == FREE)] = UNDETERMINED
        loss = found.loss[rows, found.best].reshape(shape)
        maxima = found.unseen, found.loss, found.curves.starts
        return Fit(
            pack(theta, covariance.param_index),
            pack(status, covariance.param_index),
            covariance,
            means_at(point, self.kinds)[0][:, :7].reshape(counts.shape),
            perfect_loglike(counts) - loss.sum(-1),
            np.full(len(counts), counts[0].size),
            local_maxima=LocalMaxima(*(part.reshape(*shape, *part.shape[1:]) for part in maxima)),
        )

    def _covariance(
        self, counts: Array, theta: Array, free: Array, nobody_independent: Array
    ) -> tuple[Covariance, Array]:
        """Invert the information. If the alphas add up to 1, the largest follows from the rest."""
        information, width = -derivatives(counts, theta, self.kinds, self.form)[1], theta.shape[-1]
        largest = nobody_independent[..., None] & (
            np.arange(width) == 4 + theta[..., 4:].argmax(-1)[..., None]
        )
        tie = np.where(
            largest[..., None],
            -1.0 * (np.arange(width) >= 4) * ~largest[..., None, :],
            np.eye(width),
        )
        information = np.where(free[..., None] & free[..., None, :], information, 0)
        blocks, singular = invert(np.swapaxes(tie, -1, -2) @ information @ tie, free & ~largest)
        return Covariance.of_blocks(
            tie @ blocks @ np.swapaxes(tie, -1, -2), index_by_parameter(counts.shape[1], width)
        ), singular

    def _curves(self, counts: Array, fit: Fit) -> _GivenUnseen:
        starts = required(fit.local_maxima).starts
        return _GivenUnseen(
            counts.reshape(-1, 7), starts.reshape(-1, *starts.shape[2:]), self.kinds, self.form
        )

    def _crossing(
        self, curves: _GivenUnseen, inside: Array, least: Array, side: int, z: Array
    ) -> Array:
        """Follow each curve from the f0 `inside` out to the cut-off; to 0 or inf if it has none."""
        end = (
            curves.observed * _INFINITE + 1
            if side > 0
            else np.full(len(inside), max(least_unseen(self.form), _LEAST_UNSEEN))
        )
        units, found = np.arange(len(inside)), np.full(len(inside), np.inf if side > 0 else 0.0)
        units = units[
            (side * (end - inside) > 0) & (curves.loss(units, end)[0] > least + z * z / 2)
        ]

        def signed_root(rows: Array, x: Array) -> tuple[Array, Array]:
            loss, slope = curves.loss(units[rows], np.exp(x))
            reach = z[units[rows]]
            root = np.sqrt(2 * np.maximum(loss - least[units[rows]], (_FLAT * reach) ** 2))
            return side * (root - reach), side * slope * np.exp(x) / root

        inner, outer = (
            np.log(np.clip(inside[units], _LEAST_UNSEEN, curves.observed[units] * _INFINITE)),
            np.log(end[units]),
        )
        low, high = np.minimum(inner, outer), np.maximum(inner, outer)
        start = np.clip(np.log(np.exp(inner) + (side > 0)) + side * 0.1 * z[units], low, high)
        found[units] = np.exp(find_root(signed_root, start, low, high, _ROOT_TOLERANCE))
        return found

    @ignore_float_errors
    def profile_limits(
        self, counts: Array, fit: Fit, groups: list[Array], z: float, bias: float = 0.0
    ) -> Limits:
        """Return limits that span every maximum within the cut-off.

        The lower one reaches a further `bias` standard errors for each alpha that may be 0.
        """
        curves, doubtful = self._curves(counts, fit), doubtful_alphas(fit, self.kinds)
        unseen, loss = (part.reshape(doubtful.size, -1) for part in required(fit.local_maxima)[:2])
        least, observed = loss.min(1), counts.sum(-1)

        @cache
        def of_strata(alpha: float) -> Limits:
            own_z, ends = normal_quantile(alpha), []
            for side, root in (
                (-1, own_z + bias * doubtful.ravel()),
                (1, np.full(len(least), own_z)),
            ):
                within = loss <= (least + root**2 / 2)[:, None]
                inside = side * np.where(within, side * unseen, -np.inf).max(1)
                found = self._crossing(curves, inside, least, side, root)
                ends.append(observed + found.reshape(observed.shape))
            return ends[0], ends[1]

        # Near a bound or a second solution the strata can all err one way, so that share of each
        # stratum's limits is simply added.
        rivals = (np.ptp(unseen, axis=1) > 1).reshape(doubtful.shape)
        irregular = np.where(rivals, 1, np.minimum(doubtful, 1))
        alpha = float(np.round(2 * special.ndtr(-z), 15))

        def share_of(values: Array, share: Array) -> Array:
            return np.where((share > 0) & (observed > 0), share * values, 0)

        def regular_part(level: float) -> Limits:
            lower, upper = of_strata(level)
            return share_of(lower, 1 - irregular), share_of(upper, 1 - irregular)

        size = share_of(fit.size, 1 - irregular)
        regular = summed_without_formula(observed, size, regular_part, groups, alpha)
        lower, upper = (
            part + sum_over(share_of(limit, irregular), groups)
            for part, limit in zip(regular, of_strata(alpha), strict=True)
        )
        return lower, np.where(sum_over(observed, groups) > 0, upper, np.inf)

    @ignore_float_errors
    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        if len(group) > 1:
            raise ValueError("This model has a curve for one stratum at a time. Pass stratum=.")
        curves = self._curves(counts, fit)
        unseen = sizes - curves.observed[group[0]]
        loss = (
            curves.loss(np.full(len(sizes), group[0]), unseen)[0]
            - required(fit.local_maxima).loss[0, group[0]].min()
        )
        return np.where(unseen >= least_unseen(self.form), fit.loglike[0] - loss, -np.inf)


def _calibrated_limits(request: IntervalRequest) -> Limits:
    estimator = request.estimator
    assert isinstance(estimator, TBMLikelihood)
    return estimator.profile_limits(
        request.counts, request.fit, request.groups, request.z, BIAS_OF_BOUND
    )


CALIBRATED = calibrated(
    "profile likelihood, lowered for each alpha that may be 0",
    _calibrated_limits,
    "sums combine the strata's limits",
)
