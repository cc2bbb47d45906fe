"""Tune and predict on a Dask cluster

Tuning runs through joblib, so a cluster can serve as its back end. A fitted estimator predicts
over a Dask data frame partition by partition, with the same result as in memory. This cluster is
local and listens on loopback only; pass a scheduler's address to `Client` to use your own.
"""

import dask.dataframe as dd
import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

from mapie_mopi import MapieRegressor, MOPICalibrator


def draw(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series, np.ndarray]:
    group = rng.integers(2, size=n)
    X = pd.DataFrame({"hint": rng.normal(2 * group), "signal": rng.normal(size=n)})
    return X, X["signal"] + rng.normal(scale=1 + 0.5 * group), group


# Worker processes import this file, so the work stays under the guard.
if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X, y, group = draw(10_000, rng)
    X_new = draw(200_000, rng)[0]
    mopi = MapieRegressor(calibrator=MOPICalibrator(n_jobs=2), conformalize_size=0.7)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        with joblib.parallel_config(backend="dask"):
            mopi.fit(X, y, Z=group)
        _, on_cluster = mopi.predict_interval(dd.from_pandas(X_new, npartitions=8))

    _, in_memory = mopi.predict_interval(X_new)
    print(f"{len(X_new):,} rows; largest difference {np.abs(on_cluster - in_memory).max():.1e}")

    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    for name, intervals, style in [
        ("in memory", in_memory, {"s": 60, "facecolor": "none", "edgecolor": "#0072b2"}),
        ("on the cluster, in 8 partitions", on_cluster, {"s": 8, "color": "#e69f00"}),
    ]:
        width = intervals[::1000, 1, 0] - intervals[::1000, 0, 0]
        ax.scatter(X_new["hint"][::1000], width, label=name, **style)
    ax.set(title="The same intervals", xlabel="hint", ylabel="width")
    ax.legend()
    plt.show()
