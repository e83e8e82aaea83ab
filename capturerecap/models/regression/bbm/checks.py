"""What a reader must be told about a fit of BBM's regression."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.checks import misfit, rejection
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.regression.bbm.analysis import BBMRegressionAnalysis
from capturerecap.models.regression.bbm.groups import IN_REFERENCE
from capturerecap.notes import Kind, Note

# The test of fit cuts each group into up to this many bins of the fitted p2,
_MOST_BINS = 5
# each with at least this many people.
_LEAST_IN_BIN = 30


def _why_not_the_reference(analysis: BBMRegressionAnalysis) -> str:
    """Say, as a sentence to go first, why Model I's reference group does not identify N."""
    model = analysis.model
    if model.independent is None:
        return ""
    group = model.alpha_groups.number[model.individuals.groups["alpha"]]
    if not model.sample.caught[:, group == IN_REFERENCE].all(0).any():
        return "Nobody in the reference group was in both lists, so it sets no lower limit on p1. "
    return (
        f"Those of the reference group who are in both lists do not determine p1 ({model.p1}) for "
        "everyone else. "
    )


def what_n_rests_on(analysis: BBMRegressionAnalysis) -> Iterator[Note]:
    """Name the term that identifies N, or warn that none does."""
    model = analysis.model
    basis, terms, pvalue = analysis.fit.identification
    if basis == "reference":
        yield Note(
            Kind.METHOD,
            f"N rests on the reference group ({model.alpha_groups.reference_in_words()}). It shows "
            f"list 1's coverage, which is taken to hold for the others (p1 {model.p1}).",
        )
        return
    first = _why_not_the_reference(analysis)
    consequence = "The estimate means little, and the data give a lower limit only."
    if basis == "covariate":
        yield Note(
            Kind.METHOD,
            f"{first}N rests on {listing(terms)}, taken to move list 2's coverage, and neither "
            "list 1's nor the dependence.",
            category=IdentifiabilityWarning if first else None,
        )
    elif basis == "weak":
        yield Note(
            Kind.UNBOUNDED,
            f"{first}N rests on {listing(terms)}, whose effect on list 2's coverage is too weak to "
            f"identify it (p = {pvalue:.2g}). {consequence}",
            "Find a covariate that moves list 2 alone more strongly, or use bounds().",
            IdentifiabilityWarning,
        )
    else:
        yield Note(
            Kind.UNBOUNDED,
            f"{first}No term moves list 2's coverage alone, so only the curvature of the logit "
            f"could identify N. {consequence}",
            "Leave out of p1= and alpha= a covariate that does not affect them, or use bounds().",
            IdentifiabilityWarning,
        )


def symmetric_under_design(analysis: BBMRegressionAnalysis) -> Iterator[Note]:
    """Report that a survey has no likelihood to profile, where N rests on a covariate."""
    if analysis.fit.survey is not None and analysis.fit.identification.basis == "covariate":
        yield Note(
            Kind.INTERVAL,
            "Under a design, Model II has only a symmetric interval, which is too short unless "
            "the covariate moves p2 strongly.",
            "Prefer Model I, or bounds().",
            IdentifiabilityWarning,
        )


def alpha_on_bound(analysis: BBMRegressionAnalysis) -> Iterator[Note]:
    """Say which alphas are on a bound, and which test of them to report."""
    maximum = analysis.fit.maximum
    if maximum.on_bound is not None:
        names = np.array(analysis.parameters.names)[maximum.on_bound]
        yield Note(
            Kind.BOUNDARY,
            f"On the boundary: {listing(names)}. A parameter on its bound has no standard error or "
            "Wald test, though the sizes' errors allow for its uncertainty.",
        )
    if analysis.have_likelihood and analysis.model.alpha_groups.names:
        yield Note(
            Kind.INTERVAL,
            "A Wald test of alpha ignores its bound.",
            "To test for dependence, report test_dependence().",
        )


def rejected_histories(analysis: BBMRegressionAnalysis) -> Iterator[Note]:
    """Compare the histories with those expected, in each group and by the fitted p2."""
    model = analysis.model
    sample = model.sample
    if not analysis.fit.converged.all():
        return
    eta = sample.predictors(analysis.fit.maximum.theta)
    group = model.alpha_groups.number[model.individuals.groups["alpha"]] + 1
    people = sample.weights / analysis.mean_sampling_weight
    cell = np.empty(len(group), dtype=np.intp)
    for number in np.unique(group):
        rows = np.flatnonzero(group == number)
        bins = int(np.clip(people[rows].sum() // _LEAST_IN_BIN, 1, _MOST_BINS))
        edges = np.quantile(eta[1, rows], np.arange(1, bins) / bins)
        cell[rows] = number * _MOST_BINS + np.searchsorted(edges, eta[1, rows])
    history = [1, 2] @ sample.caught
    counts = np.array([np.bincount(cell, sample.weights * (history == h)) for h in (1, 2, 3)])
    given_seen = sample.given_seen(eta, 2)[1:]
    expected = np.array([np.bincount(cell, sample.weights * own) for own in given_seen])
    # Only the two intercepts are charged, so the test is conservative.
    df = 2 * int(counts.any(0).sum()) - 2
    found = misfit(counts, expected, df, analysis.design_effect, analysis)
    yield from rejection(
        found, "List 1's coverage may need more terms: try p1=, another direction=, or bounds()."
    )
