"""The package's plots as inline SVG, small enough to read on a phone."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

from capturerecap.extras import require
from capturerecap.reporting.markup import Html, element

# In inches. At a phone's width the text is then still about 9 pixels high.
_WIDTH = 5.2
# Text stays text, which the browser sets in its own fonts.
_SETTINGS = {"svg.fonttype": "none", "text.usetex": False, "font.size": 10}


def require_matplotlib() -> Any:
    """Return matplotlib, or say how to install it."""
    return require("matplotlib", "plot", "A report")


def figure(draw: Callable[[Any], object], height: float, alternative: str, caption: str) -> Html:
    """Return the figure that `draw` puts on some axes, with its text alternative and caption."""
    matplotlib, buffer = require_matplotlib(), io.StringIO()
    new_figure = require("matplotlib.figure", "plot", "A report").Figure
    # The salt makes the identifiers repeatable, and different in each figure of a page.
    with matplotlib.rc_context(_SETTINGS | {"svg.hashsalt": caption}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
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
