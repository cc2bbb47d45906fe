"""Survey weights, and rows that are not independent."""

import numpy as np
import pytest
from audit_support import audit_of, intervals_for, most_errors, prose, rows_of_counts
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mapie_mopi import MOPIWarning, audit_coverage

pytestmark = pytest.mark.filterwarnings("error")

TRIALS = 2000


def wrong_sides(covered, trial, **design):
    """Count the trials, each audited as a group, whose interval is above or below 0.88."""
    table = audit_of(covered, trial.astype(str), **design).by_group
    return (table["ci_low"] > 0.88).sum(), (table["ci_high"] < 0.88).sum()


def test_weights_give_the_figures_of_repeated_rows_but_not_their_certainty():
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 6, 500)
    Z = rng.integers(3, size=500)
    y = rng.normal(size=500)
    sets = intervals_for(True, rng.uniform(2, 5, 500))
    weighted = audit_coverage(y, sets, Z, 0.9, sample_weight=weights / 7)
    repeated = audit_coverage(*(array.repeat(weights, axis=0) for array in (y, sets, Z)), 0.9)
    means = ["coverage", "mean_size", "relative_size", "miss_above", "interval_score"]
    assert_frame_equal(weighted.by_group[means], repeated.by_group[means])
    assert_allclose(weighted.summary["median_size"], repeated.summary["median_size"])
    assert (weighted.by_group["n_effective"] < weighted.by_group["n"]).all()
    assert "Effective rows" in prose(weighted)


@pytest.mark.parametrize(
    "design", [{"sample_weight": np.full(300, 1e6)}, {"groups": np.arange(300).astype(str)}]
)
def test_a_design_that_says_nothing_changes_nothing(design):
    covered, Z = rows_of_counts((80, 100), (190, 200))
    assert_frame_equal(audit_of(covered, Z, **design).by_group, audit_of(covered, Z).by_group)


def test_copies_of_a_row_count_once():
    covered, Z = rows_of_counts((84, 100), (190, 200))
    copies = covered.repeat(10), Z.repeat(10)
    assert audit_of(*copies).verdict == "fail"
    columns = ["n_effective", "joint_low", "joint_high", "p_value", "verdict"]
    table = audit_of(*copies, groups=np.arange(3000) // 10).by_group
    once = audit_of(covered, Z).by_group
    assert_frame_equal(table[columns], once[columns])
    assert_allclose(table["rows_needed"], 10 * once["rows_needed"], atol=10)


@pytest.mark.parametrize(("n_people", "correlation"), [(15, 0.5), (50, 0.1), (50, 0.99)])
def test_intervals_keep_their_rate_for_people_with_unequal_numbers_of_rows(n_people, correlation):
    rng = np.random.default_rng(0)
    people = TRIALS * n_people
    rates = rng.beta(*np.array([0.88, 0.12]) * (1 / correlation - 1), size=people)
    person = np.repeat(np.arange(people), rng.geometric(0.1, people))
    rows = rng.random(len(person)) < rates[person], person // n_people
    assert max(wrong_sides(*rows, groups=person)) <= most_errors(TRIALS, 0.025)


def test_many_people_with_unrelated_rows_keep_most_of_their_rows_worth():
    covered = np.random.default_rng(0).random(10_000) < 0.9
    table = audit_of(covered, np.zeros(10_000), groups=np.arange(10_000) // 5).by_group
    assert 8000 < table["n_effective"].item() <= 10_000


def test_intervals_keep_their_rate_when_heavy_rows_are_missed_more():
    rng = np.random.default_rng(0)
    trial = np.arange(TRIALS).repeat(300)
    heavy = rng.random(len(trial)) < 0.1
    covered = rng.random(len(trial)) < np.where(heavy, 0.78, 0.98)
    sides = wrong_sides(covered, trial, sample_weight=np.where(heavy, 9, 1))
    assert max(sides) <= most_errors(TRIALS, 0.025)


def test_a_group_with_no_weight_is_announced():
    covered, Z = rows_of_counts((0, 50), (50, 50))
    with pytest.warns(MOPIWarning, match="is 0 in every row where Z is 0"):
        assert audit_of(covered, Z, sample_weight=Z).by_group["coverage"].to_dict() == {1: 1}


def test_z_passed_as_groups_is_announced():
    covered, Z = rows_of_counts((40, 50), (50, 50))
    with pytest.warns(MOPIWarning, match="goes in Z alone"):
        assert audit_of(covered, Z, groups=Z).verdict == "unclear"


def test_effective_rows_do_not_depend_on_the_order_of_the_rows():
    # In such small groups often no missed row has a mate, and rounding must not make one up.
    rng = np.random.default_rng(0)
    covered = rng.random(3000) < 0.9
    Z = np.arange(3000) % 50
    weights = rng.lognormal(size=3000)
    people = rng.integers(1000, size=3000)
    found = []
    for rows in (np.arange(3000), rng.permutation(3000)):
        design = {"sample_weight": weights[rows], "groups": people[rows]}
        found.append(audit_of(covered[rows], Z[rows].astype(str), **design).by_group["n_effective"])
    assert np.allclose(*found, rtol=1e-9, atol=0)
