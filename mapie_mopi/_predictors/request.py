"""What an estimator asks a predictor to be fitted to."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._calibrator import MOPICalibrator, fresh_copy, read_settings
from .._data.bounds import OPEN, Bounds
from .._data.rows import Rows
from .._mapie.learned_score import LearnedScore
from .._typing import Array
from .._warnings import warn
from .model import Model


@dataclass(frozen=True)
class Request:
    """The trained `model`, the rows to calibrate it on, and the user's settings.

    With `cross_fit`, training rows come first in `rows`. `parts` then has each fold's model with
    the X that it left out, and last the model itself with the X of the conformalization rows.
    """

    model: Model
    rows: Rows
    levels: Array
    score: Any
    calibrator: MOPICalibrator | None
    bounds: Bounds = OPEN
    parts: list[tuple[Model, Any]] = field(default_factory=list)

    @property
    def conformalizing_x(self) -> Any:
        return self.parts[-1][1] if self.parts else self.rows.X

    def predict(self, method: Callable[[Model, Any], tuple]) -> list[Any]:
        """Return what `method` gives for all the rows, each from a model that never saw it."""
        results = [method(*part) for part in self.parts or [(self.model, self.rows.X)]]
        return [
            None if outputs[0] is None else np.concatenate(outputs) for outputs in zip(*results)
        ]


def working_copy(calibrator: Any) -> MOPICalibrator:
    return MOPICalibrator(shape_model="constant") if calibrator is None else fresh_copy(calibrator)


def refuse_z(Z: Any) -> None:
    if Z is not None:
        raise ValueError(
            "Z was given, but calibrator=None is plain split conformal, which cannot use it. "
            "Pass calibrator=MOPICalibrator(), or leave Z out. For a plain baseline that takes Z, "
            "as in a search, pass MOPICalibrator(shape_model='constant')."
        )


def check_calibrator(calibrator: Any, score: Any, Z: Any) -> None:
    """Refuse a calibrator that is invalid, or that does not go with the score or with Z."""
    if calibrator is None:
        refuse_z(Z)
        return
    read_settings(fresh_copy(calibrator))
    if isinstance(score, LearnedScore):
        raise ValueError(
            f"{type(score).__name__} already holds a calibrator. Pass it alone, or pass its "
            "base score together with calibrator=."
        )


def warn_of_unweighted() -> None:
    warn(
        "sample_weight weights the training of the model only: the sets cover rows like these, "
        "each counted once. If the weights stand for a population, as a survey's do, pass them "
        "as population_weight= too. If not, population_weight=1 silences this."
    )


def check_rows_for(score: Any, rows: Rows) -> None:
    if rows.is_weighted and isinstance(score, LearnedScore) and not score._is_fitted():
        raise ValueError(
            f"An unfitted {type(score).__name__} cannot learn by population_weight. Fit it on "
            "other rows first, or pass its base score together with calibrator=."
        )
    if rows.clusters is not None and isinstance(score, LearnedScore) and not score._is_fitted():
        raise ValueError(
            f"An unfitted {type(score).__name__} cannot keep groups= apart while it learns. Fit it "
            "on other groups first, or pass its base score together with calibrator=."
        )
