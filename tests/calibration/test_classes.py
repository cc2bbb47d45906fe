"""A threshold for each class: alone, beside a masked attribute, and pooled where it is rare."""

import mapie.classification
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.special import expit, softmax
from support import (
    STRICT,
    Predicts,
    Softmax,
    SurpriseScore,
    classifier,
    conformal_rank,
    in_sets,
    label_rows,
    quantile_of,
)

from mapie_mopi import Groups, MOPICalibrator, MOPIClassificationScore, MOPIWarning

pytestmark = STRICT

X, y, Z = label_rows(800)
VALUES = 1 - Softmax().predict_proba(X)
SCORES = VALUES[np.arange(800), y]
DRAW = {"include_last_label": "randomized"}


def by_class(level=0.9):
    return [quantile_of(SCORES[y == k], level) for k in range(4)] >= VALUES


@pytest.mark.parametrize("guarantee", ["marginal", "group", "cross", None])
@pytest.mark.parametrize(
    "named", [y, "true_class", ["true_class"], {"illness": np.array(list("abcd"))[y]}]
)
def test_the_true_class_alone_gives_one_quantile_per_class(named, guarantee):
    mapie = classifier(confidence_level=[0.9, 0.7], calibrator=MOPICalibrator(guarantee=guarantee))
    sets = mapie.fit(X, y, named).predict_set(X)[1]
    assert_array_equal(sets, np.stack([by_class(0.9), by_class(0.7)], axis=2))
    assert_array_equal(mapie.predict(X, alpha=0.2)[1][:, :, 0], by_class(0.8))
    assert mapie.guarantee_ == ("group" if guarantee == "group" else "class")


@pytest.mark.parametrize("score", ["lac", "aps", "raps", "top_k", SurpriseScore()])
def test_every_score_covers_the_conformal_rank_of_each_class(score):
    covered = in_sets(y, classifier(conformity_score=score).fit(X, y, y).predict_set(X, DRAW)[1])
    # "raps" tunes its penalty on a fifth of the rows.
    rows = np.random.default_rng([0, 1]).permutation(800)[160 * (score == "raps") :]
    for _, of_class in pd.Series(covered[rows, 0]).groupby(y[rows]):
        excess = of_class.sum() - conformal_rank(len(of_class))
        assert excess >= 0 if score == "top_k" else excess == 0


def patients(n, rng):
    """One in five is sick, and the model misses sick women most. X[:, 1] hints at sex."""
    woman = rng.random(n) < 0.5
    sick = rng.random(n) < 0.2
    signal = rng.normal(size=n) + sick * np.where(woman, 1.0, 2.5) + ~sick * woman * 0.8
    return np.c_[signal, 3 * woman + rng.normal(size=n)], sick.astype(int), woman


DOCTOR = Predicts(lambda X: expit(1.5 * X[:, 0] - 3))


@pytest.mark.parametrize("score", ["lac", "top_k"])
def test_a_rare_class_is_covered_where_plain_sets_miss_it(score):
    X, y, _ = patients(3000, np.random.default_rng(0))
    plain = classifier(DOCTOR, conformity_score=score, calibrator=None, confidence_level=0.8)
    ours = classifier(DOCTOR, conformity_score=score, confidence_level=0.8)
    assert plain.fit(X, y).predict_set(X)[1][y == 1, 1].mean() < 0.6
    assert ours.fit(X, y, y).predict_set(X)[1][y == 1, 1].mean() >= 0.8


def cells(trials, n, with_sex=True, **settings):
    """Return each trial's coverage by (class, sex)."""
    rng = np.random.default_rng(1)
    results = []
    X_new, y_new, woman_new = patients(20_000, rng)
    cell = 2 * y_new + woman_new
    for _ in range(trials):
        X, y, woman = patients(n, rng)
        mapie = classifier(DOCTOR, calibrator=MOPICalibrator(**settings))
        sets = mapie.fit(X, y, {"y": y, "sex": woman} if with_sex else y).predict_set(X_new)[1]
        results.append(np.bincount(cell, in_sets(y_new, sets)[:, 0]) / np.bincount(cell))
    return np.reshape(results, (-1, 2, 2))


@pytest.fixture(scope="module")
def by_class_alone():
    return cells(5, 4000, with_sex=False)


@pytest.fixture(scope="module")
def crossed_with_sex():
    return cells(20, 4000, conditioning=Groups(intersections=True), max_inflation=None)


@pytest.fixture(scope="module")
def beside_sex():
    return cells(20, 4000)


@pytest.mark.parametrize("trials", ["crossed_with_sex", "beside_sex"])
def test_with_a_masked_attribute_each_class_is_covered(trials, request):
    classes = request.getfixturevalue(trials).mean(axis=2)
    assert (np.abs(classes.mean(axis=0) - 0.9) < 3.5 * stats.sem(classes) + 1 / 250).all()


def test_a_crossed_attribute_is_even_within_each_class(by_class_alone, crossed_with_sex):
    def gaps(trials):
        return np.abs(np.diff(trials.mean(axis=0)))

    assert (gaps(crossed_with_sex) < gaps(by_class_alone) / 2).all()


def test_an_attribute_beside_the_class_is_even_over_all_classes(by_class_alone, beside_sex):
    def gap(trials):
        return abs(np.diff([0.8, 0.2] @ trials.mean(axis=0)))

    assert gap(beside_sex) < gap(by_class_alone) / 3


@pytest.mark.parametrize("crossed", [False, True])
def test_the_group_guarantee_holds_for_classes_with_a_masked_attribute(crossed):
    results = cells(30, 1500, guarantee="group", conditioning=Groups(intersections=crossed))
    promised = np.c_[results.mean(axis=2), [0.8, 0.2] @ results]
    promised = results.reshape(-1, 4) if crossed else promised
    assert (promised.mean(axis=0) > 0.9 - 3 * stats.sem(promised)).all()
    # The larger of two quantiles adds about a standard error of one, which is 0.03 at most.
    assert promised.mean(axis=0).min() < 0.93


HELD = np.isin(np.arange(2000), np.random.default_rng(0).permutation(2000)[1300:])


@pytest.fixture(scope="module")
def healthy_class_moves():
    """Return the rows, and a fit in which only the threshold of class 0 depends on x."""
    X, y, woman = patients(2000, np.random.default_rng(2))
    mapie = classifier(DOCTOR, calibrator=MOPICalibrator(holdout_size=700))
    return X, y, woman, mapie.fit(X, y, {"y": y, "sex": woman})


def test_a_class_that_moves_fixes_its_level_on_held_out_rows(healthy_class_moves):
    X, y, _, mapie = healthy_class_moves
    rows = HELD & (y == 0)
    assert in_sets(y, mapie.predict_set(X)[1])[rows].sum() == conformal_rank(rows.sum())
    assert mapie.calibrator_.n_learning_rows_ == np.sum(~HELD & (y == 0))


def test_a_class_that_stays_fixes_its_level_on_all_its_rows(healthy_class_moves):
    X, y, _, mapie = healthy_class_moves
    rows = y == 1
    assert in_sets(y, mapie.predict_set(X)[1])[rows].sum() == conformal_rank(rows.sum())


def test_the_attribute_of_held_out_rows_does_not_shape_a_class(healthy_class_moves):
    X, y, woman, mapie = healthy_class_moves
    flipped = classifier(DOCTOR, calibrator=MOPICalibrator(holdout_size=700))
    flipped.fit(X, y, {"y": y, "sex": woman ^ HELD})
    assert_array_equal(flipped.predict_set(X)[1], mapie.predict_set(X)[1])


def test_the_size_ratio_refers_to_one_quantile_per_class():
    X, y, woman = patients(3000, np.random.default_rng(2))
    ours = classifier(DOCTOR).fit(X, y, {"y": y, "sex": woman})
    others = classifier(DOCTOR).fit(X, y, y), classifier(DOCTOR, calibrator=None).fit(X, y)
    per_class, plain = (ours.predict_set(X)[1].sum() / o.predict_set(X)[1].sum() for o in others)
    assert abs(ours.calibrator_.size_ratio_ - per_class) < (plain - per_class) / 2


def test_classes_crossed_with_a_visible_column_get_a_quantile_for_each_cell():
    table = pd.DataFrame({"a": X[:, 0], "sex": Z})
    calibrator = MOPICalibrator(Groups(intersections=True), "constant", "group")
    sets = classifier(calibrator=calibrator).fit(table, y, ["sex", "true_class"]).predict_set(table)
    bounds = pd.Series(SCORES).groupby([Z, y]).agg(quantile_of).unstack().to_numpy()
    assert_array_equal(sets[1][:, :, 0], bounds[Z.astype(int)] >= VALUES)


def test_too_few_rows_to_even_out_an_attribute_leave_one_quantile_per_class():
    with pytest.warns(MOPIWarning, match="each class just gets its own quantile"):
        few = classifier().fit(X[:300], y[:300], {"y": y[:300], "sex": Z[:300]})
    alone = classifier().fit(X[:300], y[:300], y[:300])
    assert_array_equal(few.predict_set(X)[1], alone.predict_set(X)[1])


def test_a_learned_score_carries_the_classes_into_mapie():
    score = MOPIClassificationScore().fit(X, y, Softmax().predict_proba(X), "true_class")
    stock = mapie.classification.SplitConformalClassifier(Softmax(), 0.9, score).conformalize(X, y)
    # MAPIE's own quantile moves the thresholds by a rank or two.
    assert (stock.predict_set(X)[1][:, :, 0] != by_class()).mean() < 0.01


def test_rare_classes_of_a_long_tail_are_covered_as_a_pool_by_far_smaller_sets():
    rng = np.random.default_rng(3)
    n_classes = 200
    results = []
    prior = softmax(-1.1 * np.log(np.arange(1, n_classes + 1)))
    model = Predicts(lambda X: softmax(3 * X + np.log(prior), axis=1))
    model.classes_ = np.arange(n_classes)

    def draw(n):
        y = rng.choice(n_classes, n, p=prior)
        return rng.normal(size=(n, n_classes)) + 3 * np.eye(n_classes)[y], y

    X_new, y_new = draw(3000)
    for _ in range(25):
        X, y = draw(1500)
        with pytest.warns(MOPIWarning, match="share one promise"):
            sets = classifier(model).fit(X, y, y).predict_set(X_new)[1][:, :, 0]
        is_rare = np.bincount(y, minlength=n_classes) < 9
        covered = in_sets(y_new, sets)
        results.append([covered[is_rare[y_new]].mean(), covered[y_new == 0].mean()])
        # With one quantile per class, every rare class would be in every set.
        assert sets.sum(axis=1).mean() < is_rare.sum() / 6
    # The new rows are the same in all trials, and 600 or more of them are in each part.
    error = np.hypot(stats.sem(results), np.sqrt(0.09 / 600))
    assert (np.abs(np.mean(results, axis=0) - 0.9) < 3 * error).all()


def rare_rows(counts):
    """Return rows in which the first classes have these counts, and the last has 300."""
    labels = np.random.default_rng(4).permutation(np.repeat(range(len(counts) + 1), [*counts, 300]))
    logits = np.random.default_rng(5).normal(size=(len(labels), len(counts) + 1))
    model = Predicts(lambda X: softmax(X, axis=1))
    model.classes_ = np.arange(len(counts) + 1)
    return model, logits, labels


def test_the_pool_takes_in_the_classes_with_exactly_enough_rows():
    model, X, y = rare_rows([8] * 6 + [9] * 4 + [10] * 2)
    mapie = classifier(model, calibrator=MOPICalibrator(holdout_size=0.5)).fit(X, y, y)
    held = np.random.default_rng(0).permutation(len(y))[len(y) // 2 :]
    values = 1 - model.predict(X)
    scores = values[np.arange(len(y)), y]
    sets = mapie.predict_set(X)[1][:, :, 0]
    expected = [quantile_of(scores[held[y[held] < 10]])] * 6
    expected += [quantile_of(scores[y == k]) for k in range(6, 13)]
    assert_array_equal(sets, values <= expected)


@pytest.mark.parametrize("case", ["group", "delta", "groups"])
def test_nothing_is_pooled_under_a_stronger_promise(case):
    model, X, y = rare_rows([8] * 12)
    settings = {"group": {"guarantee": "group"}, "delta": {"delta": 0.1}}.get(case, {})
    groups = np.arange(len(y)) // 2 if case == "groups" else None
    with pytest.warns(MOPIWarning, match="are in every set|are always in the sets"):
        mapie = classifier(model, calibrator=MOPICalibrator(**settings)).fit(X, y, y, groups=groups)
    assert mapie.predict_set(X)[1].all(axis=(0, 2)).tolist() == [True] * 12 + [False]
