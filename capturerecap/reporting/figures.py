"""The package's plots as inline SVG, small enough to read on a phone."""

import io
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from capturerecap.extras import require
from capturerecap.notes import ignoring
from capturerecap.reporting.markup import Html, element

# In inches. At a phone's width the text is then still about 9 pixels high.
_WIDTH = 5.2
# Text stays text, which the browser sets in its own fonts.
_SETTINGS = {"svg.fonttype": "none", "text.usetex": False, "font.size": 10}
_ABOUT_FONTS = "Glyph .* missing|Matplotlib currently does not support"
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


def figure(draw: Callable[[Any], object], height: float, alternative: str, caption: str) -> Html:
    """Return the figure that `draw` puts on some axes, with its text alternative and caption."""
    new_figure = require("matplotlib.figure", "plot", "A report").Figure
    buffer = io.StringIO()
    with _own_style(caption), ignoring(_ABOUT_FONTS, __name__):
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
