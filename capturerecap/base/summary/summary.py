"""A summary, and its text, HTML, LaTeX and CSV forms. Users' labels stay text in each."""

import csv
import html
import io
import numbers
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from capturerecap.base.summary.text import (
    latex_text,
    level_text,
    number_text,
    size_text,
    spreadsheet_text,
)
from capturerecap.storage import State, Stored

_WIDTH = 78
# Labels are wrapped to keep a table within this width, but never to less than the second.
_MOST_WIDTH, _LEAST_LABEL = 100, 20
_SHORTENED = (
    "Long tables are shortened. Sum over strata with by=, or see every row in population, in CSV, "
    "or by setting the summary's max_rows to None."
)


def _wrapped(row: list[str], width: int) -> list[list[str]]:
    """Continue a row's label on further rows, which are otherwise empty."""
    first, *rest = textwrap.wrap(row[0], width, subsequent_indent="  ", break_on_hyphens=False) or [
        ""
    ]
    return [[first, *row[1:]], *([line, *[""] * (len(row) - 1)] for line in rest)]


@dataclass
class Block:
    """A table of text whose first column holds labels."""

    title: str
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, title: str, labels: Any, columns: dict[str, Any]) -> "Block":
        """Make a block from row labels and named columns of text."""
        rows = zip(map(str, labels), *columns.values(), strict=True)
        return cls(title, ["", *columns], [list(row) for row in rows])

    @classmethod
    def of_table(cls, table: SimpleTable) -> "Block":
        """Read one of statsmodels' tables, as a user may have edited or added it."""
        rows = [
            [cell.data if isinstance(cell.data, str) else cell.format(0).strip() for cell in row]
            for row in table
        ]
        headed = bool(rows) and table[0].datatype == "header"
        return cls(table.title or "", rows[0] if headed else [], rows[headed:])

    @property
    def width(self) -> int:
        """The number of columns."""
        return max(map(len, [self.header, *self.rows]))

    def shortened(self, most: int | None) -> "Block":
        """Leave out the middle of a table with more than `most` rows."""
        if most is None or len(self.rows) <= most:
            return self
        kept = max(most // 6, 1)
        gap = [f"... {len(self.rows) - 2 * kept:,} more", *[""] * (self.width - 1)]
        return Block(self.title, self.header, [*self.rows[:kept], gap, *self.rows[-kept:]])

    def text_lines(self) -> list[str]:
        """Return the header and rows in aligned columns."""
        columns = max(self.width, 1)
        rows = [
            [" ".join(cell.splitlines()) for cell in row] + [""] * (columns - len(row))
            for row in (self.header, *self.rows)
        ]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        if sum(widths) > _MOST_WIDTH and widths[0] > _LEAST_LABEL:
            widths[0] = max(_MOST_WIDTH - sum(widths[1:]), _LEAST_LABEL)
            rows = [rows[0], *(line for row in rows[1:] for line in _wrapped(row, widths[0] - 2))]
        spare = max(_WIDTH - sum(widths), 0) // len(widths)
        widths = [width + spare for width in widths]
        widths[0] += max(_WIDTH - sum(widths), 0)
        return [
            row[0].ljust(widths[0]) + "".join(map(str.rjust, row[1:], widths[1:])) for row in rows
        ]


POPULATION_FORMATS: dict[str, Callable[[float], str]] = {
    "observed": lambda value: f"{round(value, 1):.15g}",
    **dict.fromkeys(["estimate", "std_err", "lower", "upper"], size_text),
    "completeness": partial(number_text, digits=3),
}
PARAMETER_FORMATS = {"pvalue": lambda value: "-" if np.isnan(value) else f"{value:.3f}"}


def frame_block(
    title: str,
    frame: pd.DataFrame,
    level: str,
    formats: Mapping[str, Callable[[float], str]],
    default: Callable[[float], str] = number_text,
) -> Block:
    """Format a frame, each column by its entry in `formats` or else by `default`."""
    names = {
        "std_err": "std err",
        "lower": f"{level} lower",
        "upper": f"{level} upper",
        "pvalue": "P>|z|",
    }
    columns = []
    for name, values in frame.items():
        as_number = formats.get(
            str(name), default if values.dtype.kind not in "iub" else "{:.0f}".format
        )
        columns.append(
            [as_number(float(x)) if isinstance(x, numbers.Real) else str(x) for x in values]
        )
    rows = [list(row) for row in zip(map(str, frame.index), *columns, strict=True)]
    return Block(title, ["", *(names.get(name, str(name)) for name in frame.columns)], rows)


def population_block(
    population: pd.DataFrame, alpha: float, title: str = "Population size"
) -> Block:
    """Format a table of populations."""
    columns = population[list(POPULATION_FORMATS)]
    return frame_block(title, columns, level_text(alpha), POPULATION_FORMATS)


class Summary(Stored, summary.Summary, kind="Summary"):
    """A fit, set out for publication. Print it, or use one of its ``as_`` methods.

    Edits to `tables`, and text added by ``add_extra_txt``, show in every format.

    Attributes
    ----------
    max_rows : int or None
        As text and HTML, a longer table shows only its two ends. LaTeX and CSV have every row.
    """

    max_rows: int | None = 60

    def __init__(
        self,
        title: str,
        assumption: str,
        facts: dict[str, str],
        blocks: list[Block],
        notes: list[str],
    ) -> None:
        self._title, self._assumption, self._facts = title, assumption, facts
        self._blocks, self._notes = blocks, notes
        self.extra_txt: str | None = None

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """The tables as statsmodels' ``SimpleTable``: facts, population, then the rest."""
        facts = SimpleTable([list(item) for item in self._facts.items()], title=self._title)
        return [
            facts,
            *(SimpleTable(b.rows, b.header or None, title=b.title) for b in self._blocks),
        ]

    def _content(self) -> tuple[str, dict[str, str], list[Block]]:
        """Return the title, facts and blocks: those of `tables`, once anyone has asked for it."""
        if "tables" not in vars(self):
            return self._title, self._facts, self._blocks
        blocks = [Block.of_table(table) for table in self.tables]
        if blocks and not blocks[0].header and blocks[0].width == 2:
            return blocks[0].title, {row[0]: row[-1] for row in blocks[0].rows}, blocks[1:]
        return self._title, {}, blocks

    def _all_notes(self) -> list[str]:
        return self._notes + ([self.extra_txt] if self.extra_txt else [])

    def _for_the_screen(self) -> tuple[str, dict[str, str], list[Block], list[str]]:
        title, facts, blocks = self._content()
        short, notes = [block.shortened(self.max_rows) for block in blocks], self._all_notes()
        if any(cut is not whole for cut, whole in zip(short, blocks, strict=True)):
            notes = [*notes, _SHORTENED]
        return title, facts, short, notes

    def as_text(self) -> str:
        """Return the summary as plain text."""
        title, facts, blocks, notes = self._for_the_screen()
        tables = [block.text_lines() for block in blocks]
        width = max([_WIDTH, *(len(lines[0]) for lines in tables)])
        lines = [title.center(width).rstrip(), "=" * width]
        lines += [*textwrap.wrap(self._assumption, width), ""]
        label_width = max(map(len, facts), default=0) + 2
        for name, value in facts.items():
            line, indent = f"{name + ':':{label_width}}{value}", " " * label_width
            lines += textwrap.wrap(line, max(width, _MOST_WIDTH), subsequent_indent=indent)
        for block, (header, *rows) in zip(blocks, tables, strict=True):
            heading = [block.title] if block.title else []
            if block.header:
                heading += [header, "-" * width]
            lines += ["=" * width, *heading, *rows]
        lines.append("=" * width)
        for number, note in enumerate(notes, start=1):
            lines += textwrap.wrap(
                note, width, initial_indent=f"[{number}] ", subsequent_indent="    "
            )
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""
        title, facts, blocks, notes = self._for_the_screen()

        def tagged(tag: str, *texts: str) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        def table(caption: str, header: list[str], rows: Any) -> list[str]:
            head = [f"<tr>{tagged('th', *header)}</tr>"] if header else []
            body = [f"<tr>{tagged('th', row[0])}{tagged('td', *row[1:])}</tr>" for row in rows]
            return [
                '<table class="simpletable">',
                tagged("caption", caption),
                *head,
                *body,
                "</table>",
            ]

        lines = [*table(title, [], facts.items()), tagged("p", self._assumption)]
        for block in blocks:
            lines += table(block.title, block.header, block.rows)
        return "\n".join([*lines, f"<ol>{tagged('li', *notes)}</ol>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX. The tables need the booktabs package."""
        title, facts, blocks = self._content()

        def line(cells: Any) -> str:
            escaped = [
                r"$\infty$" if i and cell == "inf" else latex_text(cell)
                for i, cell in enumerate(cells)
            ]
            return " & ".join(escaped) + r" \\"

        def table(title: str, align: str, header: list[str], rows: Any) -> list[str]:
            top = [r"\begin{center}", rf"\textbf{{{latex_text(title)}}}\\[0.5ex]"]
            top += [rf"\begin{{tabular}}{{{align}}}", r"\toprule"]
            head = [line(header), r"\midrule"] if header else []
            return [
                *top,
                *head,
                *map(line, rows),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{center}",
            ]

        lines = [*table(title, "ll", [], facts.items()), latex_text(self._assumption)]
        for block in blocks:
            lines += table(block.title, "l" + "r" * (block.width - 1), block.header, block.rows)
        notes = [rf"\item {latex_text(note)}" for note in self._all_notes()]
        return "\n".join([*lines, r"\begin{enumerate}", *notes, r"\end{enumerate}"])

    def as_csv(self) -> str:
        """Return the summary as CSV, escaping any text that a spreadsheet would run."""
        title, facts, blocks = self._content()
        rows: list[Any] = [[title], [self._assumption], *facts.items()]
        for block in blocks:
            body = [
                [row[0], *("" if cell == "-" else cell for cell in row[1:])] for row in block.rows
            ]
            rows += [[], [block.title], block.header, *body]
        rows += [[], *([note] for note in self._all_notes())]
        buffer = io.StringIO()
        csv.writer(buffer).writerows(map(spreadsheet_text, row) for row in rows)
        return buffer.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _state(self) -> State:
        title, facts, blocks = self._content()
        return {
            "title": title,
            "assumption": self._assumption,
            "facts": facts,
            "blocks": [vars(block) for block in blocks],
            "notes": self._notes,
            "extra_txt": self.extra_txt,
        }

    @classmethod
    def _from_state(cls, state: State) -> "Summary":
        blocks = [Block(**block) for block in state["blocks"]]
        restored = cls(state["title"], state["assumption"], state["facts"], blocks, state["notes"])
        restored.extra_txt = state["extra_txt"]
        return restored
