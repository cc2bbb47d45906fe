"""What the audit accepts, and how it refuses the rest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from mapie.classification import SplitConformalClassifier
from mapie.metrics.classification import classification_coverage_score
from mapie.metrics.regression import regression_coverage_score, regression_mean_width_score
from mapie.regression import SplitConformalRegressor
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

from mapie_mopi import MOPIWarning, audit_coverage

Y = np.array([0.0, 2.0, 0.0, 0.0, 2.0, 2.0])
INTERVALS = np.tile([-1.0, 1.0], (6, 1))
LABELS = ["b", "b", "a", "a", None, None]
SETS = np.tile([True, False, True], (6, 1))


class Discs:
    """Discs around the origin, with one radius per level."""

    def __init__(self, n, radii):
        self.radii = np.tile(radii, (n, 1))

    def __len__(self):
        return len(self.radii)

    def contains(self, Y):
        return np.linalg.norm(Y, axis=1)[:, None] < self.radii

    def volume(self):
        return np.pi * self.radii**2


def test_mapies_intervals_get_mapies_metrics():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    y = rng.normal(size=600)
    mapie = SplitConformalRegressor(LinearRegression().fit(X[:200], y[:200]), [0.9, 0.7])
    pair = mapie.conformalize(X[200:400], y[200:400]).predict_interval(X[400:])
    summary = audit_coverage(y[400:], pair, X[400:, 0] > 0, [0.9, 0.7]).summary
    assert_allclose(summary["coverage"], regression_coverage_score(y[400:], pair[1]))
    assert_allclose(summary["mean_size"], regression_mean_width_score(pair[1]))


@pytest.mark.parametrize("names", [["no", "yes"], ["cat", "dog", "eel"], [1, 2, 3]])
def test_mapies_label_sets_get_mapies_coverage(names):
    rng = np.random.default_rng(0)
    codes = rng.integers(len(names), size=600)
    X = (codes + rng.normal(size=600))[:, None]
    y = np.array(names)[codes]
    mapie = SplitConformalClassifier(LogisticRegression().fit(X[:200], y[:200]))
    pair = mapie.conformalize(X[200:400], y[200:400]).predict_set(X[400:])
    summary = audit_coverage(y[400:], pair, X[400:, 0] > 0).summary
    assert_allclose(summary["coverage"], classification_coverage_score(codes[400:], pair[1]))
    assert_allclose(summary["mean_size"], pair[1].sum() / 200)


def test_classes_name_the_columns_in_the_order_given():
    table = audit_coverage(list("ccaabb"), SETS, LABELS, classes=["c", "a", "b"]).by_group
    assert table["coverage"].to_dict() == {"a": 0, "b": 1, "(missing)": 1}


def test_reading_labels_as_column_numbers_is_announced():
    with pytest.warns(MOPIWarning, match="classes=model.classes_"):
        audit = audit_coverage([1, 1, 2, 2, 2, 2], SETS, LABELS)
    assert audit.summary["coverage"].item() == pytest.approx(4 / 6)


def test_any_object_with_the_methods_of_regions_is_audited():
    pair = (np.zeros((6, 2)), Discs(6, [0.0, 1.0, np.inf]))
    summary = audit_coverage(np.c_[Y, Y], pair, LABELS, [0.1, 0.5, 0.9]).summary
    assert_allclose(summary["coverage"], [0, 0.5, 1])
    assert_allclose(summary["mean_size"], [0, np.pi, np.inf])
    assert summary[["n_empty", "n_infinite"]].to_numpy().tolist() == [[6, 0], [0, 0], [0, 6]]


@pytest.mark.parametrize(
    "Z",
    [
        LABELS,
        ["b", "b", "a", "a", np.nan, "(missing)"],
        np.array(LABELS)[:, None],
        pd.Series(LABELS, index=[5, 5, 1, 0, 9, 2], dtype="string[pyarrow]"),
        pd.Categorical(LABELS, categories=["a", "b", "unused"]),
        pl.Series(LABELS),
        pl.DataFrame({"z": LABELS}, schema={"z": pl.Categorical}),
        np.array([7, 7, 3, 3, np.nan, np.nan], dtype=np.float32),
        pd.array([True, True, False, False, None, None]),
    ],
)
def test_every_container_of_z_gives_the_same_groups(Z):
    coverage = audit_coverage(Y, INTERVALS, Z).by_group["coverage"]
    assert coverage.tolist() == [1, 0.5, 0]
    assert coverage.index[-1] == "(missing)"


@pytest.mark.parametrize(
    ("y", "prediction"),
    [
        (Y.tolist(), INTERVALS.tolist()),
        (Y[:, None], np.broadcast_to([[-1.0], [1.0]], (6, 2, 1))),
        (pd.Series(Y, dtype="Float64"), pd.DataFrame(INTERVALS, dtype="Float64")),
        (pl.Series(Y), pl.DataFrame(INTERVALS)),
        (Y + 1e9, INTERVALS + 1e9),
        (Y > 0, pd.DataFrame(SETS[:, :2], dtype="boolean")),
    ],
)
def test_every_container_gives_the_same_coverage(y, prediction):
    assert audit_coverage(y, prediction, LABELS).by_group["coverage"].tolist() == [1, 0.5, 0]


def test_lookalike_labels_stay_apart_with_a_warning():
    with pytest.warns(MOPIWarning, match="case or spaces"):
        audit = audit_coverage(Y, INTERVALS, ["Male", "male "] * 3)
    assert audit.by_group["n"].tolist() == [3, 3]


def test_one_group_per_row_is_announced():
    with pytest.warns(MOPIWarning, match="6 of the 6 groups .* single row"):
        audit = audit_coverage(Y, INTERVALS, list("abcdef"))
    assert audit.summary["root_msce_denoised"].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Z": None}, "Z is None"),
        ({"Z": LABELS[:5]}, "Z has 5 rows but y has 6"),
        ({"Z": [np.array(LABELS)] * 2}, "Z is a list of columns.*dictionary"),
        ({"y": pd.Series(Y), "Z": pd.Series(LABELS)[::-1]}, "index of Z differs"),
        ({"y": [], "prediction": INTERVALS[:0], "Z": []}, "y has no rows"),
        ({"y": np.r_[np.nan, Y[1:]]}, "y contains NaN"),
        ({"y": np.c_[Y, Y]}, "2 columns"),
        ({"prediction": {}}, "empty dict"),
        ({"prediction": {"a": INTERVALS[:5]}}, r"prediction\['a'\] has 5 rows"),
        ({"prediction": INTERVALS * [1, np.nan]}, "prediction contains NaN"),
        ({"prediction": Y}, "not point predictions"),
        ({"prediction": (Y - 1, Y + 1)}, "column_stack"),
        ({"prediction": [[[0]], [[0], [1]]] * 3}, "unequal length"),
        ({"prediction": SETS / 2}, "Pass label sets as booleans"),
        ({"prediction": SETS[:, 1:].astype(int)}, "label sets or intervals"),
        ({"prediction": SETS, "y": list("aabbaa")}, "Pass classes="),
        ({"prediction": SETS, "classes": [0, 2]}, "3 columns"),
        ({"prediction": SETS, "classes": [0, 1, 3]}, "not among the classes"),
        ({"classes": [0, 2]}, "classes is given"),
        ({"confidence_level": 90}, "between 0 and 1"),
        ({"confidence_level": [0.8, 0.9]}, r"sets for 1 level\(s\)"),
        ({"confidence_level": [0.9, 0.9]}, "repeats a level"),
        ({"Z": pd.DataFrame(np.c_[Y, Y], columns=["a", "a"])}, "repeats a column name"),
        ({"Z": np.zeros((6, 0))}, "no columns"),
        ({"Z": np.zeros((6, 31))}, "at most 30"),
        ({"bins": 3}, "no finite numbers"),
        ({"Z": np.c_[Y, Y], "bins": 3}, "no column of Z is continuous"),
        ({"Z": Y, "bins": {"age": 3}}, "bins names the column 'age'"),
        ({"Z": Y, "bins": 0}, "positive whole number"),
        ({"Z": Y, "bins": [2, 0]}, "increasing edges"),
        ({"Z": Y, "bins": [0, 1]}, "Widen the outer edges"),
        ({"Z": Y - 1, "fractional": True}, "none negative"),
        ({"Z": 0 * Y, "fractional": True}, "some positive"),
        ({"fractional": True}, "must hold real numbers"),
        ({"fractional": Y}, "True or False"),
        ({"Z": Y, "fractional": True, "bins": 2}, "cuts no column"),
        ({"X": np.zeros((5, 2))}, "X has 5 rows"),
        ({"tolerance": 2}, "tolerance must be"),
        ({"sample_weight": Y - 1}, "none is negative"),
        ({"sample_weight": Y[:5]}, "sample_weight has 5 rows"),
        ({"Z": pd.Series(LABELS), "groups": pd.Series(Y)[::-1]}, "index of groups differs"),
        ({"groups": LABELS}, "groups is missing in 2"),
        ({"Z": "predicted_class"}, "needs predicted labels"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        audit_coverage(**{"y": Y, "prediction": INTERVALS, "Z": LABELS} | change)
