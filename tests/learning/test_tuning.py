"""The validator's shift, size and cap, on cases that can be worked by hand."""

import numpy as np
import pytest

from mapie_mopi._learning.minimax.tuning import Validator
from mapie_mopi._regression.folds import Folds
from mapie_mopi._shapes.threshold import RawThreshold

SCORES = np.arange(1.0, 1000)


def validator(scores=SCORES, max_inflation=0.2):
    def size(theta):
        return theta[:, 0].mean()

    return Validator(RawThreshold(), scores[:, None], size, None, Folds(999), 0.9, max_inflation)


def test_any_parameters_are_shifted_to_cover_the_conformal_rank():
    theta = np.random.default_rng(0).normal(500, 20, size=(999, 1))
    assert (validator().margins(theta) <= 0).sum() == 900


def test_sizes_are_relative_to_plain_sets_after_that_shift():
    assert validator().size_ratio(np.full((999, 1), 7.0)) == pytest.approx(1)
    assert validator().size_ratio(SCORES[:, None]) == pytest.approx(50 / 90)


def test_a_move_is_cut_just_inside_the_cap():
    # Only rows that are covered anyway move, so the shift stays and size grows in proportion.
    plain = np.zeros((999, 1))
    far = np.where(SCORES <= 333, 2700.0, 0)[:, None]
    assert validator().size_ratio(far) == pytest.approx(2)
    assert 0.17 < validator().share_within_cap(plain, far) <= 0.2
    assert validator(max_inflation=None).share_within_cap(plain, far) > 0.99


def test_plain_sets_of_no_size_give_way_to_those_of_a_higher_level():
    scores = np.where(SCORES > 939, 10.0, 0.0)
    assert validator(scores).size_ratio(scores[:, None]) == pytest.approx(60 / 999)
