"""Repeat the choice among some log-linear models on a batch of bootstrap tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from capturerecap.models.many_lists.loglinear.candidates import Candidates, CandidateTerms
from capturerecap.numerics.arrays import Array, slices

# A model whose score may be within this of the best is fitted exactly, since it may tie.
_MARGIN = 1e-3


class Contenders(NamedTuple):
    """Models of one form, the best first."""

    candidates: CandidateTerms
    #: Marks each model's terms.
    chosen: Array
    #: Their fits to the observed table, if the screening starts from those.
    means: Array | None

    @classmethod
    def of(cls, candidates: CandidateTerms, chosen: Array, observed: Array) -> "Contenders":
        """Prepare the models for tables that are drawn from the `observed` cells."""
        screened = candidates.can_be_screened and candidates.reports is None
        return cls(
            candidates, chosen, candidates.fitted_means(observed, chosen) if screened else None
        )


def _could_win(forms: Sequence[Contenders], counts: Array) -> list[Array]:
    """Mark, for each form, the pairs of a model and a table that need an exact fit."""
    to_beat, lowest = np.full(len(counts), np.inf), []
    for candidates, chosen, means in forms:
        lowest.append(np.full((len(chosen), len(counts)), -np.inf))
        if candidates.reports is not None and candidates.can_be_screened:
            lowest[-1], uppers = candidates.incomplete_score_bounds(counts, chosen)
            to_beat = np.minimum(to_beat, uppers.min(0) + _MARGIN)
        for model, start in enumerate(() if means is None else means):
            lowest[-1][model], upper = candidates.score_bounds(
                counts, chosen[model], start, to_beat
            )
            to_beat = np.minimum(to_beat, upper + _MARGIN)
    return [scores <= to_beat for scores in lowest]


def sizes_by_selection(forms: Sequence[Contenders], counts: Array) -> Array:
    """Return N under the model that wins on each table."""
    sizes, widest = [], max(len(form.candidates.owner) for form in forms)
    if forms[0].candidates.reports is not None:
        # Incomplete tables are screened under all the models at once.
        widest = 8 * max(len(form.chosen) for form in forms)
    for rows in slices(len(counts), counts[0].size * widest, 2**23):
        fits = []
        for form, marked in zip(forms, _could_win(forms, counts[rows]), strict=True):
            if marked.any():
                models, tables = np.nonzero(marked)
                fit = form.candidates.fit(counts[rows], tables, form.chosen[models])
                fits.append(fit._replace(chosen=fit.tables))
        every = Candidates.joined(fits)
        order = every.ranked()
        sizes.append(every.size[order[np.diff(every.tables[order], prepend=-1) > 0]])
    return np.concatenate(sizes)
