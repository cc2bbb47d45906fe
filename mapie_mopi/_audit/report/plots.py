"""Draw an audit. Matplotlib is optional, so it is imported on first use."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from ..._data.containers import listing
from ..statistics.tables import Tables
from ..statistics.verdicts import FAIL
from .views import Run, grouping_name, label_text, most_suspect, percent, runs, shorten, size_word

DRAWN_GROUPS = 30
# Labels come from the user's data, where "$" is a currency and not the start of a formula.
_LITERAL = {"parse_math": False, "usetex": False}
_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7f5539", "#555555"]
_MARKERS = "osD^v"
_BESIDE = {"textcoords": "offset points", "va": "center", "fontsize": "x-small"}
# The share of the axis that is added on the right, for the verdict beside the last interval.
_ROOM_FOR_WORDS = 0.1
_OF_COVERAGE = ("Coverage", "Coverage, with joint 95% intervals")
_TITLES = {
    "coverage": _OF_COVERAGE,
    "class": _OF_COVERAGE,
    "size": ("Set size", "Mean {size}, with 95% intervals"),
    "review": ("Review rate", "Share of sets that settle nothing, with 95% intervals"),
}
_RED = "#c1121f"
_RING = {"marker": "o", "ms": 12, "mfc": "none", "mec": _RED, "mew": 1.5, "ls": "none"}


def choose_table(audit: Tables, kind: str, column: Any) -> pd.DataFrame:
    """Return the table that `plot(kind, column=column)` draws."""
    if kind not in ("coverage", "size", "review", "class", "local"):
        raise ValueError(
            f"kind is {kind!r}. Pass 'coverage', 'size', 'review', 'class' or 'local'."
        )
    if kind == "review" and "review_rate" not in audit.by_group:
        raise ValueError("kind='review' needs label sets, or an audit with review_above.")
    if kind == "class":
        if column is not None or not len(audit.by_class):
            raise ValueError("kind='class' needs label sets, and no column. Use kind='coverage'.")
        return audit.by_class
    if kind != "local" and column is None:
        return audit.by_group
    tables = audit.local_coverage if kind == "local" else audit.by_column
    if column is None and len(tables) == 1:
        return next(iter(tables.values()))
    if column in tables:
        return tables[column]
    if tables:
        raise ValueError(f"column is {column!r}. For kind={kind!r}, pass one of {listing(tables)}.")
    if kind == "local":
        raise ValueError("kind='local' needs a continuous column in Z. Use kind='coverage'.")
    raise ValueError("column is given, but fractional groups share one table. Leave column out.")


def figure_size(audit: Tables, table: pd.DataFrame, kind: str) -> tuple[float, float]:
    """Return a size in inches that leaves room for every group and for the legend."""
    n_runs = len(runs(audit))
    if kind == "local":
        return 9.0, max(3.8, 1.2 + 0.35 * n_runs)
    n_groups = min(len(table) // n_runs, DRAWN_GROUPS)
    return 9.0, 1.3 + max(n_groups * max(0.36, 0.1 + 0.17 * n_runs), 0.8 + 0.25 * n_runs)


def draw(ax: Any, audit: Tables, table: pd.DataFrame, kind: str) -> None:
    """Draw one of the audit's tables on `ax`."""
    all_runs = runs(audit)
    parts = [run.rows(table) for run in all_runs]
    name = shorten(grouping_name(parts[0]), 40)
    if kind == "local":
        handles = [_curve(ax, part, j) for j, part in enumerate(parts)]
        ax.set_title("Local coverage")
        in_days = isinstance(parts[0].index, pd.TimedeltaIndex)
        ax.set_xlabel(f"{name}, in days" if in_days else name, **_LITERAL)
        ax.set_ylabel("Coverage, with 95% band")
    else:
        handles, note = _groups(ax, parts, kind)
        title, measure = _TITLES[kind]
        ax.set_xlabel(measure.format(size=size_word(audit)))
        ax.set_title(f"{title} by {name}{note}", **_LITERAL)
    entries = [(handle, run.name) for handle, run in zip(handles, all_runs) if run.key]
    if kind not in ("size", "review"):
        entries.append(_targets(ax, all_runs, vertical=kind != "local"))
    if kind != "size":
        (ax.yaxis if kind == "local" else ax.xaxis).set_major_formatter(lambda x, _: percent(x))
    if kind in ("coverage", "class"):
        entries.append(_floors(ax, all_runs))
    ax.spines[["top", "right"]].set_visible(False)
    _legend(ax, entries)


def _colour(j: int) -> str:
    return _COLOURS[j % len(_COLOURS)]


def _curve(ax: Any, part: pd.DataFrame, j: int) -> Any:
    z = part.index.to_numpy()
    if z.dtype.kind == "m":
        z = z / np.timedelta64(1, "D")
    ax.fill_between(z, part["ci_low"], part["ci_high"], color=_colour(j), alpha=0.15, lw=0)
    return ax.plot(z, part["coverage"], color=_colour(j), marker="o" if len(z) < 10 else None)[0]


def _groups(ax: Any, parts: list[pd.DataFrame], kind: str) -> tuple[list[Any], str]:
    """Draw one row per group. Return each run's artist, and a note of any groups left out."""
    n_groups = len(parts[0])
    kept = most_suspect(parts, DRAWN_GROUPS)
    parts = [part.iloc[kept] for part in parts]
    rows = np.arange(len(kept))
    step = 0.7 / len(parts)
    handles = []
    for j, part in enumerate(parts):
        y = rows + (j - (len(parts) - 1) / 2) * step
        if kind == "size":
            handles.append(_bars(ax, part, y, j, step))
        elif kind == "review":
            handles.append(_review_bars(ax, part, y, j, step))
        else:
            handles.append(_dots(ax, part, y, j))
    for row in rows[1::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.5", alpha=0.08, lw=0, zorder=0)
    labels = [_wrap(f"{label_text(group)} (n={n:,.0f})", 36) for group, n in parts[0]["n"].items()]
    ax.set_yticks(rows, labels, fontsize="small", **_LITERAL)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if kind in ("size", "review"):
        ax.set_xlim(left=0)
    note = f"\nthe {len(kept)} most suspect of {n_groups:,} groups" if n_groups > len(kept) else ""
    return handles, note


def _dots(ax: Any, part: pd.DataFrame, y: Any, j: int) -> Any:
    coverage = part["coverage"].to_numpy()
    fails = (part["verdict"] == FAIL).to_numpy()
    ax.hlines(y, part["joint_low"], part["joint_high"], color=_colour(j))
    ax.plot(coverage[fails], y[fails], **_RING)
    # In words too, so that the verdicts survive a printer without colour.
    for row, end, verdict in zip(y, part["joint_high"], part["verdict"]):
        style = {"color": _RED, "weight": "bold"} if verdict == FAIL else {"color": "0.4"}
        ax.annotate(verdict, (end, row), (8, 0), **_BESIDE, **style)
    return ax.plot(coverage, y, _MARKERS[j % len(_MARKERS)], color=_colour(j), ms=5)[0]


def _bars(ax: Any, part: pd.DataFrame, y: Any, j: int, height: float) -> Any:
    size = part["mean_size"].to_numpy()
    infinite = np.isinf(size)
    for row, count in zip(y[infinite], part["n_infinite"][infinite]):
        text = f" infinite ({count:,} unbounded)"
        ax.text(0, row, text, color=_colour(j), va="center", fontsize="small")
    if "size_high" in part:
        known = np.isfinite(part["size_high"].to_numpy())
        # The interval of a tiny group would otherwise set the scale for all the bars.
        high = part["size_high"].clip(upper=2 * size[~infinite].max(initial=0))
        ax.hlines(y[known], part["size_low"][known], high[known], color="0.15", lw=1, zorder=3)
    return ax.barh(y, np.where(infinite, 0, size), height, color=_colour(j))


def _review_bars(ax: Any, part: pd.DataFrame, y: Any, j: int, height: float) -> Any:
    ax.hlines(y, part["review_rate_low"], part["review_rate_high"], color="0.15", lw=1, zorder=3)
    return ax.barh(y, part["review_rate"], height, color=_colour(j))


def _targets(ax: Any, all_runs: list[Run], vertical: bool) -> tuple[Any, str]:
    levels = sorted({run.level for run in all_runs})
    rule = ax.axvline if vertical else ax.axhline
    lines = [rule(level, color="0.3", ls="--", lw=1, zorder=1) for level in levels]
    return lines[0], "level " + ", ".join(map(percent, levels))


def _floors(ax: Any, all_runs: list[Run]) -> tuple[Any, str]:
    """Mark the lowest coverage accepted; for a single level, by shading all that is below it."""
    floors = sorted({run.floor for run in all_runs})
    handle = [ax.axvline(floor, color=_RED, ls=":", lw=1, zorder=1) for floor in floors][-1]
    left, right = ax.get_xlim()
    if len(floors) == 1:
        handle = ax.axvspan(left, floors[0], color=_RED, alpha=0.07, lw=0, zorder=0)
    ticks = ax.get_xticks()
    ax.set_xticks(ticks[(ticks >= 0) & (ticks <= 1 + 1e-9)])
    ax.set_xlim(left, right + _ROOM_FOR_WORDS * (right - left))
    return handle, "fails below " + ", ".join(map(percent, floors))


def _legend(ax: Any, entries: list[tuple[Any, str]]) -> None:
    if not entries:
        return
    handles, labels = zip(*entries)
    # The labels are set afterwards, because matplotlib hides those that start with "_".
    legend = ax.legend(
        handles,
        ["label"] * len(labels),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
    )
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=_wrap(label, 22), **_LITERAL)


def _wrap(text: str, width: int) -> str:
    """Fit text on two lines, keeping both its ends."""
    lines = textwrap.wrap(text, width)
    if len(lines) > 2:
        lines = [text[:width], "..." + text[3 - width :]]
    return "\n".join(lines)
