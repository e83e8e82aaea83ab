"""Mtb at the N that maximises the adjusted profile likelihood."""

from dataclasses import dataclass

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.models.two_lists.adjusted_mtb import AdjustedLoss, AdjustedMaximum
from capturerecap.models.two_lists.adjustment import Adjustment
from capturerecap.models.two_lists.mtb.likelihood import loglike_at_estimate
from capturerecap.models.two_lists.saturated import saturated_parameters, saturated_status
from capturerecap.numerics import separable
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required
from capturerecap.numerics.covariance import delta_method, pack


@dataclass(frozen=True)
class AdjustedMtb(Estimator):
    """Mtb by the adjusted profile likelihood. `form` is that of the log likelihood reported."""

    adjustment: Adjustment
    form: str = "stirling"

    def solver(self, counts: Array) -> str:
        return "root finding"

    def sizes(self, counts: Array) -> Array:
        return AdjustedMaximum(self.adjustment).sizes(counts)

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        maximum = AdjustedMaximum(self.adjustment)
        unseen = maximum.unseen(counts)
        unseen_at = maximum.linearized(counts, unseen)
        theta = saturated_parameters(counts, unseen)
        param_index = index_by_parameter(counts.shape[1], 4)
        covariance = delta_method(
            lambda moved: saturated_parameters(moved, unseen_at(moved)),
            counts,
            theta[..., 0],
            param_index,
        )
        return Fit(
            pack(theta, param_index),
            pack(saturated_status(theta, unseen), param_index),
            covariance,
            counts,
            loglike_at_estimate(counts, theta, unseen, self.form),
            np.full(len(counts), counts[0].size),
            unseen=unseen,
        )

    @ignore_float_errors
    def profile_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        loss = AdjustedLoss(counts, self.adjustment.gap(counts, fit.size))
        return separable.limits(loss, required(fit.unseen), groups, z)
