"""Charts as inline SVG, which look the same whatever style the user draws in."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from ..._data.arguments import require
from ..statistics.tables import Tables
from .plots import draw, figure_size

# Matplotlib reads its style from settings that all threads share, so they take turns to draw.
DRAWING = threading.RLock()
# Text stays text, and the ids in the file are the same every time.
_SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "mapie-mopi"}
_PURPOSE = "The audit's page"


def chart_svg(audit: Tables, table: pd.DataFrame, kind: str) -> str:
    """Return an `svg` element, in which matplotlib has escaped all text."""
    buffer = io.StringIO()
    # Without pyplot, no window opens and no figure is left behind.
    figures = require("matplotlib.figure", "plot", _PURPOSE)
    with _page_style():
        figure = figures.Figure(figure_size(audit, table, kind), layout="constrained")
        draw(figure.subplots(), audit, table, kind)
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(buffer, format="svg", metadata=metadata)
    document = buffer.getvalue()
    return document[document.index("<svg") :]


@contextmanager
def _page_style() -> Iterator[None]:
    style = require("matplotlib.style", "plot", _PURPOSE)
    with DRAWING, style.context(["default", _SVG_SETTINGS]), warnings.catch_warnings():
        # The browser draws the text with its fonts, so matplotlib's need not have the glyphs.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
