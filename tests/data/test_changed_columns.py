"""A column that arrives in another form gives the same sets, or is named."""

import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from kinds import ALL, CENTRE, Blind, errors_of, kind
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.preprocessing import FunctionTransformer
from support import STRICT, regressor

from mapie_mopi import MOPIWarning

pytestmark = STRICT

N = 900
RNG = np.random.default_rng(0)
HARD = RNG.random(N) < 0.5
ERRORS = errors_of(np.where(HARD, 6, 1))
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.integers(300, size=N) + 300 * HARD, "D")
AMOUNTS = (RNG.uniform(size=N) + HARD).round(4)


def either(easy, hard):
    return pd.Series([easy, hard]).take(HARD.astype(int)).reset_index(drop=True)


def frame(column):
    return pd.DataFrame({"idle": np.sin(np.arange(N)), "key": column})


def told(call, *args):
    """Return the package's warnings about columns."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        call(*args)
    return " ".join(str(warning.message) for warning in seen if "column" in str(warning.message))


@pytest.mark.parametrize("name", ALL)
def test_text_codes_read_back_as_integers_give_the_same_sets(name):
    X = frame(np.where(HARD, "2", RNG.choice(["1", "X"], N)))
    fitted = kind(name).fit(X, ERRORS, Z="key")
    batch = X[X["key"] != "X"]
    from_csv = pd.read_csv(io.StringIO(batch.to_csv(index=False)))
    assert from_csv["key"].dtype == int
    assert_allclose(fitted.sets(from_csv), fitted.sets(batch))
    assert fitted.covered(X, ERRORS)[HARD].mean() > 0.8


FORMS = {
    "integers as text": (either(1, 2), either("1", " 2")),
    "integers as categories": (either(1, 2), either(1.0, 2.0).astype("category")),
    "categories as floats": (either(1, 2).astype("category"), either(1.0, 2.0)),
    "padded codes as integers": (either("007", "010"), either(7, 10)),
    "fractions in single precision": (either("0.1", "0.7"), either(0.1, 0.7).astype("float32")),
    "booleans as text": (either(False, True), either("false", "True")),
    "text as booleans": (either("False", "True"), either(False, True)),
    "case and spaces": (either("New York", "Ayr"), either("new  york", " AYR ")),
    "text as bytes": (either("Bath", "Ayr"), either(b"Bath", b"Ayr")),
    "blanks as text": (either("Bath", None), either("Bath", "nan")),
    "numbers as text": (AMOUNTS, AMOUNTS.astype(str)),
    "text as numbers": (AMOUNTS.astype(str), AMOUNTS),
    "numbers as decimals": (AMOUNTS, [Decimal(str(amount)) for amount in AMOUNTS]),
    "dates as text": (DAYS, DAYS.astype(str)),
    "text as dates": (DAYS.astype(str), DAYS),
    "another zone": (DAYS, DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo").astype(str)),
    "durations as text": (DAYS - DAYS[0], (DAYS - DAYS[0]).astype(str)),
}


@pytest.mark.parametrize(("at_fit", "later"), FORMS.values(), ids=FORMS)
def test_the_same_value_in_another_type_silently_gives_the_same_set(at_fit, later):
    fitted = kind("interval", max_inflation=None).fit(frame(at_fit), ERRORS)
    sets = fitted.sets(frame(at_fit))
    assert np.ptp(sets[HARD], axis=1).mean() > 2 * np.ptp(sets[~HARD], axis=1).mean()
    assert_allclose(fitted.sets(frame(later)), sets)
    assert not told(fitted.sets, frame(later))


@pytest.mark.parametrize("settings", [{"guarantee": "group"}, {"shape_model": "groups"}], ids=str)
def test_a_groups_own_shift_is_found_under_another_spelling(settings):
    X = pd.DataFrame({"key": either("1", "2")})
    fitted = kind("interval", **settings).fit(X, ERRORS, Z="key")
    assert_array_equal(fitted.sets(pl.DataFrame({"key": 1 + HARD})), fitted.sets(X))


CHANGES = {
    "blank number": (AMOUNTS, np.nan, "is missing"),
    "blank label": (either("a", "b"), None, "is missing"),
    "blank beside the label none": (either("none", "full"), None, "is missing"),
    "another unit": (AMOUNTS, 100 * AMOUNTS, "is far outside"),
    "dates as integers": (DAYS, DAYS.as_unit("ns").astype("int64"), "is far outside"),
    "new label": (either("a", "b"), "c", "holds labels unseen"),
    "one of two codes": (either("1", "01"), 1, "holds labels unseen"),
    "one of two cases": (either("ab", "AB"), "Ab", "holds labels unseen"),
    "a code that is no number": (either("1_23", "a"), "12_3", "holds labels unseen"),
    "decimal commas": (AMOUNTS, "1,5", "held no text"),
}


@pytest.mark.parametrize(("at_fit", "later", "fault"), CHANGES.values(), ids=CHANGES)
def test_a_column_that_the_sets_lean_on_is_named_when_it_changes(at_fit, later, fault):
    fitted = kind("interval").fit(frame(at_fit), ERRORS)
    assert f"'key' {fault}" in told(fitted.sets, frame(later))
    assert f"'key' {fault}" in told(fitted.sets, frame(later)[:1])


@pytest.mark.parametrize("name", ALL)
def test_every_kind_names_the_blank_column_that_it_leans_on(name):
    fitted = kind(name).fit(X := frame(1.0 * HARD), ERRORS)
    assert "'key' is missing in 900 of 900" in told(fitted.sets, X.assign(key=np.nan))
    assert not told(fitted.sets, X)


@pytest.mark.parametrize("column", [1.0 * HARD, either("a", "b")], ids=["number", "label"])
def test_a_column_that_only_the_residual_model_leans_on_is_named(column):
    mapie = regressor(Blind(), conformity_score="residual_normalized", calibrator=None)
    mapie.fit(X := frame(column), CENTRE + ERRORS[:, 0])
    assert "'key' is missing" in told(mapie.predict_interval, X.assign(key=np.nan))


@pytest.fixture(scope="module")
def with_blanks():
    X = frame(np.where(np.arange(N) % 5 == 0, np.nan, HARD)).assign(idle=np.arange(N) % 2)
    return X, kind("interval").fit(X, ERRORS)


def test_an_idle_column_is_not_named(with_blanks):
    X, fitted = with_blanks
    assert not told(fitted.sets, X.assign(idle=np.nan))


def test_blanks_as_common_as_at_fit_are_not_named(with_blanks):
    X, fitted = with_blanks
    assert not told(fitted.sets, X) + told(fitted.sets, X[:1])


def test_new_labels_are_expected_as_often_as_barely_kept_ones_were_seen():
    # A tenth of the rows have labels of three rows. Without that row, each would be unseen.
    labels = np.where(np.arange(N) < 90, np.char.add("rare", (np.arange(N) // 3).astype(str)), HARD)
    fitted = kind("interval", guarantee="cross").fit(X := frame(labels), ERRORS)
    assert not told(fitted.sets, X.assign(key=np.where(np.arange(N) < 90, "new", labels)))
    assert told(fitted.sets, X.assign(key=np.where(np.arange(N) < 300, "new", labels)))


def test_dates_that_do_not_tell_day_from_month_are_announced():
    with pytest.warns(MOPIWarning, match="'key' holds dates as text"):
        kind("interval").fit(frame(DAYS.strftime("%d/%m/%Y")), ERRORS)


@pytest.mark.parametrize("name", ALL)
def test_a_copy_of_y_is_never_read(name):
    fitted = kind(name)
    X = frame(AMOUNTS).assign(y=np.c_[fitted.target(ERRORS)][:, -1])
    fitted.fit(X, ERRORS)
    assert_array_equal(fitted.sets(X.assign(y=np.nan)), fitted.sets(X))


COPIES = {
    "another unit": lambda y: 32 - 1.8 * y,
    "rounded": lambda y: y.round(2),
    "logarithm": np.log,
    "text": lambda y: y.astype(str),
    "with gaps": lambda y: np.where(np.arange(N) % 3, y, np.nan),
}


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_a_copy_of_y_in_another_form_is_never_read(copy):
    X = frame(AMOUNTS).assign(y=copy(CENTRE + ERRORS[:, 0]))
    fitted = kind("interval").fit(X, ERRORS)
    assert_array_equal(fitted.sets(X.assign(y=np.nan)), fitted.sets(X))


@pytest.mark.parametrize("name", ["interval", "labels"])
@pytest.mark.parametrize("width", [3, 100])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_copy_of_y_in_a_wide_or_sparse_matrix_is_never_read(container, width, name):
    fitted = kind(name)
    others = np.random.default_rng(1).normal(size=(N, width))
    X = np.column_stack([others, fitted.target(ERRORS), HARD])
    sets = fitted.fit(container(X), ERRORS).sets(container(X))
    X[:, -2] = 0
    assert_array_equal(fitted.sets(container(X)), sets)
    assert (sets != sets[0]).any()


@pytest.mark.parametrize(
    "settings", [{"guarantee": "group"}, {"shape_model": "groups", "features": ["y"]}], ids=str
)
def test_a_copy_of_y_is_no_visible_group_even_if_the_rows_are_sorted(settings):
    counts = np.repeat([0.0, 1.0, 2.0], [1500, 200, 200])
    X = pd.DataFrame({"a": np.sin(np.arange(1900)), "y": counts})
    fitted = kind("interval", **settings).fit(X, np.c_[counts], Z="y")
    assert_array_equal(fitted.sets(X.assign(y=0.0)), fitted.sets(X))


def test_a_transformer_that_may_pass_y_on_is_announced():
    with pytest.warns(MOPIWarning, match="'key' of X repeats y"):
        kind("interval", features=FunctionTransformer()).fit(frame(ERRORS[:, 0]), ERRORS)
