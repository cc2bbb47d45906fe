"""The public `CoverageMonitor`."""

import threading
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.arguments import check_number, require
from .._data.arrays import read_labels, read_levels
from .._data.containers import n_rows
from .._data.rows import read_rows
from .._persistence import Persistent, record
from .._plotting import COLOURS
from .._typing import Array
from .history import History, Period
from .roster import Roster
from .served import ServedForm
from .wagers import Observed, Wagers

# Two updates at once would both start from the old state, and one batch would be lost.
_UPDATE_LOCK = threading.RLock()
_LARGEST_LOG = 700  # evidence beyond this would overflow


@record("monitor_alarm")
class Alarm:
    """A group, the `batch` that raised its alarm, and its sums from the batch `since` to that."""

    group: int
    batch: int
    since: int
    units: float
    misses: float


@record("monitor_state")
class State:
    """All that a monitor has learned. An update replaces it whole, or not at all."""

    form: ServedForm
    wagers: Wagers
    history: History
    roster: Roster | None = None
    alarms: tuple[Alarm, ...] = ()
    n_batches: int = 0


class CoverageMonitor(Persistent):
    """Watch the coverage of each group in a stream, and raise an alarm when one falls short.

    Look at it as often as you like. While every row is covered with a chance of at least
    `confidence_level - tolerance`, given its group and the earlier batches, the chance of ever
    raising an alarm is at most `false_alarm`. The rows of a batch must be independent, or else
    name their `groups=`. It holds sums only, and does not grow with time.

    Parameters
    ----------
    confidence_level : float, default=0.9
        The level that the sets were built for.
    tolerance : float, default=0.02
        How far below the level a group's coverage may lie.
    false_alarm : float, default=0.05
        The chance of any false alarm, over all groups and all time.
    classes : array-like, default=None
        For label sets given as flags, the label of each column, such as `model.classes_`. None
        takes them from the first batch, which must then hold every label.

    Examples
    --------
    >>> import numpy as np
    >>> from mapie_mopi import CoverageMonitor
    >>> y = np.r_[np.zeros(60), np.ones(40), np.zeros(100)]
    >>> sets = np.tile([-0.5, 0.5], (200, 1))
    >>> monitor = CoverageMonitor().update(y, sets, ["north"] * 100 + ["south"] * 100)
    >>> monitor.alarms["coverage"].to_dict()
    {'north': 0.6}
    """

    def __init__(
        self,
        confidence_level: float = 0.9,
        tolerance: float = 0.02,
        false_alarm: float = 0.05,
        classes: Any = None,
    ) -> None:
        levels = read_levels(confidence_level)
        if len(levels) > 1:
            raise ValueError(
                f"confidence_level has {len(levels)} levels, but a monitor watches one. Make a "
                "monitor for each, and give it that level's sets, such as sets[:, :, 0]."
            )
        check_number(tolerance, "tolerance", zero=True)
        if tolerance >= levels[0]:
            raise ValueError(
                f"tolerance is {tolerance}, so at level {levels[0]} no coverage would be too low. "
                "It is a share: pass 0.02 for two points."
            )
        check_number(false_alarm, "false_alarm")
        if false_alarm >= 1:
            raise ValueError(f"false_alarm must be a chance below 1, not {false_alarm!r}.")
        self._level = float(levels[0])
        self._tolerance = float(tolerance)
        self._false_alarm = float(false_alarm)
        form = ServedForm(None if classes is None else read_labels(classes, "classes").tolist())
        self._state = State(form, Wagers.opened(np.zeros(0)), History())

    # These cannot be set, since evidence gathered under one value says nothing under another.
    @property
    def confidence_level(self) -> float:
        """The level that the sets were built for."""
        return self._level

    @property
    def tolerance(self) -> float:
        """How far below the level a group's coverage may lie."""
        return self._tolerance

    @property
    def false_alarm(self) -> float:
        """The chance of any false alarm, over all groups and all time."""
        return self._false_alarm

    @property
    def n_batches(self) -> int:
        """The number of batches taken. The first is batch 1."""
        return self._state.n_batches

    def update(self, y: Any, sets: Any, Z: Any = None, groups: Any = None) -> Self:
        """Take a batch of outcomes, of any size. A batch that is refused changes nothing.

        Parameters
        ----------
        y : array-like of shape (n,), or (n, d) for regions
            The outcomes.
        sets : intervals, label sets or regions for these n rows
            What was served, by any tool, in any form that `audit_coverage` takes for one level.
        Z : array-like, data frame or dict of n rows, default=None
            Each row's group, as labels or whole numbers. New groups may appear in any batch. Of
            several columns, each label is watched, and each combination. None watches all rows.
        groups : array-like of shape (n,), default=None
            The person or site of each row, if rows repeat. Each then counts once in a group, and
            must have all its rows in one batch.

        Returns
        -------
        self
        """
        with _UPDATE_LOCK:
            self._state = self._after(self._state, y, sets, Z, groups)
        return self

    @property
    def alarms(self) -> pd.DataFrame:
        """A row for each group that fell short, in the order of the alarms, as it stood then.

        `batch` raised the alarm, and `since` is the batch in which the shortfall likeliest began.
        From one to the other the group had `n` rows, with this `coverage`, which is `shortfall`
        below the level. Those rows were picked for looking bad, so they tend to overstate it.
        """
        state = self._state
        alarms = state.alarms
        units = np.array([alarm.units for alarm in alarms])
        coverage = 1 - np.array([alarm.misses for alarm in alarms]) / units
        columns = {
            "since": np.array([alarm.since for alarm in alarms], dtype=int),
            "batch": np.array([alarm.batch for alarm in alarms], dtype=int),
            "n": units.astype(int),
            "coverage": coverage,
            "shortfall": self._level - coverage,
        }
        return pd.DataFrame(columns, _index(state)[[alarm.group for alarm in alarms]])

    @property
    def by_group(self) -> pd.DataFrame:
        """Each group's `n` and `coverage` so far, and its present `evidence`: 1 raises an alarm."""
        state = self._state
        wagers = state.wagers
        log_evidence = wagers.log_evidence(self._false_alarm)
        columns = {
            "n": wagers.units.astype(int),
            "coverage": 1 - wagers.misses / wagers.units,
            "evidence": np.exp(log_evidence.clip(max=_LARGEST_LOG)),
            "alarm": np.isin(range(len(wagers.units)), [alarm.group for alarm in state.alarms]),
        }
        return pd.DataFrame(columns, _index(state))

    def plot(self, *, ax: Any = None) -> Self:
        """Draw coverage and evidence over time. Sets `figure_`, and `ax_` to the upper axes.

        Of many groups, it draws those with an alarm first, and then those nearest to one.

        Parameters
        ----------
        ax : matplotlib Axes, or a pair of them, default=None
            Where to draw. A single one gets the coverage alone.
        """
        state = self._state
        if state.roster is None:
            raise ValueError("The monitor has seen no rows yet. Call update before plot.")
        axes = _read_axes(ax)
        alarms = {alarm.group: alarm.batch for alarm in state.alarms}
        nearest = np.argsort(-state.wagers.log_evidence(self._false_alarm), kind="stable")
        groups = sorted(list(dict.fromkeys([*alarms, *nearest.tolist()]))[: len(COLOURS)])
        state.history.draw(axes, groups, _index(state), alarms, self._level - self._tolerance)
        title = f"Coverage in service at level {self._level:g}"
        if len(groups) < len(nearest):
            title += f": {len(groups)} of {len(nearest)} groups"
        axes[0].set_title(title)
        self.ax_ = axes[0]
        self.figure_ = axes[0].figure
        return self

    def __repr__(self) -> str:
        state = self._state
        return (
            f"CoverageMonitor(confidence_level={self._level}, tolerance={self._tolerance}, "
            f"false_alarm={self._false_alarm}): {state.n_batches} batch(es), "
            f"{len(state.wagers.units)} group(s), {len(state.alarms)} alarm(s)"
        )

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        for name in ("ax_", "figure_"):
            state["attributes"].pop(name, None)
        return state

    def _after(self, state: State, y: Any, sets: Any, Z: Any, groups: Any) -> State:
        batch = state.n_batches + 1
        rows = read_rows(None, y, Z, groups)
        if len(rows) == 0 and _is_empty(sets):
            observed = Observed(np.zeros(0, dtype=int), np.zeros(0))
        else:
            form, missed = state.form.read(y, sets, self._level)
            roster = state.roster or Roster.of(rows.z_columns)
            roster, memberships = roster.admit(rows.z_columns, len(missed))
            observed = _observed(missed, memberships, rows.clusters)
            wagers = state.wagers.with_groups(len(roster.cells))
            state = replace(state, form=form, roster=roster, wagers=wagers)

        wagers = state.wagers.after(observed, batch, 1 - self._level + self._tolerance)
        log_evidence = wagers.log_evidence(self._false_alarm)
        known = {alarm.group for alarm in state.alarms}
        raised = [
            Alarm(group, batch, *wagers.likeliest_run(group))
            for group in np.flatnonzero(log_evidence >= 0).tolist()
            if group not in known
        ]
        n_groups = len(log_evidence)
        units = observed.total(None, n_groups)
        misses = observed.total(observed.unit_misses, n_groups)
        return replace(
            state,
            wagers=wagers,
            history=state.history.with_batch(Period(1, units, misses, log_evidence)),
            alarms=(*state.alarms, *raised),
            n_batches=batch,
        )


def _index(state: State) -> pd.Index:
    return pd.Index([], name="group") if state.roster is None else state.roster.index()


def _is_empty(sets: Any) -> bool:
    is_pair = isinstance(sets, tuple) and len(sets) == 2
    return n_rows(sets[1] if is_pair else sets, "sets") == 0


def _observed(missed: Array, memberships: Array, clusters: Array | None) -> Observed:
    """Make a unit of each row in each of its groups (ways, n), or of each cluster's rows there."""
    groups = memberships.ravel()
    misses = np.tile(missed, len(memberships)).astype(float)
    if clusters is None:
        return Observed(groups, misses)
    pairs = groups * len(clusters) + np.tile(clusters, len(memberships))
    _, first, units = np.unique(pairs, return_index=True, return_inverse=True)
    return Observed(groups[first], np.bincount(units, misses) / np.bincount(units))


def _read_axes(ax: Any) -> list[Any]:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        _, ax = pyplot.subplots(2, figsize=(7.5, 5.5), sharex=True, layout="constrained")
    axes = list(ax) if np.iterable(ax) else [ax]
    if len(axes) not in (1, 2):
        raise ValueError(f"ax holds {len(axes)} axes. Pass one, or two for coverage and evidence.")
    return axes
