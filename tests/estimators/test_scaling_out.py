"""Tuning, prediction and the audit on a local Dask cluster, and prediction from several threads."""

from concurrent.futures import ThreadPoolExecutor

import dask.array
import dask.dataframe
import joblib
import numpy as np
import pandas as pd
import pytest
from audit_support import assert_same_tables
from dask.distributed import Client, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    STRICT,
    Plane,
    classifier,
    label_rows,
    regression_rows,
    regressor,
    untidy_frame,
    vector_rows,
)

from mapie_mopi import CoverageAudit, MOPICalibrator, audit_coverage

pytestmark = STRICT

X, y, Z = regression_rows(600)
FRAME = untidy_frame(X)


@pytest.fixture(scope="module")
def client(cluster):
    """As a user opens it: all of Dask's work goes to it."""
    with Client(cluster) as client:
        yield client


@pytest.fixture(scope="module", params=["intervals", "regions", "sets", "plain sets"])
def predict(request):
    if request.param == "intervals":
        return regressor(confidence_level=[0.8, 0.9]).fit(FRAME, y, Z=Z).predict_interval
    if request.param == "regions":
        mapie = regressor(Plane(), conformity_score="ellipsoid").fit(FRAME, vector_rows(600).y)
        return lambda X: (mapie.predict(X), mapie.predict_region(X)[1].covariances)
    calibrator = MOPICalibrator() if request.param == "sets" else None
    mapie = classifier(conformity_score="aps", calibrator=calibrator)
    return mapie.fit(FRAME, label_rows(600).y).predict_set


def test_a_cluster_serves_as_the_back_end_for_tuning(client):
    # A given penalty makes sure that the folds are solved, whatever the pilot leaves to do.
    mapie = regressor(calibrator=MOPICalibrator(penalty=1e-3, n_jobs=2))
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        on_cluster = mapie.fit(X, y, Z=Z).predict_interval(X)[1]
    assert len(stream.data) > 0
    local = mapie.set_params(calibrator__n_jobs=None).fit(X, y, Z=Z).predict_interval(X)[1]
    assert_allclose(on_cluster, local)


def test_a_dask_frame_is_predicted_by_partition_as_in_memory(client, predict):
    # The filter leaves some partitions empty.
    lazy = dask.dataframe.from_pandas(FRAME, npartitions=6)
    with get_task_stream(client) as stream:
        found = predict(lazy[lazy["id"] >= 250])
    assert len(stream.data) >= 6
    for part, expected in zip(found, predict(FRAME[250:])):
        assert_allclose(part, expected)


def test_a_dask_array_is_predicted_whatever_its_chunks(client):
    mapie = regressor().fit(X, y)
    lazy = dask.array.from_array(X, chunks=(250, 2))
    assert_allclose(mapie.predict_interval(lazy)[1], mapie.predict_interval(X)[1])
    assert_allclose(mapie.predict(lazy, alpha=0.2)[1], mapie.predict(X, alpha=0.2)[1])


ROWS = FRAME.assign(y=y, Z=Z, person=np.arange(600) % 150)
KEPT = ["y", "Z", "person"]


@pytest.fixture(scope="module")
def written_by_the_cluster(client, tmp_path_factory):
    """Return an estimator, the rows on disk, its table for them on disk, and the count of tasks."""
    folder = tmp_path_factory.mktemp("tables")
    mapie = regressor(confidence_level=[0.8, 0.9]).fit(FRAME, y, Z=Z)
    dask.dataframe.from_pandas(ROWS, npartitions=10).to_parquet(folder / "in")
    lazy = dask.dataframe.read_parquet(folder / "in")
    with get_task_stream(client) as stream:
        table = mapie.predict_frame(lazy[list(FRAME)])
        table.assign(**{name: lazy[name] for name in KEPT}).to_parquet(folder / "out")
    return mapie, lazy, dask.dataframe.read_parquet(folder / "out"), len(stream.data)


def test_a_cluster_writes_the_table_as_in_memory(written_by_the_cluster):
    mapie, _, written, n_tasks = written_by_the_cluster
    assert n_tasks > 0
    pd.testing.assert_frame_equal(written.compute(), mapie.predict_frame(FRAME).join(ROWS[KEPT]))


def test_a_cluster_audits_as_in_memory(written_by_the_cluster):
    mapie, lazy, written, _ = written_by_the_cluster

    def audits(rows, table):
        X = rows[list(FRAME)]
        yield CoverageAudit.from_estimator(
            mapie, X, rows["y"], ["town", "a"], groups=rows["person"]
        )
        yield audit_coverage(table["y"], table, table["Z"], groups=table["person"])

    for found, expected in zip(audits(lazy, written), audits(ROWS, written.compute())):
        assert_same_tables(found, expected)


def test_an_audit_keeps_the_columns_of_a_shuffled_frame_together(client):
    mapie = regressor(calibrator=None).fit(FRAME, y)
    rows = FRAME.assign(y=y, Z=Z)
    lazy = dask.dataframe.from_pandas(rows, npartitions=6).shuffle("id", ignore_index=True)
    found = audit_coverage(lazy["y"], mapie.predict_frame(lazy[list(FRAME)]), lazy["Z"])
    assert_same_tables(found, audit_coverage(rows["y"], mapie.predict_frame(FRAME), rows["Z"]))


def test_fitting_on_a_dask_frame_asks_for_rows_in_memory():
    with pytest.raises(TypeError, match=r"X is a lazy collection.*compute"):
        regressor().fit(dask.dataframe.from_pandas(FRAME, npartitions=2), y)


def test_threads_get_the_results_of_their_own_rows(predict):
    batches = [FRAME[start : start + 10 + start // 10] for start in range(0, 480, 20)]
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(predict, batches))
    for batch, result in zip(batches, found):
        assert_array_equal(result[1], predict(batch)[1])


def test_more_rows_than_one_chunk_give_the_same_sets():
    mapie = regressor().fit(X, y)
    rows = np.arange(40_000) % 600
    assert_allclose(mapie.predict_interval(X[rows])[1], mapie.predict_interval(X)[1][rows])
