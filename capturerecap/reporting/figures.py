"""The package's plots as inline SVG, small enough to read on a phone."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from capturerecap.extras import require
from capturerecap.reporting.markup import Html, element

# In inches. At a phone's width the text is then still about 9 pixels high.
_WIDTH = 5.2
# Text stays text, which the browser sets in its own fonts.
_SETTINGS = {"svg.fonttype": "none", "text.usetex": False, "font.size": 10}
_DRAWING = threading.Lock()


def require_matplotlib() -> Any:
    """Return matplotlib, or say how to install it."""
    return require("matplotlib", "plot", "A report")


@contextmanager
def _own_style(salt: str) -> Iterator[None]:
    """Draw in the report's style, whatever the user's is.

    matplotlib reads a style only from settings that the whole process shares. So one thread at a
    time changes them, and puts them back.
    """
    style = require("matplotlib.style", "plot", "A report")
    # The salt makes the identifiers repeatable, and different in each figure of a page.
    with _DRAWING, style.context(["default", _SETTINGS | {"svg.hashsalt": salt}]):
        yield


@contextmanager
def _missing_glyphs_ignored() -> Iterator[None]:
    """Silence matplotlib's remarks on its own fonts, for the figures of this module alone."""
    message = re.compile("Glyph .* missing|Matplotlib currently does not support")
    own = ("ignore", message, UserWarning, re.compile(re.escape(__name__)), 0)
    # catch_warnings would undo whatever other threads did to the filters meanwhile.
    filters = cast(list[object], warnings.filters)
    filters.insert(0, own)
    try:
        yield
    finally:
        if own in filters:
            filters.remove(own)


def figure(draw: Callable[[Any], object], height: float, alternative: str, caption: str) -> Html:
    """Return the figure that `draw` puts on some axes, with its text alternative and caption."""
    new_figure = require("matplotlib.figure", "plot", "A report").Figure
    buffer = io.StringIO()
    with _own_style(caption), _missing_glyphs_ignored():
        canvas = new_figure((_WIDTH, height), layout="constrained")
        draw(canvas.subplots())
        canvas.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    found = re.search(r'<svg[^>]*viewBox="([^"]*)"[^>]*>(.*)</svg>', buffer.getvalue(), re.DOTALL)
    assert found is not None
    drawing = re.sub(r'<g id="[^"]*"', "<g", found[2])
    svg = element("svg", Html(drawing), viewBox=found[1], role="img", aria_label=alternative)
    return element("figure", svg, element("figcaption", caption))
