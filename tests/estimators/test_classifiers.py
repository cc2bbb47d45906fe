"""Label sets from the two classifiers, against stock MAPIE where it has an answer."""

import mapie.classification
import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import NaiveConformityScore
from numpy.testing import assert_array_equal
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from support import (
    STRICT,
    Predicts,
    Softmax,
    SurpriseScore,
    assert_covers,
    assert_mean_covers,
    classifier,
    gap,
    in_sets,
    label_rows,
)

from mapie_mopi import MapieClassifier, MOPICalibrator, MOPIWarning, SplitConformalClassifier

pytestmark = STRICT

NAMED = ["lac", "aps", "raps", "top_k"]
MODES = [True, False, "randomized"]
TEST = label_rows(4000, seed=1)


@pytest.mark.parametrize("n", [199, 300])
@pytest.mark.parametrize(
    ("score", "mode"),
    [("lac", True), ("top_k", True), (NaiveConformityScore(), True)]
    + [(score, mode) for score in ("aps", "raps") for mode in MODES],
)
def test_without_a_calibrator_the_sets_are_those_of_mapie(score, mode, n):
    X, y, _ = label_rows(n)
    model = Softmax(labels=["ant", "bee", "cat", "dog"])
    ours, stock = (
        cls(model, [0.9, 0.8], score, random_state=3)
        .conformalize(X, model.classes_[y])
        .predict_set(TEST.X[:200], {"include_last_label": mode})
        for cls in (SplitConformalClassifier, mapie.classification.SplitConformalClassifier)
    )
    assert_array_equal(ours[0], stock[0])
    assert_array_equal(ours[1], stock[1])


@pytest.mark.parametrize("n", [99, 199])
@pytest.mark.parametrize(("score", "k"), [("lac", 2), ("lac", 4), ("top_k", 4)])
def test_a_constant_shape_gives_the_sets_of_mapie(score, k, n):
    X, y, _ = label_rows(n, k=k)
    stock = mapie.classification.SplitConformalClassifier(Softmax(k), [0.9, 0.8], score)
    ours = MapieClassifier(
        Softmax(k), [0.9, 0.8], score, MOPICalibrator(shape_model="constant"), prefit=True
    )
    assert_array_equal(ours.fit(X, y).predict_set(X)[1], stock.conformalize(X, y).predict_set(X)[1])


@pytest.mark.parametrize("ties", [None, "one-hot", "votes"])
@pytest.mark.parametrize("score", NAMED)
def test_marginal_coverage_holds_by_simulation(score, ties):
    coverages = []
    for seed in range(20):
        X, y, Z = label_rows(160, seed + 10)
        new = label_rows(400, seed + 100)
        calibrator = MOPICalibrator(shape_model="linear", random_state=seed)
        mapie = classifier(
            Softmax(ties=ties), confidence_level=0.7, conformity_score=score, calibrator=calibrator
        ).fit(X, y, Z=Z)
        assert mapie.calibrator_.n_learning_rows_ > 0
        # Of the two modes that carry the guarantee, this one has the smaller sets.
        sets = mapie.predict_set(new.X, {"include_last_label": "randomized"})[1]
        coverages.append(in_sets(new.y, sets).mean())
    n_fixing = mapie.calibrator_.n_holdout_rows_
    assert_mean_covers(coverages, n_fixing, 0.7, padded=bool(ties) or score == "top_k")


@pytest.fixture(scope="module", params=[*NAMED, SurpriseScore()])
def masked(request):
    """Return new rows, and by shape model a fit on a masked group with its sets for them."""
    new = label_rows(6000, seed=1, k=8)
    fits = {}
    for shape_model in ("constant", "auto"):
        calibrator = MOPICalibrator(shape_model=shape_model, max_inflation=None)
        mapie = classifier(Softmax(8), conformity_score=request.param, calibrator=calibrator)
        mapie.fit(*label_rows(2500, k=8))
        fits[shape_model] = mapie, mapie.predict_set(new.X, {"include_last_label": "randomized"})[1]
    return new, fits


def test_every_score_covers(masked):
    new, fits = masked
    for fitted, sets in fits.values():
        assert (sets.shape, sets.dtype) == ((6000, 8, 1), bool)
        padded = fitted.conformity_score == "top_k"
        assert_covers(in_sets(new.y, sets), fitted.calibrator_.n_holdout_rows_, 0.9, padded)


def test_every_score_narrows_the_gap_of_a_masked_group(masked):
    new, fits = masked
    gaps = {name: gap(in_sets(new.y, sets), new.Z) for name, (_, sets) in fits.items()}
    assert gaps["auto"] < 0.8 * gaps["constant"]


@pytest.fixture(scope="module", params=["aps", "raps"])
def by_last_label(request):
    """Return a classifier, and its sets with the last label kept, omitted and drawn."""
    mapie = classifier(conformity_score=request.param, confidence_level=0.7).fit(*label_rows(600))
    return mapie, *(mapie.predict_set(TEST.X, {"include_last_label": mode})[1] for mode in MODES)


def test_the_last_label_is_kept_by_default(by_last_label):
    mapie, kept, _, _ = by_last_label
    assert_array_equal(mapie.predict_set(TEST.X)[1], kept)


def test_the_last_label_modes_are_ordered(by_last_label):
    _, kept, omitted, drawn = by_last_label
    assert (omitted <= kept).all() and (drawn <= kept).all()
    assert omitted.sum() < kept.sum() and (kept.sum(axis=1) - omitted.sum(axis=1)).max() == 1


def test_only_drawing_the_last_label_gives_empty_sets(by_last_label):
    mapie, _, omitted, drawn = by_last_label
    assert in_sets(mapie.predict(TEST.X), omitted).all()
    assert not drawn.any(axis=1).all()


@pytest.mark.parametrize("score", ["raps", "lac"])
def test_z_stays_with_its_rows(score):
    # Groups get quantiles of their own only if Z matches the visible column row for row.
    X, y, Z = label_rows(1500)
    X[:, 2] = Z
    calibrator = MOPICalibrator("groups", "groups", features=[2])
    mapie = classifier(conformity_score=score, calibrator=calibrator, prefit=False)
    assert mapie.fit(X, y, Z=pd.Series(Z)).calibrator_.n_learning_rows_ == 0
    assert mapie.fit(X, y, Z=Z[::-1]).calibrator_.n_learning_rows_ > 0


@pytest.mark.parametrize("calibrator", [None, MOPICalibrator()])
@pytest.mark.parametrize("score", NAMED)
def test_binary_targets_work_with_every_score(score, calibrator):
    X, y, _ = label_rows(900, k=2)
    new = label_rows(2000, seed=1, k=2)
    mapie = classifier(Softmax(2), conformity_score=score, calibrator=calibrator).fit(X, y)
    assert_covers(in_sets(new.y, mapie.predict_set(new.X)[1]), 240, padded=score != "lac")


@pytest.mark.parametrize("calibrator", [None, MOPICalibrator()])
@pytest.mark.parametrize(
    "container", [np.asarray, list, pd.Series, pd.Categorical, lambda y: pd.DataFrame({"y": y})]
)
def test_string_labels_in_any_order_give_the_sets_of_their_codes(container, calibrator):
    X, y, _ = label_rows(300)
    names = np.array(["pear", "fig", "quince", "apple"])
    coded = classifier(calibrator=calibrator).fit(X, y).predict_set(X)
    named = classifier(Softmax(labels=names), calibrator=calibrator).fit(X, container(names[y]))
    assert_array_equal(named.classes_, np.sort(names))
    assert_array_equal(named.predict(X), names[coded[0]])
    assert (named.predict_set(X)[1] != coded[1][:, np.argsort(names)]).mean() < 0.02


@pytest.mark.parametrize("calibrator", [None, MOPICalibrator()])
@pytest.mark.parametrize("score", NAMED)
def test_classes_missing_from_conformalization_keep_their_column(score, calibrator):
    X, y, _ = label_rows(1700)
    mapie = classifier(conformity_score=score, calibrator=calibrator)
    with pytest.warns(MOPIWarning, match="2 of its 4 classes never occur"):
        mapie.fit(X[y < 2], y[y < 2])
    seen = TEST.y < 2
    sets = mapie.predict_set(TEST.X[seen])[1]
    assert sets.shape[1] == 4
    assert_covers(in_sets(TEST.y[seen], sets), 200, padded=score != "lac")


@pytest.mark.parametrize("calibrator", [None, MOPICalibrator()])
@pytest.mark.parametrize("score", NAMED)
def test_a_class_of_one_row_may_fall_on_either_side_of_the_split(score, calibrator):
    X, y, _ = label_rows(300)
    trained_on = set()
    for row in range(0, 300, 50):
        mapie = MapieClassifier(None, 0.8, score, calibrator, conformalize_size=0.5)
        mapie.fit(X, np.where(np.arange(300) == row, 9, y))
        assert mapie.predict_set(X)[1].shape == (300, 5, 1)
        trained_on.add(9 in mapie.estimator_.classes_)
    assert trained_on == {True, False}


@pytest.mark.parametrize("score", NAMED)
def test_equal_probabilities_give_every_label(score):
    mapie = classifier(Softmax(ties="equal"), conformity_score=score).fit(*label_rows(300))
    assert mapie.predict_set(TEST.X)[1].all()


def test_z_may_be_the_predicted_class():
    X, y, _ = label_rows(600)
    assert_array_equal(
        classifier().fit(X, y, Z="predicted_class").predict_set(X)[1],
        classifier().fit(X, y, Z=Softmax().predict(X)).predict_set(X)[1],
    )


def test_with_the_true_label_as_z_every_class_can_be_guaranteed():
    X, y, _ = label_rows(2000)
    mapie = classifier(calibrator=MOPICalibrator(guarantee="group")).fit(X, y, Z=y)
    covered = in_sets(TEST.y, mapie.predict_set(TEST.X)[1])
    for label in range(4):
        assert_covers(covered[TEST.y == label], 200, padded=True)


@pytest.fixture(scope="module")
def at_three_alphas():
    mapie = classifier(confidence_level=[0.9, 0.6]).fit(*label_rows(600))
    return mapie.predict(TEST.X, alpha=[0.4, 0.2, 0.1])


def test_alpha_gives_labels_with_sets_at_that_level(at_three_alphas):
    labels, sets = at_three_alphas
    assert_array_equal(labels, Softmax().predict(TEST.X))
    assert_covers(in_sets(TEST.y, sets)[:, 1], 210, 0.8)


def test_the_sets_of_several_alphas_nest(at_three_alphas):
    _, sets = at_three_alphas
    assert (sets[..., :-1] <= sets[..., 1:]).all()


def as_images(X):
    return np.tile(X[:, None, :], (1, 2, 1))


def flatten(images):
    return np.reshape(images, (len(images), -1))


IMAGE_MODEL = Predicts(lambda images: Softmax().predict_proba(flatten(images)))


@pytest.mark.parametrize(
    "features", [flatten, make_pipeline(FunctionTransformer(flatten), PCA(3))], ids=["f", "pca"]
)
def test_an_embedding_lets_the_sets_follow_what_the_probabilities_do_not_show(features):
    X, y, Z = label_rows(2500)
    calibrator = MOPICalibrator(features=features, max_inflation=None)
    mapie = classifier(IMAGE_MODEL, calibrator=calibrator).fit(as_images(X), y, Z=Z)
    sizes = mapie.predict_set(as_images(TEST.X))[1].sum(axis=1)
    assert sizes[TEST.Z].mean() > sizes[~TEST.Z].mean() + 0.3


@pytest.mark.parametrize("container", [np.asarray, list])
def test_images_without_an_embedding_are_read_through_their_probabilities(container):
    X, y, _ = label_rows(600)
    mapie = classifier(IMAGE_MODEL).fit(container(as_images(X)), y)
    sets = mapie.predict_set(container(as_images(TEST.X)))[1]
    assert mapie.calibrator_.n_learning_rows_ > 0
    assert_covers(in_sets(TEST.y, sets), 210)
    # The model reads the first column only.
    assert_array_equal(mapie.predict_set(container(as_images(TEST.X * [1, 0, 0])))[1], sets)


@pytest.mark.parametrize("features", ["auto", CountVectorizer()], ids=["auto", "counts"])
@pytest.mark.parametrize("container", [list, np.asarray, pd.Series])
def test_raw_text_works_with_or_without_an_embedding(container, features):
    def texts(X):
        return container([f"topic{a:.0f} tone{b:.0f} word{c:.0f}" for a, b, c in X * [9, 4, 99]])

    X, y, Z = label_rows(1500)
    model = make_pipeline(CountVectorizer(), LogisticRegression())
    mapie = MapieClassifier(model, calibrator=MOPICalibrator(features=features))
    sets = mapie.fit(texts(X), y, Z=Z).predict_set(texts(TEST.X))[1]
    assert_covers(in_sets(TEST.y, sets), mapie.calibrator_.n_holdout_rows_)


@pytest.mark.parametrize("held", [np.asarray, pd.Series, list, lambda y: y.astype(float)])
def test_the_true_label_gives_groups_however_many_integer_classes_there_are(held):
    X, y, _ = label_rows(3000, k=25)
    mapie = classifier(Softmax(25), calibrator=MOPICalibrator(guarantee="group"))
    as_text = mapie.fit(X, y, Z=y.astype(str)).predict_set(TEST.X)[1]
    assert_array_equal(mapie.fit(X, y, Z=held(y)).predict_set(TEST.X)[1], as_text)


def test_a_rare_predicted_class_is_named_by_its_label():
    X, y, _ = label_rows(600)
    rows = np.r_[np.flatnonzero(X[:, 0] < 0.7), np.flatnonzero(X[:, 0] > 0.9)[:3]]
    frame = pd.DataFrame(X[rows], index=rows)
    with pytest.warns(MOPIWarning, match=r"predicted_class=4 \(3 rows\)"):
        classifier(Softmax(labels=[1, 2, 3, 4])).fit(frame, y[rows] + 1, Z="predicted_class")
