"""What a sum's limits owe to those of its parts.

If a part holds at least L, the sum holds at least L and everyone known to be in the other parts.
The same goes for an upper limit. So no limit of a sum may exceed its known members by less than
that limit of a part does. An empty part is left out, as it is from the sum's estimate.
"""

import numpy as np

from capturerecap.numerics.arrays import Array, ignore_float_errors


@ignore_float_errors
def _excess(limit: Array, known: Array, observed: Array) -> Array:
    return np.where(observed > 0, limit - known, -np.inf)


def raised_to_strata(
    limit: Array, known: Array, observed: Array, groups: list[Array], row_of_stratum: Array
) -> Array:
    """Raise one limit of each group, (batch, groups), as far as its strata's require."""
    excess = _excess(limit, known, observed)[:, row_of_stratum]
    lengths = np.fromiter(map(len, groups), int)
    most = np.fmax.reduceat(excess[:, np.concatenate(groups)], np.cumsum(lengths) - lengths, axis=1)
    return np.where((lengths > 1) & (known + most > limit), known + most, limit)


def with_total_raised(limit: Array, known: Array, observed: Array) -> Array:
    """Raise the last limit along the last axis, the total's, as far as the others require."""
    most = np.fmax.reduce(_excess(limit, known, observed)[..., :-1], axis=-1, initial=-np.inf)
    raised = limit.copy()
    raised[..., -1] = np.maximum(limit[..., -1], known[..., -1] + most)
    return raised
