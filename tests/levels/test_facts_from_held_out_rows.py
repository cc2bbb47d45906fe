"""A held-out row must be treated as a new row would be, whatever only it has shown."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from support import STRICT, conformal_rank, in_intervals, in_sets, regression_rows, regressor

from mapie_mopi import MapieClassifier, MOPICalibrator, MOPIWarning, SplitConformalClassifier
from mapie_mopi._predictors.label_model import LabelModel

pytestmark = STRICT


def with_lone_labels(n, seed):
    """One row in twenty has a label that no other has, where the first column is high."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    y = 1 * (X[:, 1] + 0.3 * rng.normal(size=n) > 0) + 2 * (X[:, 0] > 0)
    is_lone = (rng.uniform(size=n) < 0.3) & (X[:, 0] > 1)
    return X, np.where(is_lone, 10**6 * (seed + 1) + np.arange(n), y)


def test_a_label_that_one_row_has_counts_as_missed():
    coverages = []
    for seed in range(12):
        mapie = MapieClassifier(
            KNeighborsClassifier(15), 0.9, "top_k", MOPICalibrator(), conformalize_size=0.6
        ).fit(*with_lone_labels(1800, seed))
        X, y = with_lone_labels(1500, 100 + seed)
        sets = mapie.predict_set(X)[1][:, :, 0]
        coverages.append((sets & (mapie.classes_ == y[:, None])).any(axis=1).mean())
    assert np.mean(coverages) > 0.9 - 2.5 * stats.sem(coverages)


def test_a_label_that_one_person_has_is_known_from_that_person_alone():
    trained_on_0 = LabelModel(None, classes=np.arange(3), columns=np.array([0]))
    labels = np.array([0, 1, 1, 2, 2])
    people = np.array([0, 1, 1, 2, 3])
    assert trained_on_0.known_from_itself(labels, people).tolist() == [0, 1, 1, 0, 0]


@pytest.mark.parametrize(("level", "Z"), [(0.98, None), (0.9, "true_class")])
def test_lone_labels_that_others_cannot_make_up_for_get_a_warning(level, Z):
    mapie = MapieClassifier(KNeighborsClassifier(), level, calibrator=MOPICalibrator())
    with pytest.warns(
        MOPIWarning, match="[3-7]% of the conformalization rows have a label that no"
    ):
        mapie.fit(*with_lone_labels(1500, 0), Z)


def fitted_on_common_labels():
    X, y = with_lone_labels(900, 0)
    is_common = y < 4
    return MapieClassifier(calibrator=MOPICalibrator()).fit(X[is_common], y[is_common])


def test_recalibrating_counts_a_few_new_labels_as_missed():
    X, y = with_lone_labels(500, 1)
    with pytest.warns(MOPIWarning, match=f"not among the classes in {np.sum(y > 3)} of 500"):
        mapie = fitted_on_common_labels().recalibrate(X, y)
    covered = in_sets(y.clip(max=3), mapie.predict_set(X)[1])[:, 0] & (y < 4)
    assert covered.sum() == conformal_rank(500)


def test_recalibrating_refuses_more_new_labels_than_may_be_missed():
    X, y = with_lone_labels(500, 1)
    with pytest.raises(ValueError, match=r"more than level 0\.9 may miss"):
        fitted_on_common_labels().recalibrate(X, y + 2)


def test_a_class_that_moves_is_in_the_pool_whose_shift_it_takes():
    def draw(rng, n, noise, shares=None):
        y = rng.choice(12, n, p=shares)
        X = 4 * np.eye(12)[y] + rng.normal(size=(n, 12)) * np.where(y < 6, noise, 1)[:, None]
        return X, y, {"class": y, "sex": rng.integers(2, size=n)}

    coverages = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y, Z = draw(rng, 1400, 1, np.repeat([2, 1], 6) / 18)
        mapie = SplitConformalClassifier(
            LogisticRegression(C=0.05), prefit=False, calibrator=MOPICalibrator(), cross_fit=2
        ).fit(X, y, Z=Z)
        X, y, Z = draw(rng, 66, 2)
        mapie.conformalize(X, y, Z=Z)
        X, y, _ = draw(rng, 1500, 2)
        coverages.append(in_sets(y, mapie.predict_set(X)[1]).mean())
    assert np.mean(coverages) > 0.9 - 2.5 * stats.sem(coverages)


def test_delta_holds_over_tables_of_one_layout_with_the_default_seed():
    scales = np.array([1, 1, 1, 4])
    person = np.repeat(np.arange(300), 4)
    X = np.zeros((len(person), 1))
    n_short = 0
    for seed in range(300):
        scores = np.abs(np.random.default_rng(seed).normal(scale=np.tile(scales, 300)))
        calibrator = MOPICalibrator(shape_model="constant", delta=0.05)
        threshold = calibrator.fit(X, scores, groups=person).predict(X[:1])[0, 0]
        n_short += np.mean(2 * stats.norm.cdf(threshold / scales) - 1) < 0.9
    assert stats.binom.sf(n_short - 1, 300, 0.05) > 0.001


def test_recalibrating_takes_whole_numbers_off_the_step_seen_at_fit():
    X, y, _ = regression_rows(900)
    mapie = regressor(conformity_score="two_sided").fit(X, 5 * np.round(4 * y / 5) - 30)
    X, y, _ = regression_rows(400, 1)
    y = np.round(4 * y) - 30
    covered = in_intervals(y, mapie.recalibrate(X, y).predict_interval(X)[1])
    assert covered.sum() >= conformal_rank(400)


def test_a_lone_value_off_the_step_counts_as_missed():
    X, y, _ = regression_rows(900)
    mapie = regressor(conformity_score="two_sided").fit(X, y.round())
    X, y, _ = regression_rows(400, 1)
    y = y.round()
    y[0] = mapie.predict_interval(X[:1])[1].mean() + 0.25  # well inside its interval
    covered = in_intervals(y, mapie.recalibrate(X, y).predict_interval(X)[1])
    assert covered[0] and covered[1:].sum() == conformal_rank(400)
