"""Fit and predict on many rows. Run as a process of its own, so that its peak is its own."""

import json
import re
import resource
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from sklearn.linear_model import LinearRegression

import mapie_mopi
from benchmarks.cases import scalar


def _peak_bytes() -> int:
    # On Linux, getrusage starts from the peak of the parent process.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(n_rows: int, seed: int) -> dict[str, float]:
    draw = scalar.heteroscedastic(scalar.variance_1x, 10, scalar.first_feature)
    rng = np.random.default_rng(seed)
    train = draw(3000, rng)[0]
    rows = draw(n_rows, rng)[0]
    regressor = mapie_mopi.SplitConformalRegressor(
        LinearRegression().fit(train.X, train.y), calibrator=mapie_mopi.MOPICalibrator()
    )
    start = time.perf_counter()
    regressor.conformalize(rows.X, rows.y, Z=rows.Z)
    result = {"seconds": time.perf_counter() - start, "peak_gb": _peak_bytes() / 1e9}
    tracemalloc.start()
    outputs = regressor.predict_interval(rows.X)
    working = tracemalloc.get_traced_memory()[1] - sum(output.nbytes for output in outputs)
    return result | {"predict_gb": working / 1e9}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
