"""Predict Parquet to Parquet, and audit, on a local Dask cluster.

Run as a process of its own, so that its peak is its own. That process holds the client and the
scheduler; the rows are drawn, predicted and reduced by workers in other processes.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression

import mapie_mopi
from benchmarks.cases import scalar
from benchmarks.scale import _peak_bytes

N_WORKERS = 2
PARTITION_ROWS = 250_000
FEATURES = [f"x{j}" for j in range(10)]


def draw_frame(n_rows: int, seed: list[int]) -> pd.DataFrame:
    draw = scalar.heteroscedastic(scalar.variance_1x, len(FEATURES), scalar.first_feature)
    rows = draw(n_rows, np.random.default_rng(seed))[0]
    return pd.DataFrame(rows.X, columns=FEATURES).assign(y=rows.y)


def measure(n_rows: int, seed: int) -> dict[str, float]:
    train = draw_frame(3000, [seed, 0])
    held = draw_frame(20_000, [seed, 1])
    model = LinearRegression().fit(train[FEATURES], train["y"])
    # A kernel, which "auto" takes for some seeds, would multiply the time and not move the peak.
    calibrator = mapie_mopi.MOPICalibrator(shape_model="linear")
    regressor = mapie_mopi.SplitConformalRegressor(model, calibrator=calibrator)
    regressor.conformalize(held[FEATURES], held["y"])
    sizes = [min(PARTITION_ROWS, n_rows - start) for start in range(0, n_rows, PARTITION_ROWS)]
    seeds = [[seed, 2 + number] for number in range(len(sizes))]

    # With no address of its own, the scheduler's status page would want a fixed port.
    status = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    addresses = {"host": "127.0.0.1", "scheduler_port": 0, "scheduler_kwargs": status}
    cluster = LocalCluster(n_workers=N_WORKERS, threads_per_worker=1, **addresses)
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        source = Path(folder, "rows")
        target = Path(folder, "predictions")
        dd.from_map(draw_frame, sizes, seeds, meta=train[:0]).to_parquet(source)
        rows = dd.read_parquet(source)
        idle = _peak_bytes()

        start = time.perf_counter()
        regressor.predict_frame(rows[FEATURES]).to_parquet(target)
        predicted = time.perf_counter()
        predict_peak = _peak_bytes()
        audit = mapie_mopi.CoverageAudit.from_estimator(regressor, rows[FEATURES], rows["y"], "x0")
        audited = time.perf_counter()
        peak = _peak_bytes()

        counts = len(dd.read_parquet(target)), audit.overall["n"].item()
        if counts != (n_rows, n_rows):
            raise RuntimeError(f"Of {n_rows} rows, these many were written and audited: {counts}.")
        worker_peak = max(client.run(_peak_bytes).values())
    return {
        "predict_seconds": predicted - start,
        "audit_seconds": audited - predicted,
        "idle_peak_gb": idle / 1e9,
        "predict_peak_gb": predict_peak / 1e9,
        "peak_gb": peak / 1e9,
        "worker_peak_gb": worker_peak / 1e9,
        "coverage": audit.overall["coverage"].item(),
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
