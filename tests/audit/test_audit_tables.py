"""The audit's numbers, against fairlearn, SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from audit_support import audit_of, audit_of_counts
from fairlearn.metrics import MetricFrame, count
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

from mapie_mopi import audit_coverage


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    Z = pd.DataFrame({"sex": rng.choice(["m", "f"], 900), "area": rng.choice([3, 1, 2], 900)})
    half = rng.uniform(1, 3, 900)
    return rng.normal(size=900) * np.where(Z["sex"] == "f", 1.6, 1), np.c_[-half, half], Z


@pytest.mark.parametrize("columns", [["sex"], ["area"], ["sex", "area"]])
def test_the_figures_are_fairlearns(data, columns):
    y, intervals, Z = data
    expected = MetricFrame(
        metrics={
            "n": count,
            "coverage": lambda y, half: np.mean(np.abs(y) <= half),
            "mean_size": lambda y, half: 2 * np.mean(half),
        },
        y_true=y,
        y_pred=intervals[:, 1],
        sensitive_features=Z[columns],
    )
    audit = audit_coverage(y, intervals, Z)
    table = audit.by_group if len(columns) > 1 else audit.by_column[columns[0]]
    assert_frame_equal(table[list(expected.by_group)], expected.by_group, check_dtype=False)
    summary = audit.summary.loc[(0.9, " & ".join(columns))]
    coverage = expected.by_group["coverage"]
    assert summary["worst_group"] == coverage.idxmin()
    assert summary["worst_coverage"] == pytest.approx(expected.group_min()["coverage"])
    assert summary["largest_gap"] == pytest.approx(expected.difference()["coverage"])
    assert summary["coverage"] == pytest.approx(expected.overall["coverage"])
    assert summary["root_msce"] == pytest.approx(stats.pmean(abs(coverage - 0.9), 2))


def test_intervals_are_scipys_exact_ones():
    counts = [(0, 3), (4, 5), (7, 7), (780, 1000), (1, 1)]
    expected = [stats.binomtest(k, n).proportion_ci(method="exact") for k, n in counts]
    assert_allclose(audit_of_counts(*counts).by_group[["ci_low", "ci_high"]], expected, atol=1e-9)


def test_a_shortfall_is_flagged_only_beyond_noise():
    table = audit_of_counts((4, 5), (780, 1000), (990, 1000)).by_group
    assert table["flagged"].tolist() == [False, True, False]


def test_p_values_are_scipys_with_holms_correction():
    counts = [(84, 100), (80, 100), (83, 100), (168, 200)]
    p = [stats.binomtest(k, n, 0.9, alternative="less").pvalue for k, n in counts]
    expected = [max(p[0], 2 * p[2]), 4 * p[1], 2 * p[2], 3 * p[3]]
    assert_allclose(audit_of_counts(*counts).by_group["p_value"], expected)


def test_a_group_flagged_alone_is_not_flagged_among_many():
    assert audit_of_counts((84, 100)).by_group["flagged"].all()
    assert not audit_of_counts((84, 100), *[(90, 100)] * 9).by_group["flagged"].any()


@pytest.mark.parametrize("truth", [0.9, 0.8])
def test_denoising_recovers_the_true_msce(truth):
    groups = 2000
    n = 20
    covered = np.random.default_rng(0).random(groups * n) < truth
    summary = audit_of(covered, np.repeat(np.arange(groups), n).astype(str)).summary.iloc[0]
    k = np.arange(n + 1)
    squared = (k / n - 0.9) ** 2
    variance = np.cov(squared, aweights=stats.binom.pmf(k, n, truth), ddof=0)
    tolerance = 4 * np.sqrt(variance / groups)
    noise = truth * (1 - truth) / n
    assert tolerance < noise / 2
    msce = (truth - 0.9) ** 2
    assert summary["root_msce"] ** 2 == pytest.approx(msce + noise, abs=tolerance)
    assert summary["root_msce_denoised"] ** 2 == pytest.approx(msce, abs=tolerance)


def test_degenerate_intervals_are_counted():
    inf = np.inf
    intervals = [[1, -1], [inf, inf], [0, 3], [-inf, inf], [1, inf], [0, 0]]
    table = audit_coverage(np.zeros(6), intervals, list("aaabbb")).by_group
    assert table["n_empty"].tolist() == [2, 0]
    assert table["n_infinite"].tolist() == [0, 2]
    assert table["mean_size"].tolist() == [1, inf]
    assert_allclose(table["coverage"], [1 / 3, 2 / 3])


@pytest.mark.filterwarnings("error")
def test_the_outer_index_keeps_the_order_given(data):
    y, intervals, Z = data
    both = np.stack([intervals, intervals / 2], axis=2)
    audit = audit_coverage(y, {"wide": 2 * both, "narrow": both}, Z["sex"], [0.9, 0.5])
    assert audit.by_group.index.names == ["method", "confidence_level", "sex"]
    assert audit.summary.index[0] == ("wide", 0.9)
    alone = audit_coverage(y, intervals / 2, Z["sex"], 0.5)
    assert_frame_equal(audit.by_group.loc[("narrow", 0.5)], alone.by_group)
    assert_frame_equal(audit.summary.loc["narrow"].loc[[0.5]], alone.summary)


def test_bins_are_those_of_pandas_with_missing_values_last():
    rng = np.random.default_rng(0)
    z = rng.uniform(0, 3, 400)
    covered = rng.random(400) < 0.8
    z[:7] = np.nan
    z[7:20] = 1
    table = audit_of(covered, z, bins=[0, 1, 2.125, np.inf]).by_group
    assert table.index.tolist() == ["[0, 1)", "[1, 2.125)", "[2.125, inf]", "(missing)"]
    cells = pd.cut(z, [0, 1, 2.125, np.inf], right=False)
    expected = pd.Series(covered).groupby(cells, observed=True).mean()
    assert_allclose(table["coverage"], [*expected, covered[:7].mean()])


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e9, 1), (0, 1e-6)])
def test_default_bins_are_ten_distinct_tenths_in_any_unit(offset, unit):
    z = offset + unit * np.random.default_rng(0).lognormal(size=1000)
    table = audit_of(np.ones(1000), z).by_group
    assert table["n"].tolist() == [100] * 10
    assert table.index.is_unique


def test_a_mass_at_zero_gets_a_bin_to_itself():
    z = np.r_[np.zeros(950), np.linspace(1, 2, 50)]
    assert audit_of(z == 0, z).by_group["coverage"].tolist() == [1, 0]


def test_bins_can_cut_a_column_of_few_integers():
    Z = pd.DataFrame({"years": np.arange(40) % 10, "sex": np.arange(40) // 20})
    audit = audit_of(np.ones(40), Z, bins={"years": 2})
    assert audit.by_column["years"]["n"].to_dict() == {"[0, 5)": 20, "[5, 9]": 20}


def test_the_local_curve_follows_the_true_coverage():
    rng = np.random.default_rng(0)
    z = rng.uniform(size=20_000)
    curve = audit_of(rng.random(20_000) < 1 - z / 2, z).local_coverage["Z"]
    truth = 1 - curve.index.to_numpy() / 2
    assert truth.max() > 0.95 and truth.min() < 0.55
    assert (abs(curve["coverage"] - truth) < 4 * np.sqrt(truth * (1 - truth) / curve["n"])).all()


def test_the_local_curve_does_not_depend_on_the_order_of_tied_rows():
    rng = np.random.default_rng(0)
    z = rng.integers(30, size=600)
    covered = rng.random(600) < 0.7
    forward = audit_of(covered, z)
    backward = audit_of(covered[::-1], z[::-1])
    assert_frame_equal(forward.local_coverage["Z"], backward.local_coverage["Z"])


def test_shares_give_the_linearly_reweighted_coverage():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([1, 2, 3], 500)
    covered = rng.random(500) < 0.8
    table = audit_of(covered, 100 * shares, fractional=True).by_group
    assert_allclose(table["coverage"], covered @ shares / shares.sum(axis=0))
    assert_allclose(table["n"], 500 / (1 + stats.variation(shares) ** 2))


def test_whole_shares_give_the_table_of_plain_groups(data):
    y, intervals, Z = data
    intervals = np.r_[[[-np.inf, np.inf], [1, 0]], intervals[2:]]
    table = audit_coverage(y, intervals, pd.get_dummies(Z["area"]), fractional=True).by_group
    expected = audit_coverage(y, intervals, Z["area"]).by_group
    assert_frame_equal(table, expected, check_dtype=False, check_names=False)


def test_balls_find_a_region_of_low_coverage_in_any_unit():
    X = np.random.default_rng(0).uniform(0, 5, 5000)
    for unit in (1, 1e6):
        audit = audit_of(X < 3.5, np.zeros(5000), X=np.c_[unit * X, np.ones(5000)])
        assert audit.summary["worst_ball_coverage"].item() == 0


def test_a_ball_around_an_outlier_still_holds_thirty_rows():
    X = np.r_[np.zeros((29, 2)), [[50, 50]]]
    audit = audit_of(X[:, 0] == 0, np.zeros(30), X=X, random_state=1)
    assert audit.summary["worst_ball_coverage"].item() == pytest.approx(29 / 30)


def test_methods_are_compared_on_the_same_balls(data):
    y, intervals, Z = data
    X = np.random.default_rng(1).normal(size=(900, 3))
    audit = audit_coverage(y, {"a": intervals, "b": intervals}, Z, X=X, random_state=None)
    worst = audit.summary["worst_ball_coverage"]
    assert_array_equal(worst.loc["a"], worst.loc["b"])
