"""Time a default fit on 100,000 rows, on one thread.

Run as a process of its own: `python -m benchmarks.large_fit SEED`. It times 0.1.0 too.
"""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path
from types import ModuleType

from threadpoolctl import threadpool_limits

import mapie_mopi
from benchmarks import releases
from benchmarks.cases import scalar, tables
from benchmarks.problem import Problem

N_ROWS = 100_000


def _seconds(package: ModuleType, problem: Problem) -> float:
    rows = problem.calibration
    calibrator = package.MOPICalibrator()
    regressor = package.SplitConformalRegressor(problem.score.model, calibrator=calibrator)
    with threadpool_limits(1):
        start = time.process_time()
        regressor.conformalize(rows.X, rows.y, Z=rows.Z)
        return time.process_time() - start


def measure(seed: int, folder: Path) -> dict[str, float]:
    release = releases.load(releases.FIRST, folder)
    given_x = scalar.heteroscedastic(scalar.variance_1x, 10)
    problems = {
        "simulated": scalar.given_first_feature(scalar.variance_1x, seed, 10, n_calibration=N_ROWS),
        "given_x": scalar.simulate(given_x, seed, n_calibration=N_ROWS),
        "real": tables.given_x("all flights", seed, most_rows=125_000, cuts=(0.2, 1)),
    }
    seconds = {}
    for name, problem in problems.items():
        seconds[name] = _seconds(mapie_mopi, problem)
        seconds[f"release, {name}"] = _seconds(release, problem)
    return seconds


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as exported:
        print(json.dumps(measure(int(sys.argv[1]), Path(exported))))
