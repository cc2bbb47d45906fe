"""Promises that must hold at once share `delta`, after `recalibrate` as after `fit`."""

import numpy as np
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from scipy import stats
from support import STRICT, regression_rows, regressor

import mapie_mopi as mopi

pytestmark = STRICT

FRESH = regression_rows(1500, seed=1)


def careful_rank(n, level, delta):
    """The coverage of rank k has a beta law. Return the least k that is seldom short."""
    ranks = np.arange(1, n + 1)
    return ranks[stats.beta.cdf(level, ranks, n + 1 - ranks) <= delta][0]


@pytest.mark.parametrize("shape_model", ["constant", "linear"])
@pytest.mark.parametrize(
    "score",
    [AbsoluteConformityScore(sym=False), "gamma", mopi.TwoSidedScore("equal")],
    ids=["asymmetric", "gamma", "equal tails"],
)
def test_two_tails_share_delta_when_recalibrated(score, shape_model):
    calibrator = mopi.MOPICalibrator(shape_model=shape_model, delta=0.1)
    mapie = regressor(conformity_score=score, calibrator=calibrator).fit(*regression_rows(500))
    lower, upper = mapie.recalibrate(FRESH.X, FRESH.y).predict_interval(FRESH.X)[1][:, :, 0].T

    expected = careful_rank(1500, 0.95, delta=0.05)
    assert expected > careful_rank(1500, 0.95, delta=0.1)
    assert np.sum(lower - 1e-9 <= FRESH.y) == expected
    assert np.sum(FRESH.y <= upper + 1e-9) == expected
