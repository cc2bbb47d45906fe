"""The measures, set sizes and simulated laws, against hand counts and Monte Carlo."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks import measures
from benchmarks.cases import scalar
from benchmarks.cases.vector import ellipsoid_problem
from benchmarks.experiments.common import exact
from benchmarks.problem import Rows, Sets
from benchmarks.scores import Box, MassAbove, ellipsoids


def test_group_coverage_and_its_error():
    by_group = measures.by_group(np.array([1, 0, 1, 1, 1]), np.array([7, 7, 2, 2, 2]))
    assert_allclose(by_group, [1, 0.5])
    assert measures.rms_error(by_group, 0.9) == pytest.approx(np.sqrt((0.01 + 0.16) / 2))


def test_weighted_coverage_counts_overlapping_groups():
    weights = np.array([[True, True], [True, True], [False, True], [False, True]])
    assert_allclose(measures.weighted(np.array([True, False, True, True]), weights), [0.5, 0.75])


def test_bins():
    values = np.array([10.0, 0, 1, 2])
    assert_array_equal(measures.equal_count_bins(values, 2), [1, 0, 0, 1])
    assert_array_equal(measures.equal_width_bins(values, 2), [1, 0, 0, 0])


def test_the_worst_ball_depends_on_its_radius():
    X = np.repeat([[0.0], [10.0]], 4, axis=0)
    covered = np.array([1, 1, 1, 1, 1, 0, 0, 0])
    assert measures.worst_ball(covered, X, (1, 2), seed=0) == 1 / 4
    assert measures.worst_ball(covered, X, (11, 12), seed=0) == 5 / 8


def test_local_coverage_uses_the_nearest_rows():
    values = np.arange(9.0)
    assert_allclose(measures.local_coverage(values < 4, values, 3, share=1 / 3), [1, 1 / 3, 0])


@pytest.mark.parametrize(
    "draw",
    [scalar.setting_1_prime(0.5), scalar.setting_1_prime(1), scalar.setting_2]
    + [scalar.BEYOND_THE_PAPER[name] for name in ("Heavy tails", "Skewed")],
)
def test_exact_coverage_agrees_with_the_drawn_targets(draw):
    rows, law = draw(60_000, np.random.default_rng(0))
    bounds = law.loc[:, [0]] + np.array([-1, 2])
    covered, halves = Sets.from_bounds(bounds, rows.y).covered, rows.X[:, 0] > 2.5
    for coverage, groups in (
        (law.coverage(bounds), law.component),
        (law.coverage_given_x(bounds), halves),
    ):
        assert_allclose(
            measures.by_group(coverage, groups), measures.by_group(covered, groups), atol=0.012
        )


def test_true_quantiles_of_another_level_are_off_by_that_much():
    problem = scalar.given_first_feature(scalar.variance_3x, 0, n_test=200)
    bounds = problem.law.loc + problem.law.scale * stats.norm.ppf([0.1, 0.9])
    measured = exact(problem, Sets.from_bounds(bounds, problem.test.y))
    assert_allclose([measured[key] for key in ("error", "error_x", "worst")], [0.1, 0.1, 0.8])


def test_volumes_agree_with_monte_carlo():
    points = np.random.default_rng(0).uniform(-3, 3, size=(200_000, 3))
    covariance = np.array([[2, 0.9, 0], [0.9, 1, 0], [0, 0, 0.5]])
    box = Box(SimpleNamespace(predict=np.zeros_like), lambda X: np.tile([1, 0.5, 1.2], (len(X), 1)))
    boxes = box.sets(Rows(points, points), np.full(len(points), 2.0))
    for sets in (ellipsoids(points, covariance, 2.0), boxes):
        assert sets.size[0] == pytest.approx(6**3 * sets.covered.mean(), rel=0.02)


def test_the_true_ellipsoids_cover_at_the_level():
    oracle = ellipsoid_problem(0, n_outputs=4, level=0.85).oracle()
    assert oracle.covered.mean() == pytest.approx(0.85, abs=0.012)


def test_the_aps_score_is_the_mass_of_likelier_labels():
    score = MassAbove(SimpleNamespace(predict_proba=lambda X: X))
    assert_allclose(score.by_label(np.array([[0.3, 0.6, 0.1]])), [[0.6, 0, 0.9]])
