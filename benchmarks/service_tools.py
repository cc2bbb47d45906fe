"""Estimated population weights on real tables, and the monitor's alarms in simulation.

Run as `python -m benchmarks.service_tools`. It prints the tables of docs/service.md.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, cross_val_predict

from benchmarks.cases import tables
from benchmarks.problem import Array
from mapie_mopi import CoverageMonitor, MOPIWarning, estimate_population_weight

LEVEL = 0.9
THINNING = 12  # the sample keeps one in so many of the rows with large predictions
LARGE = 0.7  # the quantile from which a prediction is large
N_GROUPS = 4
BATCH_ROWS = 200
N_RUNS = 200


def coverage_by_weights(name: str, seed: int) -> dict[str, float]:
    """Return the population's coverage by the weighted quantile of a thinned sample's errors."""
    problem = tables.problem(name, seed)
    model = problem.score.model
    predicted = model.predict(problem.calibration.X)
    is_large = predicted > np.quantile(predicted, LARGE)
    is_kept = ~is_large | (np.random.default_rng(seed).uniform(size=len(predicted)) < 1 / THINNING)
    X = problem.calibration.X[is_kept]
    errors = np.abs(problem.calibration.y - predicted)[is_kept]
    half = len(problem.test.y) // 2
    unlabelled = problem.test.X[:half]
    new_errors = np.abs(problem.test.y - model.predict(problem.test.X))[half:]

    def with_prediction(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(prediction=model.predict(table))

    weights = {
        "None": np.ones(len(X)),
        "Known": np.where(is_large, THINNING, 1)[is_kept],
        "Estimated": estimate_population_weight(X, unlabelled)(X),
        "Estimated, with the prediction as a column": estimate_population_weight(
            X, unlabelled, columns=with_prediction
        )(X),
        "A cross-fitted LightGBM classifier": _boosted_odds(X, unlabelled),
    }
    return {
        method: np.mean(new_errors <= np.quantile(errors, LEVEL, weights=w, method="inverted_cdf"))
        for method, w in weights.items()
    }


def _boosted_odds(X: pd.DataFrame, unlabelled: pd.DataFrame) -> Array:
    import lightgbm

    classifier = lightgbm.LGBMClassifier(n_estimators=60, num_leaves=8, verbose=-1, n_jobs=1)
    labels = np.repeat([0, 1], [len(X), len(unlabelled)])
    folds = KFold(4, shuffle=True, random_state=0)
    both = pd.concat([X, unlabelled])
    chances = cross_val_predict(classifier, both, labels, cv=folds, method="predict_proba")
    return chances[: len(X), 1] / chances[: len(X), 0]


def _feed(monitor: CoverageMonitor, coverage: list[float], rng: np.random.Generator) -> None:
    Z = rng.integers(N_GROUPS, size=BATCH_ROWS)
    y = np.where(rng.uniform(size=BATCH_ROWS) < np.take(coverage, Z), 0.0, 2.0)
    monitor.update(y, np.tile([-0.5, 0.5], (BATCH_ROWS, 1)), Z)


def monitor_runs(seed: int) -> Iterator[dict[str, Any]]:
    """Watch 100 quiet batches, and then count the batches until a fall is caught."""
    rng = np.random.default_rng(seed)
    for quiet, fallen in [(0.9, 0.75), (0.88, 0.75), (0.9, 0.85)]:
        for _ in range(N_RUNS):
            monitor = CoverageMonitor(LEVEL)
            for _ in range(100):
                _feed(monitor, [quiet] * N_GROUPS, rng)
            run = {"quiet": quiet, "fallen": fallen, "false alarm": len(monitor.alarms) > 0}
            if not run["false alarm"]:
                while 0 not in monitor.alarms.index:
                    _feed(monitor, [fallen] + [quiet] * (N_GROUPS - 1), rng)
                run["batches to catch"] = monitor.n_batches - 100
            yield run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=10)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    runs = pd.DataFrame(monitor_runs(options.first_seed))
    print(runs.groupby(["quiet", "fallen"]).mean().round(3).to_string())
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with warnings.catch_warnings(action="ignore", category=MOPIWarning):
        found = {
            (name, seed): coverage_by_weights(name, seed)
            for name in tables.NUMBERS
            for seed in seeds
        }
    by_table = pd.DataFrame(found).T.groupby(level=0).mean()
    print(by_table.agg(["mean", "min"]).T.round(3).to_string())


if __name__ == "__main__":
    main()
