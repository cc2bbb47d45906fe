"""A monitor's past, as sums over a bounded number of periods, and its plot."""

from dataclasses import replace
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from .._persistence import record
from .._plotting import COLOURS, legend_of
from .._typing import Array

_MOST_PERIODS = 256
_LEAST_EVIDENCE = -8  # a power of ten, below which the plot shows no detail
_MOST_EVIDENCE = 3


@record("monitor_period")
class Period:
    """Sums over some batches, and the log evidence after the last, for the groups known by then."""

    n_batches: int
    units: Array
    misses: Array
    log_evidence: Array

    def followed_by(self, later: "Period") -> "Period":
        n_groups = len(later.units)
        return Period(
            self.n_batches + later.n_batches,
            _padded(self.units, n_groups, 0) + later.units,
            _padded(self.misses, n_groups, 0) + later.misses,
            later.log_evidence,
        )


@record("monitor_history")
class History:
    """Periods of `span` batches each, of which the last may not be full yet."""

    periods: tuple[Period, ...] = ()
    span: int = 1

    def with_batch(self, batch: Period) -> Self:
        periods = self.periods
        if periods and periods[-1].n_batches < self.span:
            return replace(self, periods=(*periods[:-1], periods[-1].followed_by(batch)))
        if len(periods) < _MOST_PERIODS:
            return replace(self, periods=(*periods, batch))
        pairs = map(Period.followed_by, periods[::2], periods[1::2])
        return replace(self, periods=(*pairs, batch), span=2 * self.span)

    def draw(
        self, axes: Any, groups: list[int], index: pd.Index, alarms: dict[int, int], lowest: float
    ) -> None:
        """Draw some groups' coverage, and their evidence if there is a second axes.

        `alarms` maps groups to batches.
        """
        coverage_ax = axes[0]
        n_groups = len(index)
        ends = np.cumsum([period.n_batches for period in self.periods])
        units = np.array([_padded(period.units, n_groups, 0) for period in self.periods])
        misses = np.array([_padded(period.misses, n_groups, 0) for period in self.periods])
        coverage = 1 - np.divide(misses, units, out=np.full(units.shape, np.nan), where=units > 0)
        logs = np.array([_padded(period.log_evidence, n_groups, np.nan) for period in self.periods])
        evidence = 10 ** (logs / np.log(10)).clip(_LEAST_EVIDENCE, _MOST_EVIDENCE)

        lines = []
        for group, colour in zip(groups, COLOURS):
            lines += coverage_ax.plot(ends, coverage[:, group], ".-", color=colour, lw=1, ms=3)
            if group in alarms:
                for ax in axes:
                    ax.axvline(alarms[group], color=colour, ls=":")
        labels = [
            f"{index[group]} (alarm in batch {alarms[group]})" if group in alarms else index[group]
            for group in groups
        ]
        lines.append(coverage_ax.axhline(lowest, color="0.3", ls="--", lw=1))
        legend_of(coverage_ax, lines, chain(labels, ["lowest accepted"]), fontsize="small", ncols=2)
        period = "batch" if self.span == 1 else f"{self.span} batches"
        coverage_ax.set(ylabel=f"Coverage per {period}")
        if len(axes) > 1:
            for group, colour in zip(groups, COLOURS):
                axes[1].plot(ends, evidence[:, group], ".-", color=colour, lw=1, ms=3)
            axes[1].axhline(1, color="0.3", ls="--", lw=1)
            axes[1].set(yscale="log", ylabel="Evidence (alarm at 1)")
        axes[-1].set_xlabel("Batch")
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
            ax.locator_params(axis="x", integer=True)


def _padded(values: Array, length: int, fill: float) -> Array:
    return np.concatenate([values, np.full(length - len(values), fill)])
