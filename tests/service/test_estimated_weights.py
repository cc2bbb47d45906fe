"""The density ratio that is estimated from unlabelled rows of a population."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from support import untidy_frame

from mapie_mopi import MOPIWarning, estimate_population_weight

# Wherever the sample does stand for the population, there must be no warning.
pytestmark = pytest.mark.filterwarnings("error")


def normal(n, shift=0.0, seed=0):
    return np.random.default_rng(seed).normal(size=(n, 4)) + np.array([shift, 0, 0, 0])


SAMPLE = normal(2000)
POPULATION = normal(3000, shift=1, seed=1)


@pytest.fixture(scope="module")
def weight():
    return estimate_population_weight(SAMPLE, POPULATION)


def test_a_shifted_normal_gets_its_density_ratio(weight):
    X = normal(5000, seed=2)
    # Equal weights are 0.77 off.
    assert np.abs(weight(X) - np.exp(X[:, 0] - 0.5)).mean() < 0.15


def test_the_weighted_quantile_covers_the_population(weight):
    # Each row's chance of being covered is known, so only the weights are on trial.
    def coverage(X, weights=None):
        return np.average(stats.halfnorm.cdf(3 * np.exp(-X[:, 0] / 2)), weights=weights)

    assert coverage(SAMPLE) > coverage(POPULATION) + 0.08
    assert coverage(SAMPLE, weight(SAMPLE)) == pytest.approx(coverage(POPULATION), abs=0.02)


def test_tables_of_one_law_get_nearly_equal_weights():
    weights = estimate_population_weight(SAMPLE, normal(3000, seed=1))(SAMPLE)
    assert weights.sum() ** 2 / (weights @ weights) > 0.98 * len(SAMPLE)


@pytest.mark.parametrize(("n_sample", "n_population"), [(300, 30_000), (30_000, 300)])
def test_tables_of_very_different_sizes_keep_the_scale(n_sample, n_population):
    weight = estimate_population_weight(normal(n_sample), normal(n_population, 0.5, seed=1))
    assert weight(normal(5000, seed=2)).mean() == pytest.approx(1, abs=0.15)


def test_labels_get_the_ratio_of_their_shares():
    def table(counts):
        return pd.DataFrame({"town": np.repeat(np.array(["a", "b", None]), counts)})

    weight = estimate_population_weight(table([1400, 400, 200]), table([600, 600, 800]))
    assert_allclose(weight(table([1, 1, 1])), [6 / 14, 6 / 4, 8 / 2], rtol=0.05)


def test_a_shift_in_how_columns_go_together_is_found():
    X = normal(6000, seed=1)
    is_rare = (X[:, :3] > 0).sum(axis=1) >= 2
    sample = X[~is_rare | (np.arange(6000) % 8 == 0)]
    weights = estimate_population_weight(sample, normal(5000, seed=2))(sample)
    in_sample = (sample[:, :3] > 0).sum(axis=1) >= 2
    assert np.average(in_sample, weights=weights) == pytest.approx(0.5, abs=0.06)


def test_no_row_is_weighed_by_a_model_that_saw_it(monkeypatch):
    class Memory:
        """Knows the table of each row that it saw, and nothing of any other row."""

        def __init__(self, encoder, features, labels, with_trees):
            self.log_odds = dict(zip(features.matrix[:, 0], 4 * labels - 2))

        def predict(self, features):
            return np.array([[self.log_odds.get(value, 0.0)] for value in features.matrix[:, 0]])

    monkeypatch.setattr("mapie_mopi._service.population.fit_log_odds", Memory)
    assert_allclose(estimate_population_weight(SAMPLE, normal(2000, seed=1))(SAMPLE), 1, atol=1e-6)


def test_a_weight_does_not_depend_on_the_other_rows(weight):
    assert_allclose([weight(row[None])[0] for row in SAMPLE[:20]], weight(SAMPLE)[:20], rtol=1e-12)


def test_weights_are_clipped_at_the_root_of_the_rows():
    with pytest.warns(MOPIWarning):
        weight = estimate_population_weight(normal(400), normal(400, shift=9, seed=1))
    assert_allclose(weight([[-2, 0, 0, 0], [11, 0, 0, 0]]), [1 / 20, 20])


def test_a_saved_function_gives_the_same_weights(weight):
    assert_array_equal(pickle.loads(pickle.dumps(weight))(SAMPLE), weight(SAMPLE))


def frame(X):
    return pd.DataFrame(X, columns=list("abcd"))


@pytest.mark.parametrize(
    "container", [frame, lambda X: pl.from_pandas(frame(X)), np.ndarray.tolist, sparse.csr_array]
)
def test_every_container_gets_the_weights_of_an_array(weight, container):
    found = estimate_population_weight(container(SAMPLE), container(POPULATION))
    assert_allclose(found(container(SAMPLE)), weight(SAMPLE), rtol=1e-6)


def test_columns_are_matched_by_name(weight):
    found = estimate_population_weight(frame(SAMPLE), frame(POPULATION)[list("dcba")])
    assert_allclose(found(frame(SAMPLE)[list("badc")]), weight(SAMPLE), rtol=1e-6)


def every_fourth(first, second):
    return np.where(np.arange(3000) % 4 == 0, first, second)


@pytest.mark.parametrize(
    ("known", "values"),
    [
        (SAMPLE[:, 1], POPULATION[:, 1] + every_fourth(20, 0)),
        (SAMPLE[:, 1], POPULATION[:, 1] + every_fourth(np.nan, 0)),
        ("old", every_fourth("new", "old")),
    ],
    ids=["far", "missing", "unseen"],
)
def test_rows_unlike_the_sample_are_named_by_their_column(known, values):
    with pytest.warns(MOPIWarning, match=r"25% of the rows of X_population .* column\(s\) 'b'"):
        estimate_population_weight(
            frame(SAMPLE).assign(b=known), frame(POPULATION).assign(b=values)
        )


def test_an_unseen_combination_of_ordinary_values_gets_a_warning():
    sample = SAMPLE[(SAMPLE[:, 0] < 0) | (SAMPLE[:, 1] < 0)]
    with pytest.warns(MOPIWarning, match="their combination of values"):
        estimate_population_weight(sample, normal(3000, seed=1))


def test_an_identifier_can_be_left_out():
    sample = untidy_frame(SAMPLE[:, :3])
    population = untidy_frame(POPULATION[:, :3], seed=1)
    with pytest.warns(MOPIWarning, match="100% .* 'id'"):
        estimate_population_weight(sample, population)
    weight = estimate_population_weight(sample, population, columns=list(sample.columns[:-1]))
    assert np.average(sample["a"], weights=weight(sample)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("X", "population", "message"),
    [
        (SAMPLE[:5], POPULATION, "X has 5 row"),
        (SAMPLE, POPULATION[:0], "X_population has 0 row"),
        (SAMPLE, None, "X_population must hold one entry per row"),
        (SAMPLE, POPULATION[:, :3], "X_population has 3 column"),
        (frame(SAMPLE), frame(POPULATION)[["a"]], "X_population has the columns a, but"),
        ([f"a {k}" for k in range(50)], [f"b {k}" for k in range(50)], "no column of numbers"),
    ],
)
def test_bad_input_is_named(X, population, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimate_population_weight(X, population)


def test_the_function_refuses_other_columns(weight):
    with pytest.raises(ValueError, match="population weight is expecting 4 features"):
        weight(SAMPLE[:, :2])
