"""The checks of a trivariate Bernoulli fit."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.models.many_lists.tbm.maximum_likelihood import doubtful_alphas
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors, required
from capturerecap.uncertainty.replication import design_effect

# A second maximum matters if it is inside the 95% cut-off, half of chi-square's 3.84,
_RIVAL_LOSS = 1.92
# and its N differs by this share.
_RIVAL_GAP = 0.01


@ignore_float_errors
def _rivals(analysis: StrataAnalysis) -> tuple[Array, Array]:
    """Return N at each stratum's local maxima, and mark those that rival the estimate."""
    fit = analysis.standard_fit
    unseen, loss = (part[0] for part in required(fit.local_maxima)[:2])
    sizes = analysis.counts.sum(-1, keepdims=True) + unseen
    cutoff = _RIVAL_LOSS * design_effect(analysis.sources, analysis.counts)
    as_good = loss <= loss.min(1, keepdims=True) + cutoff
    return sizes, as_good & (np.abs(np.log(sizes / fit.size.T)) > _RIVAL_GAP)


def second_solution(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report another maximum that fits about as well, at another N."""
    sizes, rival = _rivals(analysis)
    if not rival.any():
        return
    has_rival = np.any(rival, axis=1)
    stratum = has_rival.argmax()
    advice = "The interval spans both. Report it, not the estimate alone."
    if analysis.sources.survey is not None or analysis.uses_own_loglike:
        advice = "The interval is around one of them alone. Report both."
    yield Note(
        Kind.UNDETERMINED,
        f"A second solution fits about as well in {analysis.labels(has_rival)}: N = "
        f"{sizes[stratum][rival[stratum]][0]:,.1f} as well as "
        f"{analysis.standard_fit.size[0, stratum]:,.1f}.",
        advice,
        IdentifiabilityWarning,
    )


def bound_under_design(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the strata in which an alpha may be 0, where the jackknife is inconsistent."""
    if analysis.sources.survey is None:
        return
    doubtful = doubtful_alphas(analysis.fit, analysis.model.kinds)[0] > 1 / 2
    doubtful &= ~(analysis.infinite | analysis.empty)
    if doubtful.any():
        yield Note(
            Kind.BOUNDARY,
            f"An alpha of {analysis.labels(doubtful)} may be 0. That bound pushes the estimate "
            "up, and a design's t interval does not allow for it, so N may be below the interval.",
            "Compare LogLinear, which has no such bound.",
            AssumptionWarning,
        )
