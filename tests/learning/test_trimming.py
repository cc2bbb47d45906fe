"""With no Z, large sets are trimmed within their error. Whoever is named is left alone."""

import numpy as np
import pytest
from mapie.conformity_scores import BaseRegressionScore
from numpy.testing import assert_array_equal
from scipy import optimize, stats
from support import STRICT, Line

from mapie_mopi import MOPICalibrator, SplitConformalRegressor
from mapie_mopi._learning.minimax import trimming

pytestmark = STRICT

GRID = np.linspace(0.005, 0.995, 100)[:, None]


def scale(X):
    return np.exp(3 * X[:, 0])


def draw(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 1))
    return X, rng.normal(scale=scale(X))


def coverage(radii):
    return stats.halfnorm.cdf(radii / scale(GRID))


def at_level(radii):
    """Scale the radii on the grid to an exact coverage of 0.9, which takes out the level's luck."""
    return radii * optimize.brentq(lambda factor: coverage(factor * radii).mean() - 0.9, 0.1, 10)


class Overscaled(BaseRegressionScore):
    """It divides by the square of the scale, so the largest sets have the lowest thresholds."""

    def __init__(self):
        super().__init__(sym=True, consistency_check=False)

    def get_signed_conformity_scores(self, y, y_pred, X, **kwargs):
        return (y - y_pred) / scale(X) ** 2

    def get_estimation_distribution(self, y_pred, conformity_scores, X, **kwargs):
        return y_pred + conformity_scores * scale(X)[:, None] ** 2


def radii(seed, score="absolute", n=1500):
    X, noise = draw(n, seed)
    model = SplitConformalRegressor(Line(), conformity_score=score, calibrator=MOPICalibrator())
    intervals = model.conformalize(X, Line().predict(X) + noise).predict_interval(GRID)[1]
    return at_level(np.ptp(intervals[:, :, 0], axis=1) / 2)


@pytest.mark.parametrize("score", ["absolute", Overscaled()], ids=["absolute", "overscaled"])
@pytest.mark.parametrize("seed", range(3))
def test_the_same_coverage_takes_less_width(score, seed, monkeypatch):
    trimmed = radii(seed, score)
    monkeypatch.setattr(trimming, "_TRIM", 0.0)
    assert trimmed.mean() < 0.998 * radii(seed, score).mean()


def test_the_trim_fades_as_the_rows_grow(monkeypatch):
    def widest_tenth(n):
        return np.mean([coverage(radii(seed, n=n))[-10:] for seed in range(4)])

    trimmed = np.array([widest_tenth(1000), widest_tenth(25_000)])
    monkeypatch.setattr(trimming, "_TRIM", 0.0)
    few, many = [widest_tenth(1000), widest_tenth(25_000)] - trimmed
    # Errors fall as the root of the rows, here to a fifth. A fixed trim would cost the same.
    assert 0 < many < few / 2


@pytest.mark.parametrize(
    ("settings", "names_z"),
    [
        ({}, True),
        ({"guarantee": "group"}, False),
        ({"conditioning": "kernel"}, False),
        ({"shape_model": "linear"}, False),
        ({"penalty": 1e-3}, False),
        ({"pilot": False}, False),
    ],
    ids=["Z", "group", "conditioning", "span", "penalty", "no pilot"],
)
def test_a_user_who_says_what_to_even_out_gets_no_trim(settings, names_z, monkeypatch):
    X, noise = draw(1500, 0)
    X = np.column_stack([X, X[:, 0] > 0.5])

    def thresholds():
        calibrator = MOPICalibrator(**settings).fit(X, np.abs(noise), X[:, 1] if names_z else None)
        return calibrator.predict(X)

    served = thresholds()
    monkeypatch.setattr(trimming, "_TRIM", 0.0)
    assert_array_equal(served, thresholds())


@pytest.mark.parametrize("n_folds", [2, 5])
def test_the_standard_error_is_that_of_a_mean(n_folds):
    n_groups = 2000
    rows = np.random.default_rng(0).normal(size=(n_folds, 20, n_groups))
    fits = np.array([np.delete(rows, k, axis=0).mean(axis=(0, 1)) for k in range(n_folds)])
    shared = np.arange(n_folds)[:, None]
    # Four standard errors of a deviation, on as many degrees of freedom as the folds leave.
    tolerance = 4 / np.sqrt(2 * (n_folds - 1) * n_groups)
    expected = 1 / np.sqrt(20 * n_folds)
    assert trimming.standard_error(fits + shared) == pytest.approx(expected, rel=tolerance)
