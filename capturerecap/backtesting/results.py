"""The outcome of a back-test."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.backtesting.dependence import ASSUMPTIONS
from capturerecap.base.summary.summary import Block, Summary
from capturerecap.base.summary.text import level_text, number_text
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note
from capturerecap.storage import State, Stored

_CASE = ["reference", "lists"]
# The level at which the summary counts an assumption as rejected.
_TEST_LEVEL = 0.05


def _two_places(value: float) -> str:
    return number_text(value, 2)


class Backtest(Stored, pd.DataFrame, kind="Backtest"):
    """How the models did on populations of known size. Made by `backtest`.

    A DataFrame with a row for each case and model. The case is its ``reference`` list and the
    other ``lists``. The total has its number ``observed``, its ``truth``, and the ``model``'s
    ``estimate``, ``lower`` and ``upper``. ``covered`` tells whether those limits hold the truth,
    and ``warned`` whether the fit gave a warning. A pair of lists also has its true ``odds_ratio``
    and ``phi``. Frames derived from it are plain DataFrames.
    """

    _metadata = ["_saved"]
    _saved: State

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        details: dict[str, pd.DataFrame],
        systematic_sd: dict[str, float],
        settings: State,
    ) -> "Backtest":
        """Wrap the rows, with the tables and values that its properties return."""
        found = cls(frame)
        found._saved = {"details": details, "systematic_sd": systematic_sd, "settings": settings}
        return found

    def _state(self) -> State:
        details = {name: frame_state(frame) for name, frame in self._saved["details"].items()}
        return self._saved | {"frame": frame_state(pd.DataFrame(self)), "details": details}

    @classmethod
    def _from_state(cls, state: State) -> "Backtest":
        details = {name: frame_from_state(frame) for name, frame in state["details"].items()}
        frame = frame_from_state(state["frame"])
        return cls.of(frame, details, state["systematic_sd"], state["settings"])

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self._from_state(copy.deepcopy(self._state(), memo))

    def __copy__(self, deep: bool = True) -> Any:
        return self._from_state(self._state())

    @property
    def too_small(self) -> pd.DataFrame:
        """The cases that were left out, with the number ``observed`` in each."""
        return self._saved["details"]["too_small"].copy()

    @property
    def skipped(self) -> pd.DataFrame:
        """The models that were not fitted to a case, with the ``reason``."""
        return self._saved["details"]["skipped"].copy()

    @property
    def systematic_sd(self) -> pd.Series:
        """For each model, the value of ``systematic_sd=`` that its errors here suggest.

        It is the maximum likelihood estimate of the standard deviation of the error in log f0,
        beyond chance. From a few cases that share people it is rough, and tends to be too small.
        """
        found = pd.Series(self._saved["systematic_sd"], name="systematic_sd", dtype=float)
        return found.rename_axis("model")

    def _of_strata(self, name: str) -> pd.DataFrame:
        if name not in self._saved["details"]:
            raise ValueError(
                "This is for pairs of lists in two or more strata. Put a factor on the right of "
                "the formula, and pass lists=2."
            )
        return self._saved["details"][name].copy()

    def by_stratum(self) -> pd.DataFrame:
        """Return the truth about each pair of lists, in each stratum.

        Returns
        -------
        DataFrame
            With the size ``truth``, the first list's coverage ``p1``, and the dependence as
            ``alpha``, ``odds_ratio`` and ``phi``. Each list of a pair comes first in turn.
        """
        return self._of_strata("strata")

    def test_assumptions(self) -> pd.DataFrame:
        """Test what BBM-DRS assumes of the strata, which two lists alone cannot do.

        Returns
        -------
        DataFrame
            The p-values of ``equal_coverage`` by the first list (Pearson's test), ``equal_alpha``
            and ``equal_odds_ratio`` (Cochran's Q). Each list of a pair comes first in turn.
        """
        return self._of_strata("assumptions")

    def by_model(self) -> pd.DataFrame:
        """Return each model's record, with the one whose estimates were closest first.

        Returns
        -------
        DataFrame
            The numbers of ``cases``, of those ``covered`` by an interval that has an upper limit,
            and of those ``unbounded`` above, which nearly always hold the truth; the
            medians of ``estimate_over_truth``, of the absolute ``log_error`` and of
            ``upper_over_lower``; and ``systematic_sd``.
        """
        ratio = self["estimate"] / self["truth"]
        measures = pd.DataFrame(
            {
                "cases": 1,
                "covered": self["covered"] & np.isfinite(self["upper"]),
                "unbounded": np.isinf(self["upper"]),
                "estimate_over_truth": ratio,
                "log_error": np.abs(np.log(ratio.where(ratio > 0))).fillna(np.inf),
                "upper_over_lower": self["upper"] / self["lower"],
            }
        ).groupby(self["model"], sort=False)
        sums = measures[["cases", "covered", "unbounded"]].sum()
        medians = measures[["estimate_over_truth", "log_error", "upper_over_lower"]].median()
        return sums.join([medians, self.systematic_sd]).sort_values("log_error", kind="stable")

    def _blocks(self, record: pd.DataFrame) -> Iterator[Block]:
        pairs = zip(record["covered"], record["cases"], strict=True)
        columns = {
            "covered": [f"{covered} of {cases}" for covered, cases in pairs],
            "unbounded": map(str, record["unbounded"]),
            "estimate/truth": map(_two_places, record["estimate_over_truth"]),
            "upper/lower": map(_two_places, record["upper_over_lower"]),
            "systematic_sd": map(_two_places, record["systematic_sd"]),
        }
        yield Block.of("Models, the closest first (ratios are medians)", record.index, columns)
        if "phi" in self.columns:
            true = self.drop_duplicates(_CASE)[["odds_ratio", "phi"]]
            ends = {"least": true.min(), "median": true.median(), "greatest": true.max()}
            columns = {name: map(_two_places, values) for name, values in ends.items()}
            yield Block.of("True dependence of the pairs", ["odds ratio", "phi"], columns)
        if "assumptions" in self._saved["details"]:
            tests = self.test_assumptions()[list(ASSUMPTIONS)]
            counts = zip((tests < _TEST_LEVEL).sum(), tests.count(), strict=True)
            columns = {f"rejected at {_TEST_LEVEL:.0%}": [f"{a} of {b}" for a, b in counts]}
            labels = ["equal coverage by list 1 (both models)", "equal alpha (Model II)"]
            labels.append("equal odds ratio (Wolter's model 1)")
            yield Block.of("What BBM-DRS assumes of the strata", labels, columns)

    @property
    def structured_notes(self) -> Iterator[Note]:
        """The `notes`, each with its kind."""
        cases = self.drop_duplicates(_CASE)
        yield Note(
            Kind.UNDETERMINED,
            f"This rests on only {counted(len(cases), 'case')}, from "
            f"{counted(cases['reference'].nunique(), 'reference list')}. They share people, so "
            "they are not independent, and a model that leads here may not lead elsewhere.",
        )
        yield Note(
            Kind.METHOD,
            "systematic_sd is the value for method='empirical' that these cases suggest. From so "
            "few it is rough, and tends to be too small.",
        )
        if np.isinf(self["upper"]).any():
            yield Note(
                Kind.UNBOUNDED,
                "An interval with no upper limit nearly always holds the truth, so it is counted "
                "as unbounded, and not as covered.",
            )
        small = self.too_small
        if len(small):
            names = listing(small["lists"] + " within " + small["reference"], 12)
            yield Note(
                Kind.DROPPED,
                f"Left out {counted(len(small), 'case')} with under "
                f"{self._saved['settings']['min_observed']:,} observed: {names}.",
            )
        for model, rows in self.skipped.groupby("model", sort=False):
            reason = rows["reason"].iloc[0].rstrip(".")
            yield Note(Kind.SKIPPED, f"Skipped {model} in {counted(len(rows), 'case')}: {reason}.")

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about this back-test, as shown in the summary."""
        return tuple(map(str, self.structured_notes))

    def summary(self) -> Summary:
        """Say which models did best, and how few cases that rests on.

        Returns
        -------
        Summary
        """
        record, settings = self.by_model(), self._saved["settings"]
        share = record["covered"] / record["cases"]
        # Of the models that cover most often, the one with the shortest intervals.
        safest = record[share == share.max()].sort_values("upper_over_lower", kind="stable")
        often = str(safest.index[0]) if share.max() else "none covers"
        facts = {
            "Cases": f"{len(self.drop_duplicates(_CASE)):,}",
            "Intervals": f"{level_text(settings['alpha'])}, {settings['method'] or 'default'}",
            "Closest estimates": str(record.index[0]),
            "Covers most often": often,
        }
        assumption = (
            "Each list in turn is a population of known size, which the other lists estimate. "
            "Everyone in it was found by some list, so this says nothing of people whom no list "
            "can reach."
        )
        blocks = list(self._blocks(record))
        return Summary("Back-test", assumption, facts, blocks, list(self.notes))
