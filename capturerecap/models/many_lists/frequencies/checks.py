"""The checks of the estimators from frequencies."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.checks import misfit, rejection
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.exceptions import AssumptionWarning
from capturerecap.messages import listing
from capturerecap.models.many_lists.frequencies.formulas import (
    HIGHEST_ORDER,
    CoverageEstimate,
    JackknifeOfOrder,
    OfManyLists,
)
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.uncertainty.replication import design_effect

# Chao and Tsay advise the low-coverage form at or below this coverage.
_LOW_COVERAGE = 0.55
# With more than this share seen only once, a jackknife is far too low.
_MOSTLY_ONCE = 0.7
# With fewer than this seen twice, f1²/f2 is biased up by over a tenth.
_FEW_TWICE = 10
# They start from an estimate that is already close.
_EM_STEPS = 200


def _estimator(analysis: StrataAnalysis) -> OfManyLists:
    assert isinstance(analysis.estimator, OfManyLists)
    return analysis.estimator


def few_seen_twice(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the strata in which Chao's bound rests on a small f2."""
    twice = _estimator(analysis).frequencies(analysis.counts)[:, 1]
    few = (twice < _FEW_TWICE) & analysis.counts.any(-1)
    if few.any() and not analysis.model.bias_corrected:
        yield Note(
            Kind.BIAS,
            f"Under {_FEW_TWICE} were seen exactly twice in {analysis.labels(few)}, so the bound "
            "is unsteady and tends to be high.",
            "Pass bias_corrected=True, or merge strata.",
            AssumptionWarning,
        )


def chosen_order(analysis: StrataAnalysis) -> Iterator[Note]:
    """Say which order of jackknife the test chose."""
    estimator, counts = analysis.estimator, analysis.counts
    assert isinstance(estimator, JackknifeOfOrder)
    if estimator.order is None:
        orders = np.unique(estimator.weights(counts[None])[1][0, counts.any(-1)]).tolist()
        yield Note(
            Kind.INTERVAL,
            f"The test chose order {listing(orders)}. The interval ignores that choice.",
        )


def too_few_recaptures(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the strata that are outside the jackknife's conditions."""
    model, observed = analysis.model, analysis.counts.sum(-1)
    poor = _estimator(analysis).frequencies(analysis.counts)[:, 0] > _MOSTLY_ONCE * observed
    if len(model.lists) < HIGHEST_ORDER and not model.abundance:
        poor = observed > 0
    if poor.any():
        yield Note(
            Kind.CONDITIONS,
            "The jackknife needs five or more occasions, and many individuals seen again, which "
            f"{analysis.labels(poor)} lacks. It can then be far out, with a narrow interval.",
            "Use Chao.",
            AssumptionWarning,
        )


def sample_coverage(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a coverage too low for the method, or say what the low-coverage form bounds."""
    estimator = analysis.estimator
    assert isinstance(estimator, CoverageEstimate)
    coverage = ignore_float_errors(estimator.parts)(analysis.counts)[0]
    low = coverage <= _LOW_COVERAGE
    if estimator.method == "sufficient" and low.any():
        yield Note(
            Kind.CONDITIONS,
            f"The sample coverage in {analysis.labels(low)} is only {coverage.min():.0%}. At "
            f"{_LOW_COVERAGE:.0%} or less this estimate is unsteady.",
            "Use method='low'.",
            AssumptionWarning,
        )
    if estimator.method == "low":
        yield Note(
            Kind.LOWER_BOUND,
            "This is a lower bound for N if the lists are positively dependent, and an upper "
            "bound if negatively.",
        )


@ignore_float_errors
def _expected_if_independent(counts: Array, flags: Array, size: Array) -> Array:
    """Return the cells that independent lists fit best, by the EM algorithm from `size`."""
    observed, lists = counts.sum(-1), counts @ flags
    for _ in range(_EM_STEPS):
        size = observed + size * (1 - lists / size[:, None]).prod(-1)
    p = (lists / size[:, None])[:, None]
    return size[:, None] * np.where(flags == 1, p, 1 - p).prod(-1)


def dependent_lists(analysis: StrataAnalysis) -> Iterator[Note]:
    """Test the independence that one method assumes, which three or more lists can contradict."""
    flags, size = _estimator(analysis).flags, analysis.fit.size[0]
    usable = np.isfinite(size) & (size > 0)
    df = (2 ** flags.shape[1] - 2 - flags.shape[1]) * int(usable.sum())
    # Allocated counts vary more than the test assumes.
    if analysis.settings.method != "independent" or df <= 0 or analysis.model.table.incomplete:
        return
    counts = analysis.counts[usable]
    expected = _expected_if_independent(counts, flags, size[usable])
    # A last cell stands for the histories that the table leaves out, since nobody has them.
    rest = np.maximum(counts.sum(-1) - expected.sum(-1), 0)
    cells = np.column_stack([counts, 0 * rest]), np.column_stack([expected, rest])
    effect = design_effect(analysis.sources, analysis.counts)
    yield from rejection(misfit(*cells, df, effect, analysis), "Use method='sufficient'.")
