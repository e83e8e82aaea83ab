"""The finished page, which needs no script and no other file."""

import os
from pathlib import Path

from capturerecap.notes import Kind, Note, warn
from capturerecap.reporting.markup import Html, element
from capturerecap.storage import State, Stored
from capturerecap.writing import write_whole

# The browser is told to load and run nothing, whatever the page may hold.
_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; margin: 0 auto;
  max-width: 46rem; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.2; }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; margin: 0; }
.answer { font-size: 1.15rem; }
.warning { border-left: 4px solid #b3541e; background: #fdf4ec; padding: .4rem .7rem; }
.note, figcaption { color: #505050; font-size: .9rem; }
.model { border-top: 1px solid #ddd; padding: .7rem 0; }
.model p { margin: .3rem 0; }
.table { overflow-x: auto; margin: 1.2rem 0; }
table { border-collapse: collapse; width: 100%; font-size: .9rem;
  font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; }
th, td { padding: .25rem .3rem; border-bottom: 1px solid #ddd; text-align: right;
  overflow-wrap: normal; }
th:first-child { text-align: left; overflow-wrap: break-word; }
tbody th { font-weight: normal; }
figure { margin: 1.2rem 0; }
svg { display: block; width: 100%; max-width: 36rem; height: auto; }
pre { background: #f4f4f4; padding: .7rem; font-size: .8rem; white-space: pre-wrap; }
@page { margin: 2cm; }
@media print {
  body { font-size: 10.5pt; max-width: none; padding: 0; }
  figure, tr, .model { break-inside: avoid; }
  h2, caption { break-after: avoid; }
  .table { overflow: visible; }
}
</style>"""


class Report(Stored, kind="Report"):
    """A whole analysis as one HTML page. Made by `report`, and shown as it is in a notebook.

    Attributes
    ----------
    answer : str
        The page's first paragraph.
    code : str
        Python that reproduces its numbers.
    """

    def __init__(self, title: str, body: str, answer: str, code: str) -> None:
        self._title, self._body, self.answer, self.code = title, body, answer, code

    def as_html(self) -> str:
        """Return the page.

        Returns
        -------
        str
        """
        head = element("head", Html(_HEAD), element("title", self._title))
        body = element("body", element("main", element("h1", self._title), Html(self._body)))
        return f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file. If that fails, any earlier file is left whole.

        Parameters
        ----------
        path : str or path
        """
        write_whole(path, self.as_html().encode())
        suffix = Path(path).suffix
        if suffix.lower() not in ("", ".html", ".htm"):
            finding = f"The report is HTML, although the file's name ends in {suffix}."
            remedy = "Name it .html, and print it from a browser or open it in a word processor."
            warn(Note(Kind.OTHER, finding, remedy, UserWarning))

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles out of the notebook.
        style = "width: 100%; height: 48rem; border: 1px solid #ccc"
        return str(
            element("iframe", srcdoc=self.as_html(), sandbox="", title=self._title, style=style)
        )

    def __repr__(self) -> str:
        return f"<Report: {self.answer} Use .save('report.html') for the whole page.>"

    def _state(self) -> State:
        return {"title": self._title, "body": self._body, "answer": self.answer, "code": self.code}

    @classmethod
    def _from_state(cls, state: State) -> "Report":
        return cls(**state)
