"""The audit of the tables that `predict_frame` gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from audit_support import assert_same_tables
from support import STRICT, Softmax, classifier, label_rows, regression_rows, regressor

from mapie_mopi import audit_coverage

pytestmark = STRICT

X, y, Z = regression_rows(300)
COLUMNS = dict(zip("abc", X.T))
LEVELS = [0.975, 0.8]
TABLE = pd.DataFrame({"prediction": 0.0, "lower_80": [-1.0, 1.0], "upper_80": 2.0})


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("labels", [None, ["5_a", "a\nb", "cat", "in_80"], [1.0, 2.0, 3.0, 10.0]])
def test_a_table_is_audited_as_its_arrays_are(library, labels):
    rows = library(COLUMNS)
    settings = {"calibrator": None, "confidence_level": LEVELS}
    if labels is None:
        target = y
        by = Z
        mapie = regressor(**settings).fit(rows, y)
        pair = mapie.predict_interval(rows)
    else:
        target = np.array(labels)[label_rows(300).y]
        by = "predicted_class"
        mapie = classifier(Softmax(labels=labels), **settings).fit(rows, target)
        pair = mapie.predict_set(rows)
    table = mapie.predict_frame(rows)
    expected = audit_coverage(target, pair, by, LEVELS, labels)
    assert_same_tables(audit_coverage(target, table, by), expected)
    assert_same_tables(audit_coverage(target, table, by, LEVELS, labels), expected)


def test_a_level_is_chosen_by_name():
    table = TABLE.assign(lower_95=-3.0, upper_95=3.0)
    overall = audit_coverage([0, 0], table, ["a", "a"], [0.95, 0.8]).overall
    assert overall["coverage"].to_dict() == {0.95: 1.0, 0.8: 0.5}


def test_other_columns_are_left_alone():
    table = TABLE.assign(lower_95=-3.0, upper_95=3.0, id=["a", "b"], in_12_months=True)
    assert audit_coverage([0, 0], table, ["a", "a"], 0.95).overall["mean_size"].item() == 6


def test_two_columns_without_a_prediction_are_plain_bounds():
    audit = audit_coverage([0, 0], TABLE[["lower_80", "upper_80"]], ["a", "a"], 0.7)
    assert audit.overall["coverage"].to_dict() == {0.7: 0.5}


def test_a_vector_target_is_held_to_the_boxes_of_the_table():
    bounds = {"lower_90_1": 0.0, "upper_90_1": [5, 5, np.inf], "lower_90_0": [0, 0, 2.0]}
    table = pd.DataFrame(bounds).assign(prediction_0=0.0, upper_90_0=2.0)
    by_group = audit_coverage([[1, 4], [4, 1], [2, 9]], table, list("abc")).by_group
    assert by_group["coverage"].tolist() == [1, 0, 1]
    assert by_group["mean_size"].tolist() == [10, 10, 0]
    with pytest.raises(ValueError, match=r"y has 1 column.*2 output"):
        audit_coverage([1, 4, 2], table, list("abc"))


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (TABLE, {"confidence_level": 0.9}, "has columns for 0.8"),
        (TABLE, {"classes": [0, 1]}, "holds bounds"),
        (TABLE.drop(columns="upper_80"), {}, "lacks or repeats .* upper_80"),
        (TABLE.assign(upper_80=[1, None]), {}, "NaN in 1 row"),
        (TABLE.set_axis([1, 0]), {}, "index of prediction differs"),
        (TABLE[["prediction"]].assign(in_80_0=0.5), {}, "other values than True and False"),
        (TABLE[["prediction"]].assign(in_80_0=True), {"classes": [1]}, "names its own"),
        (TABLE[["prediction"]].assign(in_80_1=True), {}, "not among the classes"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, arguments, message):
    with pytest.raises(ValueError, match=message):
        audit_coverage(pd.Series([0, 0]), table, ["a", "a"], **arguments)
