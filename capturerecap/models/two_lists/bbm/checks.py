"""What a reader must be told about a fit of BBM-DRS."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.checks import rejected_by_data, summed_bias
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.intervals.thresholds import FEW_UNSEEN
from capturerecap.messages import listing
from capturerecap.models.two_lists.assumptions import StrataAssumptions
from capturerecap.models.two_lists.bbm.dependence_test import strata_alike
from capturerecap.models.two_lists.bbm.moments import BBMMoments
from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.covariance import pack
from capturerecap.numerics.status import FREE
from capturerecap.numerics.tolerances import EQUAL

# With fewer bounds on alpha than this, the gap to the corrected total is mostly noise.
_MANY_BOUNDS = 3


def _of_groups(assumed: StrataAssumptions, marked: Array) -> str:
    if not assumed.within:
        return ""
    return f" of {listing(np.array(list(assumed.groups), dtype=object)[marked])}"


def infeasible_moments(analysis: StrataAnalysis) -> Iterator[Note]:
    """Refuse moment equations with no solution, and report a solution that is out of bounds."""
    if analysis.settings.method != "mme":
        return
    model, fit = analysis.model, analysis.fit
    if np.isnan(fit.size).any():
        raise DataError(
            "The moment equations have no solution on these counts: they give a negative p1. "
            "Use method='mle'."
        )
    by_stratum = np.empty(model.param_index.shape)
    for (reference, _), members in model.strata_assumptions.kinds:
        moments = BBMMoments(Structure(reference, model.direction))
        by_stratum[members] = moments.unclipped(analysis.counts[members])
    solution, params = pack(by_stratum[None], model.param_index)[0], fit.params[0]
    moved = np.flatnonzero(np.abs(np.nan_to_num(solution) - np.nan_to_num(params)) > EQUAL)
    if len(moved) and np.isfinite(fit.size).all():
        changes = "; ".join(
            f"{model.exog_names[i]} from {solution[i]:.4g} to {params[i]:g}" for i in moved[:6]
        )
        yield Note(
            Kind.BOUNDARY,
            f"The moment estimates are infeasible, and were clipped: {changes}. N is that of the "
            "unclipped solution.",
            "Use method='mle' for a fit within the bounds.",
            AssumptionWarning,
        )


def uninformative_references(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report Model I's independent strata if they say nothing of p1."""
    assumed: StrataAssumptions = analysis.model.strata_assumptions
    if assumed.reference is None or not np.isfinite(analysis.fit.size).all():
        return
    x11, _, x01 = analysis.counts.T
    nobody = np.bincount(assumed.group, (x11 + x01) * assumed.reference) == 0
    if nobody.any():
        yield Note(
            Kind.UNDETERMINED,
            f"Nobody in the independent strata{_of_groups(assumed, nobody)} was in list 2, so "
            "they say nothing about p1, and a range of sizes fits equally well.",
            "Choose other independent strata.",
            IdentifiabilityWarning,
        )


def weakly_identified(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report Model II's strata if they may be too alike to identify N."""
    assumed: StrataAssumptions = analysis.model.strata_assumptions
    if assumed.reference is not None or not np.isfinite(analysis.fit.size).all():
        return
    if analysis.sources.survey is not None:
        yield Note(
            Kind.INTERVAL,
            "Under a design, Model II has only a symmetric interval, which is too short unless "
            "the strata differ clearly in p2.",
            "Prefer Model I, or bounds().",
            IdentifiabilityWarning,
        )
        return
    alike = np.zeros(len(assumed.groups), dtype=bool)
    for _, members in assumed.kinds:
        # With two strata the profile interval tells this by itself.
        if members.shape[1] > 2:
            alike[assumed.group[members[:, 0]]] = strata_alike(analysis.counts[members])
    if alike.any():
        yield Note(
            Kind.UNDETERMINED,
            f"The strata{_of_groups(assumed, alike)} differ by no more than chance, so Model II "
            "may not identify N at all.",
            "Report the interval, not the estimate; or use Model I, or bounds().",
            IdentifiabilityWarning,
        )


def fractional_lower_limit(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the plain profile's lower limits where stopping short of a whole number matters."""
    population = analysis.default_population
    if population.interval.name != "profile":
        return
    lower = population.frame["lower"]
    unseen = lower - population.frame["observed"]
    affected = lower.index[(unseen > EQUAL * lower) & (unseen < FEW_UNSEEN)]
    if len(affected):
        yield Note(
            Kind.INTERVAL,
            f"Few may be unseen in {listing(affected)}, and a lower limit that stops a fraction "
            "above the true size can then take the coverage under 90%.",
            "Round it down, or use method='calibrated'.",
        )


def _adds_biases(analysis: StrataAnalysis) -> bool:
    assumed: StrataAssumptions = analysis.model.strata_assumptions
    free_strata = analysis.n_sizes - len(assumed.independent or ())
    many = max(free_strata, len(assumed.groups)) >= _MANY_BOUNDS
    return many and analysis.settings.method != "corrected"


def which_test_of_alpha(analysis: StrataAnalysis) -> Iterator[Note]:
    """Say which to report, if an alpha has both a Wald test and a likelihood ratio test."""
    has_wald_test = (analysis.parameters.testable & (analysis.fit.status[0] == FREE)).any()
    if has_wald_test and analysis.have_likelihood and analysis.model.table.incomplete is None:
        yield Note(
            Kind.INTERVAL,
            "The Wald limits and pvalues of alpha take it as normal and free of any bound, so they "
            "can disagree with the likelihood ratio.",
            "To test for dependence, report test_dependence().",
        )


CHECKS = (
    infeasible_moments,
    rejected_by_data(
        "List 1 may cover the strata unequally: try within=, another direction=, or bounds()."
    ),
    uninformative_references,
    weakly_identified,
    fractional_lower_limit,
    summed_bias(when=_adds_biases),
)
