"""Every form of Z that `fit` takes works in a search and on the curve, or is refused by name."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mapie_mopi import (
    MapieClassifier,
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
    coverage_scorer,
    tradeoff_curve,
)

pytestmark = pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.normal(size=600), "site": RNG.integers(2, size=600)})
X = X.assign(person=np.arange(600) // 4).set_axis(RNG.permutation(600))
Y = RNG.normal(scale=1 + 2 * X["site"])
LABELS = np.digitize(X["a"] + RNG.normal(size=600), [-1, 1])
SITE = X["site"].to_numpy()
FORMS = {
    "name": "site",
    "names": ["site"],
    "tuple": ("site",),
    "index": pd.Index(["site"]),
    "position": 1,
    "positions": [1],
    "list": SITE.tolist(),
    "matrix": SITE[:, None],
    "series": X["site"],
    "frame": X[["site"]],
    "categorical": pd.Categorical(SITE),
    "polars": pl.DataFrame({"site": SITE}),
}


def regressor():
    return MapieRegressor(calibrator=MOPICalibrator(shape_model="linear"), conformalize_size=0.6)


def classifier():
    calibrator = MOPICalibrator(shape_model="linear")
    return MapieClassifier(LogisticRegression(max_iter=999), calibrator=calibrator)


def search_score(Z, estimator=None, y=Y):
    scoring = coverage_scorer("worst_group")
    search = GridSearchCV(estimator or regressor(), {}, scoring=scoring, cv=2, error_score="raise")
    with config_context(enable_metadata_routing=True):
        return search.set_params(refit=False).fit(X, y, Z=Z).best_score_


def curve_points(Z, estimator=None, y=Y, **arguments):
    curve = tradeoff_curve(estimator or regressor(), X, y, Z, max_inflation=0.2, cv=2, **arguments)
    return curve.points.drop(columns="params")


@pytest.fixture(scope="module")
def of_an_array():
    return search_score(SITE), curve_points(SITE)


@pytest.mark.parametrize("form", FORMS)
def test_a_search_scores_every_form_alike(form, of_an_array):
    assert search_score(FORMS[form]) == pytest.approx(of_an_array[0])


@pytest.mark.parametrize("form", [*FORMS, "dictionary"])
def test_the_curve_takes_every_form_alike(form, of_an_array):
    assert_allclose(curve_points(FORMS.get(form, {"site": SITE})), of_an_array[1], atol=1e-9)


def test_a_dictionary_in_a_search_is_refused_with_the_form_that_works():
    with pytest.raises(ValueError, match=r"pass pandas.DataFrame\(Z\)"):
        search_score({"site": SITE})


@pytest.mark.parametrize("Z", ["true_class", ["predicted_class", "site"], ["true_class", 1]])
def test_classes_may_be_named_beside_columns(Z):
    assert 0.5 < search_score(Z, classifier(), LABELS) <= 1
    assert (curve_points(Z, classifier(), LABELS)["worst_coverage"] > 0.3).all()


def test_the_curve_takes_a_name_that_a_pipeline_drops():
    pipeline = make_pipeline(StandardScaler(), regressor())
    assert_allclose(curve_points("site", pipeline), curve_points(SITE, pipeline))


def test_a_scorer_uses_the_column_that_was_given_as_groups():
    y = np.repeat(Y[::4], 4) + 4 * SITE * (Y > 3)
    fitted = MapieRegressor().fit(X, y, groups="person")
    scorer = coverage_scorer("imbalance")
    Z = (X["person"] // 15).astype(str)
    with_people = scorer(fitted, X, y, Z=Z, groups=X["person"])
    assert scorer(fitted, X, y, Z=Z) == with_people != scorer(fitted, X, y, Z=Z, groups=range(600))


def test_the_curve_uses_the_column_that_was_given_as_groups():
    fitted = regressor().fit(X, Y, groups="person")
    assert_allclose(curve_points(SITE, fitted), curve_points(SITE, groups="person"))


@pytest.mark.parametrize(
    "measure",
    [
        lambda fitted: coverage_scorer("imbalance")(fitted, X, Y, Z=SITE),
        lambda fitted: curve_points(SITE, fitted),
    ],
    ids=["scorer", "curve"],
)
def test_groups_that_were_given_as_values_are_missed_aloud(measure):
    with pytest.warns(MOPIWarning, match="Pass groups= here too"):
        measure(regressor().fit(X, Y, groups=X["person"].to_numpy()))


def test_scorers_in_a_dict_get_the_weights_of_a_search_without_routing():
    # scikit-learn asks each scorer for a private method, which this fails without.
    scoring = {"size": coverage_scorer("size"), "score": coverage_scorer("interval_score")}
    search = GridSearchCV(MapieRegressor(), {}, scoring=scoring, refit=False, cv=2)
    search.fit(X, Y, sample_weight=1.0 + SITE)
    assert np.isfinite(search.cv_results_["mean_test_size"]).all()


def test_cross_validate_takes_names():
    with config_context(enable_metadata_routing=True):
        scoring = coverage_scorer("worst_group")
        folds = cross_validate(regressor(), X, Y, scoring=scoring, cv=2, params={"Z": "site"})
    assert folds["test_score"].mean() == pytest.approx(search_score(SITE))
