"""The same data gives the same sets, whatever holds it."""

import copy
import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    STRICT,
    Line,
    Plane,
    Predicts,
    Softmax,
    classifier,
    label_rows,
    regression_rows,
    regressor,
    untidy_frame,
    vector_rows,
)

from mapie_mopi import (
    Groups,
    MOPICalibrator,
    MOPIClassificationScore,
    MOPIRegressionScore,
    audit_coverage,
)

pytestmark = STRICT

N = 240
NAMES = ["a", "b", "c"]


def as_pandas(array, index=None):
    if array.ndim == 1:
        return pd.Series(array, index=index)
    return pd.DataFrame(array, index=index, columns=NAMES[: array.shape[1]])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


CONTAINERS = {
    "lists": np.ndarray.tolist,
    "list of arrays": list,
    "read-only": read_only,
    "float32": lambda a: a.astype(np.float32) if a.dtype == float else a,
    "objects": lambda a: a.astype(object),
    "columns": lambda a: a.reshape(len(a), -1),
    "shuffled index": lambda a: as_pandas(a, np.random.default_rng(0).permutation(len(a))),
    "duplicated index": lambda a: as_pandas(a, np.arange(len(a)) % 7),
    "string index": lambda a: as_pandas(a, [f"row {i}" for i in range(len(a))]),
    "nullable": lambda a: as_pandas(a).convert_dtypes(),
    "arrow": lambda a: as_pandas(a).convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda a: pl.Series(a) if a.ndim == 1 else pl.DataFrame(a, NAMES[: a.shape[1]]),
    "pyarrow": lambda a: pa.chunked_array([a]) if a.ndim == 1 else pa.table(as_pandas(a)),
}


def intervals(convert):
    X, y, Z = map(convert, regression_rows(N))
    return regressor(prefit=False, conformalize_size=0.9).fit(X, y, Z=Z).predict_interval(X)[1]


def residual_normalized(convert):
    X, y, Z = map(convert, regression_rows(N))
    return regressor(conformity_score="residual_normalized").fit(X, y, Z=Z).predict_interval(X)[1]


def label_sets(convert):
    X, y, Z = map(convert, label_rows(N))
    return classifier(conformity_score="raps").fit(X, y, Z=Z).predict_set(X)[1]


def regions(convert):
    X, Y, _ = map(convert, vector_rows(N))
    found = regressor(Plane(), conformity_score="box").fit(X, Y).predict_region(X)[1]
    return found.volume() * np.where(found.contains(Y), 1, -1)


def thresholds(convert):
    X, scores, Z = map(convert, regression_rows(N))
    return MOPICalibrator().fit(X, scores, Z=Z).predict(X)


def regression_score(convert):
    rows = regression_rows(N)
    X, y, Z, y_pred = map(convert, [*rows, Line().predict(rows.X)])
    return MOPIRegressionScore().fit(X, y, y_pred, Z=Z).get_conformity_scores(y, y_pred, X=X)


def classification_score(convert):
    rows = label_rows(N, k=3)
    probabilities = np.round(Softmax(3).predict_proba(rows.X) * 2**20) / 2**20
    X, y, Z, y_pred = map(convert, [*rows, probabilities])
    score = MOPIClassificationScore().fit(X, y, y_pred, Z=Z)
    return score.get_conformity_scores(y, y_pred, y_enc=rows.y, X=X)


def audit(convert):
    rows = regression_rows(N)
    X, y, Z, bounds = map(convert, [*rows, Line().predict(rows.X)[:, None] + [-1, 1]])
    found = audit_coverage(y, bounds, Z, X=X)
    return np.append(found.by_group["coverage"], found.summary["worst_ball_coverage"])


@functools.cache
def reference(task):
    return task(np.asarray)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    "task",
    [
        intervals,
        residual_normalized,
        label_sets,
        regions,
        thresholds,
        regression_score,
        classification_score,
        audit,
    ],
)
def test_every_container_gives_the_result_of_numpy(task, container):
    assert_allclose(task(CONTAINERS[container]), reference(task))


X, y, Z = regression_rows(400)
CODES = Z + 2 * (X[:, 2] > 0.7)
WORDS = np.array(["north", "east", "west", "south"])[CODES]


@functools.cache
def with_codes(n_groups):
    return regressor().fit(X, y, Z=CODES % n_groups).predict_interval(X)[1]


@pytest.mark.parametrize(
    ("n_groups", "spelt"),
    [
        (2, Z),
        (2, np.where(Z, "m", "f")),
        (2, np.where(Z, 0.5, -1.5)),
        (2, pd.array(Z, dtype="boolean")),
        (2, np.where(Z, "m", None)),
        (4, WORDS),
        (4, WORDS.astype("S")),
        (4, WORDS.tolist()),
        (4, WORDS[:, None]),
        (4, CODES.astype(np.float32)),
        (4, np.where(CODES == 0, np.nan, CODES)),
        (4, pd.Categorical(WORDS, ["unused", "west", "south", "north", "east"])),
        (4, pd.Series(CODES, dtype="category")),
        (4, pd.Series(WORDS, dtype="string[pyarrow]")),
        (4, pl.Series(WORDS, dtype=pl.Categorical)),
        (4, pl.DataFrame({"region": WORDS})),
    ],
)
def test_the_spelling_of_the_groups_does_not_matter(n_groups, spelt):
    assert_allclose(regressor().fit(X, y, Z=spelt).predict_interval(X)[1], with_codes(n_groups))


@pytest.mark.parametrize(
    ("container", "values"),
    [
        (range(400), np.arange(400)),
        (pa.array(WORDS), WORDS),
        (pd.MultiIndex.from_arrays([Z, WORDS]), pd.DataFrame({"sex": Z, "region": WORDS})),
    ],
    ids=["range", "arrow array", "multi-index"],
)
def test_rarer_containers_of_z_are_split_with_their_rows(container, values):
    mapie = regressor(prefit=False, conformalize_size=0.9)
    found, expected = (mapie.fit(X, y, Z=z).predict_interval(X)[1] for z in (container, values))
    assert_allclose(found, expected)


def test_missing_values_form_one_group_with_the_label_for_them():
    labels = np.where(Z, "m", np.where(np.arange(len(Z)) % 2, None, "(missing)"))
    assert_allclose(regressor().fit(X, y, Z=labels).predict_interval(X)[1], with_codes(2))


def test_predictions_may_come_as_a_column():
    model = Predicts(lambda X: Line().predict(X)[:, None])
    assert_array_equal(regressor(model).fit(X, y, Z=Z).predict_interval(X)[1], with_codes(2))


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda frame: frame.convert_dtypes(dtype_backend="pyarrow")]
)
def test_an_untidy_frame_gives_the_same_sets_in_any_library(convert):
    frame = untidy_frame(X).drop(columns="ratio")
    plain, converted = (
        regressor().fit(data, y).predict_interval(data)[1] for data in (frame, convert(frame))
    )
    assert_allclose(converted, plain)


def test_a_model_fitted_on_an_array_predicts_on_its_rows_in_a_list():
    assert_array_equal(regressor().fit(X, y, Z=Z).predict_interval(list(X))[1], with_codes(2))


def test_inputs_are_never_changed_nor_kept():
    given = [untidy_frame(X), y.copy(), pd.Series(np.where(Z, "m", None))]
    originals = copy.deepcopy(given)
    mapie = regressor().fit(*given)
    before = mapie.predict_interval(given[0])[1]
    assert given[0].equals(originals[0]) and given[2].equals(originals[2])
    assert_array_equal(given[1], y)
    given[0].iloc[:, :3] = 0.0
    given[1][:] = 0.0
    assert_array_equal(mapie.predict_interval(originals[0])[1], before)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_columns_are_chosen_among_the_features_of_any_frame(frame):
    X, y, Z = regression_rows(400)
    table = frame({"a": X[:, 0], "b": X[:, 1], "group": Z})
    calibrator = MOPICalibrator(features=["group", "b"], shape_model=Groups(["group"]))
    intervals = regressor(calibrator=calibrator).fit(table, y, Z="group").predict_interval(table)[1]
    errors = np.abs(y - Line().predict(X))
    for rows in (Z, ~Z):
        quantile = np.sort(errors[rows])[int(np.ceil(0.9 * (rows.sum() + 1))) - 1]
        assert_allclose(np.ptp(intervals[rows], axis=1), 2 * quantile)
