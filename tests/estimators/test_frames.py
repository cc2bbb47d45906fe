"""`predict_frame` on rows in memory."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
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
    vector_rows,
)

import mapie_mopi as mopi

pytestmark = STRICT

X, y, Z = regression_rows(300)
LABELS = label_rows(300).y
COLUMNS = dict(zip("abc", X.T))
FRAME = pd.DataFrame(COLUMNS)
PETS = np.array(["cat", "dog", "eel", "fox"], dtype=object)


def plain(**settings):
    return regressor(calibrator=None, **settings)


def pets(labels=PETS, X=FRAME, **settings):
    return classifier(Softmax(labels=labels), calibrator=None, **settings).fit(X, labels[LABELS])


def quantile_regressor():
    models = [Line(origin=-1), Line(origin=2), Line()]
    return mopi.ConformalizedQuantileRegressor(models, prefit=True).conformalize(X, y)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: regressor().fit(X, y, Z=Z), {}),
        (lambda: mopi.SplitConformalRegressor(Line()).conformalize(X, y), {}),
        (quantile_regressor, {}),
        (quantile_regressor, {"symmetric_correction": True}),
        (lambda: plain(conformity_score="gamma").fit(X, y), {"minimize_interval_width": True}),
        (lambda: plain().fit(X[:5], y[:5]), {"allow_infinite_bounds": True}),
    ],
)
def test_a_regressors_table_holds_what_predict_interval_gives(build, options):
    mapie = build()
    points, bounds = mapie.predict_interval(X, **options)
    expected = {"prediction": points, "lower_90": bounds[:, 0, 0], "upper_90": bounds[:, 1, 0]}
    assert_frame_equal(mapie.predict_frame(X, **options), pd.DataFrame(expected))


def test_levels_are_named_in_percent_in_the_order_given():
    mapie = plain(confidence_level=[0.975, 0.07, 0.5, 0.5]).fit(X, y)
    table = mapie.predict_frame(X)
    names = [f"{end}_{level}" for level in ("97p5", "7", "50") for end in ("lower", "upper")]
    assert list(table) == ["prediction", *names]
    assert_array_equal(table.filter(like="upper"), mapie.predict_interval(X)[1][:, 1, :3])


def test_a_vector_target_has_a_bounding_box_for_each_output():
    mapie = regressor(Plane(), conformity_score="ellipsoid", confidence_level=[0.8, 0.9])
    points, boxes = mapie.fit(X, vector_rows(300).y).predict_interval(X)
    table = mapie.predict_frame(X)
    assert table.shape == (300, 10)
    assert_array_equal(table[["prediction_0", "prediction_1"]], points)
    assert_array_equal(table[["lower_80_1", "upper_80_1"]], boxes[:, 1, :, 0])
    assert_array_equal(table[["lower_90_0", "upper_90_0"]], boxes[:, 0, :, 1])
    assert list(mapie.predict_frame(X[:0])) == list(table)


@pytest.mark.parametrize("allow_empty", [True, False])
def test_a_classifiers_table_spells_out_its_sets(allow_empty):
    mapie = mopi.SplitConformalClassifier(Softmax(labels=PETS), [0.3, 0.9])
    points, sets = mapie.conformalize(X, PETS[LABELS]).predict_set(X, allow_empty=allow_empty)
    table = mapie.predict_frame(X, allow_empty=allow_empty)
    assert list(table)[:7] == ["prediction", "size_30", *("in_30_" + PETS), "size_90"]
    assert_array_equal(table["prediction"], points)
    assert_array_equal(table.filter(like="in_90_"), sets[:, :, 1])
    assert_array_equal(table["size_30"], sets[:, :, 0].sum(axis=1))
    assert (table["size_30"] == 0).any() == allow_empty


@pytest.fixture(
    scope="module",
    params=[
        np.array(["", "5_a", "a", "prediction"], dtype=object),
        np.array(["^a$", "a b", "a.b", "é"]),
        np.array([-1, 0, 5, 2**60]),
        np.array([1.0, 2.0, 3.0, 4.0]),
    ],
)
def odd_labels(request):
    return request.param


@pytest.fixture(scope="module", params=[pd.DataFrame, pl.DataFrame, pa.table])
def oddly_labelled(request, odd_labels):
    rows = request.param(COLUMNS)
    return rows, pets(odd_labels, rows, confidence_level=[0.97, 0.975])


def test_any_labels_give_distinct_names(oddly_labelled):
    rows, mapie = oddly_labelled
    assert len(set(pa.table(mapie.predict_frame(rows)).column_names)) == 11


def test_any_labels_keep_their_type(oddly_labelled):
    rows, mapie = oddly_labelled
    table = mapie.predict_frame(rows)
    assert type(table) is type(rows)
    full = pa.table(table)
    empty = pa.table(mapie.predict_frame(rows[:0]))
    assert full["prediction"].to_pylist() == mapie.predict(rows).tolist()
    if not isinstance(rows, pd.DataFrame) or int(pd.__version__[0]) > 2:  # where text has a type
        assert empty.schema.types == full.schema.types


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 7, 3, 7], name="id"),
        pd.MultiIndex.from_arrays([list("aabb"), [1, 1, 2, 1]], names=["site", "visit"]),
        pd.date_range("2024", periods=4, tz="UTC", name="prediction"),
    ],
)
def test_the_table_has_a_copy_of_the_index_of_x(index):
    mapie = plain().fit(FRAME, y)
    rows = FRAME[:4].set_axis(index)
    table = mapie.predict_frame(rows)
    assert_index_equal(table.index, index)
    assert_array_equal(table["prediction"], 10 + 2 * X[:4, 0])
    table.index.names = [None] * index.nlevels
    assert None not in rows.index.names


@pytest.mark.parametrize("container", [np.ndarray.tolist, sparse.csr_array])
def test_rows_that_are_no_frame_give_pandas(container):
    mapie = plain(model=LinearRegression().fit(X, y)).fit(X, y)
    assert_frame_equal(mapie.predict_frame(container(X)), mapie.predict_frame(X))


def test_a_series_of_texts_gives_a_table_of_its_library():
    texts = ["a" * (1 + k % 7) for k in range(300)]
    mapie = plain(model=Predicts(lambda X: [len(text) for text in X])).fit(texts, y)
    assert mapie.predict_frame(pd.Series(["abc"], index=[9]))["prediction"].to_dict() == {9: 3}
    assert mapie.predict_frame(pl.Series(["abc"]))["prediction"].equals(pl.Series([3.0]))


def test_mistakes_are_named():
    with pytest.raises(NotFittedError, match="before predict_frame"):
        plain().predict_frame(X)
    mapie = plain().fit(FRAME, y)
    with pytest.raises(TypeError, match="Z is not needed"):
        mapie.predict_frame(FRAME, Z)
    with pytest.raises(TypeError, match="allow_empty"):
        mapie.predict_frame(FRAME, allow_empty=False)
    with pytest.raises(TypeError, match=r"lazy collection.*collect"):
        mapie.predict_frame(pl.LazyFrame(COLUMNS))
