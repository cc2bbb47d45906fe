"""The points of a trade-off curve, and their plot."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._audit.reading.groupings import Grouping
from .._audit.reading.outcomes import Outcome
from .._audit.report.notebook import displayed_as_figure
from .._audit.report.views import percent
from .._audit.statistics.sampling import Design
from .._audit.statistics.sizes import size_ratio
from .._data.arguments import require
from .._typing import Array
from .measures import imbalance, mean, worst_coverage

# Parts of the rows that the jackknife leaves out in turn. With 20, a standard error is itself
# within about a sixth, and costs little beside the fits.
N_BLOCKS = 20
# About the width and height of a label, as shares of the axes. Closer points share one label.
LABEL_SIZE = (0.1, 0.04)


@dataclass(eq=False, repr=False)
class TradeoffCurve:
    """What `tradeoff_curve` returns."""

    points: pd.DataFrame

    def plot(self, *, ax: Any = None) -> Self:
        """Draw size against imbalance, with one standard error. Sets `ax_` and `figure_`."""
        if ax is None:
            pyplot = require("matplotlib.pyplot", "plot", "Plotting")
            _, ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")
        several = self.points.index.nlevels > 1
        for level, points in (
            self.points.groupby(level=0, sort=False) if several else [(0, self.points)]
        ):
            errors = {
                "xerr": points["imbalance_se"],
                "yerr": points["size_ratio_se"],
                "elinewidth": 0.6,
            }
            label = f"level {percent(level)}" if several else None
            ax.errorbar(points["imbalance"], points["size_ratio"], fmt="o-", label=label, **errors)
        ax.axhline(1, color="0.3", ls="--", lw=1, zorder=1)
        ax.margins(0.15)
        ax.set_xlim(left=0)
        ax.set_title("What even coverage costs")
        ax.set_xlabel("Imbalance in coverage (0 is parity)")
        ax.set_ylabel("Mean set size, over plain's")
        ax.spines[["top", "right"]].set_visible(False)
        _name_points(ax, self.points)
        if several:
            ax.legend(frameon=False)
        self.ax_ = ax
        self.figure_ = ax.figure
        return displayed_as_figure(self, ax.figure)

    def __repr__(self) -> str:
        return self.points.drop(columns="params").to_string(float_format="{:.4g}".format)

    def __getstate__(self) -> dict[str, Any]:
        return {"points": self.points}


def curve_of(
    outcomes: dict[str, list[Outcome]],
    settings: dict[str, dict[str, Any]],
    groupings: list[Grouping],
    design: Design,
) -> TradeoffCurve:
    """Measure each setting's outcome at each level. The first setting is the plain one."""
    blocks = design.units % N_BLOCKS
    subsets = [np.flatnonzero(blocks != block) for block in np.unique(blocks)]
    if len(subsets) < 2:
        raise ValueError("cv holds out a single row or group, which shows nothing. Hold out more.")
    parts = [
        (rows, [grouping.take(rows) for grouping in groupings], design.take(rows))
        for rows in subsets
    ]
    records = {}
    for of_level in zip(*outcomes.values()):
        for name, outcome in zip(outcomes, of_level):
            ratio, uneven = _coordinates(outcome, of_level[0], groupings, design)
            replicates = [
                _coordinates(outcome.take(rows), of_level[0].take(rows), groups, part)
                for rows, groups, part in parts
            ]
            ratio_se, uneven_se = np.sqrt((len(parts) - 1) * np.var(replicates, axis=0))
            records[outcome.level, name] = {
                "coverage": mean(outcome.covered, design),
                "mean_size": mean(outcome.size, design),
                "size_ratio": ratio,
                "size_ratio_se": ratio_se,
                "imbalance": uneven,
                "imbalance_se": uneven_se,
                "worst_coverage": worst_coverage(outcome, groupings, design),
                "params": settings[name],
            }
    index = pd.MultiIndex.from_tuples(records, names=["confidence_level", "setting"])
    points = pd.DataFrame(list(records.values()), index=index)
    return TradeoffCurve(points if len(points) > len(outcomes) else points.droplevel(0))


def _coordinates(
    outcome: Outcome, plain: Outcome, groupings: list[Grouping], design: Design
) -> tuple[float, float]:
    size, base = (np.array(mean(run.size, design)) for run in (outcome, plain))
    return float(size_ratio(size, base)), imbalance(outcome, groupings, design)


def _name_points(ax: Any, points: pd.DataFrame) -> None:
    places: Array = points[["imbalance", "size_ratio"]].to_numpy()
    reach = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) * LABEL_SIZE
    names: dict[int, list[str]] = {}
    for j, name in enumerate(points.index.get_level_values("setting")):
        near = (k for k in names if (np.abs(places[k] - places[j]) < reach).all())
        names.setdefault(next(near, j), []).append(name)
    for j, nearby in names.items():
        text = ", ".join(dict.fromkeys(nearby))
        ax.annotate(text, places[j], (6, 6), textcoords="offset points", fontsize="small")
