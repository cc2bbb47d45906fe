"""Charts of evenness against size, with a labelled point for each method."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks.methods import Method, mopi

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's vermilion and blue, darkened for text. Rivals lie on top: we never hide one.
_DEFAULT = {"color": "#B84A00", "marker": "*", "markersize": 16, "zorder": 3}
_VARIANT = {"color": "#B84A00", "markersize": 7, "zorder": 4, "markerfacecolor": "white"}
_RIVAL = {"color": "#00609C", "markersize": 7.5, "zorder": 5, "mec": "white", "mew": 0.6}
_MARKERS = "os^vDPX<>pdh"

Styles = Mapping[str, dict[str, Any]]

# In inches. Labels stand beside the axes, on lines of their own, so that none can overlap.
_WIDTH = 10.0
_HEIGHT = 3.7
_LINE = 0.2
_LEFT = 0.75
_BOTTOM = 0.6
_TOP = 0.35
_LABEL_X = 1.05  # in widths of the axes


@dataclass(frozen=True)
class Point:
    """A method's size and error, each as a mean and its standard error."""

    method: Method
    size: tuple[float, float]
    error: tuple[float, float]


@dataclass(frozen=True)
class Panel:
    title: str
    size_label: str
    error_label: str
    points: Sequence[Point]
    logarithmic: bool = False


def _styles(panels: Sequence[Panel]) -> Styles:
    """Give each method a marker of its own, the same in every panel."""
    ours = cycle(_MARKERS)
    theirs = cycle(_MARKERS)
    styles = {mopi.DEFAULT.name: _DEFAULT}
    for method in (point.method for panel in panels for point in panel.points):
        if method.name not in styles:
            style, markers = (_VARIANT, ours) if method.is_ours else (_RIVAL, theirs)
            styles[method.name] = style | {"marker": next(markers)}
    return styles


def _label(axes: "Axes", points: Sequence[Point], styles: Styles) -> None:
    """Give each label a line of the margin. The shortest leaders in all never cross."""
    n_lines = max(len(points), int(axes.bbox.height / axes.figure.dpi / _LINE))
    places = np.column_stack([np.full(n_lines, _LABEL_X), (np.arange(n_lines) + 0.5) / n_lines])
    means = [(point.size[0], point.error[0]) for point in points]
    lengths = cdist(axes.transData.transform(means), axes.transAxes.transform(places))
    for point, mean, place in zip(points, means, places[linear_sum_assignment(lengths)[1]]):
        style = styles[point.method.name]
        leader = {"arrowstyle": "-", "color": "0.72", "linewidth": 0.6, "linestyle": (0, (4, 2))}
        axes.annotate("", mean, place, textcoords="axes fraction", arrowprops=leader, zorder=1)
        key = style | {"markersize": min(style["markersize"], 11)}
        axes.plot(*place, transform=axes.transAxes, clip_on=False, **key)
        axes.annotate(
            point.method.label.replace("*", "").replace("`", ""),
            place,
            (8, 0),
            xycoords="axes fraction",
            textcoords="offset points",
            verticalalignment="center",
            color=style["color"],
            fontweight="bold" if style is _DEFAULT else "normal",
        )


def _plot(axes: "Axes", panel: Panel, styles: Styles) -> None:
    for point in panel.points:
        (x, dx), (y, dy) = np.nan_to_num([point.size, point.error])
        axes.errorbar(x, y, dy, dx, elinewidth=1.1, **styles[point.method.name])
    axes.margins(0.08)
    axes.locator_params(nbins=5)
    if panel.logarithmic:
        axes.set_yscale("log", subs=[])
        axes.yaxis.get_major_locator().set_params(subs=(1, 1.5, 2, 3, 5, 7))
        axes.yaxis.set_major_formatter("{x:g}")
    else:
        axes.set_ylim(min(0, axes.dataLim.y0), 1.08 * axes.dataLim.y1)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the leaders need final limits
    axes.set(xlabel=panel.size_label, ylabel=panel.error_label)
    axes.set_title(panel.title, loc="left", fontsize=11, fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    _label(axes, panel.points, styles)


def draw(panels: Sequence[Panel]) -> "Figure":
    """Draw one panel across the figure, or several in two columns."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    n_columns = min(len(panels), 2)
    n_rows = (len(panels) + 1) // 2
    width = _WIDTH / n_columns
    margin = 2.8 if n_columns == 1 else 1.85
    figure = Figure((_WIDTH, n_rows * _HEIGHT), dpi=130, facecolor="white")
    FigureCanvasAgg(figure)
    styles = _styles(panels)
    for index, panel in enumerate(panels):
        row, column = divmod(index, n_columns)
        corner = [column * width + _LEFT, (n_rows - 1 - row) * _HEIGHT + _BOTTOM]
        box = np.array([corner, [width - _LEFT - margin, _HEIGHT - _BOTTOM - _TOP]])
        _plot(figure.add_axes(tuple((box / figure.get_size_inches()).ravel())), panel, styles)
    return figure


def png(figure: "Figure") -> bytes:
    """Return the figure with a palette, which makes the file a third of the size."""
    from PIL import Image

    figure.canvas.draw()
    image = Image.fromarray(np.asarray(figure.canvas.buffer_rgba()))
    file = io.BytesIO()
    image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(file, "png", optimize=True)
    return file.getvalue()
