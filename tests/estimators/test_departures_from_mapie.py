"""Each place where `calibrator=None` does not give MAPIE's numbers, as the manual lists them."""

import mapie.classification
import mapie.regression
import numpy as np
import pytest
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    BaseRegressionScore,
    ResidualNormalisedScore,
    StdConformityScore,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from support import Line, LogRatioScore, Softmax, label_rows, regression_rows

import mapie_mopi

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X, Y, _ = regression_rows(120)
NEW = regression_rows(20, seed=1).X


def ours(score="absolute", level=0.9, model=None):
    return mapie_mopi.SplitConformalRegressor(model or Line(), level, score)


def stock(score="absolute", level=0.9, model=None):
    return mapie.regression.SplitConformalRegressor(model or Line(), level, score)


def ends(estimator, X=X, y=Y, new=NEW, params=None, **options):
    """Return the lower and the upper ends."""
    estimator.conformalize(X, y, params)
    return estimator.predict_interval(new, **options)[1][:, :, 0].T


def test_std_normalized_takes_the_conformal_rank_at_the_lower_end_too():
    mean, std = Line().predict(X, return_std=True)
    scores = np.sort(np.abs(Y - mean) / std)
    new_mean, new_std = Line().predict(NEW, return_std=True)
    rank = 109  # ceil(121 * 0.9)
    assert_allclose(ends(ours("std_normalized"))[0], new_mean - scores[rank - 1] * new_std)
    assert_allclose(ends(stock("std_normalized"))[0], new_mean - scores[rank - 2] * new_std)


def test_std_normalized_heeds_minimize_interval_width():
    skewed = Line().predict(X) + np.random.default_rng(0).exponential(size=len(X))

    def width(make, minimize):
        estimator = make(StdConformityScore(sym=False))
        return np.ptp(ends(estimator, y=skewed, minimize_interval_width=minimize), axis=0)

    assert_array_equal(width(stock, True), width(stock, False))
    assert (width(ours, True) < width(stock, True)).all()


def test_minimize_interval_width_counts_only_the_rows_that_have_a_score():
    def score():
        return ResidualNormalisedScore(random_state=0, sym=False)

    estimator = ours(score())
    found = ends(estimator, minimize_interval_width=True)
    assert not np.allclose(found, ends(stock(score()), minimize_interval_width=True))

    # MAPIE agrees once it is handed the same residual model, and the scored rows alone.
    first = score()
    stock(first).conformalize(X, Y)
    scale = Line()
    scale.predict = lambda X: np.exp(first.residual_estimator_.predict(X))
    prefit = ResidualNormalisedScore(scale, prefit=True, sym=False)
    scored = ~np.isnan(estimator.conformity_scores)
    assert_allclose(found, ends(stock(prefit), X[scored], Y[scored], minimize_interval_width=True))


def test_residual_normalized_repeats_itself_without_a_seed():
    assert_array_equal(ends(ours("residual_normalized")), ends(ours("residual_normalized")))
    assert not np.allclose(ends(stock("residual_normalized")), ends(stock("residual_normalized")))


def test_residual_normalized_does_not_read_a_copy_of_y():
    def shift_by_the_copy(make):
        tables = [np.column_stack([NEW, np.full(len(NEW), value)]) for value in (9, 13)]
        estimator = make(ResidualNormalisedScore(random_state=0))
        estimator.conformalize(np.column_stack([X, Y]), Y)
        first, second = (estimator.predict_interval(table)[1] for table in tables)
        return np.abs(first - second).max()

    assert shift_by_the_copy(ours) == 0
    assert shift_by_the_copy(stock) > 0.01


class Shifted(Line):
    def predict(self, X, shift=0.0):
        return super().predict(X) + shift


def test_predict_params_reach_the_conformalization_rows():
    params = {"shift": 3.0}
    expected = ends(stock(model=Line(origin=3.0)))
    assert_allclose(ends(ours(model=Shifted()), params=params), expected)
    assert not np.allclose(ends(stock(model=Shifted()), params=params), expected)


def test_single_precision_is_widened_before_scoring():
    single = [array.astype(np.float32) for array in (X, Y, NEW)]
    model = Ridge().fit(*single[:2])
    found = ends(ours("gamma", model=model), *single)
    theirs = ends(stock("gamma", model=model), *single)
    assert_allclose(found, theirs, rtol=1e-6)
    assert (found != theirs).any()


def test_an_end_that_has_too_few_rows_is_infinite_whatever_the_score():
    few = {"X": X[:5], "y": Y[:5], "allow_infinite_bounds": True}
    assert (ends(ours(LogRatioScore(sym=False)), **few)[0] == -np.inf).all()
    assert (ends(stock(LogRatioScore(sym=False)), **few)[0] == 0).all()


class Relative(BaseRegressionScore):
    def __init__(self):
        super().__init__(sym=True)

    def get_signed_conformity_scores(self, y, y_pred, **kwargs):
        return y / y_pred - 1

    def get_estimation_distribution(self, y_pred, conformity_scores, **kwargs):
        return y_pred * (1 + conformity_scores)


def test_crossed_ends_are_put_in_order():
    negative = NEW - 100
    crossed = ends(stock(Relative()), new=negative)
    assert (crossed[0] > crossed[1]).all()
    assert_array_equal(ends(ours(Relative()), new=negative), crossed[::-1])


def test_unsorted_classes_keep_their_probabilities():
    rows = label_rows(300)
    model = Softmax(labels=["dog", "bee", "cat", "ant"])
    labels = model.classes_[rows.y]

    def predicted(module):
        estimator = module.SplitConformalClassifier(model).conformalize(rows.X, labels)
        return estimator.predict_set(NEW)[0]

    assert_array_equal(predicted(mapie_mopi), model.predict(NEW))
    assert (predicted(mapie.classification) != model.predict(NEW)).any()


def test_nine_rows_serve_the_level_of_nine_tenths():
    largest = np.abs(Y - Line().predict(X))[:9].max()
    assert_allclose(ends(ours(), X[:9], Y[:9])[1], Line().predict(NEW) + largest)
    with pytest.raises(ValueError, match="too low"):
        ends(stock(), X[:9], Y[:9])


def test_a_symmetric_score_gives_infinite_ends_if_they_are_allowed():
    few = {"X": X[:5], "y": Y[:5], "allow_infinite_bounds": True}
    assert np.isinf(ends(ours(AbsoluteConformityScore()), **few)).all()
    with pytest.raises(ValueError, match="too low"):
        ends(stock(AbsoluteConformityScore()), **few)


@pytest.mark.parametrize(
    ("score", "n_rows", "n_classes"),
    [("aps", 200, 2), ("raps", 200, 2), ("top_k", 200, 2), ("raps", 30, 4)],
)
def test_label_scores_serve_targets_that_mapie_refuses(score, n_rows, n_classes):
    rows = label_rows(n_rows, k=n_classes)

    def share_covered(module):
        estimator = module.SplitConformalClassifier(Softmax(n_classes), 0.8, score, random_state=0)
        sets = estimator.conformalize(rows.X, rows.y).predict_set(rows.X)[1]
        return sets[np.arange(n_rows), rows.y, 0].mean()

    assert share_covered(mapie_mopi) >= 0.8
    with pytest.raises(ValueError, match=r"binary target|number of classes"):
        share_covered(mapie.classification)
