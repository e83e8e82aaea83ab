"""The checks of the estimators for a series of occasions."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.checks import is_rejected
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.models.many_lists.schnabel.formulas import SchumacherEstimator
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.uncertainty.replication import design_effect

# With fewer recaptures, Robson and Regier found the estimate badly biased.
_FEWEST_RECAPTURES = 4
# Schumacher's standard error is too small if it is under this share of the binomial one.
_TOO_TIGHT = 0.55


@ignore_float_errors
def marked_share(analysis: StrataAnalysis) -> Array:
    """Return the fitted share of each catch that has a mark."""
    size = analysis.fit.size[0, analysis.model.series.stratum]
    return np.minimum(ratio(analysis.counts[:, 0], size), 1)


def few_recaptures(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the strata with almost no recaptures."""
    recaptures = np.bincount(analysis.model.series.stratum, analysis.counts[:, 2])
    few = (recaptures < _FEWEST_RECAPTURES) & (analysis.observations.known_members > 0)
    if few.any():
        yield Note(
            Kind.UNDETERMINED,
            f"There are under {_FEWEST_RECAPTURES} recaptures in {analysis.labels(few)}, so the "
            "estimate is badly biased, or infinite.",
            "Report the lower limit.",
            IdentifiabilityWarning,
        )


def below_those_seen(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the estimates that are below the number observed."""
    below = analysis.fit.size[0] < analysis.observations.known_members * (1 - EQUAL)
    if below.any():
        yield Note(
            Kind.CONDITIONS,
            f"The estimate for {analysis.labels(below)} is below the number observed.",
            "Marked animals may be easier to catch: use Huggins with behavior=True, or Chao.",
            AssumptionWarning,
        )


def line_too_close(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a regression whose few residuals happen to be small."""
    estimator, share = analysis.estimator, marked_share(analysis)
    if not isinstance(estimator, SchumacherEstimator) or not analysis.have_likelihood:
        return
    marked, caught, _ = analysis.counts.T
    with np.errstate(all="ignore"):
        variance = estimator.sums(marked**2 * caught * share * (1 - share))
        binomial = (
            analysis.fit.size[0] ** 2 * np.sqrt(variance) / estimator.sums(marked**2 * caught)
        )
    tight = np.sqrt(analysis.fit.covariance.variances()[0]) < _TOO_TIGHT * binomial
    if tight.any():
        yield Note(
            Kind.INTERVAL,
            f"The occasions of {analysis.labels(tight)} lie closer to its line than chance "
            "usually allows, so the standard error is too small. The calibrated interval allows "
            "for that, and the inverse one does not.",
            category=AssumptionWarning,
        )


def _marked_and_unmarked(counts: Array) -> Array:
    return np.stack([counts[..., 2], counts[..., 1] - counts[..., 2]], axis=-1)


def marks_rise_in_step(analysis: StrataAnalysis) -> Iterator[Note]:
    """Test each occasion's recaptures against their binomial expectation."""
    (_, caught, recaptured), share = analysis.counts.T, marked_share(analysis)
    variance = caught * share * (1 - share)
    large = variance > 1
    statistic = ((recaptured - caught * share)[large] ** 2 / variance[large]).sum()
    effect = design_effect(analysis.sources, analysis.counts, _marked_and_unmarked)
    if effect > 0 and is_rejected(
        statistic / effect, int(large.sum()) - analysis.n_sizes, analysis
    ):
        yield Note(
            Kind.REJECTED,
            "The share of each catch that is marked does not rise in step with the number marked. "
            "The population may not be closed, or marks may be lost.",
            category=AssumptionWarning,
        )
