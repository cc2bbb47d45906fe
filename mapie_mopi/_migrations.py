"""Convert the saved state of older formats into today's records."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ._calibration.fitted import Calibration, distinct_levels
from ._calibrator import calibration_of
from ._data.bounds import OPEN, Bounds
from ._data.sources import Selection
from ._learning.set_model import ClassModel, SetModel, ShapeModel
from ._levels.cells import Cells
from ._levels.grouping import Grouping
from ._levels.levels import Levels, Strata
from ._levels.shifts import ShiftTable
from ._persistence import MIGRATIONS, TAG, Migration
from ._predictors.intervals import IntervalPredictor
from ._predictors.joint import RegionPredictor
from ._predictors.model import Model
from ._predictors.quantile_models import QuantilePredictor
from ._predictors.two_sided import TwoSidedPredictor
from ._typing import Array

_TAGS_OF_1 = {"surface": "shape_function", "levels": "groups"}
_FIELDS_OF_1 = {("step", "keep"): "pilot_share", ("solution", "surface"): "function"}
_GROUPING_OF_2 = {"shown": "x_selection", "twins": "positions_in_x"}


def _record_of_1(state: dict[str, Any]) -> dict[str, Any]:
    """Return the same record in format 2."""
    renamed = {_FIELDS_OF_1.get((state[TAG], name), name): item for name, item in state.items()}
    if state[TAG] in ("solution", "partition"):
        renamed["margins"] = [{TAG: "sample", "values": values} for values in state["margins"]]
    if state[TAG] == "solution":
        shared = {"selection": None, "cells": None, "table": state["shifts"][None, None]}
        renamed["shifts"] = [{TAG: "shifts", "columns": [], "labels": [], **shared}]
    return renamed | {TAG: _TAGS_OF_1.get(state[TAG], state[TAG])}


def _attributes_of_1(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that a public object has today."""
    if "_solutions" not in state:
        return state
    state = dict(state)
    state["imbalance_error_"] = np.full_like(state["imbalance_after_"], np.nan)  # never measured
    per_group = state["guarantee"] == "group"
    all_rows_learned = state["n_holdout_rows_"] == 0
    state["_calibration"] = {
        TAG: "calibration",
        "solutions": state.pop("_solutions"),
        "schema": state.pop("_schema"),
        "levels": state["confidence_level_"],
        "n_learning": state["n_learning_rows_"],
        "n_holdout": state["n_holdout_rows_"],
        "guarantee": state["guarantee"] if per_group or all_rows_learned else "marginal",
        "per_group": per_group,
    }
    return _attributes_of_2(state)


def _attributes_of_2(state: dict[str, Any]) -> dict[str, Any]:
    if "_calibration" not in state:
        return state
    unmeasured = np.full(len(state["confidence_level_"]), np.nan)
    return state | {"size_parity_before_": unmeasured, "size_parity_after_": unmeasured.copy()}


def _one_cell() -> Cells:
    return Cells(Selection([]), [], [], np.zeros((1, 0), dtype=int))


def _shifts_of_2(
    selection: Selection, columns: list[int], labels: list[list[Any]], cells: Array, table: Array
) -> ShiftTable:
    return ShiftTable(Cells(selection, columns, labels, cells) if columns else _one_cell(), table)


def _grouping_of_2(**saved: Any) -> Grouping:
    return Grouping(**{_GROUPING_OF_2.get(name, name): item for name, item in saved.items()})


def _model_of_2(owner: str, **others: Any) -> Model:
    return Model(owner=owner, is_strict=owner.startswith("Mapie"), **others)


def _bounded_of_2(kind: type, bounds: Array | None = None, **others: Any) -> Any:
    """Return a predictor whose bounds were an array like two rows of y."""
    return kind(bounds=OPEN if bounds is None else Bounds(bounds.reshape(2, -1)), **others)


def _two_sided_of_2(calibrator: Any, **others: Any) -> TwoSidedPredictor:
    shape: Any = calibration_of(calibrator).shape
    return _bounded_of_2(TwoSidedPredictor, shape.target.bounds, calibrator=calibrator, **others)


def _calibration_of_2(solutions: list[Any], **others: Any) -> Calibration:
    """Take each solution apart, into what was learned and its levels."""
    models: list[SetModel] = []
    fixed = []
    cells = None
    for old in solutions:
        if hasattr(old, "scales"):
            models.append(
                ClassModel(old.scales, old.constants, old.moving, old.function, old.common)
            )
            strata = Strata(_one_cell(), True, [[sample] for sample in old.margins])
            fixed.append(Levels(old.levels, old.shifts, strata))
            continue
        models.append(ShapeModel(old.shape, old.start, old.function))
        shortage = getattr(old, "shortage", "")
        if old.partition is None:
            strata = Strata(_one_cell(), False, [old.margins])
            fixed.append(Levels(old.levels, old.shifts, strata, shortage))
            continue
        encoder = old.partition.encoder
        cells = Cells(encoder.selection, encoder.grouped, encoder.labels, old.partition.term.cells)
        levels = distinct_levels(others["levels"], len(solutions))
        fixed.append(_levels_of_cells(cells, old.partition.margins, levels, shortage))
    return Calibration(models, fixed, cells=cells, **others)


def _levels_of_cells(cells: Cells, samples: list[Any], levels: Array, shortage: str) -> Levels:
    shifts = [[sample.quantile(level) for level in levels] for sample in samples]
    unseen = np.full(len(levels), np.inf)
    table = ShiftTable(cells, np.vstack([shifts, unseen])[:, None])
    return Levels(levels, [table], Strata(cells, False, [[sample] for sample in samples]), shortage)


_BUILDERS_OF_2: dict[str, Any] = {
    "model": _model_of_2,
    "shifts": _shifts_of_2,
    "grouping": _grouping_of_2,
    "calibration": _calibration_of_2,
    "interval_predictor": partial(_bounded_of_2, IntervalPredictor),
    "quantile_predictor": partial(_bounded_of_2, QuantilePredictor),
    "region_predictor": partial(_bounded_of_2, RegionPredictor),
    "two_sided_predictor": _two_sided_of_2,
    # These only ever occur within a calibration.
    "solution": SimpleNamespace,
    "class_solution": SimpleNamespace,
    "partition": SimpleNamespace,
}

MIGRATIONS[1] = Migration(_attributes_of_1, _record_of_1, _BUILDERS_OF_2)
MIGRATIONS[2] = Migration(_attributes_of_2, builders=_BUILDERS_OF_2)
