"""Fits side by side."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.analysis import Analysis, By
from capturerecap.base.results import PopulationResults
from capturerecap.base.summary.summary import POPULATION_FORMATS, Summary, frame_block
from capturerecap.data.strata import TOTAL
from capturerecap.exceptions import DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn

LEAD = (
    "Each interval holds only if its model's assumption does. The spread between models is "
    "uncertainty that none of them shows."
)
# With more rows than this, only the totals are printed.
_MOST_ROWS = 60
_PRINTED = ["observed", "estimate", "std_err", "lower", "upper"]


class Comparison(pd.DataFrame):
    """Fits side by side. Made by `compare`.

    A DataFrame that prints its main columns within 100 characters, with each model's notes below.
    Frames derived from it are plain DataFrames, and so is one that has been pickled.
    """

    def _summary(self) -> Summary | None:
        """Set the frame out, unless it has been edited out of shape."""
        if not {*_PRINTED, "notes"} <= set(self.columns) or self.index.nlevels != 2:
            return None
        notes, numbers = list[str](), []
        for text in self["notes"].astype(str):
            notes += [note for note in text.splitlines() if note not in notes]
            numbers.append(
                ",".join(map(str, sorted(notes.index(note) + 1 for note in text.splitlines())))
            )
        frame, blocks = self[_PRINTED].assign(notes=numbers), []
        for label, rows in frame.groupby(level=1, sort=False):
            block = frame_block(str(label), rows.droplevel(1), "", POPULATION_FORMATS)
            blocks.append(replace(block, header=[name.strip() for name in block.header]))
        if len(self) > _MOST_ROWS and len(blocks) > 1:
            notes.append(
                f"Only the total is printed. The frame has {len(blocks) - 1:,} strata too."
            )
            blocks = [block for block in blocks if block.title == TOTAL] or blocks[-1:]
        notes += [
            f"Skipped: {name}, as {why}." for name, why in self.attrs.get("skipped", {}).items()
        ]
        others = ", ".join(str(name) for name in self.columns if name not in frame.columns)
        return Summary("Models compared", LEAD, {"Other columns": others}, blocks, notes)

    def _as_summary(self) -> Summary:
        summary = self._summary()
        if summary is None:
            raise ValueError(
                "This comparison was edited in place, and has lost some columns or its index. "
                "Call compare() again, and edit a copy."
            )
        return summary

    def as_html(self) -> str:
        """Return the printed comparison as HTML, with its labels escaped.

        Returns
        -------
        str
        """
        return self._as_summary().as_html()

    def as_latex(self) -> str:
        """Return the printed comparison as LaTeX, with its labels escaped.

        Returns
        -------
        str
        """
        return self._as_summary().as_latex()

    def __repr__(self) -> str:
        summary = self._summary()
        return super().__repr__() if summary is None else summary.as_text()

    def _repr_html_(self) -> str | None:
        summary = self._summary()
        return pd.DataFrame(self)._repr_html_() if summary is None else summary.as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        plain = pd.DataFrame(self)
        plain.attrs = self.attrs
        return copy.copy, (plain,)


def _likelihood_labels(analyses: list[Analysis]) -> list[str]:
    """Name each fit's likelihood, and its table if they are not all of one."""
    distinct: list[Analysis] = []
    for analysis in analyses:
        if analysis.likelihood and not any(map(analysis.has_same_data, distinct)):
            distinct.append(analysis)

    def label(analysis: Analysis) -> str:
        if analysis.likelihood is None or len(distinct) == 1:
            return analysis.likelihood or ""
        number = list(map(analysis.has_same_data, distinct)).index(True) + 1
        return f"{analysis.likelihood}, of table {number}"

    return list(map(label, analyses))


def side_by_side(
    fits: Mapping[str, PopulationResults],
    alpha: float = 0.05,
    by: By = None,
    method: str | None = None,
    systematic_sd: float | None = None,
) -> Comparison:
    """Stack the populations of several fits; `capturerecap.compare` adds the choice of models."""
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError('compare takes a dict of fits: compare({"name": results, ...}).')
    for name, fit in fits.items():
        if not isinstance(fit, PopulationResults):
            raise TypeError(
                f"{name!r} is a {type(fit).__name__}, not results. Call .fit() on the model."
            )
    frames, likelihoods = {}, _likelihood_labels([fit.analysis for fit in fits.values()])
    for (name, fit), likelihood in zip(fits.items(), likelihoods, strict=True):
        population = fit.analysis.population(alpha, method, by, systematic_sd)
        llf, aic, bic = fit.analysis.criteria() if likelihood else (np.nan,) * 3
        notes = filter(None, [*fit.notes, fit.analysis.unbounded_note(population, alpha)])
        frames[name] = population.frame.assign(
            interval=population.interval.name,
            llf=llf,
            aic=aic,
            bic=bic,
            likelihood=likelihood,
            notes="\n".join(" ".join(str(note).split()) for note in notes),
        )
    observed = {fit.nobs for fit in fits.values()}
    if len(observed) > 1:
        warn(
            Note(
                Kind.READING,
                f"The fits are to different data, with {listing(sorted(observed))} individuals "
                "observed. They are shown together, but their criteria cannot be compared.",
                category=DataWarning,
            )
        )
    return Comparison(pd.concat(frames, names=["model"]))
