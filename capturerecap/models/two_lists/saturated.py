"""Mtb at a given N, where the other three parameters reproduce the counts exactly."""

import numpy as np

from capturerecap.fitting.fit import probability_status
from capturerecap.models.two_lists.likelihood import two_list_loss
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, ratio
from capturerecap.numerics.factorial import least_unseen
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.numerics.tolerances import NEARLY_INFINITE


def saturated_parameters(counts: Array, unseen: Array) -> Array:
    """Return the (N, p1, p, phi) that reproduce the counts exactly at the given f0."""
    x11, x10, x01 = cells(counts)
    size = x11 + x10 + x01 + unseen
    p = ratio(x01, x01 + unseen)
    return np.stack([size, ratio(x11 + x10, size), p, ratio(x11, x11 + x10) / p], axis=-1)


@ignore_float_errors
def saturated_loglike(counts: Array, unseen: Array, form: str) -> Array:
    """Return Mtb's profile log likelihood for each stratum: only log N! depends on N."""
    finite = np.where(np.isinf(unseen), NEARLY_INFINITE, np.maximum(unseen, least_unseen(form)))
    loss = two_list_loss(cells(counts), finite, [*cells(counts), finite], form)[0]
    return perfect_loglike(counts[..., None, :]) - loss


def saturated_status(theta: Array, unseen: Array) -> Array:
    """Return the status of `saturated_parameters`."""
    status = probability_status(theta)
    status[..., 0] = np.where(unseen > 0, FREE, BOUND)
    status[..., 3] = np.where(
        np.isfinite(theta[..., 3]), BOUND * (theta[..., 3] == 0), UNDETERMINED
    )
    status[np.isinf(unseen)] = UNDETERMINED
    return status
