"""Sets of ordered labels, which have no holes."""

import dask.dataframe as dd
import mapie.classification
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from support import STRICT, Known, assert_covers, classifier, gap, in_sets, quantile_of

import mapie_mopi as mopi

pytestmark = STRICT

# Their alphabetical order is another, and is not its own inverse.
GRADES = np.array(["none", "mild", "moderate", "severe", "fatal"], dtype=object)
NUMBERS = np.array([-1, 2, 10, 11, 30])


class TwoPeaks(Known, BaseEstimator):
    """The second grade is never likely, so LAC's sets skip it."""

    def __init__(self, labels=tuple(GRADES)):
        self.labels = tuple(labels)

    @property
    def classes_(self):
        return np.sort(self.labels)

    def by_rank(self, X):
        a, b = np.asarray(X, dtype=float).T[:2]
        return softmax(np.column_stack([3 * a, 0 * a - 1, 0 * a + 1.5, 4 * b - 2, -3 * a]), axis=1)

    def predict_proba(self, X):
        return self.by_rank(X)[:, np.argsort(self.labels)]

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


def patients(n, seed=0):
    """Return X, each row's rank, and a masked Z for whom the model is often wrong."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["a", "b", "c"])
    Z = rng.uniform(size=n) < (X["c"].to_numpy() > 0.5) * 0.9 + 0.05
    drawn = (TwoPeaks().by_rank(X).cumsum(axis=1) < rng.uniform(size=(n, 1))).sum(axis=1)
    return X, np.where(Z & (rng.uniform(size=n) < 0.5), rng.integers(5, size=n), drawn), Z


def graded(ranks):
    return pd.Series(pd.Categorical.from_codes(ranks, GRADES, ordered=True))


def ordinal(model=None, **settings):
    return classifier(model or TwoPeaks(), conformity_score="ordinal", **settings)


def by_rank(mapie, X, labels=GRADES, **options):
    return mapie.predict_set(X, **options)[1][:, np.argsort(np.argsort(labels))]


def has_hole(sets):
    return (np.diff(sets.astype(int), axis=1, prepend=0) == 1).sum(axis=1) > 1


X, RANKS, Z = patients(2000)
Y = graded(RANKS)
NEW, NEW_RANKS, NEW_Z = patients(4000, 1)


def test_lac_leaves_holes_in_these_rows():
    assert has_hole(by_rank(classifier(TwoPeaks(), calibrator=None).fit(X, Y), NEW)).mean() > 0.3


def scores_by_definition(X):
    return 1 - np.array(
        [
            [min(row[: k + 1].max(), row[k:].max()) for k in range(5)]
            for row in TwoPeaks().by_rank(X)
        ]
    )


def test_plain_sets_are_those_of_the_definition():
    threshold = quantile_of(scores_by_definition(X)[np.arange(len(X)), RANKS])
    sets = by_rank(ordinal(calibrator=None).fit(X, Y), NEW)
    assert_array_equal(sets[:, :, 0], scores_by_definition(NEW) <= threshold)


@pytest.mark.parametrize(
    ("labels", "y"),
    [
        (NUMBERS, NUMBERS[RANKS]),
        (NUMBERS, pd.Categorical(NUMBERS[RANKS], NUMBERS[[2, 0, 4, 1, 3]])),
        (-NUMBERS, pd.Categorical.from_codes(RANKS, -NUMBERS, ordered=True)),
        (GRADES, pl.Series(GRADES[RANKS].tolist(), dtype=pl.Enum(GRADES.tolist()))),
        (GRADES, Y.cat.set_categories(["none", "slight", *GRADES[1:]])),
    ],
    ids=["numbers", "unordered_numbers", "declared_over_value", "enum", "unused_category"],
)
def test_the_order_is_found_in_any_form(labels, y):
    sets = by_rank(ordinal(TwoPeaks(labels), calibrator=None).fit(X, y), NEW, labels)
    assert_array_equal(sets, by_rank(ordinal(calibrator=None).fit(X, Y), NEW))


CALIBRATIONS = {
    "plain": (None, None),
    "given_x": (mopi.MOPICalibrator(), None),
    "masked": (mopi.MOPICalibrator(), Z),
    "group": (mopi.MOPICalibrator(guarantee="group"), Z),
    "true_class": (mopi.MOPICalibrator(), "true_class"),
    "class_and_attribute": (mopi.MOPICalibrator(), {"class": Y, "z": Z}),
}


@pytest.fixture(scope="module", params=CALIBRATIONS)
def fitted(request):
    calibrator, Z = CALIBRATIONS[request.param]
    return ordinal(calibrator=calibrator, confidence_level=[0.9, 0.3, 0.6]).fit(X, Y, Z)


@pytest.mark.parametrize("allow_empty", [True, False])
def test_no_set_has_a_hole(fitted, allow_empty):
    assert not has_hole(by_rank(fitted, NEW, allow_empty=allow_empty)).any()


@pytest.mark.parametrize("allow_empty", [True, False])
def test_the_levels_nest(fitted, allow_empty):
    sets = by_rank(fitted, NEW, allow_empty=allow_empty)[:, :, [1, 2, 0]]
    assert (sets[:, :, :-1] <= sets[:, :, 1:]).all()


def test_the_sets_cover(fitted):
    assert_covers(in_sets(NEW_RANKS, by_rank(fitted, NEW))[:, 0], 400, padded=True)


def test_each_class_keeps_its_promise():
    covered = in_sets(NEW_RANKS, by_rank(ordinal().fit(X, Y, "true_class"), NEW))[:, 0]
    for rank in (0, 2, 3):
        assert_covers(covered[rank == NEW_RANKS], (rank == RANKS).sum(), padded=True)


def test_a_masked_z_is_evened_out():
    plain, ours = (
        in_sets(NEW_RANKS, by_rank(mapie, NEW))[:, 0]
        for mapie in (ordinal(calibrator=None).fit(X, Y), ordinal().fit(X, Y, Z))
    )
    assert gap(ours, NEW_Z) < 0.6 * gap(plain, NEW_Z)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_recalibrate_remembers_the_order(is_lazy):
    fresh = NEW.assign(y=GRADES[NEW_RANKS])
    if is_lazy:
        fresh = dd.from_pandas(fresh, npartitions=3)
    mapie = ordinal(calibrator=None).fit(X, Y).recalibrate(fresh[list(X)], fresh["y"])
    expected = ordinal(calibrator=None).fit(NEW, graded(NEW_RANKS))
    assert_array_equal(by_rank(mapie, X), by_rank(expected, X))


def test_partitions_declare_the_order_too():
    lazy = dd.from_pandas(X.assign(y=Y), npartitions=3)
    mapie = ordinal(calibrator=None).fit(lazy[list(X)], lazy["y"])
    assert_array_equal(by_rank(mapie, NEW), by_rank(ordinal(calibrator=None).fit(X, Y), NEW))


def test_the_level_is_that_of_the_weighted_rows():
    weights = np.where(Z, 4, 1)
    weighted = ordinal(calibrator=None).fit(X, Y, population_weight=weights)
    covered = in_sets(RANKS, by_rank(weighted, X))[:, 0]
    assert np.average(covered, weights=weights) == pytest.approx(0.9, abs=0.004)


@pytest.mark.parametrize("name", ["plain", "given_x", "true_class"])
def test_update_brings_the_sets_back_to_the_level(name):
    calibrator, Z = CALIBRATIONS[name]
    mapie = ordinal(calibrator=calibrator, confidence_level=0.7).fit(X, Y, Z)
    ranks = np.where(np.arange(len(NEW)) % 2, 4, NEW_RANKS)
    covered = []
    for rows in np.split(np.arange(len(NEW)), 40):
        covered.append(in_sets(ranks[rows], by_rank(mapie, NEW.iloc[rows])))
        mapie.update(NEW.iloc[rows], GRADES[ranks[rows]])
    assert np.mean(covered[20:]) == pytest.approx(0.7, abs=0.03)


def test_cross_fit_gives_ranges_that_cover():
    mapie = mopi.MapieClassifier(
        LogisticRegression(), 0.9, "ordinal", mopi.MOPICalibrator(), cross_fit=2
    )
    sets = by_rank(mapie.fit(X, Y, Z), NEW)
    assert not has_hole(sets).any()
    assert_covers(in_sets(NEW_RANKS, sets)[:, 0], 600)


@pytest.mark.parametrize("Z", [None, "true_class"])
def test_the_score_for_mapies_own_classifier_leaves_no_hole(Z):
    score = mopi.MOPIClassificationScore("ordinal", confidence_level=0.6)
    score.fit(X, Y, TwoPeaks().predict_proba(X), Z)
    stock = mapie.classification.SplitConformalClassifier(TwoPeaks(), 0.6, score)
    assert not has_hole(by_rank(stock.conformalize(NEW, GRADES[NEW_RANKS]), NEW)).any()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (GRADES[RANKS], r"y declares none.*pandas.Categorical\(y, categories="),
        (Y.cat.as_unordered(), "y declares none"),
        (graded(RANKS.clip(max=3)).cat.remove_unused_categories(), "categories of y lack fatal"),
    ],
)
def test_labels_without_a_known_order_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        ordinal().fit(X, y)


def listed(column):
    values = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("labels", [GRADES, NUMBERS], ids=["text", "numbers"])
@pytest.mark.parametrize("as_given", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_table_gives_the_ends_of_each_range(labels, as_given):
    y = pd.Categorical.from_codes(RANKS, labels, ordered=True)
    mapie = ordinal(TwoPeaks(labels), calibrator=None, confidence_level=[0.9, 0.3]).fit(X, y)
    table = mapie.predict_frame(as_given(NEW.to_dict("list")))
    sets = by_rank(mapie, NEW, labels)
    assert not sets[:, :, 1].any(axis=1).all()
    for k, level in enumerate((90, 30)):
        members = [labels[row].tolist() or [None] for row in sets[:, :, k]]
        assert listed(table[f"lowest_{level}"]) == [row[0] for row in members]
        assert listed(table[f"highest_{level}"]) == [row[-1] for row in members]


@pytest.mark.parametrize("as_given", [pd.DataFrame, pl.DataFrame])
def test_the_ends_have_one_type_even_where_every_set_is_empty(as_given):
    mapie = ordinal(calibrator=None, confidence_level=0.3).fit(X, Y)
    is_empty = ~by_rank(mapie, NEW).any(axis=(1, 2))
    empty, full = (
        mapie.predict_frame(as_given(rows.to_dict("list"))) for rows in (NEW[is_empty], NEW)
    )
    assert empty["lowest_30"].dtype == full["lowest_30"].dtype


def test_a_lazy_table_is_the_table_in_memory():
    mapie = ordinal(calibrator=None, confidence_level=0.3).fit(X, Y)
    lazy = mapie.predict_frame(dd.from_pandas(NEW, npartitions=3))
    assert_frame_equal(lazy.compute(), mapie.predict_frame(NEW))


def test_the_audit_reads_the_table_as_it_reads_the_estimator():
    mapie = ordinal(calibrator=None).fit(X, Y)
    of_table = mopi.audit_coverage(GRADES[NEW_RANKS], mapie.predict_frame(NEW), NEW_Z)
    direct = mopi.CoverageAudit.from_estimator(mapie, NEW, GRADES[NEW_RANKS], NEW_Z)
    assert_frame_equal(of_table.by_group, direct.by_group)


def test_other_scores_give_no_ends():
    table = classifier(TwoPeaks(), calibrator=None).fit(X, Y).predict_frame(NEW)
    assert "lowest_90" not in table
