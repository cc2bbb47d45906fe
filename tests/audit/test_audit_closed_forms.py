"""Figures whose exact value no simulation would pin, against closed forms and brute force."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from audit_support import audit_of, audit_of_counts, intervals_for
from numpy.testing import assert_allclose
from scipy import stats

from mapie_mopi import audit_coverage

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
WIDTHS = RNG.gamma(4, size=300)
GROUP = np.arange(300) % 3
SHARE = RNG.beta(0.7, 2.1, 3000)
PROXY = np.c_[SHARE, 1 - SHARE]


def by_size():
    sets = intervals_for(np.ones(300, bool), WIDTHS)
    return audit_coverage(np.zeros(300), sets, GROUP, 0.9).by_group.loc[0]


def test_a_single_miss_has_the_binomial_p_value():
    assert audit_of_counts((2, 3)).by_group["p_value"].item() == pytest.approx(1 - 0.9**3)


def test_the_summary_counts_the_flagged_groups():
    assert audit_of_counts((50, 100), (60, 100), (95, 100)).summary["n_flagged"].item() == 2


def test_a_single_group_has_no_gap():
    summary = audit_of_counts((50, 100), review_above=1).summary
    assert not summary[["gap_low", "gap_high", "review_gap_low", "review_gap_high"]].any(axis=None)


def test_the_gaps_interval_is_newcombes_over_all_pairs():
    counts = [(700, 1000), (450, 500), (1900, 2000)]
    tests = [stats.binomtest(*count) for count in counts]
    lows = []
    highs = []
    for first, second in permutations(tests, 2):
        a, b = (test.proportion_ci(1 - 0.05 / 3) for test in (first, second))
        gap = first.statistic - second.statistic
        lows.append(gap - np.hypot(first.statistic - a.low, b.high - second.statistic))
        highs.append(gap + np.hypot(a.high - first.statistic, second.statistic - b.low))
    row = audit_of_counts(*counts).summary.iloc[0]
    assert (row["gap_low"], row["gap_high"]) == pytest.approx((max(lows), max(highs)))


def test_the_interval_of_a_mean_size_is_students_on_the_log_scale():
    widths = WIDTHS[GROUP == 0]
    reach = stats.t.ppf([0.025, 0.975], 99) * stats.sem(widths) / widths.mean()
    assert_allclose(by_size()[["size_low", "size_high"]].tolist(), widths.mean() * np.exp(reach))


def test_the_interval_of_a_relative_size_allows_for_the_group_being_among_all_rows():
    inside = GROUP == 0
    influence = inside * (WIDTHS / WIDTHS[inside].mean() - 1) / 100
    influence -= (WIDTHS / WIDTHS.mean() - 1) / 300
    error = np.sqrt((influence**2).sum() * 100 / 99)
    ratio = WIDTHS[inside].mean() / WIDTHS.mean()
    expected = ratio * np.exp(stats.t.isf(0.025 / 3, 99) * error)
    assert by_size()["relative_size_high"] == pytest.approx(expected)


def test_a_review_is_as_uncertain_as_a_miss_of_the_same_rows():
    rng = np.random.default_rng(0)
    person = rng.integers(200, size=1500) ** 2
    covered = rng.random(1500) < np.where(person % 7 == 0, 0.4, 0.95)
    sets = intervals_for(covered, np.where(covered, 1.0, 3.0))
    design = {"groups": person, "sample_weight": rng.uniform(1, 4, 1500)}
    audit = audit_coverage(np.zeros(1500), sets, np.arange(1500) % 2, 0.9, review_above=2, **design)
    assert_allclose(audit.by_group["review_rate_high"], 1 - audit.by_group["ci_low"])


def test_copies_of_a_row_do_not_narrow_the_local_band():
    # A window takes all the rows that tie, so the first holds the lowest value alone.
    z = np.repeat([0.5, 1.5, 2.5], 100)
    covered = np.arange(300) % 5 > 0
    copies = audit_of(covered.repeat(4), z.repeat(4), groups=np.arange(1200) // 4)
    first = copies.local_coverage["Z"].iloc[0]
    assert first["ci_low"] == pytest.approx(stats.binomtest(80, 100).proportion_ci().low)


def test_the_windows_of_local_coverage_hold_their_rows():
    z = np.arange(1000) + 0.5
    curve = audit_of(z > 500, z).local_coverage["Z"]
    half = curve["n"].to_numpy() / 2
    assert_allclose(
        curve["coverage"], ((curve.index + half - 500) / (2 * half)).to_numpy().clip(0, 1)
    )


@pytest.mark.parametrize(
    ("n_features", "radii"), [(1, np.array([0.1, 0.25]) * 12**0.5 / 5), (2, [1.0, 3.0])]
)
def test_the_worst_ball_is_that_of_brute_force(n_features, radii):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, n_features)) * [1, 1000][:n_features]
    covered = rng.random(3000) < 0.85
    weights = rng.uniform(1, 9, 3000)
    draws = np.random.RandomState(3)
    standard = stats.zscore(X)
    coverages = []
    for centre, radius in zip(draws.randint(3000, size=50), draws.uniform(*radii, size=50)):
        distances = np.linalg.norm(standard - standard[centre], axis=1)
        inside = distances <= max(radius, np.sort(distances)[29])
        coverages.append(np.average(covered[inside], weights=weights[inside]))
    audit = audit_of(covered, np.zeros(3000), X=X, sample_weight=weights, random_state=3)
    assert audit.summary["worst_ball_coverage"].item() == pytest.approx(min(coverages))


def test_a_slice_is_measured_on_all_its_rows_even_those_of_an_earlier_slice():
    row = np.arange(6000)
    X = pd.DataFrame({"a": row % 4 == 0, "b": row % 5 == 0})
    missed = X["a"] | (X["b"] & (row % 3 > 0))
    sets = intervals_for(~missed, np.where(X["a"], 10.0, 2.0))
    found = audit_coverage(np.zeros(6000), sets, np.zeros(6000), 0.9, X=X).slices
    assert found.index.name == "slice"
    assert found["rule"].tolist() == ["a is True", "b is True"]
    # A quarter of b's 600 unseen rows are in a, so their mean has a standard error of 0.14.
    assert found["mean_size"].tolist() == pytest.approx([10, 4], abs=0.5)


def test_more_rows_can_settle_a_group_whose_two_estimates_are_above_the_line():
    covered = np.arange(3000) % 100 >= 11
    table = audit_of(
        covered[np.argsort(np.argsort(SHARE))], PROXY, fractional="probabilities"
    ).by_group
    assert table["verdict"].iloc[0] == "unclear"
    assert table["n"].iloc[0] < table["rows_needed"].iloc[0] < np.inf


def test_an_estimated_rate_stays_between_0_and_1():
    # A step in the probability is steeper than any mixture, so the fitted line overshoots.
    table = audit_of(SHARE > 0.5, PROXY, fractional="probabilities").by_group
    assert table["coverage"].tolist() == [1, 0]


def test_sets_of_no_size_have_parity_under_probabilities():
    audit = audit_coverage(
        2 + SHARE, np.full((3000, 2), 2.0), PROXY, 0.9, fractional="probabilities"
    )
    assert_allclose(audit.summary[["size_parity_low", "size_parity_high"]], 1)
