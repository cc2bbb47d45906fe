"""Time prediction on the real tables, around ridge regression, with the attribute masked.

Run as a process of its own: `python -m benchmarks.serving SEED`. It times this package, both
earlier releases, a fit saved by the first of them, and the rivals.
"""

import json
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import mapie.regression
import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

import mapie_mopi
from benchmarks import releases
from benchmarks.cases import tables
from benchmarks.problem import Rows
from benchmarks.timing import in_turns

BATCH_ROWS = 100_000
RIVAL_ROWS = 20_000  # their time is linear in the rows by then, and would fill the run
Predict = Callable[[Any], Any]


def _forms(X: pd.DataFrame) -> Iterator[tuple[str, Any, Any]]:
    """Give the same rows in three forms, each with a model that reads it."""
    X = X.fillna(X.median(numeric_only=True))
    numbers = pd.get_dummies(X).astype(float).copy()
    yield "array", numbers.to_numpy(), Ridge()
    yield "frame", numbers, Ridge()
    one_hot = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    labels = one_hot, make_column_selector(dtype_include="category")
    encoder = make_column_transformer(labels, remainder=StandardScaler())
    yield "categories", X, make_pipeline(encoder, Ridge())


def _rivals(model: Any, rows: Rows) -> dict[str, Predict]:
    from crepes import ConformalRegressor
    from crepes.extras import DifficultyEstimator

    from benchmarks.methods.recipes import fit_radius

    radius = fit_radius(model, rows.X, rows.y, 0.9)
    encoded = model[0].transform(rows.X)
    errors = rows.y - model.predict(rows.X)
    difficulty = DifficultyEstimator().fit(encoded[::2], residuals=errors[::2])
    normalised = ConformalRegressor().fit(errors[1::2], sigmas=difficulty.apply(encoded[1::2]))

    def by_crepes(X: pd.DataFrame) -> Any:
        encoded = model[0].transform(X)
        return normalised.predict_int(
            model[1].predict(encoded), difficulty.apply(encoded), confidence=0.9
        )

    return {"crepes": by_crepes, "boosted-radius": lambda X: radius(X, model.predict(X))}


def _times(methods: dict[str, Predict], X: Any, rounds: int, calls: int = 1) -> dict[str, float]:
    """Return each method's seconds a row."""
    works = {name: partial(method, X) for name, method in methods.items()}
    return {name: seconds / len(X) for name, seconds in in_turns(works, rounds, calls).items()}


def _fitted(package: ModuleType, model: Any, rows: Rows) -> Any:
    regressor = package.SplitConformalRegressor(model, calibrator=package.MOPICalibrator())
    return regressor.conformalize(rows.X, rows.y, Z=rows.Z)


def measure(seed: int, folder: Path) -> Iterator[dict[str, Any]]:
    packages = {
        "mopi": mapie_mopi,
        "previous": releases.load(releases.PREVIOUS, folder),
        "release": releases.load(releases.FIRST, folder),
    }
    for name in tables.NUMBERS:
        problem = tables.problem(name, seed, masked=True)
        parts = problem.train, problem.calibration, problem.test
        first = len(parts[0])
        second = len(parts[0]) + len(parts[1])
        for form, X, model in _forms(pd.concat([part.X for part in parts])):
            model.fit(X[:first], problem.train.y)
            rows = Rows(X[first:second], parts[1].y, parts[1].Z)
            fits = {key: _fitted(package, model, rows) for key, package in packages.items()}
            fits["loaded"] = releases.reopened(fits["release"])
            fits["mapie"] = mapie.regression.SplitConformalRegressor(model)
            fits["mapie"].conformalize(rows.X, rows.y)
            methods = {key: fitted.predict_interval for key, fitted in fits.items()}
            rivals = _rivals(model, rows) if form == "categories" else {}
            times = _times(methods | rivals, X[-1:], rounds=15, calls=5)
            yield {"table": name, "work": f"one {form}", **times}
            if form != "frame":
                batch = X.take(second + np.arange(BATCH_ROWS) % len(parts[2]), axis=0)
                times = _times(methods, batch, rounds=3)
                times |= _times(rivals, batch[:RIVAL_ROWS], rounds=3)
                yield {"table": name, "work": f"batch {form}", **times}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as exported:
        print(json.dumps(list(measure(int(sys.argv[1]), Path(exported)))))
