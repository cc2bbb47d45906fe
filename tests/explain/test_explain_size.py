"""The contributions of the columns to the size of a set."""

import itertools
import pickle

import mapie.classification
import mapie.regression
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from mapie.conformity_scores import ResidualNormalisedScore
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sized_sets import SizedBy
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from support import (
    STRICT,
    Line,
    Plane,
    Softmax,
    label_rows,
    regression_rows,
    untidy_frame,
    vector_rows,
)

import mapie_mopi as mopi
from mapie_mopi import MOPICalibrator, MOPIWarning, explain_size

pytestmark = STRICT


def tangled(X):
    """Every column up to the fourth acts together with the others. Later ones do nothing."""
    X = np.asarray(X, dtype=float)
    return np.exp(X[:, 0] * X[:, 1]) + (X[:, 2] > 0.5) * X[:, 3] * (1 + X[:, 0])


def uniform(n, d, seed=0):
    return np.random.default_rng(seed).uniform(size=(n, d))


def by_every_order(size, X, background):
    """Return Shapley values by their definition, as the mean gain over all orders."""
    orders = list(itertools.permutations(range(X.shape[1])))
    values = np.zeros(X.shape)
    for i, order in itertools.product(range(len(X)), orders):
        rows = background.copy()
        for j in order:
            before = size(rows).mean()
            rows[:, j] = X[i, j]
            values[i, j] += (size(rows).mean() - before) / len(orders)
    return values


@pytest.mark.parametrize("n_background", [1, 30])
def test_a_few_columns_get_their_exact_shapley_values(n_background):
    X = uniform(6, 4)
    background = uniform(n_background, 4, seed=1)
    found = explain_size(SizedBy(tangled), X, background=background)
    assert_allclose(found.by_row, by_every_order(tangled, X, background), atol=1e-12)


def test_a_fitted_estimator_gets_its_exact_shapley_values():
    X, y, Z = regression_rows(1500)
    model = mopi.MapieRegressor(Line(), prefit=True, calibrator=MOPICalibrator()).fit(X, y, Z)

    def width(X):
        return np.ptp(model.predict_interval(X)[1][:, :, 0], axis=1)

    assert_allclose(
        explain_size(model, X[:8]).by_row, by_every_order(width, X[:8], X[:8]), atol=1e-10
    )


@pytest.fixture(scope="module")
def sampled_and_exact():
    X = uniform(150, 4)
    background = uniform(200, 4, seed=1)
    sampled = explain_size(SizedBy(tangled), X, background=background, n_orders=16)
    return sampled, by_every_order(tangled, X, background)


def test_sampled_values_lie_within_their_standard_errors(sampled_and_exact):
    sampled, exact = sampled_and_exact
    errors = (sampled.by_row - exact) / sampled.standard_error
    # Student's law with 15 degrees of freedom has a deviation of 1.07.
    assert 0.8 < np.sqrt(np.mean(errors.to_numpy() ** 2)) < 1.4


def test_many_orders_approach_the_exact_values():
    X = uniform(5, 4)
    background = uniform(40, 4, seed=1)
    found = explain_size(SizedBy(tangled), X, background=background, n_orders=4000)
    assert_allclose(found.by_row, by_every_order(tangled, X, background), atol=0.003)


def test_a_sum_over_many_columns_is_explained_without_sampling_noise():
    X = uniform(300, 20)
    slopes = np.arange(20.0)
    found = explain_size(SizedBy(lambda X: X**2 @ slopes), X)
    assert_allclose(found.by_row, slopes * (X**2 - (X**2).mean(axis=0)), atol=1e-10)


@pytest.mark.parametrize("n_orders", [None, 3])
def test_a_column_that_is_never_read_gets_nothing(n_orders):
    X = uniform(40, 6)
    X[:, 5] = X[:, 0]
    found = explain_size(SizedBy(tangled), X, n_orders=n_orders)
    assert_allclose(found.by_row[[4, 5]], 0, atol=1e-14)


def test_sets_of_one_width_have_no_contributions():
    model = mopi.MapieRegressor(Line(), prefit=True).fit(*regression_rows(100)[:2])
    assert (explain_size(model, 10 * uniform(20, 3)).by_row == 0).all(axis=None)


def test_a_thousand_rows_of_twenty_columns_take_under_a_million_predictions():
    model = SizedBy(tangled)
    explain_size(model, uniform(1000, 20))
    assert sum(model.batches) < 1_000_000
    assert len(model.batches) < 300


def ours(model, rows, **options):
    cls = mopi.MapieClassifier if isinstance(model, Softmax) else mopi.MapieRegressor
    return cls(model, prefit=True, calibrator=MOPICalibrator(), **options).fit(*rows)


def widths(model, X):
    return np.ptp(model.predict_interval(X)[1], axis=1)


def counts(model, X):
    return model.predict_set(X)[1].sum(axis=1)


def volumes(model, X):
    return model.predict_region(X)[1].volume()


ROWS = regression_rows(900)
LABELS = label_rows(900)
LEVELS = [0.9, 0.6]
ESTIMATORS = {
    "intervals": (widths, lambda: ours(Line(), ROWS, confidence_level=LEVELS)),
    "two-sided": (widths, lambda: ours(Line(), ROWS, conformity_score="two_sided")),
    "label sets": (counts, lambda: ours(Softmax(), LABELS, confidence_level=LEVELS)),
    "regions": (volumes, lambda: ours(Plane(), vector_rows(900), conformity_score="ellipsoid")),
    "MAPIE's intervals": (
        widths,
        lambda: mapie.regression.SplitConformalRegressor(
            Line(), LEVELS, ResidualNormalisedScore(random_state=0)
        ).conformalize(*ROWS[:2]),
    ),
    "MAPIE's label sets": (
        counts,
        lambda: mapie.classification.SplitConformalClassifier(Softmax()).conformalize(*LABELS[:2]),
    ),
    "MAPIE's cross-conformal": (
        widths,
        lambda: mapie.regression.CrossConformalRegressor(LinearRegression()).fit_conformalize(
            ROWS.X[:60], ROWS.y[:60]
        ),
    ),
}


@pytest.mark.parametrize("n_orders", [None, 3])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_baseline_plus_a_row_is_its_size(name, n_orders):
    size, make = ESTIMATORS[name]
    model = make()
    X = ROWS.X[:20]
    found = explain_size(model, X, background=ROWS.X[20:50], n_orders=n_orders)
    total = found.baseline + found.by_row.sum(axis=1)
    assert_allclose(total, size(model, X).T.ravel(), rtol=1e-12, atol=1e-12)


def test_the_baseline_is_the_mean_size_of_the_whole_background():
    background = uniform(3000, 20, seed=1)
    found = explain_size(SizedBy(tangled), uniform(2, 20), background=background, n_orders=4)
    assert found.baseline == pytest.approx(tangled(background).mean())


def test_each_level_has_its_own_tables():
    model = SizedBy(lambda X: np.column_stack([3 * X[:, 0], X[:, 1]]), levels=[0.9, 0.5])
    X = uniform(10, 2)
    found = explain_size(model, X)
    centred = X - X.mean(axis=0)
    assert_allclose(found.by_row.loc[0.9], centred * [3, 0], atol=1e-14)
    assert_allclose(found.by_row.loc[0.5], centred * [0, 1], atol=1e-14)


def test_sets_that_are_drawn_at_random_still_add_up():
    rng = np.random.default_rng(0)
    model = SizedBy(lambda X: rng.uniform(size=len(X)))
    found = explain_size(model, np.tile([[0, 1, 0], [1, 1, 1]], (10, 1)), n_orders=4)
    assert_allclose(found.baseline + found.by_row.sum(axis=1), found.sizes)


def test_a_pipeline_is_explained_by_its_original_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "town": rng.choice(["Ayr", "Bath", "Cork"], 3000),
            "income": np.where(rng.uniform(size=3000) < 0.2, np.nan, rng.normal(size=3000)),
        }
    )
    y = rng.normal(scale=np.where(X["town"] == "Cork", 3, 1))
    encoder = make_column_transformer((OneHotEncoder(), ["town"]), (SimpleImputer(), ["income"]))
    pipeline = make_pipeline(encoder, mopi.MapieRegressor(calibrator=MOPICalibrator())).fit(X, y)
    found = explain_size(pipeline, X[:200]).by_row
    # The intervals of Cork are wider by 2 * 1.645 * (3 - 1).
    means = found["town"].groupby(X["town"][:200] == "Cork").mean()
    assert means[True] - means[False] == pytest.approx(6.58, rel=0.2)
    assert found["income"].abs().mean() < 0.1 * found["town"].abs().mean()


UNTIDY = untidy_frame(ROWS.X[:40]).assign(
    count=pd.array([1, None] * 20, dtype="Int64"), mixed=pd.Series(["a", None] * 20, dtype=object)
)


@pytest.mark.parametrize("background", [None, UNTIDY[10:]], ids=["alone", "with a background"])
def test_mixed_rows_keep_the_types_of_a_frame(background):
    def size(X):
        pd.testing.assert_series_equal(X.dtypes, UNTIDY.dtypes)
        return 1.0 + X["town"].isna() + 2 * X["income"].isna()

    found = explain_size(SizedBy(size), UNTIDY, background=background)
    share = (UNTIDY if background is None else background)["income"].isna().mean()
    assert_allclose(found.by_row["income"], 2 * (UNTIDY["income"].isna() - share), atol=1e-12)


def test_the_tables_carry_the_labels_of_a_frame():
    X = pd.DataFrame(uniform(4, 4), index=list("wxyy"), columns=["a", "b", "b", 7])
    found = explain_size(SizedBy(tangled), X).by_row
    pd.testing.assert_index_equal(found.index, X.index)
    pd.testing.assert_index_equal(found.columns, X.columns)


def named(X):
    return pd.DataFrame(X, columns=list("abcd"))


CONTAINERS = {
    "pandas": named,
    "polars": lambda X: pl.from_pandas(named(X)),
    "pyarrow": lambda X: pa.table(named(X)),
    "list": np.ndarray.tolist,
    "sparse": sparse.csr_matrix,
    "tensor": torch.tensor,
}


@pytest.mark.parametrize("n_orders", [None, 3])
@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_gets_the_values_of_an_array(container, n_orders):
    X = uniform(8, 4)
    background = uniform(5, 4, seed=1)

    def size(rows):
        assert type(rows) is type(container(X))
        return tangled(rows.toarray() if sparse.issparse(rows) else rows)

    found = explain_size(
        SizedBy(size), container(X), None, container(background), n_orders=n_orders
    )
    expected = explain_size(SizedBy(tangled), X, None, background, n_orders=n_orders)
    assert_allclose(found.by_row, expected.by_row, atol=1e-14)


def test_polars_labels_and_nulls_are_mixed_as_they_are():
    X = pl.DataFrame(
        {"town": pl.Series(["b", None, "a", "a"], dtype=pl.Enum(["b", "a"])), "n": [1, None, 3, 4]}
    )

    def size(rows):
        assert rows.schema == X.schema
        return 1.0 + 4 * rows["town"].is_null().to_numpy()

    assert_allclose(explain_size(SizedBy(size), X).by_row, [[-1, 0], [3, 0], [-1, 0], [-1, 0]])


@pytest.mark.parametrize("n_orders", [None, 3])
def test_texts_are_one_column(n_orders):
    model = SizedBy(lambda texts: [len(text) for text in texts])
    found = explain_size(model, ["a", "abcde"], background=["ab", "abcd"], n_orders=n_orders)
    assert_allclose(found.by_row, [[-2], [2]])


def test_a_background_is_matched_to_x_by_its_column_names():
    X = named(uniform(5, 4))
    background = named(uniform(7, 4, seed=1))
    found = explain_size(SizedBy(tangled), X, background=background[list("dcba")].assign(e=1))
    assert_allclose(found.by_row, by_every_order(tangled, X.to_numpy(), background.to_numpy()))


def test_whole_numbers_in_x_do_not_round_the_background():
    found = explain_size(
        SizedBy(lambda X: X.sum(axis=1)), np.ones((1, 2), int), None, [[0.5, 0.25]]
    )
    assert_allclose(found.by_row, [[0.5, 0.75]])


def test_the_inputs_stay_as_they_were():
    X = UNTIDY.copy()
    explain_size(SizedBy(lambda X: X["a"]), X, "town", X)
    pd.testing.assert_frame_equal(X, UNTIDY)


def test_the_seed_alone_decides_the_sample():
    def values(seed):
        return explain_size(SizedBy(tangled), uniform(9, 5), n_orders=2, random_state=seed).by_row

    assert_array_equal(values(1), values(1))
    assert not np.allclose(values(1), values(2))


def test_an_explanation_can_be_pickled():
    found = explain_size(SizedBy(tangled), uniform(9, 4), np.arange(9) % 2)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def rare_site(X):
    return np.where(X[:, 0] == 1, np.inf, 1 + X[:, 1])


WITH_RARE_SITE = np.array([[0, 0.0], [0, 2.0], [1, 2.0]])


@pytest.mark.parametrize("n_orders", [None, 4])
def test_an_infinite_set_is_blamed_on_the_column_that_makes_it_so(n_orders):
    with pytest.warns(MOPIWarning, match="1 of the 3 rows of X have an infinite set"):
        found = explain_size(SizedBy(rare_site), WITH_RARE_SITE, n_orders=n_orders)
    assert np.isinf(found.by_row).to_numpy().tolist() == [[0, 0], [0, 0], [1, 0]]
    assert_allclose(found.baseline + found.by_row.sum(axis=1), [1, 3, np.inf])


def test_infinite_sets_are_left_out_of_the_baseline():
    with pytest.warns(MOPIWarning, match="1 of the 3 background rows"):
        found = explain_size(SizedBy(rare_site), WITH_RARE_SITE[:2], background=WITH_RARE_SITE)
    assert found.baseline == 2


def test_finite_sets_add_up_where_only_mixed_rows_are_infinite():
    model = SizedBy(lambda X: np.where(X[:, 0] == X[:, 1], 1 + X[:, 0], np.inf))
    found = explain_size(model, np.array([[0.0, 0.0], [1.0, 1.0]]))
    assert_allclose(found.by_row, [[-0.25, -0.25], [0.25, 0.25]])


def test_a_level_whose_sets_are_all_infinite_is_named():
    model = mopi.SplitConformalRegressor(Line(), [0.5, 0.99]).conformalize(ROWS.X[:30], ROWS.y[:30])
    with pytest.raises(ValueError, match=r"finite set at level 0\.99"):
        explain_size(model, ROWS.X[:5], predict_options={"allow_infinite_bounds": True})


def test_a_changed_column_is_reported_once():
    X, y, Z = regression_rows(1500)
    model = ours(Line(), (X, y, Z))
    blank = X[:60].copy()
    blank[:, 1] = np.nan
    with pytest.warns(MOPIWarning, match="is missing") as seen:
        explain_size(model, blank, background=X[:100])
    assert len(seen) == 1


def test_a_model_that_refuses_mixed_rows_is_told_where_they_came_from():
    def size(X):
        if (X[:, 0] != X[:, 1]).any():
            raise ValueError("The columns disagree.")
        return X[:, 0]

    with pytest.raises(ValueError, match="some columns from a row of X"):
        explain_size(SizedBy(size), np.array([[1.0, 1.0], [2.0, 2.0]]))


FRAME = named(uniform(5, 4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimator": LinearRegression()}, "estimator is LinearRegression"),
        ({"estimator": mopi.MapieRegressor()}, "not fitted"),
        ({"estimator": SizedBy(lambda X: np.full(len(X), np.nan))}, "width is NaN"),
        ({"X": None}, "X must hold one entry per row"),
        ({"X": FRAME[:0]}, "X has 0 rows"),
        ({"X": FRAME[:1]}, "Pass typical rows as background"),
        ({"X": np.zeros((3, 2, 2))}, "no columns to explain by"),
        ({"X": sparse.csr_array((3, 5000))}, "X has 5000 columns"),
        ({"X": pl.from_pandas(FRAME).lazy()}, "X is a lazy collection"),
        ({"Z": np.zeros(4)}, "Z has 4 rows but X has 5"),
        ({"Z": "sex"}, "Z asks for the column 'sex'"),
        ({"background": 100}, r"such as X\[:100\]"),
        ({"background": FRAME[:0]}, "background has 0 rows"),
        ({"background": FRAME[["a", "b"]]}, "background has the columns a, b, but"),
        ({"background": np.zeros((2, 3))}, "background has 3 column"),
        ({"background": FRAME.iloc[0]}, "even if it has one row"),
        ({"background": FRAME.assign(a="text")}, "for the rows of background"),
        ({"n_orders": 1}, "n_orders must be at least 2"),
        ({"n_orders": 2.5}, "n_orders must be a positive integer"),
        ({"predict_options": True}, "predict_options must be a dictionary"),
        ({"random_state": "a"}, "random_state must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        explain_size(**{"estimator": SizedBy(tangled), "X": FRAME} | arguments)
