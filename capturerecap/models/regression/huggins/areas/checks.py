"""The checks of a model with areas, which say what pooling does to this fit."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.intervals.thresholds import FEW_SEEN_IN_AREA, LARGE_SPREAD, UNUSUAL_LEVEL
from capturerecap.messages import counted, listing
from capturerecap.models.regression.huggins.areas.analysis import AreaAnalysis
from capturerecap.models.regression.huggins.areas.effects import loglike_of_shares
from capturerecap.notes import Kind, Note


def unbounded_spread(analysis: AreaAnalysis) -> Iterator[Note]:
    """Report that the data do not bound the differences between the areas."""
    if analysis.fit.searched.is_unbounded:
        yield Note(
            Kind.UNBOUNDED,
            "The data set no limit on how much the areas differ, as when each has very few "
            "people, or some hardly appear in one of the lists.",
            "Merge the areas into larger ones, or add a covariate that explains their differences.",
            IdentifiabilityWarning,
        )


def pooling(analysis: AreaAnalysis) -> Iterator[Note]:
    """Say what the intervals promise, and name the areas whose own data disagree."""
    yield Note(
        Kind.INTERVAL,
        "Each area's estimate is drawn towards what the others suggest. The intervals cover on "
        "average over the areas, and often miss an area that is unlike the rest. An area in "
        "which nobody was seen has no estimate, and is not in the total.",
    )
    areas = analysis.model.area_strata
    labels = np.array(areas.labels)
    empty = sorted(areas.ranks[0].keys() - set(areas.column(0)))
    if empty:
        yield Note(Kind.OTHER, f"Nobody was seen in {listing(empty)}.")
    own = analysis.own_fits
    if not own.is_unusual.any() or analysis.fit.searched.is_unbounded:
        return
    order = np.argsort(own.pvalues)[: own.is_unusual.sum()]
    text = (
        f"The own data of {counted(len(order), 'area')} disagree with the pooled estimate at the "
        f"{UNUSUAL_LEVEL:.0%} level: {listing(labels[order])}. Such an area's interval is extended "
        "to hold the one from its own data."
    )
    unbounded = order[~own.has_overlap[order]]
    if len(unbounded):
        text += (
            f" Nobody in {listing(labels[unbounded])} is in two lists, so there the upper limit "
            "rests on the other areas alone."
        )
    yield Note(Kind.INTERVAL, text, "See compare_areas().")


def heavy_tail(analysis: AreaAnalysis) -> Iterator[Note]:
    """Warn if more areas are far from the rest than normal effects would give."""
    if analysis.fit.searched.is_unbounded or not analysis.fit.converged.all():
        return
    statistic = 2 * loglike_of_shares(analysis.posterior.log_ratios).max()
    # The share of unusual areas is tested on its bound, which halves the p-value.
    if special.chdtrc(1, max(statistic, 0)) / 2 < UNUSUAL_LEVEL:
        yield Note(
            Kind.REJECTED,
            "Some areas are too unlike the rest for normal effects (likelihood ratio "
            f"{statistic:,.1f}, against a heavier tail). Their estimates are drawn too far towards "
            "the others', and the intervals of those areas and of the total may miss.",
            "Add a covariate that marks them; compare_areas() lists them.",
            AssumptionWarning,
        )


def little_to_pool(analysis: AreaAnalysis) -> Iterator[Note]:
    """Warn of areas so small, or so unlike, that the total rests on the law of their effects."""
    if analysis.fit.searched.is_unbounded:
        return
    seen = analysis.model.nobs / analysis.posterior.sample.areas
    spread = np.linalg.norm(analysis.posterior.modes.root, axis=1).max()
    if seen < FEW_SEEN_IN_AREA:
        cause = f"Only {seen:.1f} were seen in the average area"
        remedy = "Merge the areas into larger ones."
    elif spread > LARGE_SPREAD:
        cause = f"The areas' log odds have a standard deviation of {spread:.1f}"
        remedy = "Add covariates that explain how the areas differ."
    else:
        return
    yield Note(
        Kind.CONDITIONS,
        f"{cause}, so the total rests on areas whose own data say very little. Its interval may "
        "miss.",
        remedy,
        AssumptionWarning,
    )
