"""Whatever the user's model accepts, the estimators accept and pass on untouched."""

import datetime
import decimal
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from support import (
    STRICT,
    Line,
    Predicts,
    Softmax,
    assert_covers,
    classifier,
    gap,
    in_intervals,
    in_sets,
    label_rows,
    regression_rows,
    regressor,
    untidy_frame,
    widths,
)

from mapie_mopi import (
    MapieClassifier,
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
    SplitConformalClassifier,
    SplitConformalRegressor,
)

pytestmark = STRICT

X, y, Z = regression_rows(600)
TEST = regression_rows(1500, seed=1)


def test_the_model_receives_the_very_object_that_was_passed():
    seen = []
    frames = [untidy_frame(X), untidy_frame(TEST.X, seed=1)]
    model = Predicts(lambda X: seen.append(X) or Line().predict(X))
    regressor(model).fit(frames[0], y, Z=Z).predict_interval(frames[1])
    assert [id(frame) for frame in seen] == [id(frame) for frame in frames]


COLUMNS = {
    "zoned dates": lambda n: pd.date_range("2020-01-01", periods=n, tz="Europe/Paris"),
    "open-ended dates": lambda n: [
        datetime.date(9999 if i % 9 else 2001, 12, 31) for i in range(n)
    ],
    "missing dates": lambda n: pd.to_datetime([None if i % 3 else "2020-02-02" for i in range(n)]),
    "durations": lambda n: pd.to_timedelta(np.arange(n), unit="h"),
    "periods": lambda n: pd.period_range("2020-01", periods=n, freq="M"),
    "times": lambda n: [datetime.time(i % 24) for i in range(n)],
    "bins": lambda n: pd.cut(np.arange(n) % 10, 3),
    "decimals": lambda n: [decimal.Decimal(i) / 10 for i in range(n)],
    "uuids": lambda n: [uuid.UUID(int=i) for i in range(n)],
    "huge integers": lambda n: [2**100 + i for i in range(n)],
    "huge floats": lambda n: np.resize([1e308, -1e308, 0.0], n),
    "tiny floats": lambda n: np.arange(n) % 50 * 1e-300,
    "lists": lambda n: [["tag"] * (i % 3) for i in range(n)],
    "arrays": lambda n: list(np.ones((n, 2))),
    "dicts": lambda n: [{"key": i % 3} for i in range(n)],
    "mixed": lambda n: [[1, "two", None, 4.5, pd.NA][i % 5] for i in range(n)],
    "all missing": lambda n: [None] * n,
    "all infinite": lambda n: np.full(n, np.inf),
    "sparse": lambda n: pd.arrays.SparseArray(np.arange(n) % 4 * 1.0, fill_value=0.0),
    "complex": lambda n: np.arange(n) % 4 * 1j,
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_no_kind_of_column_hides_the_useful_ones(kind):
    frame, new = (pd.DataFrame(x).assign(odd=COLUMNS[kind](len(x))) for x in (X, TEST.X))
    mapie = regressor().fit(frame, y)
    intervals = mapie.predict_interval(new)[1]
    assert_covers(in_intervals(TEST.y, intervals), 210)
    assert widths(intervals)[TEST.Z].mean() > 1.2 * widths(intervals)[~TEST.Z].mean()
    assert_allclose(mapie.predict_interval(new[1:2])[1], intervals[1:2])


def test_polars_columns_of_any_kind_are_read():
    frame = pl.DataFrame(X, ["a", "b", "c"]).with_columns(
        tags=pl.concat_list("a", "b"),
        pair=pl.struct("a", "b"),
        nothing=None,
        flag=pl.when(pl.col("c") > 0.2).then(pl.col("c") > 0.6),
        time=pl.time(3, 30),
        day=pl.date(9999, 12, 31),
        price=pl.col("c").cast(pl.Decimal(10, 2)),
    )
    sizes = widths(regressor().fit(frame, y).predict_interval(frame)[1])
    assert sizes[Z].mean() > 1.2 * sizes[~Z].mean()


@pytest.mark.parametrize("usual", [None, 1.5])
def test_text_in_a_column_that_held_none_while_learning_is_read_as_missing(usual):
    frame = pd.DataFrame(X).assign(remark=pd.Series([usual] * len(X), dtype=object))
    mapie = regressor().fit(frame, y)
    with pytest.warns(MOPIWarning, match="'remark'.*read as missing"):
        intervals = mapie.predict_interval(frame.assign(remark="see notes"))[1]
    assert_allclose(intervals, mapie.predict_interval(frame.assign(remark=None))[1])


@pytest.mark.parametrize("score", ["absolute", "residual_normalized"])
def test_values_may_be_missing_at_prediction_only(score):
    mapie = regressor(conformity_score=score)
    new = TEST.X.copy()
    new[::2, 2] = np.nan
    new[1::4, 2] = np.inf
    intervals = mapie.fit(*regression_rows(900)[:2]).predict_interval(new)[1]
    assert np.isfinite(intervals).all()
    assert_covers(in_intervals(TEST.y, intervals), mapie.calibrator_.n_holdout_rows_)


def test_categories_unseen_at_calibration_get_finite_sets():
    mapie = regressor().fit(pd.DataFrame(X).assign(town=np.where(Z, "Ayr", "Bath")), y, Z=Z)
    sizes = [
        widths(mapie.predict_interval(pd.DataFrame(X).assign(town=town))[1]).mean()
        for town in ("Bath", "Cork", "Ayr")
    ]
    assert sizes == sorted(sizes)


class NeverDense(sparse.csr_matrix):
    def toarray(self, *args, **kwargs):
        raise AssertionError("The sparse matrix was made dense.")


@pytest.mark.parametrize("container", [NeverDense, sparse.coo_array, sparse.csc_matrix])
def test_a_wide_sparse_matrix_is_used_without_being_made_dense(container):
    def widen(X):
        noise = sparse.random(len(X), 50_000, density=1e-4, random_state=np.random.default_rng(0))
        return container(sparse.hstack([sparse.csr_matrix(X), noise]))

    X, y, Z = regression_rows(1500)
    model = Predicts(lambda X: Line().predict(sparse.csr_array(X)[:, :1].toarray()))
    mapie = regressor(model).fit(widen(X), y, Z=Z)
    covered = in_intervals(TEST.y, mapie.predict_interval(widen(TEST.X))[1])
    assert_covers(covered, 525)
    assert gap(covered, TEST.Z) < 0.13


def test_the_useful_column_is_found_among_thousands():
    def widen(X, seed):
        return np.hstack([X, np.random.default_rng(seed).normal(size=(len(X), 2000))])

    X, y, _ = regression_rows(1000)
    covered = in_intervals(
        TEST.y, regressor().fit(widen(X, 2), y).predict_interval(widen(TEST.X, 3))[1]
    )
    assert_covers(covered, 350)
    assert gap(covered, TEST.Z) < 0.15


@pytest.mark.parametrize(
    "row", [lambda x: {"a": x}, lambda x: [x] * (1 + int(9 * x))], ids=["records", "tokens"]
)
def test_rows_that_are_not_a_table_are_left_to_the_model(row):
    model = Predicts(lambda rows: [10 + 2 * r["a" if isinstance(r, dict) else 0] for r in rows])
    mapie = regressor(model).fit([row(x) for x in X[:, 0]], y, Z=Z)
    new = [row(x) for x in TEST.X[:, 0]]
    intervals = mapie.predict_interval(new)[1]
    assert_covers(in_intervals(TEST.y, intervals), 210)
    assert_allclose(mapie.predict_interval(new[:1])[1], intervals[:1])


def searched():
    encode = make_column_transformer((OneHotEncoder(), ["town"]), (StandardScaler(), ["a"]))
    return GridSearchCV(make_pipeline(encode, Ridge()), {"ridge__alpha": [0.1, 1]}, cv=2)


def with_categories(X, seed):
    return untidy_frame(X, seed)[["a", "b", "town", "income"]]


@pytest.mark.parametrize(
    "model",
    [
        searched(),
        LGBMRegressor(n_estimators=10, verbose=-1, n_jobs=1),
        HistGradientBoostingRegressor(max_iter=10, categorical_features="from_dtype"),
    ],
    ids=["search", "lightgbm", "boosting"],
)
def test_regressors_that_need_a_frame(model):
    X, y, Z = regression_rows(1600)
    frame = with_categories(X, 0)
    new = with_categories(TEST.X, 1)
    mapie = MapieRegressor(model, calibrator=MOPICalibrator()).fit(frame, y, Z=Z)
    assert_covers(
        in_intervals(TEST.y, mapie.predict_interval(new)[1]), mapie.calibrator_.n_holdout_rows_
    )
    prefit = SplitConformalRegressor(mapie.estimator_).conformalize(new, TEST.y)
    assert_array_equal(prefit.predict_interval(new)[0], mapie.estimator_.predict(new))


@pytest.mark.parametrize(
    "model",
    [
        LGBMClassifier(n_estimators=5, verbose=-1, n_jobs=1),
        HistGradientBoostingClassifier(max_iter=5, categorical_features="from_dtype"),
    ],
    ids=["lightgbm", "boosting"],
)
def test_classifiers_that_need_a_frame(model):
    X, y, Z = label_rows(1600)
    test = label_rows(1000, seed=1)
    frame = with_categories(X, 0)
    new = with_categories(test.X, 1)
    mapie = MapieClassifier(model, calibrator=MOPICalibrator()).fit(frame, y, Z=Z)
    assert_covers(in_sets(test.y, mapie.predict_set(new)[1]), mapie.calibrator_.n_holdout_rows_)
    prefit = SplitConformalClassifier(mapie.estimator_).conformalize(new, test.y)
    assert_array_equal(prefit.predict_set(new)[0], mapie.estimator_.predict(new))


def test_a_regressor_may_work_on_tensors():
    torch = pytest.importorskip("torch")
    weight = torch.tensor(2.0, requires_grad=True)
    model = Predicts(lambda X: 10 + weight * X[:, :1])
    tensors = [torch.tensor(X, dtype=torch.float32), torch.tensor(y), torch.tensor(Z)]
    assert_array_equal(
        regressor(model).fit(*tensors).predict_interval(tensors[0])[1],
        regressor().fit(X, y, Z).predict_interval(X)[1],
    )


def test_a_classifier_may_return_tensors():
    torch = pytest.importorskip("torch")
    rows = label_rows(300)
    model = Predicts(lambda X: torch.tensor(Softmax().predict_proba(X)))
    assert_array_equal(
        classifier(model).fit(*rows).predict_set(X)[1], classifier().fit(*rows).predict_set(X)[1]
    )


class Demanding(BaseEstimator):
    """Cannot be trained or called without its parameters, and notes its weights."""

    def fit(self, X, y, *, rate, sample_weight):
        self.rate_ = rate
        self.classes_ = np.arange(4)
        self.weights_match_ = np.array_equal(sample_weight, X[:, 2])
        return self

    def predict(self, X, *, shift):
        return Line().predict(X) + shift

    def predict_proba(self, X, *, shift):
        return np.roll(Softmax().predict_proba(X), shift, axis=1)


@pytest.mark.parametrize("calibrator", [None, MOPICalibrator()])
@pytest.mark.parametrize("as_fit_param", [False, True])
def test_a_one_call_regressor_hands_the_model_its_arguments(as_fit_param, calibrator):
    weights = {"sample_weight": X[:, 2]}
    mapie = MapieRegressor(Demanding(), calibrator=calibrator).fit(
        X,
        y + 50,
        fit_params={"rate": 3} | (weights if as_fit_param else {}),
        predict_params={"shift": 50},
        **({} if as_fit_param else weights),
    )
    assert mapie.estimator_.rate_ == 3 and mapie.estimator_.weights_match_
    assert_array_equal(mapie.predict(X), Line().predict(X) + 50)
    assert widths(mapie.predict_interval(X)[1]).max() < 20


@pytest.mark.parametrize("calibrator", [None, MOPICalibrator()])
@pytest.mark.parametrize("score", ["lac", "raps"])
def test_a_drop_in_classifier_hands_the_model_its_arguments(score, calibrator):
    X, y, _ = label_rows(400)
    mapie = SplitConformalClassifier(Demanding(), 0.7, score, False, calibrator=calibrator)
    mapie.fit(X, y, {"rate": 3, "sample_weight": X[:, 2]})
    labels, sets = mapie.conformalize(X, (y + 2) % 4, {"shift": 2}).predict_set(X)
    assert mapie.estimator_.rate_ == 3 and mapie.estimator_.weights_match_
    assert_array_equal(labels, (Softmax().predict(X) + 2) % 4)
    assert sets.sum(axis=1).mean() < 2.5


def test_weights_reach_the_last_step_of_a_pipeline():
    model = make_pipeline(StandardScaler(), LinearRegression())
    wild = np.arange(600) % 3 == 0
    mapie = MapieRegressor(model).fit(X, Line().predict(X) + 99 * wild, sample_weight=~wild)
    assert_allclose(mapie.predict(X), Line().predict(X))
