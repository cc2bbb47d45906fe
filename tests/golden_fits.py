"""Seeded fits whose sets are on record, so that no change moves a number unnoticed.

They say that results are the same, not that they are right. After a change of method that the
benchmarks support, `make golden` records them afresh.
"""

import warnings
from functools import partial
from pathlib import Path

import mapie.classification
import mapie.regression
import numpy as np
import pandas as pd
from mapie.conformity_scores import AbsoluteConformityScore
from saved_objects import diamond, widened
from scipy import sparse
from support import (
    Line,
    Plane,
    Softmax,
    classifier,
    label_rows,
    regression_rows,
    regressor,
    untidy_frame,
    vector_rows,
)

import mapie_mopi as mopi

FILE = Path(__file__).parent / "saved" / "golden.npz"
N = 900
M = 25
REPORTED = ("imbalance_before_", "imbalance_after_", "size_ratio_", "penalty_", "n_holdout_rows_")


def joined(sets, calibrator):
    figures = [getattr(calibrator, name) for name in REPORTED] if calibrator else []
    return np.concatenate([np.ravel(part) for part in [sets, *figures]]).astype(float)


def conditions(X, Z):
    blurred = X[:, 1] + 0.2 * np.random.default_rng(1).normal(size=len(X))
    return {
        "masked": Z,
        "X": None,
        "visible": X[:, 1] > 0.5,
        "continuous": blurred,
        "mixed": pd.DataFrame({"sex": Z, "age": blurred}),
        "overlapping": np.column_stack([Z, X[:, 2] > 0.5]),
    }


def intervals(score="absolute", z="masked", levels=0.9, read=np.asarray, n=N, ask=None, **settings):
    X, y, Z = regression_rows(n)
    mapie = regressor(
        confidence_level=levels, conformity_score=score, calibrator=mopi.MOPICalibrator(**settings)
    ).fit(read(X), y, conditions(X, Z)[z])
    new = read(regression_rows(M, seed=1).X)
    sets = mapie.predict_interval(new) if ask is None else ask(mapie, new)
    return joined(sets[1], mapie.calibrator_)


def label_sets(score, z=lambda y, Z: Z, **settings):
    X, y, Z = label_rows(N)
    calibrator = mopi.MOPICalibrator(**settings)
    mapie = classifier(confidence_level=[0.8, 0.9], conformity_score=score, calibrator=calibrator)
    sets = mapie.fit(X, y, z(y, Z)).predict_set(label_rows(4 * M, seed=1).X)[1]
    return joined(sets, mapie.calibrator_)


def regions(score, levels=0.9, d=2, masked=True, **settings):
    X, Y, Z = vector_rows(N, d=d)
    calibrator = mopi.MOPICalibrator(**settings)
    mapie = regressor(
        Plane(d), confidence_level=levels, conformity_score=score, calibrator=calibrator
    ).fit(X, Y + np.sin(6 * X[:, 2:]), Z if masked else None)
    found = mapie.predict_region(vector_rows(M, seed=1).X)[1]
    return joined(np.hstack([found.centers, found.log_volume()]), mapie.calibrator_)


def thresholds(scale, container=np.asarray, width=6, **settings):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000 + M, width))
    scores = np.abs(rng.normal(scale=scale(X)))
    calibrator = mopi.MOPICalibrator(**settings).fit(container(X[M:]), scores[M:])
    return joined(calibrator.predict(container(X[:M])), calibrator)


def inside_mapie_regressor():
    X, y, Z = regression_rows(N)
    X_more, y_more, _ = regression_rows(N, seed=2)
    score = mopi.MOPIRegressionScore().fit(X, y, Line().predict(X), Z)
    stock = mapie.regression.SplitConformalRegressor(Line(), 0.9, score)
    return joined(stock.conformalize(X_more, y_more).predict_interval(X[:M])[1], None)


def inside_mapie_classifier():
    X, y, _ = label_rows(N)
    score = mopi.MOPIClassificationScore("aps")
    stock = mapie.classification.SplitConformalClassifier(Softmax(), 0.9, score)
    return joined(stock.conformalize(X, y).predict_set(X[: 4 * M])[1], None)


def halves(X):
    return X[:, 1] > 0.5


TAILS = AbsoluteConformityScore(sym=False)
NET = mopi.NeuralNet(hidden_layer_sizes=(8,), max_steps=20)
PAPER = {"pilot": False, "guarantee": None, "max_inflation": None, "smoothing": 0.1}
FITS = {
    **{
        f"{guarantee}, {z}": partial(intervals, z=z, guarantee=guarantee)
        for guarantee in ("marginal", "group", "cross", None)
        for z in ("masked", "overlapping", "mixed")
    },
    **{
        f"{shape_model} given {z}": partial(intervals, z=z, shape_model=shape_model)
        for shape_model in ("auto", "linear", "kernel")
        for z in ("X", "continuous")
    },
    **{
        f"{name} weights": partial(intervals, z="mixed", conditioning=name, penalty=0.01)
        for name in ("linear", "kernel")
    },
    **{name: partial(intervals, name) for name in ("gamma", "residual_normalized")},
    "std_normalized": partial(intervals, "std_normalized", surrogate="erf"),
    "intersections": partial(intervals, z="overlapping", conditioning=mopi.Groups(None, True)),
    "per group": partial(intervals, z="visible", shape_model=mopi.Groups(halves)),
    "groups as shape": partial(intervals, shape_model=mopi.Groups(halves)),
    "constant, group": partial(intervals, shape_model="constant", guarantee="group"),
    "too few rows": partial(intervals, n=70),
    "shortest": partial(intervals, "two_sided"),
    "equal tails": partial(intervals, mopi.TwoSidedScore("equal")),
    "trees": partial(intervals, z="X", shape_model="trees", conditioning="trees"),
    "delta": partial(intervals, delta=0.1),
    "no pilot": partial(intervals, z="X", pilot=False),
    "tight cap": partial(intervals, max_inflation=0.0, features=[0, 1]),
    "paper": partial(intervals, shape_model="kernel", penalty=1e-4, **PAPER),
    "three levels": partial(intervals, levels=[0.95, 0.8, 0.9]),
    "unfitted level": partial(
        intervals, levels=[0.7, 0.9], ask=lambda mapie, X: mapie.predict(X, alpha=0.12)
    ),
    "narrowest tails": partial(
        intervals, TAILS, ask=lambda mapie, X: mapie.predict_interval(X, True)
    ),
    "untidy frame": partial(intervals, z="X", read=untidy_frame),
    "wide features": partial(intervals, features=widened),
    "network": partial(intervals, shape_model=NET),
    "network alone": partial(intervals, shape_model=NET, pilot=False),
    **{name: partial(label_sets, name) for name in ("lac", "aps", "raps", "top_k")},
    "true class": partial(label_sets, "lac", lambda y, Z: y, guarantee="group"),
    "predicted class": partial(label_sets, "aps", lambda y, Z: "predicted_class"),
    "labels given X": partial(label_sets, "lac", lambda y, Z: None),
    "box": partial(regions, "box", [0.8, 0.9]),
    "box with centre": partial(regions, mopi.BoxScore(True), masked=False),
    "box, group": partial(regions, mopi.BoxScore(scale=[1, 2]), guarantee="group"),
    "ellipsoid": partial(regions, "ellipsoid", d=3),
    "ellipsoid with centre": partial(regions, mopi.EllipsoidScore(True), guarantee="cross"),
    "diagonal ellipsoid": partial(regions, mopi.EllipsoidScore(covariance_type="diagonal")),
    "constant ellipsoid": partial(regions, "ellipsoid", shape_model="constant"),
    "ellipsoid, paper": partial(regions, "ellipsoid", shape_model="linear", penalty=1e-3, **PAPER),
    "ellipsoid, network": partial(regions, "ellipsoid", shape_model=NET),
    "custom set": partial(regions, mopi.CustomScore(diamond, 2), shape_model="linear"),
    "step": partial(thresholds, lambda X: 1 + 3.0 * (X[:, 1] > 0.5)),
    "product": partial(thresholds, lambda X: np.exp(np.tanh(X[:, 0] * X[:, 1]))),
    "oblique": partial(thresholds, lambda X: 0.3 + np.abs(X[:, :3].sum(axis=1))),
    "patches": partial(thresholds, lambda X: np.exp(np.prod(np.cos(4 * X[:, :2]), axis=1))),
    "sparse": partial(thresholds, lambda X: np.exp(X[:, 7] / 2), sparse.csr_array, width=90),
    "score in MAPIE's regressor": inside_mapie_regressor,
    "score in MAPIE's classifier": inside_mapie_classifier,
}


def run(name):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return FITS[name]()


if __name__ == "__main__":
    np.savez_compressed(FILE, **{name: run(name) for name in FITS})
