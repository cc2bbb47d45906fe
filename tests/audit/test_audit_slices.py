"""The search for slices: what it finds, and how seldom it finds what is not there."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from audit_support import audit_of, most_errors, prose
from pandas.testing import assert_frame_equal
from scipy import stats

from mapie_mopi._audit.slices import beam_search, confirmation
from mapie_mopi._audit.slices.conditions import Condition

pytestmark = pytest.mark.filterwarnings("error")


def features(n, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 90, n),
            "region": rng.choice(["north", "east", "south", "west"], n),
            "noise": rng.normal(size=n),
            "income": np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(size=n)),
            "job": rng.choice(list("abcdefghijklmnopqrst"), n),
            "owner": rng.random(n) < 0.4,
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(20, size=n), "D"),
        }
    )


def slices(covered, X, **arguments):
    return audit_of(covered, np.zeros(len(X)), X=X, **arguments).slices


def test_a_tenth_of_6000_rows_at_three_quarters_is_found_eight_times_in_ten():
    found = 0
    for seed in range(20):
        X = features(6000, seed)
        planted = (X["age"] > 60) & (X["region"] == "west")
        covered = np.random.default_rng([seed, 1]).random(6000) < np.where(planted, 0.75, 0.9)
        rules = slices(covered, X, random_state=seed)["rule"]
        found += any("age over" in rule and "region is west" in rule for rule in rules)
    assert found >= 16


@pytest.mark.parametrize(
    ("query", "rule"),
    [
        ("age > 60 and region == 'west'", "age over 60 and region is west"),
        ("30 < age <= 40", "age over 30 and at most 40"),
        ("income != income", "income is missing"),
        ("job == 'c' or job == 'k'", "job is c or k"),
        ("owner and region != 'east'", "region is not east and owner is True"),
        ("day > '2024-01-17'", "day after 2024-01-17"),
    ],
)
def test_a_rule_names_its_rows(query, rule):
    X = features(3000).assign(age=lambda X: X["age"].round(-1))
    planted = X.eval(query).to_numpy()
    audit = audit_of(~planted, np.zeros(3000), X=X)
    assert audit.slices["rule"].tolist() == [rule] and rule in prose(audit)
    assert audit.slices["coverage"].item() == 0


def test_a_slice_is_measured_on_the_unseen_half():
    X = features(3000)
    planted = (X["region"] == "west").to_numpy()
    audit = audit_of(~planted, np.zeros(3000), X=X)
    # The number of planted rows in a random half is hypergeometric.
    assert abs(audit.slices["n"].item() - planted.sum() / 2) < 4 * np.sqrt(planted.sum() / 4)


@pytest.mark.parametrize("truth", [0.88, 0.7])
def test_even_coverage_gives_no_slice_even_when_all_rows_fall_short(truth):
    trials = 60
    X = features(1000)
    covered = dict(enumerate(np.random.default_rng(0).random((trials, 1000)) < truth))
    assert len(slices(covered, X).index.unique("method")) <= most_errors(trials, 0.025)


def test_a_slice_that_stands_out_but_is_on_the_line_is_seldom_confirmed(monkeypatch):
    # The rate must hold however rashly the search proposes.
    monkeypatch.setattr(beam_search, "CONDITION_COST", 0)
    trials = 60
    X = features(2000)[["age", "owner"]]
    truth = np.where(X["owner"], 0.88, 1)
    covered = dict(enumerate(np.random.default_rng(0).random((trials, 2000)) < truth))
    assert len(slices(covered, X).index.unique("method")) <= most_errors(trials, 0.025)


@pytest.mark.parametrize("n_slices", [1, 2, 3])
def test_several_slices_share_the_error_rate(n_slices):
    # Each flag marks a tenth of the rows, half of which are missed.
    row = np.arange(6000)
    X = pd.DataFrame({f"flag {j}": row % 10 == j for j in range(n_slices)})
    found = slices(~(X.any(axis=1) & (row // 10 % 2 == 0)), X)
    assert len(found) == n_slices
    for _, row in found.iterrows():
        test = stats.binomtest(round(row["coverage"] * row["n"]), row["n"])
        expected = test.proportion_ci(1 - 0.05 / n_slices)
        assert (row["joint_low"], row["joint_high"]) == pytest.approx(tuple(expected))


def confirmed_among(X, covered, monkeypatch):
    """Return the rules that are confirmed, if the search proposes each flag of X in turn."""
    rules = iter([(Condition(j, (1,), name, 1.0),) for j, name in enumerate(X)])
    monkeypatch.setattr(confirmation, "best_rule", lambda *arguments: next(rules, None))
    return slices(covered, X)["rule"].tolist()


def test_a_slice_is_compared_with_the_rows_outside_it(monkeypatch):
    # It holds nearly all rows, so it would not stand out from all rows together.
    row = np.arange(4000)
    X = pd.DataFrame({"most": row >= 200})
    assert confirmed_among(X, ~X["most"] | (row % 5 > 0), monkeypatch) == ["most"]


def test_a_rule_whose_rows_are_covered_as_a_whole_is_no_slice(monkeypatch):
    # The second rule is missed in 200 of 4,200 rows, all of them outside the first.
    row = np.arange(10_000)
    X = pd.DataFrame({"first": row < 6000, "second": (row >= 2000) & (row < 6200)})
    covered = (row >= 2000) & ~X.eval("second and not first")
    assert confirmed_among(X, covered, monkeypatch) == ["first"]


def test_a_person_is_not_confirmed_by_their_other_rows():
    person = np.arange(4000) // 100
    X = pd.DataFrame({"name": [f"p{j}" for j in person]})
    covered = person % 10 != 0
    assert len(slices(covered, X)) > 0
    assert slices(covered, X, groups=person).empty


def test_without_x_the_table_is_empty_but_has_its_columns():
    table = audit_of(np.ones(50), np.zeros(50)).slices
    assert table.empty and "rule" in table


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: X.astype({"age": str, "day": str, "region": "category"}),
        lambda X: X.astype({"age": "float32"}).assign(day=X["day"].dt.date),
    ],
)
def test_the_same_features_in_other_types_give_the_same_slices(convert):
    X = features(2000)
    covered = ~X.eval("age > 60 and day > '2024-01-10'").to_numpy()
    expected = slices(covered, X)
    assert "day after 2024-01-10" in expected["rule"][0]
    assert_frame_equal(slices(covered, convert(X)), expected)
