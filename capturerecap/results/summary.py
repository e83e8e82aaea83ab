"""A summary, and its text, HTML, LaTeX and CSV forms. Users' labels stay text in each."""

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


def latex_text(text: str) -> str:
    """Escape text for LaTeX."""
    return "".join(_LATEX.get(char, char) for char in text)


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running text as a formula, by a leading apostrophe."""
    risky = re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?", text)
    return "'" + text if risky else text


def size_text(value: float) -> str:
    """Write a size in full."""
    return "-" if np.isnan(value) else f"{value:.1f}"


def number_text(value: float, digits: int = 4) -> str:
    """Write a parameter or statistic, in exponent form only if it would vanish."""
    if np.isnan(value):
        return "-"
    return f"{value:.{digits}f}" if value == 0 or 1e-3 <= abs(value) < 1e15 else f"{value:.3g}"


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

    def text_lines(self) -> list[str]:
        """Return the header and rows in aligned columns."""
        rows = [[" ".join(cell.splitlines()) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        spare = max(_WIDTH - sum(widths), 0) // len(widths)
        widths = [width + spare for width in widths]
        widths[0] += max(_WIDTH - sum(widths), 0)
        return [
            row[0].ljust(widths[0]) + "".join(map(str.rjust, row[1:], widths[1:])) for row in rows
        ]


def population_block(
    population: pd.DataFrame, alpha: float, title: str = "Population size"
) -> Block:
    """Format a table of populations."""
    level = f"{100 * (1 - alpha):.6g}%"
    return Block.of(
        title,
        population.index,
        {
            "observed": [f"{value:.15g}" for value in population["observed"]],
            "estimate": map(size_text, population["estimate"]),
            "std err": map(size_text, population["std_err"]),
            f"{level} lower": map(size_text, population["lower"]),
            f"{level} upper": map(size_text, population["upper"]),
            "completeness": [number_text(value, 3) for value in population["completeness"]],
        },
    )


class Summary(summary.Summary):
    """A fit, set out for publication. Print it, or use one of its ``as_`` methods."""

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

    @property
    def tables(self) -> list[SimpleTable]:
        """The tables as statsmodels' ``SimpleTable``: facts, population, then the rest."""
        facts = SimpleTable([list(item) for item in self._facts.items()], title=self._title)
        return [facts, *(SimpleTable(b.rows, b.header, title=b.title) for b in self._blocks)]

    def _all_notes(self) -> list[str]:
        return self._notes + ([self.extra_txt] if self.extra_txt else [])

    def as_text(self) -> str:
        """Return the summary as plain text."""
        tables = [block.text_lines() for block in self._blocks]
        width = max([_WIDTH, *(len(lines[0]) for lines in tables)])
        lines = [self._title.center(width).rstrip(), "=" * width]
        lines += [*textwrap.wrap(self._assumption, width), ""]
        label_width = max(map(len, self._facts)) + 2
        lines += [f"{name + ':':{label_width}}{value}" for name, value in self._facts.items()]
        for block, (header, *rows) in zip(self._blocks, tables, strict=True):
            lines += ["=" * width, block.title, header, "-" * width, *rows]
        lines.append("=" * width)
        for number, note in enumerate(self._all_notes(), start=1):
            lines += textwrap.wrap(
                note, width, initial_indent=f"[{number}] ", subsequent_indent="    "
            )
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""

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

        lines = [*table(self._title, [], self._facts.items()), tagged("p", self._assumption)]
        for block in self._blocks:
            lines += table(block.title, block.header, block.rows)
        return "\n".join([*lines, f"<ol>{tagged('li', *self._all_notes())}</ol>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX. The tables need the booktabs package."""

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

        lines = [*table(self._title, "ll", [], self._facts.items()), latex_text(self._assumption)]
        for block in self._blocks:
            lines += table(
                block.title, "l" + "r" * (len(block.header) - 1), block.header, block.rows
            )
        notes = [rf"\item {latex_text(note)}" for note in self._all_notes()]
        return "\n".join([*lines, r"\begin{enumerate}", *notes, r"\end{enumerate}"])

    def as_csv(self) -> str:
        """Return the summary as CSV, with any text that a spreadsheet would run disarmed."""
        rows: list[Any] = [[self._title], [self._assumption], *self._facts.items()]
        for block in self._blocks:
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


class Summary2(summary2.Summary):
    """The same summary with its `tables` as DataFrames of numbers."""

    def __init__(self, full: Summary, frames: list[pd.DataFrame]) -> None:
        super().__init__()
        self._full, self.title = full, full._title
        self.add_dict(full._facts)
        for frame in frames:
            self.add_df(frame)

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return self._full.as_text()

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""
        return self._full.as_html()

    def as_latex(self, label: str = "") -> str:
        """Return the summary as LaTeX, with a ``\\label`` if one is given."""
        return self._full.as_latex() + (f"\n\\label{{{label}}}" if label else "")
