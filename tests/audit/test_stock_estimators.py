"""Every estimator of MAPIE can be audited. These fail when its private members change."""

import mapie.classification
import mapie.regression
import numpy as np
import pytest
from mapie.conditional_conformal_prediction import ConditionalSplitConformalRegressor
from mapie.subsample import BlockBootstrap
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor

from mapie_mopi import CoverageAudit, MapieRegressor, coverage_scorer
from mapie_mopi._mapie.stock import with_our_attributes

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
X = RNG.uniform(1, 3, size=(200, 1))
Y = RNG.normal(scale=X[:, 0])
Z = X[:, 0] > 2
LABELS = np.array(["b", "c", "a"])[np.digitize(Y, [-1, 1])]
MODELS = {
    mapie.regression.SplitConformalRegressor: LinearRegression(),
    mapie.regression.CrossConformalRegressor: LinearRegression(),
    mapie.regression.JackknifeAfterBootstrapRegressor: LinearRegression(),
    mapie.regression.ConformalizedQuantileRegressor: QuantileRegressor(),
    mapie.regression.CrossConformalizedQuantileRegressor: QuantileRegressor(),
    mapie.classification.SplitConformalClassifier: LogisticRegression(),
    mapie.classification.CrossConformalClassifier: LogisticRegression(),
}
CLASSIFIERS = [cls for cls in MODELS if hasattr(cls, "predict_set")]


def fitted(cls, model):
    y = LABELS if hasattr(cls, "predict_set") else Y
    if hasattr(cls, "fit_conformalize"):
        return cls(model, confidence_level=0.7).fit_conformalize(X, y), y
    return cls(model, confidence_level=0.7, prefit=False).fit(X, y).conformalize(X, y), y


def time_series(cls=mapie.regression.TimeSeriesRegressor):
    blocks = BlockBootstrap(20, length=10, overlapping=True, random_state=0)
    return cls(LinearRegression(), cv=blocks).fit(X, Y)


def promise(estimator, y=Y):
    return CoverageAudit.from_estimator(estimator, X, y, Z)._facts["models"][0]["Promise"]


def test_no_regressor_of_mapie_is_left_out_here():
    public = {getattr(mapie.regression, name) for name in mapie.regression.__all__}
    assert public - set(MODELS) == {mapie.regression.TimeSeriesRegressor}


@pytest.mark.parametrize("cls", MODELS)
def test_the_level_is_read_from_mapie(cls):
    estimator, y = fitted(cls, MODELS[cls])
    assert CoverageAudit.from_estimator(estimator, X, y, Z).overall.index.tolist() == [0.7]


@pytest.mark.parametrize("cls", MODELS)
def test_the_model_is_read_from_mapie(cls):
    estimator, _ = fitted(cls, MODELS[cls])
    assert type(with_our_attributes(estimator, "estimator", {}).estimator_) is type(MODELS[cls])


@pytest.mark.parametrize("cls", CLASSIFIERS)
def test_the_classes_are_read_from_mapie(cls):
    estimator, _ = fitted(cls, MODELS[cls])
    assert with_our_attributes(estimator, "estimator", {}).classes_.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("cls", MODELS)
def test_a_subclass_makes_the_promise_of_its_parent(cls):
    subclass = type("Mine", (cls,), {})
    assert promise(*fitted(subclass, MODELS[cls])) == promise(*fitted(cls, MODELS[cls]))


def test_a_class_does_not_get_a_promise_by_its_name():
    cross = mapie.regression.CrossConformalRegressor
    namesake = type("SplitConformalRegressor", (cross,), {})
    assert "(marginal)" not in promise(*fitted(namesake, LinearRegression()))


def test_a_subclass_of_ours_makes_the_promise_of_its_parent():
    subclass = type("Mine", (MapieRegressor,), {})
    assert promise(subclass().fit(X, Y)) == promise(MapieRegressor().fit(X, Y))


def test_mapies_conditional_method_is_not_taken_for_the_split_one_it_derives_from():
    conditional = object.__new__(ConditionalSplitConformalRegressor)
    assert with_our_attributes(conditional, "estimator", {}).guarantee_ == "other"


@pytest.mark.parametrize(
    ("options", "levels"),
    [(None, [0.9]), ({"confidence_level": [0.8, 0.6], "ensemble": True}, [0.8, 0.6])],
)
def test_a_time_series_is_audited_at_the_levels_given(options, levels):
    series = time_series()
    bounds = series.predict(X, **({"confidence_level": 0.9} | (options or {})))[1]
    covered = (bounds[:, 0] <= Y[:, None]) & (Y[:, None] <= bounds[:, 1])
    audit = CoverageAudit.from_estimator(series, X, Y, Z, predict_kwargs=options)
    assert audit.overall["coverage"].to_dict() == pytest.approx(dict(zip(levels, covered.mean(0))))


def test_a_time_series_can_be_scored():
    series = time_series(type("Mine", (mapie.regression.TimeSeriesRegressor,), {}))
    width = np.diff(series.predict(X, confidence_level=0.9)[1], axis=1).mean()
    assert coverage_scorer("size")(series, X, Y) == pytest.approx(-width)
