"""Which rows may fix a level, where the wrong ones would cost too little coverage to simulate."""

import numpy as np
import pytest
from support import STRICT, Softmax, classifier, conformal_rank, in_sets

from mapie_mopi import MOPICalibrator, MOPIWarning

pytestmark = STRICT


@pytest.mark.parametrize("seed", range(3))
def test_a_group_that_spans_classes_fixes_its_level_on_held_out_rows_alone(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(1200, 1))
    # The model is right but for the hard group, whose shift is then the largest for every row.
    is_hard = rng.random(1200) < 0.2
    y = np.where(is_hard, rng.integers(4, size=1200), Softmax().predict(X))
    calibrator = MOPICalibrator(shape_model="constant", guarantee="group", holdout_size=600)
    mapie = classifier(calibrator=calibrator).fit(X, y, {"y": y, "hard": is_hard})

    held = np.random.default_rng(0).permutation(1200)[600:]
    covered = in_sets(y, mapie.predict_set(X)[1])[held[is_hard[held]]]
    assert covered.sum() == conformal_rank(len(covered))


def threshold_of_pairs(scores):
    """Fit on people with two rows each, too few to learn from, with 18 people held out."""
    X = np.zeros((len(scores), 1))
    calibrator = MOPICalibrator(holdout_size=36)
    with pytest.warns(MOPIWarning, match="too few to learn from"):
        calibrator.fit(X, scores, groups=np.arange(len(scores)) // 2)
    return calibrator.predict(X[:1]).item()


def test_people_whose_rows_were_counted_for_learning_do_not_fix_the_level():
    # That 22 people have under 60 rows is a fact about them, so they are unlike a new person.
    scores = np.random.default_rng(0).uniform(size=80)
    person = np.arange(80) // 2
    # Among 18 people, 0.9 * 19 falls within the worst one. Among 40, no one person reaches it.
    is_held = np.array(
        [threshold_of_pairs(np.where(person == k, 9, scores)) == 9 for k in range(40)]
    )
    assert is_held.sum() == 18
    assert threshold_of_pairs(scores) == np.sort(scores[is_held[person]])[34]  # 35 halves > 17.1


def test_people_too_few_to_learn_from_all_fix_the_level():
    # Nine are left beside the 18, and ten are needed: their rows were never counted.
    scores = np.random.default_rng(0).uniform(size=54)
    assert threshold_of_pairs(scores) == np.sort(scores)[50]  # 51 halves > 0.9 * 28
