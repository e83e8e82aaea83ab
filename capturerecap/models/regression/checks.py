"""The checks that the regressions share."""

from collections.abc import Iterator

import numpy as np

from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.notes import Kind, Note

# An individual is rare who stands for this many times as many as the average one.
_RARE = 5
# A handful is this many individuals, or this share of those observed if that is more.
_HANDFUL = 5
_HANDFUL_SHARE = 1 / 200
# They dominate if they make this share of the estimate.
_DOMINANT_SHARE = 0.25


def dominance(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Report if a handful of individuals make a quarter of the estimate."""
    if analysis.fit.total.infinite[0]:
        return
    individuals = analysis.model.individuals
    weights = individuals.weights / analysis.mean_sampling_weight
    missed_odds = individuals.for_each(analysis.missed_odds)
    seen, size = weights.sum(), weights @ (1 + missed_odds)
    rare = np.flatnonzero(1 + missed_odds > _RARE * size / seen)
    rare = rare[np.argsort(-missed_odds[rare])]
    few = rare[np.cumsum(weights[rare]) <= max(_HANDFUL, seen * _HANDFUL_SHARE)]
    share = weights[few] @ (1 + missed_odds[few]) / size
    if share > _DOMINANT_SHARE:
        yield Note(
            Kind.UNDETERMINED,
            f"A few tiny probabilities dominate N: {weights[few].sum():.15g} of those observed "
            f"make {share:.0%} of it, the rarest with a probability of "
            f"{1 / (1 + missed_odds[few[0]]):.2g} of being seen.",
            "The estimate rests on extrapolation; simplify the formula.",
            IdentifiabilityWarning,
        )
