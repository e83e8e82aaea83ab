"""What a reader must be told about a fit of Darroch's model."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.checks import misfit, no_finite_estimate, rejection
from capturerecap.base.summary.text import size_text
from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.two_lists.darroch.analysis import DarrochAnalysis
from capturerecap.models.two_lists.darroch.estimates import OwnLabel
from capturerecap.models.two_lists.darroch.matrix import Matrix
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array

_POOL = "Pool it with a neighbour in the formula"


def _labels(matrix: Matrix, marked: Array) -> str:
    return listing(np.array(matrix.strata[0].labels, dtype=object)[marked])


def no_overlap(analysis: DarrochAnalysis) -> Iterator[Note]:
    """Report a stratum from which nobody is in both lists, which leaves N unbounded."""
    infinite = np.isinf(analysis.estimates.size[:-1])
    if infinite.any():
        reason = f"a stratum has nobody who is in both lists. {_POOL}"
        yield no_finite_estimate(_labels(analysis.estimates.matrix, infinite), reason)


def singular(analysis: DarrochAnalysis) -> Iterator[Note]:
    """Report strata that cannot be told apart by where their members were found again."""
    found = analysis.estimates
    if not isinstance(found, OwnLabel) or not found.matrix.is_singular or np.isinf(found.size[-1]):
        return
    text = "The matrix is singular: some strata are found again in the same proportions"
    if np.isnan(found.size[-1]):
        least, greatest = (size_text(end[-1]) for end in found.best_range)
        text += f", and every total from about {least} to {greatest} fits equally well"
    yield Note(
        Kind.UNDETERMINED,
        f"{text}.",
        "Report the interval, or pool those strata.",
        IdentifiabilityWarning,
    )


def on_the_bound(analysis: DarrochAnalysis) -> Iterator[Note]:
    """Report a stratum in which everyone is estimated to be in the list."""
    found = analysis.estimates
    if not isinstance(found, OwnLabel) or not np.isfinite(found.size).all():
        return
    of_each_list = np.split(found.odds == 0, [len(found.m)])
    for matrix, bound in zip((found.matrix, found.matrix.transposed()), of_each_list, strict=True):
        if bound.any() and matrix.second_only.any():
            yield Note(
                Kind.BOUNDARY,
                f"{matrix.lists[0]!r} is estimated to have everyone in {_labels(matrix, bound)}, "
                "since any other fit would need a probability above 1. The strata are then poorly "
                "told apart, and the standard errors too small.",
                f"{_POOL}.",
                AssumptionWarning,
            )


def rejected(analysis: DarrochAnalysis) -> Iterator[Note]:
    """Test the fit, if one list has more strata than the other or a probability is on its bound."""
    found, counts = analysis.estimates, analysis.model.matrix.cells
    if isinstance(found, OwnLabel) and not np.isinf(found.size[-1]):
        df, cells = analysis.df_resid + int((found.odds == 0).sum()), ~np.isnan(counts)
        advice = "Those in a list and those not may move differently, or matches may be missed."
        yield from rejection(
            misfit(counts[cells], analysis.expected[cells], df, 1, analysis), advice
        )
