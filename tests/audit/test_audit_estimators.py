"""`CoverageAudit.from_estimator`, on our estimators and on MAPIE's."""

import mapie.classification
import mapie.regression
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import (
    Line,
    classifier,
    in_intervals,
    label_rows,
    regression_rows,
    regressor,
    vector_rows,
)

import mapie_mopi
from mapie_mopi import (
    CoverageAudit,
    Groups,
    MapieClassifier,
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
    SplitConformalRegressor,
    audit_coverage,
)

FIT = regression_rows(300)
NEW = regression_rows(300, seed=1)


def page(audit, folder):
    audit.to_html(folder / "audit.html")
    return (folder / "audit.html").read_text("utf-8")


@pytest.mark.parametrize(
    "build",
    [
        lambda level: MapieRegressor(confidence_level=level).fit(*FIT[:2]),
        lambda level: SplitConformalRegressor(Line(), level).conformalize(*FIT[:2]),
        lambda level: mapie.regression.SplitConformalRegressor(Line(), level).conformalize(
            *FIT[:2]
        ),
        lambda level: mapie.regression.CrossConformalRegressor(
            confidence_level=level
        ).fit_conformalize(*FIT[:2]),
        lambda level: (
            mapie.regression.ConformalizedQuantileRegressor(confidence_level=level)
            .fit(*FIT[:2])
            .conformalize(*FIT[:2])
        ),
    ],
)
def test_the_level_is_the_estimators(build):
    estimator = build(0.7)
    audit = CoverageAudit.from_estimator(estimator, *NEW)
    assert audit.summary.index.tolist() == [0.7]
    covered = in_intervals(NEW.y, estimator.predict_interval(NEW.X)[1])
    assert_allclose(audit.by_group["coverage"], [covered[~NEW.Z].mean(), covered[NEW.Z].mean()])


def test_each_estimator_of_a_dict_keeps_its_levels():
    levels = {"two": [0.95, 0.8], "one": 0.8}
    fitted = {k: MapieRegressor(confidence_level=v).fit(*FIT[:2]) for k, v in levels.items()}
    audit = CoverageAudit.from_estimator(fitted, *NEW)
    assert audit.summary.index.tolist() == [("two", 0.95), ("two", 0.8), ("one", 0.8)]
    assert "From two at 80% to one at 80%" in audit.to_dict()["comparisons"][0]


@pytest.mark.parametrize("ours", [True, False])
def test_classes_come_from_the_estimator_even_if_the_rows_lack_one(ours):
    X, codes, Z = label_rows(600)
    y = np.array(["d", "a", "c", "b"])[codes]
    model = LogisticRegression().fit(X, y)
    stock = mapie.classification.SplitConformalClassifier(model).conformalize(X, y)
    estimator = MapieClassifier(model, prefit=True).fit(X, y) if ours else stock
    kept = y != "a"
    audit = CoverageAudit.from_estimator(estimator, X[kept], y[kept], Z[kept])
    sets = stock.predict_set(X)[1][:, :, 0]
    expected = {label: sets[y == label, j].mean() for j, label in enumerate("abcd") if label != "a"}
    assert audit.by_class["coverage"].to_dict() == pytest.approx(expected)
    assert "not judged: a." in " ".join(str(audit).split())


def test_z_may_name_the_predicted_class_beside_a_column():
    X, y, Z = label_rows(400)
    X = pd.DataFrame({"a": X[:, 0], "flag": Z})
    estimator = MapieClassifier().fit(X, y)
    audit = CoverageAudit.from_estimator(estimator, X, y, ["flag", "predicted_class"])
    expected = X.groupby(["flag", estimator.predict(X)]).size()
    assert audit.by_group["n"].to_dict() == expected.to_dict()


def test_a_misspelt_name_in_z_is_refused():
    X, y, Z = label_rows(400)
    X = pd.DataFrame({"a": X[:, 0], "flag": Z})
    estimator = MapieClassifier().fit(X, y)
    with pytest.raises(ValueError, match="'flg', but the data has the columns a, flag"):
        CoverageAudit.from_estimator(estimator, X, y, "flg")


def test_regions_bring_their_level():
    X, Y, Z = vector_rows(400)
    estimator = MapieRegressor(None, 0.8, "box").fit(X, Y)
    regions = estimator.predict_region(X)[1]
    for audit in (CoverageAudit.from_estimator(estimator, X, Y, Z), audit_coverage(Y, regions, Z)):
        assert audit.overall["coverage"].to_dict() == {0.8: regions.contains(Y).mean()}
    with pytest.warns(MOPIWarning, match=r"built for the level\(s\) 0.8"):
        audit_coverage(Y, regions, Z, 0.9)


def test_a_search_over_a_pipeline_is_audited_through_its_steps():
    pipeline = make_pipeline(StandardScaler(), MapieRegressor())
    search = GridSearchCV(pipeline, {"mapieregressor__confidence_level": [0.8]}, cv=2)
    with pytest.raises(NotFittedError, match="no best estimator"):
        CoverageAudit.from_estimator(search, *NEW)
    audit = CoverageAudit.from_estimator(search.fit(*FIT[:2]), *NEW)
    covered = in_intervals(NEW.y, search.best_estimator_.predict(NEW.X, alpha=0.2)[1])
    assert audit.overall["coverage"].to_dict() == {0.8: covered.mean()}


def test_the_report_names_the_model(tmp_path):
    estimator = regressor(calibrator=MOPICalibrator(guarantee="group")).fit(*FIT)
    text = page(CoverageAudit.from_estimator(estimator, *NEW), tmp_path)
    assert "MapieRegressor around Line()" in text


def test_an_x_that_is_no_dense_table_is_not_searched(tmp_path):
    estimator = MapieRegressor().fit(sparse.csr_array(FIT.X), FIT.y)
    audit = CoverageAudit.from_estimator(estimator, sparse.csr_array(NEW.X), *NEW[1:])
    assert "Not run: the audit had no table of features" in page(audit, tmp_path)


def test_arguments_reach_the_prediction():
    estimator = regressor(calibrator=None).fit(FIT.X[:5], FIT.y[:5])
    infinite = {"allow_infinite_bounds": True}
    audit = CoverageAudit.from_estimator(estimator, *NEW, predict_kwargs=infinite)
    assert "say nothing, and there are 300" in str(audit)


def test_a_bare_model_is_refused():
    with pytest.raises(TypeError, match=r"estimator\['m'\] is Line, which has neither"):
        CoverageAudit.from_estimator({"m": Line()}, *NEW)


PEOPLE = np.arange(300) // 3


@pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")
@pytest.mark.parametrize(
    ("calibrator", "rows", "phrases"),
    [
        (MOPICalibrator(), {}, {"(marginal)"}),
        (None, {"groups": PEOPLE}, {"(marginal)", "a new person"}),
        (MOPICalibrator(delta=0.05), {}, {"(marginal)", "probability 0.95"}),
        (MOPICalibrator(), {"Z": "true_class"}, {"every true class", "share one promise"}),
        (MOPICalibrator(delta=0.05), {"Z": "true_class"}, {"every true class", "probability 0.95"}),
        (MOPICalibrator("groups", "groups", features=[2]), {"Z": 2}, {"every group"}),
    ],
)
def test_the_report_states_each_promise_that_is_in_force(calibrator, rows, phrases, tmp_path):
    X, y, Z = label_rows(300)
    X[:, 2] = Z
    estimator = classifier(calibrator=calibrator).fit(X, y, **rows)
    text = page(CoverageAudit.from_estimator(estimator, X, y, Z), tmp_path)
    promise = text[text.index(">Promise<") :].partition("</tr>")[0].partition("</dd>")[0]
    every = ["(marginal)", "every group", "every true class", "share one promise", "a new person"]
    assert {phrase for phrase in [*every, "probability 0.95"] if phrase in promise} == phrases


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({}, "Its groups are those of race, sex."),
        ({"intersections": True}, "Its groups are the combinations of race, sex."),
        ({"columns": ["sex"]}, "Its groups are those of sex."),
        ({"columns": lambda Z: Z[["sex"]]}, "Its groups are made from race, sex."),
    ],
)
def test_the_promise_names_its_own_attributes_and_not_the_audited_one(settings, named):
    X, y, race = regression_rows(900)
    Z = pd.DataFrame({"race": race, "sex": np.arange(900) % 2 == 0})
    calibrator = MOPICalibrator(conditioning=Groups(**settings), guarantee="group")
    estimator = regressor(calibrator=calibrator).fit(X, y, Z=Z)
    region = pd.Series(np.arange(900) % 3 == 0, name="region")
    audit = CoverageAudit.from_estimator(estimator, X, y, region)
    assert audit.to_dict()["results"][0]["model"]["Promise"].endswith(named)


def test_plain_quantile_regression_states_its_promise_for_a_new_person(tmp_path):
    X, y, Z = regression_rows(300)
    for groups in (None, PEOPLE):
        plain = mapie_mopi.ConformalizedQuantileRegressor(
            [Line(origin=origin) for origin in (-1, 1, 0)], prefit=True
        )
        audit = CoverageAudit.from_estimator(plain.conformalize(X, y, groups=groups), X, y, Z)
        assert ("a row of a new person" in page(audit, tmp_path)) == (groups is not None)


def test_the_report_states_the_promise_of_a_stream(tmp_path):
    updated = regressor(calibrator=None).fit(FIT.X, FIT.y).update(NEW.X, NEW.y)
    assert "over a long stream" in page(CoverageAudit.from_estimator(updated, *NEW), tmp_path)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_report_says_if_the_promise_is_for_a_weighted_population(is_weighted, tmp_path):
    weights = 1 + FIT.X[:, 0] if is_weighted else None
    estimator = regressor(calibrator=None).fit(FIT.X, FIT.y, population_weight=weights)
    text = page(CoverageAudit.from_estimator(estimator, *NEW), tmp_path)
    assert ("population_weight describes" in text) == is_weighted
