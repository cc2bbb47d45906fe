"""Calibration on Dask collections: a sample learns, and the rest fix the level where they are."""

import copy
import pickle
import warnings
from types import SimpleNamespace

import cloudpickle
import dask
import dask.array
import dask.dataframe as dd
import mapie.classification
import mapie.regression
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_objects import FOLDER
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from support import (
    STRICT,
    Line,
    Plane,
    Softmax,
    classifier,
    conformal_rank,
    in_intervals,
    in_sets,
    label_rows,
    quantile_of,
    regression_rows,
    regressor,
    vector_rows,
    widths,
)

import mapie_mopi as mopi
from mapie_mopi import MOPICalibrator

pytestmark = STRICT

N = 1500
QUANTILES = [Line(origin=origin) for origin in (-1, 1, 0)]


def sorted_table():
    """Return rows in the order of the column that tells how noisy they are."""
    X, _, Z = regression_rows(N)
    rng = np.random.default_rng(1)
    table = pd.DataFrame(X + rng.uniform(0, 1e-4, X.shape), columns=list("abc"))
    table["sex"] = np.where(Z, "f", "m")
    table["y"] = Line().predict(table) + rng.normal(scale=np.where(Z, 1.5, 0.5))
    table["label"] = label_rows(N).y
    table["masked"] = table["c"] + rng.normal(size=N) > 0.5
    table[["y0", "y1"]] = vector_rows(N).y + rng.uniform(0, 1e-4, (N, 2))
    table["person"] = [f"p{k}" for k in rng.integers(300, size=N)]
    return table.sort_values("b", ignore_index=True)


TABLE = sorted_table()
COLUMNS = ["a", "b", "c", "sex"]
X = TABLE[COLUMNS]
y = TABLE["y"].to_numpy()
LABELS = TABLE["label"].to_numpy()
IS_F = (X["sex"] == "f").to_numpy()


def spread(table=TABLE):
    """Return partitions of unequal sizes, one of them empty and one of two rows."""
    edges = [0, 2, 400, 400, 1100, len(table)]
    return dd.from_map(lambda k: table[edges[k] : edges[k + 1]], range(5), meta=table[:0])


LAZY = spread()


@pytest.fixture(autouse=True)
def one_thread():
    """Only the tests that ask for the cluster pay for it."""
    with dask.config.set(scheduler="synchronous"):
        yield


def covered(estimator, X=X, y=y):
    return in_intervals(y, estimator.predict_interval(X)[1] + [[-1e-9], [1e-9]])[:, 0]


def noting_line(seen):
    """Return a model that notes the rows it is given in this process. Workers note their own."""

    class Noting:
        def predict(self, X):
            seen.append(X.index.to_numpy())
            return 10 + 2 * X["a"].to_numpy()

    return Noting()


@pytest.fixture(scope="module")
def on_the_cluster(client):
    """Return a fit, the rows of each call of its model in this process, and the other rows."""
    seen = []
    drop_in = mopi.SplitConformalRegressor(noting_line(seen), calibrator=MOPICalibrator())
    with dask.config.set(scheduler=client):
        drop_in.conformalize(LAZY[COLUMNS], LAZY["y"], Z=LAZY["masked"])
    return SimpleNamespace(
        drop_in=drop_in, seen=seen, calls=list(seen), rest=np.setdiff1d(np.arange(N), seen[0])
    )


def test_on_a_cluster_only_a_random_sample_comes_to_the_client(on_the_cluster):
    (sample,) = on_the_cluster.calls
    assert on_the_cluster.drop_in.calibrator_.n_learning_rows_ == len(sample)
    # Each fifth of the sorted rows has its share of the sample, to 4 standard errors.
    assert np.abs(np.bincount(sample // 300) - 200).max() < 4 * np.sqrt(300 * 2 / 9)


def test_the_rows_that_stay_on_the_cluster_fix_the_level(on_the_cluster):
    drop_in = on_the_cluster.drop_in
    rest = on_the_cluster.rest
    assert drop_in.calibrator_.n_holdout_rows_ == len(rest) == N / 3
    assert covered(drop_in)[rest].sum() == conformal_rank(len(rest))
    assert_allclose(drop_in.conformity_scores, np.abs(y - Line().predict(X))[rest])


def test_the_sample_from_a_cluster_shapes_the_intervals(on_the_cluster):
    width = widths(on_the_cluster.drop_in.predict_interval(X)[1])
    assert width[IS_F].mean() > 2 * width[~IS_F].mean()


def test_fresh_rows_fix_the_level_without_leaving_the_cluster(client, on_the_cluster):
    drop_in = copy.copy(on_the_cluster.drop_in)
    on_the_cluster.seen.clear()
    with dask.config.set(scheduler=client):
        drop_in.recalibrate(LAZY[COLUMNS], LAZY["y"] + 1)
    assert not on_the_cluster.seen
    assert covered(drop_in, X, y + 1).sum() == conformal_rank(N)


def test_on_a_cluster_parquet_files_serve_a_model_that_reads_text(client, tmp_path):
    table = TABLE.assign(sex=X["sex"].where(X["c"] > 0.1).astype(object))
    dd.from_pandas(table, npartitions=12).to_parquet(tmp_path)
    encoder = make_column_transformer((OneHotEncoder(), ["sex"]), remainder="passthrough")
    model = make_pipeline(encoder, LinearRegression()).fit(table[COLUMNS][::7], y[::7])
    with dask.config.set(scheduler=client):
        lazy = dd.read_parquet(tmp_path)
        mapie = regressor(model).fit(lazy[COLUMNS], lazy["y"], "sex")
    assert covered(mapie, table[COLUMNS])[rest_of(mapie)].sum() == conformal_rank(N // 3)


def beyond_sample(n_held_out):
    """Return the rows that do not learn, for a calibrator with the default seed."""
    sample = np.random.default_rng(0).choice(N, N - n_held_out, replace=False)
    return np.setdiff1d(np.arange(N), sample)


def rest_of(estimator):
    return beyond_sample(estimator.calibrator_.n_holdout_rows_)


def group_guarantee(**settings):
    return MOPICalibrator(guarantee="group", **settings)


SEXES = mopi.Groups(["sex"])
# The estimator, y, and the other arguments as a function of the table.
CASES = {
    "tails": (regressor(conformity_score="gamma", confidence_level=[0.8, 0.9]), "y", lambda _: {}),
    "normalized": (regressor(conformity_score="residual_normalized"), "y", lambda _: {}),
    "two_sided": (regressor(conformity_score="two_sided", bounds=(0, None)), "y", lambda _: {}),
    "cross": (regressor(calibrator=MOPICalibrator(guarantee="cross")), "y", lambda _: {}),
    "visible": (regressor(calibrator=group_guarantee()), "y", lambda _: {"Z": ["sex"]}),
    "masked": (
        regressor(calibrator=group_guarantee(delta=0.1)),
        "y",
        lambda table: {"Z": table[["sex", "masked"]]},
    ),
    "ellipsoid": (regressor(Plane(), conformity_score="ellipsoid"), ["y0", "y1"], lambda _: {}),
    "plain box": (
        regressor(
            Plane(), conformity_score="box", calibrator=MOPICalibrator(shape_model="constant")
        ),
        ["y0", "y1"],
        lambda _: {},
    ),
    "raps": (classifier(conformity_score="raps"), "label", lambda _: {"Z": ["sex", "c"]}),
    "classes": (
        classifier(calibrator=group_guarantee()),
        "label",
        lambda table: {"Z": {"label": table["label"], "masked": table["masked"]}},
    ),
}


def sets_of(estimator):
    return estimator.predict(X, alpha=(1 - estimator.confidence_level_).round(9))[1]


@pytest.mark.parametrize("case", CASES)
def test_the_level_is_that_of_the_same_rows_in_memory(case):
    mapie, target, arguments = CASES[case]
    mapie.fit(LAZY[COLUMNS], LAZY[target], **arguments(LAZY))
    assert mapie.guarantee_ == ("group" if mapie.calibrator.guarantee == "group" else "marginal")
    assert mapie.calibrator_.n_learning_rows_ + mapie.calibrator_.n_holdout_rows_ <= N
    found = sets_of(mapie)
    rest = TABLE.iloc[rest_of(mapie)]
    assert_allclose(
        found, sets_of(mapie.recalibrate(rest[COLUMNS], rest[target], **arguments(rest)))
    )

    found = sets_of(mapie.recalibrate(LAZY[COLUMNS], LAZY[target], **arguments(LAZY)))
    assert mapie.calibrator_.n_holdout_rows_ == N
    assert_allclose(found, sets_of(mapie.recalibrate(X, TABLE[target], **arguments(TABLE))))


@pytest.mark.parametrize("score", ["absolute", "gamma"])
def test_without_a_calibrator_all_rows_give_mapies_intervals(score):
    ours = mopi.SplitConformalRegressor(Line(), 0.9, score).conformalize(LAZY[COLUMNS], LAZY["y"])
    stock = mapie.regression.SplitConformalRegressor(Line(), 0.9, score)
    stock.conformalize(X[["a"]], y)
    assert_allclose(ours.predict_interval(X)[1], stock.predict_interval(X[["a"]])[1])


@pytest.mark.parametrize("score", ["lac", "aps", "raps", "top_k"])
def test_without_a_calibrator_all_rows_give_mapies_label_sets(score):
    ours, stock = (
        module.SplitConformalClassifier(Softmax(), 0.9, score, random_state=3)
        for module in (mopi, mapie.classification)
    )
    ours.conformalize(LAZY[COLUMNS], LAZY["label"])
    stock.conformalize(X[["a"]], LABELS)
    assert_array_equal(ours.predict_set(X)[1], stock.predict_set(X[["a"]])[1])


def test_quantile_regression_takes_partitions_with_or_without_a_calibrator():
    plain, learned = (
        mopi.ConformalizedQuantileRegressor(QUANTILES, 0.9, True, calibrator).conformalize(
            LAZY[COLUMNS], LAZY["y"]
        )
        for calibrator in (None, MOPICalibrator())
    )
    for drop_in, rows in [(plain, np.arange(N)), (learned, rest_of(learned))]:
        high = drop_in.predict_interval(X)[1][:, 1, 0]
        assert (y <= high + 1e-9)[rows].sum() == conformal_rank(len(rows), 0.95)


def test_a_score_that_trains_keeps_its_rows_from_fixing_the_level():
    for score in ("residual_normalized", mopi.MOPIRegressionScore()):
        drop_in = mopi.SplitConformalRegressor(Line(), 0.9, score)
        n = len(drop_in.conformalize(LAZY[COLUMNS], LAZY["y"]).conformity_scores)
        rest = beyond_sample(n)
        assert n < N
        assert covered(drop_in)[rest].sum() == conformal_rank(n)


def test_classes_use_all_their_rows_without_false_alarms():
    # The sample has too few rows of the last class, or none; all the rows have enough.
    labels = np.where(np.arange(N) % 150 == 0, 3, LABELS % 3)
    lazy = spread(TABLE.assign(label=labels))
    with warnings.catch_warnings(action="error"):
        mapie = classifier(calibrator=MOPICalibrator(holdout_size=0.9))
        mapie.fit(lazy[COLUMNS], lazy["label"], "true_class")
    scores = 1 - Softmax().predict_proba(X)
    expected = scores - 1e-9 <= np.array([quantile_of(scores[labels == k, k]) for k in range(4)])
    assert_array_equal(mapie.predict_set(X)[1][:, :, 0], expected)


def test_groups_with_a_quantile_each_use_all_their_rows():
    mapie = regressor(calibrator=MOPICalibrator(SEXES, SEXES)).fit(LAZY[COLUMNS], LAZY["y"])
    errors = np.abs(y - Line().predict(X))
    expected = np.where(IS_F, quantile_of(errors[IS_F]), quantile_of(errors[~IS_F]))
    assert_allclose(widths(mapie.predict_interval(X)[1])[:, 0], 2 * expected)


def test_a_z_that_repeats_x_only_in_the_sample_is_masked():
    odd = beyond_sample(N // 2)[::37]
    Z = IS_F ^ np.isin(np.arange(N), odd)
    lazy = spread(TABLE.assign(Z=Z))
    mapie = regressor(calibrator=group_guarantee()).fit(lazy[COLUMNS], lazy["y"], lazy["Z"])
    rest = rest_of(mapie)
    is_covered = covered(mapie)[rest]
    in_group = Z[rest]
    assert min(is_covered[g].sum() - conformal_rank(g.sum()) for g in (in_group, ~in_group)) == 0
    with pytest.raises(ValueError, match="Pass Z="):
        mapie.recalibrate(X, y)
    assert mapie.recalibrate(X, y, Z).calibrator_.n_holdout_rows_ == N


def test_names_stay_names_in_a_partition_with_as_many_rows():
    lazy = LAZY[[*COLUMNS, "masked", "person"]]
    mapie = regressor(calibrator=group_guarantee(shape_model="constant"))
    mapie.fit(lazy, LAZY["y"], ["sex", "masked"], groups=["person", "sex"])
    found = mapie.predict_interval(lazy.compute())[1]
    mapie.recalibrate(lazy.compute(), y)
    assert_allclose(found, mapie.predict_interval(lazy.compute())[1])


@pytest.mark.parametrize("by_name", [False, True])
def test_people_who_span_partitions_stay_on_one_side(by_name):
    columns = COLUMNS + ["person"] * by_name
    mapie = regressor(noting_line(seen := []))
    mapie.fit(LAZY[columns], LAZY["y"], groups="person" if by_name else LAZY["person"])
    sample = seen[0]
    rest = np.concatenate(seen[1:])
    assert_array_equal(np.sort([*sample, *rest]), np.arange(N))
    person = TABLE["person"]
    assert set(person[sample]).isdisjoint(person[rest])
    weights = 1 / person.map(person.value_counts())[rest]
    excess = weights[covered(mapie, TABLE[columns])[rest]].sum() - 0.9 * (weights.sum() + 1)
    assert -1e-9 < excess <= 1


@pytest.fixture
def sample(monkeypatch):
    """Return a function that gives the rows that learn, at most 200, and how many others do not."""
    monkeypatch.setattr("mapie_mopi._learning.holdout._LEARNING_ROWS", (100, 200))

    def draw(lazy, seed):
        mapie = regressor(noting_line(seen := []), calibrator=MOPICalibrator(random_state=seed))
        mapie.fit(lazy[COLUMNS], lazy["y"])
        return list(seen[0]), mapie.calibrator_.n_holdout_rows_

    return draw


def test_the_sample_is_bounded(sample):
    rows, n_held_out = sample(LAZY, 0)
    assert (len(rows), n_held_out) == (200, N - 200)


def test_the_sample_depends_on_the_seed_alone(sample):
    assert sample(LAZY, 0) == sample(dd.from_pandas(TABLE, npartitions=2), 0) != sample(LAZY, 1)


def test_the_scores_of_earlier_rows_are_not_sent_to_the_workers():
    def sent(n):
        sizes = []
        earlier, target, _ = regression_rows(n)
        mapie = regressor(conformity_score="gamma", calibrator=None).fit(earlier, target)

        def noting(graph, keys, **options):
            sizes.append(len(cloudpickle.dumps(dict(graph.__dask_graph__()))))
            return dask.get(graph, keys, **options)

        with dask.config.set(scheduler=noting):
            mapie.recalibrate(LAZY[["a", "b", "c"]], LAZY["y"])
        return sum(sizes)

    assert sent(20_000) - sent(100) < 20_000


def test_dask_arrays_serve_whatever_their_chunks_of_columns():
    numbers = X[["a", "b", "c"]].to_numpy()
    lazy = dask.array.from_array(numbers, chunks=(400, 2)), dask.array.from_array(y, chunks=400)
    mapie = regressor().fit(*lazy, Z=1)
    assert covered(mapie, numbers)[rest_of(mapie)].sum() == conformal_rank(N // 3)


def test_an_estimator_of_format_1_is_recalibrated_on_partitions():
    mapie = pickle.loads((FOLDER / "v1" / "drop_in_classifier.pickle").read_bytes())
    mapie.recalibrate(LAZY[["a", "b", "c"]], LAZY["label"])
    assert in_sets(LABELS, mapie.predict_set(X[["a", "b", "c"]])[1]).sum() == conformal_rank(N)


def test_rows_that_come_in_another_order_each_time_are_refused():
    rng = np.random.default_rng(0)
    lazy = dd.from_map(lambda _: TABLE.iloc[rng.permutation(N)], [0], meta=TABLE[:0])
    with pytest.raises(ValueError, match=r"change their order.*persist"):
        regressor().fit(lazy[COLUMNS], lazy["y"])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"y": y}, TypeError, "but y is not. Pass y as a Dask series"),
        ({"y": None}, ValueError, "requires y"),
        ({"Z": IS_F}, TypeError, "but Z is not"),
        ({"Z": "town"}, ValueError, "Z asks for the column 'town'"),
        ({"y": LAZY["y"].repartition(npartitions=2)}, ValueError, "y has 2 partitions but X has 5"),
        ({"y": LAZY["y"][LAZY["c"] > 0.5]}, ValueError, r"(?s)inconsistent numbers.*partition \d"),
        ({"y": LAZY["y"].where(LAZY["b"] < 0.99)}, ValueError, "y contains NaN"),
        ({"groups": LAZY["person"].where(LAZY["b"] < 0.99)}, ValueError, "groups is missing"),
        ({"X": LAZY[LAZY["a"] > 9][COLUMNS], "y": LAZY[LAZY["a"] > 9]["y"]}, ValueError, "0 rows"),
        ({"predict_params": {"offset": LAZY["a"]}}, ValueError, "cannot be divided"),
    ],
)
def test_bad_partitions_are_refused_without_harm(change, error, message):
    mapie = regressor(calibrator=MOPICalibrator(shape_model="constant")).fit(X, y)
    before = pickle.dumps(mapie)
    for method in (mapie.fit, mapie.recalibrate):
        with pytest.raises(error, match=message):
            method(**{"X": LAZY[COLUMNS], "y": LAZY["y"]} | change)
        assert pickle.dumps(mapie) == before


def test_training_needs_its_rows_in_memory():
    with pytest.raises(TypeError, match="set prefit=True"):
        mopi.MapieRegressor().fit(LAZY[COLUMNS], LAZY["y"])


@pytest.mark.parametrize("method", ["disk", "p2p"])
def test_arrays_from_a_shuffled_frame_are_warned_of(method):
    X, y, _ = regression_rows(300)
    rows = dd.from_pandas(pd.DataFrame(X).rename(columns=str).assign(y=y), npartitions=3)
    keys = dd.from_pandas(pd.DataFrame({"y": y, "z": y > 0}), npartitions=3)
    mapie = regressor(calibrator=None).fit(X, y)
    merged = rows.merge(keys, on="y", broadcast=False, shuffle_method=method)
    warnings.simplefilter("error", mopi.MOPIWarning)  # so that nothing is computed
    for shuffled in (merged, rows.shuffle("y", shuffle_method=method)):
        with pytest.raises(mopi.MOPIWarning, match=r"y is a Dask array.*\.persist"):
            mapie.recalibrate(shuffled[["0", "1", "2"]], shuffled["y"].values)
        with pytest.raises(mopi.MOPIWarning, match=r"Z\['z'\] is a Dask array"):
            mopi.CoverageAudit.from_estimator(
                mapie, shuffled, shuffled["y"], {"z": shuffled["y"].values}
            )
