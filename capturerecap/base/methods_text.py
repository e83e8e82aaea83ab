"""A paragraph for a paper's methods, with the model's references."""

import inspect
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

import capturerecap
from capturerecap.base.assumption import Assumption, in_plain_words
from capturerecap.base.summary.text import level_text
from capturerecap.messages import joined_with_and
from capturerecap.notes import Kind

if TYPE_CHECKING:
    from capturerecap.base.analysis import Analysis
    from capturerecap.base.results import PopulationResults

# More lists than this are counted, and not named.
_MOST_NAMED = 10


def in_full(count: float) -> str:
    """Write a count."""
    return f"{count:,.0f}"


def references_of(model: type) -> list[str]:
    """Return the entries under References in the docstring of a model's class, or of its base."""
    for cls in model.__mro__:
        found = re.search(
            r"^References\n-+\n(.*?)(?:\n\n|\Z)",
            inspect.cleandoc(cls.__doc__ or ""),
            re.DOTALL | re.MULTILINE,
        )
        if found:
            return [
                " ".join(entry.replace("*", "").split())
                for entry in re.split(r"(?<=\.)\n", found[1])
            ]
    return []


def _the_data(analysis: "Analysis", written: Callable[[float], str]) -> Iterator[str]:
    model = analysis.model
    table = model.history_table()
    names = f" ({joined_with_and(model.lists)})" * (len(model.lists) <= _MOST_NAMED)
    source = f"{len(model.lists)} lists{names}"
    if len(model.lists) == 1 or (table is not None and table.register is not None):
        source = "the number of times that each individual was seen in one register"
    seen = f"In all, {written(model.nobs)} individuals were observed"
    if np.isfinite(analysis.df):
        seen = f"The sample stood for {written(model.nobs)} individuals observed"
    if table is not None and len(table.strata) > 1:
        factors = joined_with_and(table.stratification.columns)
        seen += f", in {len(table.strata):,} strata by {factors}"
    yield f"The size of a closed population was estimated by capture-recapture from {source}."
    yield f"{seen}."
    yield from what_was_done(analysis, written)


def what_was_done(analysis: "Analysis", written: Callable[[float], str]) -> Iterator[str]:
    """Say what was left out or allocated, and how the data were collected."""
    dropped, unlisted = analysis.left_out
    for count, which in (dropped, "with a missing value"), (unlisted, "in no list"):
        if count:
            rows = "row" if written(count) == "1" else "rows"
            yield f"The analysis left out {written(count)} {rows} {which}."
    table = analysis.model.history_table()
    if table is not None and table.parts.labels:
        yield (
            f"A label was lacking for {written(table.parts.unlabelled.sum())} of the individuals, "
            "who were shared among the strata that they could belong to."
        )
    for name, fact in analysis.data_facts().items():
        if name == "Linkage":
            yield "The overlap was corrected for the errors made in linking the lists."
        else:
            yield f"{name}: {fact}."


def methods_text(
    results: "PopulationResults", alpha: float, written: Callable[[float], str] = in_full
) -> str:
    """Return the paragraph without its references. Every count in it is `written` so."""
    analysis = results.analysis
    title, assumption = analysis.description
    sentences = list(_the_data(analysis, written))
    sentences.append(f"The estimate is from {title} ({analysis.method.label}).")
    if not analysis.n_sizes and analysis.model.formula:
        sentences.append(f"Its formula was {analysis.model.formula.strip()}.")
    if isinstance(assumption, Assumption) and assumption.terms:
        sentences.append(assumption.terms)
    sentences.append(f"The model {in_plain_words(assumption)}.")
    kinds = {note.kind for note in results.structured_notes}
    if Kind.LOWER_BOUND in kinds:
        sentences.append("It estimates a lower bound for the size, and not the size itself.")
    if Kind.SELECTED in kinds:
        sentences.append("Its terms were chosen from the data, and its intervals ignore that.")
    if Kind.REJECTED in kinds:
        sentences.append("The data reject this model.")
    intervals = analysis.quiet_population(alpha).description
    sentences.append(f"{intervals}, at the {level_text(alpha)} level.")
    sentences.append(f"The software was capturerecap {capturerecap.__version__}.")
    return " ".join(sentences)
