"""The three pictures of contributions to set size: by column, by group and for one row."""

from typing import Any

import numpy as np
import pandas as pd

from .._plotting import COLOURS, label_text, legend_of

_MOST_COLUMNS = 12
_MARKERS = "osD^vPX"
_SMALLER = "#0072b2"
_LARGER = "#d55e00"


def mean_magnitude(by_row: pd.DataFrame) -> pd.Series:
    """Return how far each column moves a set on average, the furthest first."""
    return by_row.abs().mean().sort_values(ascending=False, kind="stable")


def draw_columns(ax: Any, by_row: pd.DataFrame, size_word: str) -> None:
    magnitudes = mean_magnitude(by_row).head(_MOST_COLUMNS)
    ax.barh(range(len(magnitudes)), magnitudes.replace(np.inf, 0), color=_SMALLER)
    _label_rows(ax, _column_labels(magnitudes.index), np.isinf(magnitudes))
    ax.set_title(f"What moves the {size_word}")
    ax.set_xlabel("Mean magnitude of the contribution")


def draw_groups(ax: Any, by_group: pd.DataFrame, group_rows: Any, size_word: str) -> None:
    """Draw the largest groups, in the columns where they lie furthest apart."""
    largest = np.sort(np.argsort(-group_rows.to_numpy(), kind="stable")[: len(COLOURS)])
    means = by_group.to_numpy()[largest]
    has_infinite = np.isinf(means).any(axis=0)
    gaps = np.where(has_infinite, np.inf, np.ptp(np.nan_to_num(means, posinf=0), axis=0))
    order = np.argsort(-gaps, kind="stable")[:_MOST_COLUMNS]
    means = np.ma.masked_invalid(means[:, order])
    places = np.arange(len(order))
    ax.axvline(0, color="0.3", lw=1)
    ax.hlines(places, means.min(axis=0), means.max(axis=0), color="0.8")
    dots = [
        ax.plot(values, places, marker, color=colour)[0]
        for values, marker, colour in zip(means, _MARKERS, COLOURS)
    ]
    title = " & ".join(map(str, by_group.index.names))
    if len(largest) < len(by_group):
        title += f" (largest {len(largest)} of {len(by_group)})"
    legend_of(ax, dots, by_group.index[largest], title=title)
    _label_rows(ax, _column_labels(by_group.columns[order]), has_infinite[order])
    ax.set_title(f"What parts the groups' {size_word}")
    ax.set_xlabel("Mean contribution")


def draw_row(ax: Any, contributions: pd.Series, baseline: float, size_word: str) -> None:
    """Draw a waterfall from the baseline to the row's size."""
    values = contributions.to_numpy()
    order = np.argsort(-np.abs(values), kind="stable")
    steps = values[order[:_MOST_COLUMNS]]
    labels = _column_labels(contributions.index[order[:_MOST_COLUMNS]])
    if len(order) > _MOST_COLUMNS:
        steps = np.append(steps, values[order[_MOST_COLUMNS:]].sum())
        labels.append(f"{len(order) - _MOST_COLUMNS} more")
    lengths = np.where(np.isinf(steps), 0, steps)
    starts = baseline + lengths.cumsum() - lengths
    colours = np.where(lengths > 0, _LARGER, _SMALLER)
    bars = ax.barh(range(len(steps)), lengths, left=starts, color=colours)
    ax.bar_label(bars, [f"{step:+.3g}" for step in steps], padding=3, fontsize="small")
    ax.axvline(baseline, color="0.3", ls="--", lw=1)
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    _label_rows(ax, labels, np.isinf(steps))
    ax.set_title(f"From the baseline of {baseline:.3g} to {baseline + values.sum():.3g}")
    ax.set_xlabel(size_word.capitalize())


def _label_rows(ax: Any, labels: list[str], is_infinite: Any) -> None:
    texts = [
        f"{label} (infinite)" if infinite else label for label, infinite in zip(labels, is_infinite)
    ]
    ax.set_yticks(range(len(texts)), texts, parse_math=False)
    ax.set_ylim(len(texts) - 0.5, -0.5)
    ax.spines[["top", "right"]].set_visible(False)


def _column_labels(names: pd.Index) -> list[str]:
    if pd.api.types.is_integer_dtype(names):
        return [f"column {name}" for name in names]
    return [label_text(name) for name in names]
