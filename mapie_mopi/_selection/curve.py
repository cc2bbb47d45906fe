"""The points of a trade-off curve, and their plot."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._audit.reading.groupings import Grouping
from .._audit.reading.outcomes import REVIEW_RATE, Outcome
from .._audit.report.notebook import displayed_as_figure
from .._audit.report.views import percent
from .._audit.statistics.sampling import Design
from .._audit.statistics.sizes import size_ratio
from .._data.arguments import check_choice, require
from .._typing import Array
from .measures import imbalance, mean, review_gap, size_parity, worst_coverage

# Parts of the rows that the jackknife leaves out in turn. With 20, a standard error is itself
# within about a sixth, and costs little beside the fits.
N_BLOCKS = 20
# About the width and height of a label, as shares of the axes. Closer points share one label.
LABEL_SIZE = (0.1, 0.04)
_COSTS = {
    "size_ratio": "Mean set size, over plain's",
    "size_parity": "Size parity between groups (1 is parity)",
    "review_rate": "Share of sets that need review",
    "review_gap": "Gap between the groups' review rates",
}


@dataclass(eq=False, repr=False)
class TradeoffCurve:
    """What `tradeoff_curve` returns."""

    points: pd.DataFrame

    def plot(self, *, ax: Any = None, cost: str = "size_ratio") -> Self:
        """Draw a cost against imbalance, with one standard error. Sets `ax_` and `figure_`.

        `cost` is "size_ratio", "size_parity", "review_rate" or "review_gap".
        """
        check_choice(cost, "cost", tuple(_COSTS))
        if cost not in self.points:
            raise ValueError(
                f"cost is {cost!r}, which this curve did not measure. For intervals and regions, "
                "give tradeoff_curve review_above."
            )
        if ax is None:
            pyplot = require("matplotlib.pyplot", "plot", "Plotting")
            _, ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")
        several = self.points.index.nlevels > 1
        by_level = self.points.groupby(level=0, sort=False) if several else [(0, self.points)]
        for level, points in by_level:
            ax.errorbar(
                points["imbalance"],
                points[cost],
                xerr=points["imbalance_se"],
                yerr=points[f"{cost}_se"],
                elinewidth=0.6,
                fmt="o-",
                label=f"level {percent(level)}" if several else None,
            )
        ax.axhline(1 if cost.startswith("size") else 0, color="0.3", ls="--", lw=1, zorder=1)
        ax.margins(0.15)
        ax.set_xlim(left=0)
        ax.set_title("What even coverage costs")
        ax.set_xlabel("Imbalance in coverage (0 is parity)")
        ax.set_ylabel(_COSTS[cost])
        ax.spines[["top", "right"]].set_visible(False)
        _name_points(ax, self.points, cost)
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
    seed: int,
) -> TradeoffCurve:
    """Measure each setting's outcome at each level. The first setting is the plain one."""
    # Drawn, since rows that were laid out in a cycle would make blocks that are not alike.
    blocks = np.random.default_rng(seed).permutation(design.n_units)[design.units] % N_BLOCKS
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
            figures = _figures(outcome, of_level[0], groupings, design)
            replicates = pd.DataFrame(
                _figures(outcome.take(rows), of_level[0].take(rows), groups, part)
                for rows, groups, part in parts
            )
            errors = np.sqrt((len(parts) - 1) * replicates.var(ddof=0, skipna=False))
            record = {
                "coverage": mean(outcome.covered, design),
                "mean_size": mean(outcome.size, design),
            }
            for figure, value in figures.items():
                record |= {figure: value, f"{figure}_se": errors[figure]}
                if figure == "imbalance":
                    record["worst_coverage"] = worst_coverage(outcome, groupings, design)
            records[outcome.level, name] = record | {"params": settings[name]}
    index = pd.MultiIndex.from_tuples(records, names=["confidence_level", "setting"])
    points = pd.DataFrame(list(records.values()), index=index)
    return TradeoffCurve(points if len(points) > len(outcomes) else points.droplevel(0))


def _figures(
    outcome: Outcome, plain: Outcome, groupings: list[Grouping], design: Design
) -> dict[str, float]:
    """Return the figures that get a standard error."""
    size, plain_size = (np.array(mean(run.size, design)) for run in (outcome, plain))
    figures = {
        "size_ratio": float(size_ratio(size, plain_size)),
        "imbalance": imbalance(outcome, groupings, design),
        "size_parity": size_parity(outcome, groupings, design),
    }
    if REVIEW_RATE in outcome.extras:
        figures[REVIEW_RATE] = mean(outcome.extras[REVIEW_RATE], design)
        figures["review_gap"] = review_gap(outcome, groupings, design)
    return figures


def _name_points(ax: Any, points: pd.DataFrame, cost: str) -> None:
    places: Array = points[["imbalance", cost]].to_numpy()
    reach = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) * LABEL_SIZE
    names: dict[int, list[str]] = {}
    for j, name in enumerate(points.index.get_level_values("setting")):
        near = (k for k in names if (np.abs(places[k] - places[j]) < reach).all())
        names.setdefault(next(near, j), []).append(name)
    for j, nearby in names.items():
        text = ", ".join(dict.fromkeys(nearby))
        ax.annotate(text, places[j], (6, 6), textcoords="offset points", fontsize="small")
