"""Time and memory. One measurement runs at a time, with `--jobs` threads unless it says one."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

import mapie_mopi
from benchmarks import fingerprint, imports, releases
from benchmarks.cases import scalar, sites
from benchmarks.experiment import ALL_CASES
from benchmarks.experiments.common import exact
from benchmarks.experiments.one_target import SETTING_1X
from benchmarks.experiments.tables import LARGE_TABLES
from benchmarks.methods.dense_recipe import fit_dense
from benchmarks.methods.mapie_peers import intervals
from benchmarks.methods.mopi import plain_settings
from benchmarks.methods.recipes import fit_radius
from benchmarks.options import Options, Row, Saved
from benchmarks.problem import Problem
from benchmarks.runner import attempt, progress, threads
from benchmarks.timing import in_turns

N_ROWS = 5000
ROOT = Path(__file__).parents[2]


def _seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return median(once() for _ in range(repeats))


def _python(*arguments: str) -> str:
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=ROOT)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().rpartition("\n")[2] or f"exit {done.returncode}")
    return done.stdout


def _conformalize(problem: Problem, **settings: Any) -> Any:
    rows = problem.calibration
    calibrator = mapie_mopi.MOPICalibrator(**settings)
    regressor = mapie_mopi.SplitConformalRegressor(problem.score.model, calibrator=calibrator)
    return regressor.conformalize(rows.X, rows.y, Z=rows.Z)


def _dense_fit(seed: int) -> Row:
    import torch  # noqa: F401  (before the clock starts)

    problem = SETTING_1X(seed, n_calibration=N_ROWS)
    X, X_test = problem.encoded
    Z = scale(problem.calibration.Z[:, None])
    start = time.perf_counter()
    threshold = fit_dense(
        X,
        problem.scores(),
        Z,
        problem.level,
        (problem.bandwidth(1.0), 0.5),
        penalty=1e-6,
        learning_rate=3e-4,
    )
    return {"seconds": time.perf_counter() - start} | exact(
        problem, problem.sets(threshold(X_test))
    )


def _our_fit(seed: int, fixed: bool) -> Row:
    problem = SETTING_1X(seed, n_calibration=N_ROWS)
    settings = {}
    if fixed:
        # Picked on seeds below 1000, as the dense recipe's were. Its smoothing of 0.1 is in
        # units of y, which is less on the log scale.
        settings = plain_settings(problem.bandwidth(1.5), penalty=1e-6, smoothing=0.05)
        settings["shape_model"].set_params(n_landmarks=24)
    fit = partial(_conformalize, problem, **settings)
    return exact(problem, intervals(fit(), problem)) | {"seconds": _seconds(fit)}


def _per_row(regressor: Any, X: np.ndarray) -> Row:
    return {"seconds": _seconds(lambda: regressor.predict_interval(X)) / len(X)}


def _our_prediction(seed: int) -> Row:
    problem = scalar.given_unit_bins(seed, n_test=10_000)
    return _per_row(_conformalize(problem), problem.test.X)


def _mapie_prediction(seed: int) -> Row:
    from mapie.conditional_conformal_prediction import ConditionalSplitConformalRegressor

    problem = scalar.given_unit_bins(seed, n_test=500)
    regressor = ConditionalSplitConformalRegressor(problem.finite_basis, problem.score.model)
    regressor.conformalize(problem.calibration.X, problem.calibration.y)
    return _per_row(regressor, problem.test.X)


def _kernel_cc_prediction(seed: int) -> Row:
    from conditionalconformal import CondConf

    problem = SETTING_1X(seed)
    X, X_test = problem.encoded
    kernel = {"kernel": "rbf", "gamma": 0.5 / problem.bandwidth(1.0) ** 2, "lambda": 1e-3}
    solver = CondConf(
        lambda _, scores: scores, lambda X: np.ones((len(X), 1)), infinite_params=kernel
    )
    solver.setup_problem(X, problem.scores())
    predict = partial(solver.predict, 0.9, X_test[:1], lambda cutoff, _: cutoff, exact=False)
    return {"seconds": _seconds(predict, repeats=1)}


def _scale(seed: int) -> Row:
    small, large = (
        json.loads(_python("-m", "benchmarks.scale", str(n), str(seed))) for n in (10**5, 10**6)
    )
    return large | {"small_seconds": small["seconds"]}


def _large_fit(seed: int) -> Row:
    return json.loads(_python("-m", "benchmarks.large_fit", str(seed)))


def _serving(seed: int) -> Row:
    """Return each method's seconds a row for each work, as a geometric mean over the tables."""
    output = _python("-m", "benchmarks.serving", str(seed))
    times = pd.DataFrame(json.loads(output)).set_index(["work", "table"])
    means = np.exp(np.log(times).groupby("work").mean()).stack().dropna()
    worst = (times["mopi"] / times["mapie"])["one array"].max()
    return {f"{method}, {work}": mean for (work, method), mean in means.items()} | {"worst": worst}


def _many_rows(seed: int) -> Row:
    """Return the seconds that fitting takes on the three large tables together."""
    found = []
    with threads(1):
        for problem in (case(seed) for case in LARGE_TABLES.values()):
            model = problem.score.model
            rows = problem.calibration
            fits = {
                "recipe": partial(fit_radius, model, rows.X, rows.y, problem.level),
                "one": partial(_conformalize, problem),
                "two": partial(_conformalize, problem, n_jobs=2),
            }
            found.append(in_turns(fits, rounds=3))
    return pd.DataFrame(found).sum().to_dict()


def _many_cells(seed: int) -> Row:
    """Return the seconds that 10 classes take on 20,000 rows, crossed with few sites and many."""
    seconds = {}
    for name, n_sites in {"few": 4, "many": 40}.items():
        rng = np.random.default_rng(seed)
        training = sites.draw(4000, 10, n_sites, rng)
        rows = sites.draw(20_000, 10, n_sites, rng)
        model = LogisticRegression(max_iter=300).fit(training.X, training.y)
        calibrator = mapie_mopi.MOPICalibrator(mapie_mopi.Groups(intersections=True))
        classifier = mapie_mopi.SplitConformalClassifier(model, calibrator=calibrator)
        with threads(1):
            fit = partial(classifier.conformalize, rows.X, rows.y, Z=rows.Z)
            seconds[name] = _seconds(fit, repeats=1)
    return seconds


def _on_dask(seed: int, most_rows: int, work: tuple[str, ...] = ()) -> Row:
    small, large = (
        json.loads(_python("-m", "benchmarks.out_of_core", str(n), str(seed), *work))
        for n in (10**6, most_rows)
    )
    return large | {"small_peak_gb": small["peak_gb"]}


def _recalibration(seed: int) -> Row:
    problem = SETTING_1X(seed, n_calibration=N_ROWS)
    regressor = _conformalize(problem)
    rows = problem.test[:1000]
    return {"seconds": _seconds(partial(regressor.recalibrate, rows.X, rows.y), repeats=9)}


def _imports(_seed: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        previous = imports.measure(releases.export(releases.PREVIOUS, Path(folder)))
        shutil.copytree(ROOT / "mapie_mopi", Path(folder, "today", "mapie_mopi"))
        ours = imports.measure(Path(folder, "today"))
    return ours | {f"previous, {name}": value for name, value in previous.items()}


# Each probe with its number of seeds in the default run and in the full one.
PROBES: dict[str, tuple[Callable[[int], Row], tuple[int, int]]] = {
    "mopi-plain": (partial(_our_fit, fixed=True), (1, 5)),
    "mopi": (partial(_our_fit, fixed=False), (1, 5)),
    "mopi-predict": (_our_prediction, (1, 3)),
    "mopi-scale": (_scale, (0, 1)),
    "mopi-large-fit": (_large_fit, (0, 3)),
    "mopi-serving": (_serving, (0, 5)),
    "mopi-many-rows": (_many_rows, (1, 5)),
    "mopi-many-cells": (_many_cells, (1, 5)),
    "mopi-out-of-core": (partial(_on_dask, most_rows=10**7), (0, 1)),
    "mopi-dask-fit": (partial(_on_dask, most_rows=4 * 10**6, work=("conformalize",)), (0, 1)),
    "mopi-recalibrate": (_recalibration, (1, 3)),
    "mopi-import": (_imports, (0, 9)),
    "mapie-conditional": (_mapie_prediction, (1, 3)),
    "conditionalconformal": (_kernel_cc_prediction, (0, 1)),
    "dense": (_dense_fit, (1, 3)),
}


def code(name: str) -> str:
    """Return the fingerprint that a row of this probe would get today."""
    return fingerprint.of(PROBES[name][0], uses_package=name.startswith("mopi"))


def load(name: str, options: Options) -> Saved:
    return options.load("speed", name, {ALL_CASES: code(name)})


def run(options: Options) -> None:
    """Run what the selected probes still lack."""
    for name, (probe, counts) in PROBES.items():
        done = load(name, options).done
        for seed in options.seeds_of(name, counts):
            if (ALL_CASES, seed) in done:
                continue
            progress(f"speed: {name}, seed {seed}")
            with threads(options.jobs), warnings.catch_warnings(action="ignore"):
                row = attempt(partial(probe, seed))
            labels = {"case": ALL_CASES, "seed": seed, "code": code(name), "threads": options.jobs}
            options.save("speed", name, labels | row)
            if "failure" in row:
                progress(f"speed: FAILED: {name}, seed {seed}: {row['failure']}")
