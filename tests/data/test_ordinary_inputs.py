"""Forms of Z, of `groups=`, of probabilities and of `predict_params` that users have."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from kinds import ALL, errors_of, kind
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
    vector_rows,
)

import mapie_mopi as mopi

pytestmark = STRICT

X, y, Z = regression_rows(400)
ERRORS = errors_of(1 + 2 * Z)
TABLE = pd.DataFrame(np.c_[X, Z])
NESTED = pd.MultiIndex.from_tuples([("x", "a"), ("x", "b"), ("x", "c"), ("who", "sex")])


@pytest.mark.parametrize("name", ALL)
def test_z_as_a_dictionary_gives_the_sets_of_a_frame(name):
    columns = {"sex": pl.Series(np.where(Z, "f", "m")), "old": list(X[:, 2] > 0.5)}
    frame = pd.DataFrame({key: list(values) for key, values in columns.items()})
    first, second = (kind(name).fit(X, ERRORS, Z=form).sets(X) for form in (columns, frame))
    assert_array_equal(first, second)


@pytest.mark.parametrize("name", ["interval", "labels"])
@pytest.mark.parametrize(
    ("columns", "Z_named"),
    [([0, 1, 2, 3], 3), ([3, 2, 1, 0], [0]), (NESTED, ("who", "sex")), (NESTED, [("who", "sex")])],
)
def test_z_may_name_columns_whose_names_are_not_text(columns, Z_named, name):
    table = TABLE.set_axis(columns, axis=1)
    named, given = (
        kind(name).fit(table, ERRORS, Z=form).sets(table) for form in (Z_named, 1.0 * Z)
    )
    assert_array_equal(named, given)


@pytest.mark.parametrize("name", ["interval", "labels", "learned_interval"])
@pytest.mark.parametrize("rows", [{"Z": "Sex"}, {"Z": ["a", "Sex"]}, {"groups": "Sex"}], ids=str)
def test_a_misspelt_name_is_reported_as_one(rows, name):
    with pytest.raises(ValueError, match=f"{next(iter(rows))} asks for the column 'Sex'"):
        kind(name).fit(TABLE.set_axis(["a", "b", "c", "sex"], axis=1), ERRORS, **rows)


def test_a_dictionary_is_split_with_its_rows():
    mapie = mopi.MapieRegressor(calibrator=mopi.MOPICalibrator(), conformalize_size=0.8)
    first, second = (mapie.fit(X, y, form).predict_interval(X)[1] for form in ({"sex": Z}, Z))
    assert_array_equal(first, second)


def test_a_short_entry_of_a_dictionary_is_named():
    mapie = mopi.MapieRegressor(calibrator=mopi.MOPICalibrator(), conformalize_size=0.8)
    with pytest.raises(ValueError, match=r"Z\['old'\] has 399 rows"):
        mapie.fit(X, y, {"sex": Z, "old": Z[1:]})


@pytest.mark.parametrize("key", ["person", 7, ("who", "id")])
def test_groups_may_name_a_column(key):
    table = pd.DataFrame(X, columns=list("abc"))
    person = np.arange(400) // 4
    table[key] = person
    named, given = (regressor().fit(table, y, groups=form) for form in (key, person))
    assert_array_equal(named.predict_interval(table)[1], given.predict_interval(table)[1])


@pytest.mark.parametrize("calibrator", [None, mopi.MOPICalibrator()], ids=["plain", "mopi"])
@pytest.mark.parametrize("column", [1, [1]], ids=["vector", "column"])
def test_one_column_of_probabilities_is_that_of_the_second_class(column, calibrator):
    X, y, _ = label_rows(400, k=2)
    one = Predicts(lambda X: Softmax(2).predict_proba(X)[:, column])
    sets = [
        classifier(model, calibrator=calibrator).fit(X, y).predict_set(X)[1]
        for model in (one, Softmax(2))
    ]
    assert_array_equal(*sets)


def test_a_model_that_gives_labels_is_not_taken_for_one_of_probabilities():
    with pytest.raises(ValueError, match="only 0 and 1, so labels"):
        classifier(Predicts(Softmax(2).predict)).fit(*label_rows(400, k=2))


@pytest.mark.parametrize("container", [np.asarray, list, tuple, pd.Series])
@pytest.mark.parametrize("drop_in", [False, True])
def test_an_offset_for_each_row_is_taken_for_each_call(drop_in, container):
    model = Predicts(lambda X, offset, unit: Line().predict(X) + unit * np.asarray(offset))
    old, new = 10 * np.random.default_rng(0).normal(size=(2, 400))
    mapie = mopi.SplitConformalRegressor(model) if drop_in else regressor(model, calibrator=None)
    fit = mapie.conformalize if drop_in else mapie.fit
    fit(X, y + 2 * old, predict_params={"offset": container(old), "unit": 2})
    with pytest.raises(ValueError, match=r"Pass predict_params=\{'offset'"):
        mapie.predict_interval(X)
    with pytest.raises(ValueError, match="has 400 rows but X has 5"):
        mapie.predict_interval(X[:5], predict_params={"offset": new})
    intervals = mapie.predict_interval(X, predict_params={"offset": container(new)})[1]
    expected = regressor(calibrator=None).fit(X, y).predict_interval(X)[1]
    assert_allclose(intervals, expected + 2 * new[:, None, None])


IN_ORDER = {"rows": np.arange(400)}
FLIPPED = {"rows": np.arange(400)[::-1]}


def test_label_sets_take_parameters_for_each_call():
    X, labels, _ = label_rows(400)
    model = Predicts(lambda X, rows: Softmax().predict_proba(X[rows]))
    mapie = classifier(model, calibrator=None).fit(X, labels, predict_params=IN_ORDER)
    sets = [mapie.predict_set(X, predict_params=params)[1] for params in (IN_ORDER, FLIPPED)]
    assert_array_equal(sets[0][::-1], sets[1])


def test_regions_take_parameters_for_each_call():
    model = Predicts(lambda X, rows: Plane().predict(X[rows]))
    mapie = regressor(model, conformity_score="box").fit(*vector_rows(400), predict_params=IN_ORDER)
    assert_array_equal(mapie.predict_region(X, predict_params=FLIPPED)[0], Plane().predict(X)[::-1])
