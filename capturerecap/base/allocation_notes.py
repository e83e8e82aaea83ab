"""What a reader must be told about an allocation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.summary.summary import Block
from capturerecap.base.summary.text import size_text
from capturerecap.data.reports import Reports
from capturerecap.data.table import Table
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note

# A set's shares are too uncertain for a widened interval if they rest on fewer labels than this,
_FEW_LABELS = 20
# and it has at least this many people without a label for each that has one.
_MANY_FOR_EACH = 1


def facts(table: Table, information_lost: float) -> dict[str, str]:
    """Return the lines that an incomplete table adds to the head of a summary."""
    found, parts = {}, table.parts
    if parts.labels:
        count = parts.unlabelled.sum()
        found["Allocated"] = f"{count:,.15g} ({count / table.counts.sum():.1%}) who lack a label"
    return found | {"Information lost": f"{information_lost:.1%}, for the worst estimate"}


def blocks(table: Table) -> list[Block]:
    """Set out how many of each history lack a label."""
    unlabelled, everyone = table.parts.unlabelled.sum(0), table.counts.sum(0)
    used = np.flatnonzero(unlabelled)
    if not len(used):
        return []
    lists = np.array(table.lists, dtype=object)
    names = [" + ".join(lists[flags > 0]) for flags in table.indicators[used]]
    columns = {
        "observed": map("{:.0f}".format, everyone[used]),
        "allocated": map("{:.15g}".format, unlabelled[used]),
        "share": map("{:.1%}".format, unlabelled[used] / everyone[used]),
    }
    return [Block.of("Those who lack a label, by the lists that they are in", names, columns)]


def _few_labels(table: Table, reports: Reports) -> Iterator[Note]:
    labelled = reports.sums(table.parts.labelled[None])[0]
    # With no labels at all the shares are the model's, whose error the interval allows for.
    few = (labelled > 0) & (labelled < _FEW_LABELS) & (reports.counts > _MANY_FOR_EACH * labelled)
    few &= ~reports.by_absence & (np.diff(reports.strata_of_sets.indptr) > 1)
    if few.any():
        worst = np.flatnonzero(few)[reports.counts[few].argmax()]
        yield Note(
            Kind.INTERVAL,
            f"{reports.counts[worst]:,.15g} people of one history are shared out by only "
            f"{labelled[worst]:,.15g} who have their labels, so the intervals can be too short.",
            "Use fewer strata.",
            IdentifiabilityWarning,
        )


def _total_if_dropped(analysis: StrataAnalysis) -> Iterator[Note]:
    """Give the other total, if the gaps could be why those records matched no other."""
    table = analysis.model.table
    parts, once = table.parts, table.indicators.sum(1) == 1
    if not parts.labels or parts.unlabelled[:, ~once].any():
        return
    dropped = table.with_parts(replace(parts, labels=(), unlabelled=parts.unlabelled[:0]))
    model = analysis.model.with_table(dropped)
    total = model.analysis_type()(model, analysis.settings).default_population.frame.iloc[-1]
    size, lower, upper = (size_text(total[name]) for name in ("estimate", "lower", "upper"))
    yield Note(
        Kind.UNLINKED,
        "Everyone who lacks a label is in one list only. Allocating them assumes that they would "
        "have been matched had they been in another. If they could not be linked without the "
        f"label, it inflates N, and they should be left out: that gives a total of {size} (95% "
        f"interval {lower} to {upper}), and assumes that the lists hold no more than their "
        "labelled records. The counts cannot tell which holds.",
        "To leave them out, pass missing='drop'.",
    )


def notes(
    analysis: StrataAnalysis, reports: Reports, information_lost: float | None, identified: bool
) -> Iterator[Note]:
    """Yield the assumptions of the allocation, and what limits it."""
    table = analysis.model.table
    if not identified:
        unknown = np.isnan(analysis.default_population.frame["estimate"])
        names = [*np.array(analysis.parameters.names)[np.isnan(analysis.fit.params[0])]]
        names += ["the total"] * bool(unknown.iloc[-1])
        what = f", so there is no estimate of {listing(names)}" if names else ""
        yield Note(
            Kind.UNDETERMINED,
            f"The data do not determine how the people are shared among the cells{what}: many "
            "allocations fit equally well.",
            "Drop a factor or a term, or let the strata share more terms, as LogLinear does with "
            "shared=True.",
            IdentifiabilityWarning,
        )
    elif information_lost is not None:
        yield from _few_labels(table, reports)
    if table.parts.labels:
        yield Note(
            Kind.ALLOCATION,
            "The allocation assumes that, among people in the same lists, losing a label does not "
            "depend on what the label is.",
        )
    if table.parts.absent.any():
        yield Note(
            Kind.METHOD,
            "Sharing terms with strata in which a list did not operate assumes that the other "
            "lists would have behaved the same with it running. That fails if it refers people to "
            "them.",
        )
    yield from _total_if_dropped(analysis)
