"""`fractional="probabilities"`: the true groups' figures, from a proxy such as a surname."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from audit_support import assert_same_tables, audit_of, intervals_for, most_errors, prose
from numpy.testing import assert_allclose
from scipy import stats

from mapie_mopi import audit_coverage
from mapie_mopi._audit.statistics import unmixing

pytestmark = pytest.mark.filterwarnings("error")

PROBABILITIES = {"fractional": "probabilities"}


def proxy_rows(n, truth=(0.85, 0.925), seed=0):
    """Return the probabilities, who is truly in the first group, and who is covered."""
    rng = np.random.default_rng(seed)
    p = rng.beta(0.7, 2.1, n)
    member = rng.random(n) < p
    return pd.DataFrame({"a": p, "b": 1 - p}), member, rng.random(n) < np.where(member, *truth)


Z, MEMBER, COVERED = proxy_rows(40_000)


def test_a_shortfall_that_weighting_hides_fails():
    assert audit_of(COVERED, Z, fractional=True).verdict == "pass"
    audit = audit_of(COVERED, Z, **PROBABILITIES)
    assert audit.by_group["verdict"].to_dict() == {"a": "fail", "b": "pass"}


def test_coverage_is_the_weighted_least_squares_fit():
    weights = np.random.default_rng(0).uniform(1, 4, len(Z))
    root = np.sqrt(weights)
    expected = np.linalg.lstsq(Z.to_numpy() * root[:, None], COVERED * root)[0]
    audit = audit_of(COVERED, Z, sample_weight=weights, **PROBABILITIES)
    assert_allclose(audit.by_group["coverage"], expected)


def test_a_groups_rows_are_its_expected_members():
    assert_allclose(audit_of(COVERED, Z, **PROBABILITIES).by_group["n"], Z.sum())


def test_the_noise_of_a_size_is_the_sandwich_over_people(monkeypatch):
    monkeypatch.setattr(unmixing, "CHUNK_ROWS", 1000)
    rng = np.random.default_rng(0)
    person = rng.integers(5000, size=len(Z))
    widths = rng.gamma(4, size=5000)[person] * np.where(MEMBER, 2, 1)
    P = Z.to_numpy()
    means = np.linalg.lstsq(P, widths)[0]
    scores = (Z * (widths - P @ means)[:, None]).groupby(person).sum().to_numpy()
    errors = np.linalg.norm(scores @ np.linalg.inv(P.T @ P), axis=0)
    sets = intervals_for(COVERED, widths)
    table = audit_coverage(0 * widths, sets, Z, 0.9, groups=person, **PROBABILITIES).by_group
    assert_allclose(table["mean_size"], means)
    reach = np.log(table["size_high"] / means)
    # Student's quantile exceeds the normal one by less than this, for a thousand people.
    assert_allclose(reach, stats.norm.ppf(0.975) * errors / means, rtol=0.005)


def test_burden_is_that_of_the_true_groups():
    sets = intervals_for(COVERED, np.where(MEMBER, 2, 1))
    audit = audit_coverage(0.0 * COVERED, sets, Z, 0.9, review_above=1.5, **PROBABILITIES)
    row = audit.summary.iloc[0]
    assert 0.45 < row["size_parity_low"] < 0.5 < row["size_parity_high"] < 0.55
    assert row["review_gap_low"] > 0.9


def test_certain_membership_gives_the_figures_of_plain_groups():
    sets = intervals_for(COVERED, np.random.default_rng(0).gamma(4, size=len(Z)))
    y = np.zeros(len(Z))
    methods = {"first": sets, "second": sets * np.where(MEMBER, 2, 1)[:, None]}
    certain = audit_coverage(y, methods, np.c_[~MEMBER, MEMBER], 0.9, **PROBABILITIES)
    plain = audit_coverage(y, methods, MEMBER, 0.9)
    numbers = plain.by_group.select_dtypes("number").columns
    assert_allclose(certain.by_group[numbers], plain.by_group[numbers], rtol=1e-6)
    assert_allclose(certain.size_change, plain.size_change, atol=1e-6)
    ends = ["gap_low", "gap_high", "size_parity_low", "size_parity_high"]
    assert_allclose(certain.summary[ends], plain.summary[ends], rtol=1e-6)


def test_a_group_does_not_pass_on_the_regression_alone():
    _, _, covered = proxy_rows(len(Z), truth=(0.95, 0.78))
    row = audit_of(covered, Z, **PROBABILITIES).by_group.loc["a"]
    assert row["ci_low"] > 0.92 > 0.88 > row["share_coverage"]
    assert (row["verdict"], row["rows_needed"]) == ("unclear", np.inf)


@pytest.mark.parametrize(
    ("truth", "design"),
    [((0.88, 0.88), "rows"), ((0.99, 0.85), "rows"), ((0.88, 0.88), "people")],
)
def test_the_intervals_keep_their_rate(truth, design):
    trials = 200
    rng = np.random.default_rng(1)
    person = np.arange(1500) // (5 if design == "people" else 1)
    p = rng.beta(0.7, 2.1, 1500)
    member = rng.random((trials, 1500)) < p
    covered = (rng.random((trials, 1500)) < np.where(member, *truth))[:, person]
    shares = np.c_[p, 1 - p][person]
    audit = audit_of(dict(enumerate(covered)), shares, groups=person, **PROBABILITIES)
    low, high = (
        audit.by_group[end].to_numpy().reshape(-1, 2) for end in ("joint_low", "joint_high")
    )
    assert (low > truth).any(axis=1).sum() <= most_errors(trials, 0.025)
    assert (high < truth).any(axis=1).sum() <= most_errors(trials, 0.025)
    gap = np.ptp(truth)
    wrong_gap = (audit.summary["gap_low"] > gap) | (audit.summary["gap_high"] < gap)
    assert wrong_gap.sum() <= most_errors(trials, 0.05)


def test_the_gaps_interval_allows_for_errors_that_pull_apart():
    rng = np.random.default_rng(0)
    p = rng.beta(8, 8, 200_000)  # The two estimates then have a correlation of -0.9.
    P = np.c_[p, 1 - p]
    covered = rng.random(len(p)) < P @ [0.5, 0.7]
    error = np.sqrt(0.24 * np.array([1, -1]) @ np.linalg.inv(P.T @ P) @ [1, -1])
    row = audit_of(covered, P, **PROBABILITIES).summary.iloc[0]
    assert row["gap_high"] - row["gap_low"] == pytest.approx(2 * 1.96 * error, rel=0.05)


def test_sets_that_always_cover_pass():
    assert audit_of(np.ones(len(Z), bool), Z, **PROBABILITIES).verdict == "pass"


def test_an_infinite_set_makes_the_mean_size_infinite():
    sets = np.r_[[[-np.inf, np.inf]], intervals_for(COVERED[1:])]
    audit = audit_coverage(np.zeros(len(Z)), sets, Z, 0.9, **PROBABILITIES)
    assert np.isinf(audit.by_group["mean_size"]).all()


@pytest.mark.parametrize("people", [False, True])
def test_probabilities_on_dask_give_the_tables_in_memory(people):
    table = Z[:900].assign(y=0.0, person=np.arange(900) % 300, weight=np.arange(900) % 4)
    table[["low", "high"]] = intervals_for(COVERED[:900], 1.0 + np.arange(900) % 7)

    def audit(rows):
        design = {"sample_weight": rows["weight"], "groups": rows["person"] if people else None}
        parts = rows["y"], rows[["low", "high"]], rows[["a", "b"]]
        return audit_coverage(*parts, 0.9, review_above=4, **design, **PROBABILITIES)

    assert_same_tables(audit(dd.from_pandas(table, npartitions=3)), audit(table))


def test_the_report_states_the_assumption(tmp_path):
    audit_of(COVERED, Z, **PROBABILITIES).to_html(tmp_path / "audit.html")
    page = (tmp_path / "audit.html").read_text("utf-8")
    assert "bear on coverage only through the group" in page


@pytest.mark.parametrize(
    ("shares", "is_noted"),
    [(Z, True), (Z[["a"]], True), (Z.round(), False), (Z.assign(b=Z["a"] ** 2), False)],
    ids=["all groups", "one group", "certain", "overlapping"],
)
def test_shares_that_look_like_probabilities_get_a_note(shares, is_noted):
    audit = audit_of(COVERED, shares, fractional=True)
    assert ('fractional="probabilities"' in prose(audit)) == is_noted


def test_probabilities_may_have_been_rounded():
    thirds = np.c_[Z["a"] / 2, Z["a"] ** 2 / 2, 1 - Z["a"] / 2 - Z["a"] ** 2 / 2]
    assert audit_of(COVERED, thirds.round(2), **PROBABILITIES).by_group["n"].sum() == (
        pytest.approx(len(Z))
    )


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        (100 * Z, "each row of Z must sum to 1.*sums to 100"),
        (0.95 * Z, "each row of Z must sum to 1"),
        (Z.assign(a=Z["a"] - 0.1, b=Z["b"] + 0.1), "'a' hold negative"),
        (Z[["a"]], "Add 1 - p"),
        (Z.assign(a=Z["a"].shift()), "column 'a' of Z contains NaN"),
        (Z.assign(a=0.3, b=0.7), "cannot tell the groups apart"),
        (Z.assign(c=0.0), "column 'c' of Z runs from 0 to 0"),
    ],
)
def test_bad_probabilities_are_named(shares, message):
    with pytest.raises(ValueError, match=message):
        audit_of(COVERED, shares, **PROBABILITIES)


def test_another_word_for_fractional_is_refused():
    with pytest.raises(ValueError, match=r"fractional must be .* 'probabilities'"):
        audit_of(COVERED, Z, fractional="probability")
