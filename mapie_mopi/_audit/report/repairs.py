"""Which new calibration would mend what an audit found, and the call that makes it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._sets.kinds import LIMITS, REGIONS
from ..reading.outcomes import DEFAULT_LEVEL
from ..statistics.tables import Tables
from ..statistics.verdicts import FAIL, UNCLEAR
from .standing import (
    Obstacle,
    column_positions,
    obstacles,
    size_verdict,
    z_holds_the_class,
)
from .views import Run, class_tables, group_tables

_ONE_CALL_ESTIMATORS = ("MapieRegressor", "MapieClassifier")
_USUAL_DELTA = 0.05


@dataclass(frozen=True)
class Repair:
    """What falls short for one method, at any of its levels, and what is known of its estimator.

    To fall short is to fail, or to be unclear with little hope that more rows bring a pass. `setup`
    is empty if the audit was given predictions, or was saved before setups were recorded.
    """

    audit: Tables
    runs: list[Run]
    setup: dict[str, Any]
    of_level: bool
    of_groups: bool
    of_classes: bool
    of_combinations: bool
    of_sizes: bool

    @property
    def can_promise(self) -> bool:
        """Tell whether Z names groups. Shares and probabilities can only be evened out."""
        return bool(self.audit.by_column or self.audit._facts.get("shares_are_whole"))

    @property
    def has_clusters(self) -> bool:
        return bool(self.audit._facts.get("n_units") or self.setup.get("has_clusters"))

    @property
    def z_name(self) -> str:
        """Return what the calls write for Z, whose numbers must be cut into the audit's bins."""
        return "Z_in_bins" if self.audit.local_coverage else "Z"

    @property
    def z_as_items(self) -> str:
        """Return Z as it is written within a dictionary of further columns."""
        return f'"group": {self.z_name}' if len(self.audit.by_column) == 1 else f"**{self.z_name}"

    @property
    def may_be_promised(self) -> bool:
        """Tell whether the model may have a promise already for something that falls short."""
        if self.of_combinations and not self.setup.get("crosses_groups"):
            return False
        guarantee = self.setup.get("guarantee")
        if self.of_groups and self.can_promise and guarantee == "group":
            return True
        has_class_promise = bool(self.setup.get("is_by_class")) and guarantee != "long_run"
        return self.of_classes and has_class_promise

    @property
    def delta(self) -> float | None:
        """Return the new fit's delta: the model's, or the usual one if a promise fell short."""
        if self.audit._facts.get("is_weighted"):
            return None  # It is refused with weights.
        return self.setup.get("delta") or (_USUAL_DELTA if self.may_be_promised else None)

    @property
    def crosses_groups(self) -> bool:
        """Tell whether the new fit promises combinations. It must not drop such a promise."""
        return self.of_combinations or bool(self.setup.get("crosses_groups"))

    @property
    def promises_classes(self) -> bool:
        """Tell whether the new fit has y in Z. It must not drop a promise that the classes have."""
        had_promise = bool(self.setup.get("is_by_class"))
        return self.of_classes or had_promise or z_holds_the_class(self.audit)

    @property
    def evens_sizes(self) -> bool:
        """Tell whether the new fit aims at equal sizes, which a threshold per class rules out."""
        is_wanted = "size_verdict" in self.audit.summary
        is_possible = not self.promises_classes and (self._can_have_both or not self.of_groups)
        return is_wanted and is_possible

    @property
    def promises_groups(self) -> bool:
        return self._can_have_both if self.evens_sizes else self.can_promise

    @property
    def _can_have_both(self) -> bool:
        """Tell whether a promise goes with equal sizes: only masked groups share one shift."""
        return self.can_promise and not self.audit._facts.get("z_is_visible")

    def call(self) -> str:
        """Return one call for all that falls short, since a second would undo the first."""
        has_classes = self.promises_classes and not z_holds_the_class(self.audit)
        options = []
        if self.promises_groups:
            options += self._group_options()
        elif not self.can_promise and not has_classes:
            options.append('conditioning="linear"')
        if self.evens_sizes:
            options.append('equalize="size"')
        options += self._delta_options()
        Z = f'{{"class": y, {self.z_as_items}}}' if has_classes else self.z_name
        return self.fit_call(", ".join(options), Z)

    def slice_call(self) -> str:
        """Return a fit that adds a promise for the marked rows to those that the model has."""
        columns = ['"slice": in_slice', self.z_as_items]
        if self.promises_classes and not z_holds_the_class(self.audit):
            columns.append('"class": y')
        options = [*self._group_options(), *self._delta_options()]
        return self.fit_call(", ".join(options), f"{{{', '.join(columns)}}}")

    def fit_call(self, options: str, Z: str) -> str:
        """Return a new fit, with a calibrator of these options."""
        return self._new_estimator([f"calibrator=MOPICalibrator({options})"], Z)

    def level_call(self) -> str:
        """Return the call that fixes the level again, and learns nothing."""
        if not self.setup.get("is_ours"):
            return self._new_estimator([], None)
        Z = "Z" if self.setup["guarantee"] == "group" else None
        if self.setup["is_in_pipeline"]:
            arguments = self._row_arguments("pipeline[:-1].transform(X)", Z)
            return f"pipeline[-1].recalibrate({arguments})"
        return f"estimator.recalibrate({self._row_arguments('X', Z)})"

    def _group_options(self) -> list[str]:
        options = ['guarantee="group"']
        if self.crosses_groups:
            options.append("conditioning=Groups(intersections=True)")
        return options

    def _delta_options(self) -> list[str]:
        return [] if self.delta is None else [f"delta={self.delta:g}"]

    def _new_estimator(self, further: list[str], Z: str | None) -> str:
        """Return a fit of the user's estimator, or of one of ours if it takes no calibrator."""
        if name := self.setup.get("estimator"):
            arguments = ["..."]
        elif self.audit._facts.get("kind") is None:
            # The first release did not record the kind of set, which decides the estimator.
            return further[0] if further else "estimator.recalibrate(X, y)"
        else:
            name = "MapieClassifier" if len(self.audit.by_class) else "MapieRegressor"
            arguments = ["model", "prefit=True", *self._set_arguments()]
        verb = "fit" if name in _ONE_CALL_ESTIMATORS else "conformalize"
        return f"{name}({', '.join(arguments + further)}).{verb}({self._row_arguments('X', Z)})"

    def _set_arguments(self) -> list[str]:
        """Return the arguments that ask for sets of the audited kind and levels."""
        arguments = []
        levels = [float(run.level) for run in self.runs]
        if levels != [DEFAULT_LEVEL]:
            arguments.append(f"confidence_level={levels if len(levels) > 1 else levels[0]}")
        kind = self.audit._facts.get("kind")
        if kind == REGIONS.name:
            arguments.append('conformity_score="ellipsoid"')
        elif kind == LIMITS.name:
            side = "lower" if self.runs[0].overall(self.audit)["miss_below"] else "upper"
            arguments.append(f'conformity_score="{side}"')
        return arguments

    def _row_arguments(self, X: str, Z: str | None) -> str:
        arguments = [X, "y"]
        if Z is not None:
            arguments.append(f"Z={Z}")
        if self.has_clusters:
            arguments.append("groups=ids")
        if self.audit._facts.get("is_weighted"):
            arguments.append("population_weight=weights")
        return ", ".join(arguments)


def repair_of(audit: Tables, runs: list[Run], setup: dict[str, Any]) -> Repair:
    """Return what falls short in these runs of one method."""
    too_low = [run for run in runs if _falls_short(audit.overall.iloc[[run.position]], run.floor)]
    # Where coverage is low for everyone alike, no group or class is singled out.
    judged = [
        run for run in runs if run not in too_low or run.summary(audit)["groups_differ"].any()
    ]

    def falls_short(table: pd.DataFrame) -> bool:
        return any(_falls_short(run.rows(table), run.floor) for run in judged)

    def fails(table: pd.DataFrame) -> bool:
        return any((run.rows(table)["verdict"] == FAIL).any() for run in judged)

    tables = group_tables(audit)
    columns = [tables[j] for j in column_positions(audit)]
    of_columns = any(map(falls_short, columns))
    of_crossings = False
    if len(tables) > 1:
        # A column accounts for a combination only if its own verdict is as bad.
        fails_alone = fails(audit.by_group) and not any(map(fails, columns))
        of_crossings = fails_alone or (falls_short(audit.by_group) and not of_columns)
    of_each_class = False
    of_classes_in_groups = False
    if class_tables(audit):
        of_each_class = falls_short(audit.by_class)
        # A failing group drags its classes down with it, and so does a failing class its groups.
        is_explained = any(map(fails, [*tables, audit.by_class]))
        of_classes_in_groups = not is_explained and fails(audit.by_group_and_class)
    of_groups = of_columns or of_crossings
    of_classes = of_each_class or of_classes_in_groups
    if z_holds_the_class(audit):
        of_groups = of_groups or of_classes
        of_classes = False
    return Repair(
        audit,
        runs,
        setup,
        of_level=bool(too_low),
        of_groups=of_groups,
        of_classes=of_classes,
        of_combinations=of_crossings or of_classes_in_groups,
        of_sizes=any(size_verdict(audit, run) == FAIL for run in runs),
    )


def _falls_short(table: pd.DataFrame, floor: float) -> bool:
    if (table["verdict"] == FAIL).any():
        return True
    unclear = table[table["verdict"] == UNCLEAR]
    causes = obstacles(unclear, floor)
    is_low = (causes == Obstacle.TOO_CLOSE) | (unclear["coverage"] < floor)
    # A group that is not shown to be below the level itself may only have had bad luck. The first
    # release did not test that for all rows together.
    is_below_level = unclear.get("flagged", False)
    return bool(((is_low & is_below_level) | (causes == Obstacle.ESTIMATES_DISAGREE)).any())
