"""The summary whose tables are DataFrames, as ``summary2`` returns it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from capturerecap.base.summary.summary import (
    PARAMETER_FORMATS,
    POPULATION_FORMATS,
    Block,
    Summary,
    frame_block,
)
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.storage import State, Stored

_FACTS, _POPULATION, _PARAMETERS = "facts", "Population size", "Other parameters"


class SummaryText(NamedTuple):
    """What a summary has beside its three frames."""

    assumption: str
    level: str
    blocks: list[Block]
    notes: list[str]


class Summary2(Stored, summary2.Summary, kind="Summary2"):
    """The same summary with its `tables` as DataFrames of numbers. Edits to it show."""

    def __init__(
        self,
        title: str,
        facts: dict[str, str],
        population: pd.DataFrame,
        parameters: pd.DataFrame,
        surround: SummaryText,
        float_format: str | None = None,
    ) -> None:
        super().__init__()
        self.title, self._surround, self._float_format = title, surround, float_format
        if float_format is not None:
            try:
                float_format % 1.0
            except (TypeError, ValueError):
                raise ValueError(
                    f"float_format must be like '%.2f', not {float_format!r}."
                ) from None
        self.add_dict(facts)
        self.add_df(population)
        self.add_df(parameters)
        self._mark_roles()

    def _mark_roles(self) -> None:
        for settings, role in zip(self.settings, (_FACTS, _POPULATION, _PARAMETERS), strict=False):
            settings["role"] = role

    def _block(self, frame: pd.DataFrame, settings: dict[str, Any]) -> Block:
        role, level = settings.get("role"), self._surround.level
        if role is not None and self._float_format is None:
            formats = POPULATION_FORMATS if role == _POPULATION else PARAMETER_FORMATS
            return frame_block(role, frame, level, formats)
        pattern = self._float_format if role else settings.get("float_format")
        block = frame_block(
            role or "", frame, level, {}, lambda x: "-" if np.isnan(x) else (pattern or "%.4f") % x
        )
        skip = not settings.get("index", True)
        header = block.header[skip:] if settings.get("header", True) else []
        return Block(block.title, header, [row[skip:] for row in block.rows])

    def as_summary(self) -> Summary:
        """Return the summary with its tables as text."""
        facts, ours, added = {}, list[Block](), list[Block]()
        for frame, settings in zip(
            self.tables, self.settings + [{}] * len(self.tables), strict=False
        ):
            if settings.get("role") == _FACTS and frame.shape[1] % 2 == 0:
                # statsmodels folds a dict into pairs of columns.
                pairs = np.vstack(np.hsplit(frame.to_numpy(), frame.shape[1] // 2))
                facts = {str(name): str(value) for name, value in pairs if name}
            elif len(frame):
                (ours if "role" in settings else added).append(self._block(frame, settings))
        assumption, _, extra, notes = self._surround
        blocks = [*ours, *extra, *added]
        return Summary(self.title or "", assumption, facts, blocks, [*notes, *self.extra_txt])

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return self.as_summary().as_text()

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""
        return self.as_summary().as_html()

    def as_latex(self, label: str = "") -> str:
        """Return the summary as LaTeX, with a ``\\label`` if one is given."""
        return self.as_summary().as_latex() + (f"\n\\label{{{label}}}" if label else "")

    def __repr__(self) -> str:
        return self.as_text()

    def _state(self) -> State:
        blocks = [vars(block) for block in self._surround.blocks]
        return {
            "title": self.title,
            "tables": [frame_state(frame) for frame in self.tables],
            "settings": self.settings,
            "extra_txt": self.extra_txt,
            "surround": self._surround._asdict() | {"blocks": blocks},
            "float_format": self._float_format,
        }

    @classmethod
    def _from_state(cls, state: State) -> "Summary2":
        blocks = [Block(**block) for block in state["surround"]["blocks"]]
        tables = [frame_from_state(table) for table in state["tables"]]
        surround, empty = SummaryText(**state["surround"] | {"blocks": blocks}), pd.DataFrame()
        restored = cls(state["title"], {"": ""}, empty, empty, surround, state["float_format"])
        restored.tables, restored.settings = tables, state["settings"]
        restored.extra_txt = state["extra_txt"]
        return restored

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """Open a pickle of format 1, which holds the attributes and a finished `Summary`."""
        full = attributes.pop("_full")
        self.__dict__.update(attributes)
        level = full._blocks[0].header[4].removesuffix(" lower")
        extra = [block for block in full._blocks if block.title not in (_POPULATION, _PARAMETERS)]
        self._surround = SummaryText(full._assumption, level, extra, full._notes)
        self._float_format = None
        self._mark_roles()
