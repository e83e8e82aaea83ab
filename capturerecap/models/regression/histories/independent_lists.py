"""Mt's profile likelihood for any number of lists, which needs only their sizes."""

import numpy as np

from capturerecap.numerics import separable
from capturerecap.numerics.arrays import Array, ignore_float_errors


class _IndependentLists(separable.Curves):
    """Minus N log N - f0 log f0 + the sum of n_j log(n_j/N) + (N - n_j) log(1 - n_j/N)."""

    form = "stirling"

    def __init__(self, observed: Array, list_sizes: Array) -> None:
        self.observed, self.list_sizes = observed, list_sizes

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        observed, listed = self.observed[units], self.list_sizes[units]
        not_listed = np.maximum(observed[..., None] - listed, 0) + unseen[..., None]
        # As log1p of a ratio, each term keeps its digits when f0 is tiny and when it is huge.
        of_unseen, of_lists = np.log1p(observed / unseen), np.log1p(listed / not_listed)
        recaptures = listed.sum(-1) - observed
        loss = recaptures * np.log(observed + unseen) - unseen * of_unseen
        return loss + (not_listed * of_lists).sum(-1), of_lists.sum(-1) - of_unseen


@ignore_float_errors
def upper_limits(observed: Array, list_sizes: Array, z: float) -> Array:
    """Return each group's upper profile limit for N. `list_sizes` is (groups, lists)."""
    curves = _IndependentLists(observed, list_sizes)
    unseen = separable.search(curves, np.ones(len(observed)))[0]
    groups = list(np.arange(len(observed))[:, None])
    return separable.limits(curves, unseen[None], groups, z)[1][0]
