"""The checks of a fit to one register."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from capturerecap.base.checks import describe_statistic, is_rejected
from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.messages import counted, listing
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.models.regression.zero_truncated.likelihood import ROBUST
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array
from capturerecap.uncertainty.replication import design_effect

# Above this standard error of the unseen, as a share of them, the log interval stops covering.
_SKEWED = 0.5
# The test of fit compares the numbers seen up to this many times.
_MOST_COMPARED = 6
# Each of its classes expects at least this many.
_LEAST_EXPECTED = 5
# Any other class is tested alone, at a level that adds little to that of the whole test.
_TAIL_LEVEL = 1e-4


def divergent_estimates(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Report the parameters with no finite estimate, and what follows for N."""
    model, fit = analysis.model, analysis.fit
    names = listing(np.array(analysis.parameters.names)[analysis.explained])
    if fit.total.infinite[0]:
        why = f"There is no finite estimate of {names} (as when none of a group is seen twice)"
        if model.family == "negbin" and np.isposinf(fit.params[0, len(model.coefficients)]):
            why = "The negative binomial has no maximum: it fits ever better as alpha and N grow"
        yield Note(
            Kind.UNBOUNDED,
            f"{why}, so N is infinite, with a lower limit only.",
            "Simplify the formula, or use family='chao'.",
            IdentifiabilityWarning,
        )
    elif analysis.explained.any():
        yield Note(
            Kind.BOUNDARY,
            f"There is no finite estimate of {names}, but N is finite. A simpler model fits as "
            "well.",
        )


def _counts_by_class(classes: Array, weights: Array) -> Array:
    return np.array([np.bincount(classes, row) for row in weights])[:, None]


def _misfit(
    analysis: RegressionAnalysis, counts: Array, expected: Array, kept: int, df: int
) -> str:
    """Test the first `kept` classes and the rest by Pearson's statistic; "" if they fit."""
    model = analysis.model
    counts, expected = (
        np.append(x[:kept], model.nobs - x[:kept].sum()) for x in (counts, expected)
    )
    classes = np.minimum(model.individuals.times - 1, kept).astype(np.intp)
    effect = design_effect(
        analysis.sources, model.individuals.weights, partial(_counts_by_class, classes)
    )
    statistic = ((counts - expected) ** 2 / expected).sum()
    if effect > 0 and is_rejected(statistic / effect, df, analysis):
        return describe_statistic("chi-square", statistic / effect, counted(df, "degree"), effect)
    return ""


def _far_too_many(analysis: RegressionAnalysis, counts: Array, expected: Array, kept: int) -> str:
    """Test each later class by its Poisson tail. The worst fits expect too few for Pearson's."""
    total, weight = analysis.model.nobs, analysis.mean_sampling_weight
    counts, expected = (np.append(x, total - x.sum()).clip(min=0) for x in (counts, expected))
    tails = special.gammainc(np.floor(counts / weight), expected / weight)
    tails = np.where((counts >= weight) & (np.arange(len(counts)) >= kept), tails, 1)
    worst = int(tails.argmin())
    if tails[worst] >= _TAIL_LEVEL:
        return ""
    times = counted(worst + 1, "time") if worst < _MOST_COMPARED else f"over {worst} times"
    return f"{counts[worst]:,.0f} were seen {times}, and {expected[worst]:,.2f} are expected"


def rejected_distribution(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Compare the numbers seen once, twice, ... and more often with those expected."""
    model, register = analysis.model, analysis.model.sample
    if model.family in ROBUST or analysis.fit.total.infinite[0]:
        return
    counts, expected = register.frequencies(analysis.fit.maximum.theta, _MOST_COMPARED)
    least, beyond = (
        _LEAST_EXPECTED * analysis.mean_sampling_weight,
        model.nobs - np.cumsum(expected),
    )
    kept = int(((expected >= least) & (beyond >= least)).cumprod().sum())
    df, found = kept - 1 - len(register.extras), _far_too_many(analysis, counts, expected, kept)
    if df > 0:
        found = _misfit(analysis, counts, expected, kept, df) or found
    if found:
        yield Note(
            Kind.REJECTED,
            f"The data reject this distribution ({found}), so N is not to be trusted.",
            "See frequencies(), and try covariates or another family=.",
            AssumptionWarning,
        )


def skewed_estimate(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Report an estimate too uncertain for the log interval."""
    _, unseen, variance, infinite = np.ravel(analysis.fit.total)
    if analysis.have_likelihood and not infinite and np.sqrt(variance) > _SKEWED * unseen:
        yield Note(
            Kind.INTERVAL,
            "The standard error is over half the number estimated to be unseen. The interval is "
            "then only approximate, and its upper limit usually too low.",
            category=IdentifiabilityWarning,
        )


def limits_of_family(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Say what the family, or the form of inflation, cannot tell."""
    if analysis.model.family == "chao":
        yield Note(Kind.LOWER_BOUND, "Chao's estimate is a lower bound for N, not N itself.")
    if analysis.model.inflation:
        yield Note(
            Kind.UNDETERMINED,
            "The other form of inflation fits about as well and gives another N. AIC cannot "
            "choose between them.",
        )
