"""Time and memory. One measurement runs at a time, with `--jobs` threads."""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import scale

import mapie_mopi
from benchmarks import report
from benchmarks.cases import scalar
from benchmarks.experiment import Target
from benchmarks.experiments.common import exact
from benchmarks.experiments.one_target import SETTING_1X
from benchmarks.methods.dense_recipe import fit_dense
from benchmarks.methods.mapie_peers import intervals
from benchmarks.methods.mopi import plain_settings
from benchmarks.options import Options
from benchmarks.problem import Problem
from benchmarks.runner import Row, attempt, threads

N_ROWS = 5000


def _seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return median(once() for _ in range(repeats))


def _python(*arguments: str) -> str:
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=root)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().rpartition("\n")[2] or f"exit {done.returncode}")
    return done.stdout


def _conformalize(problem: Problem, **settings: Any) -> Any:
    rows, calibrator = problem.calibration, mapie_mopi.MOPICalibrator(**settings)
    regressor = mapie_mopi.SplitConformalRegressor(problem.score.model, calibrator=calibrator)
    return regressor.conformalize(rows.X, rows.y, Z=rows.Z)


def _dense_fit(seed: int) -> Row:
    import torch  # noqa: F401  (before the clock starts)

    problem = SETTING_1X(seed, n_calibration=N_ROWS)
    (X, X_test), Z = problem.encoded, scale(problem.calibration.Z[:, None])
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
    problem, settings = SETTING_1X(seed, n_calibration=N_ROWS), {}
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


def _imports(_seed: int) -> Row:
    script = (
        "import sys, time; start = time.perf_counter(); import {}; "
        "print(time.perf_counter() - start, len({{'torch', 'matplotlib'}} & set(sys.modules)))"
    )
    ours, heavy = _python("-c", script.format("mapie_mopi")).split()
    reference = _python("-c", script.format("mapie.regression, pandas")).split()[0]
    return {"seconds": float(ours), "reference": float(reference), "heavy": int(heavy)}


# Each probe with its number of seeds in the default run and in the full one.
PROBES: dict[str, tuple[Callable[[int], Row], tuple[int, int]]] = {
    "mopi-plain": (partial(_our_fit, fixed=True), (1, 5)),
    "mopi": (partial(_our_fit, fixed=False), (1, 5)),
    "mopi-predict": (_our_prediction, (1, 3)),
    "mopi-scale": (_scale, (0, 1)),
    "mopi-import": (_imports, (3, 7)),
    "mapie-conditional": (_mapie_prediction, (1, 3)),
    "conditionalconformal": (_kernel_cc_prediction, (0, 1)),
    "dense": (_dense_fit, (1, 5)),
}


def run(options: Options) -> None:
    for name, (probe, counts) in PROBES.items():
        with threads(options.jobs), warnings.catch_warnings(action="ignore"):
            rows = [
                {"seed": s} | attempt(partial(probe, s)) for s in options.seeds_of(name, counts)
            ]
        if rows:
            options.save("speed", name, pd.DataFrame(rows).assign(threads=options.jobs))


def _duration(seconds: pd.Series) -> str:
    factor, unit = next(
        (f, u)
        for f, u in ((1, "s"), (1e3, "ms"), (1e6, "µs"))
        if f * seconds.mean() >= 1 or f > 1e3
    )
    digits = int(factor * seconds.mean() < 100) + int(factor * seconds.mean() < 10)
    return f"{report.with_error(factor * seconds.mean(), factor * seconds.sem(), digits)} {unit}"


def _ratio(top: pd.Series, bottom: pd.Series, target: Target | None) -> list[str]:
    ratio = top.mean() / bottom.mean()
    return [
        f"{_duration(top)} / {_duration(bottom)} = {ratio:,.{2 if ratio < 20 else 0}f}",
        target.verdict(ratio) if target else "",
    ]


def _speedup(bound: float | None) -> Callable[[pd.DataFrame, pd.DataFrame], list[str]]:
    target = Target(bound, at_least=True) if bound else None
    return lambda peer, ours: _ratio(peer["seconds"], ours["seconds"], target)


def _errors(dense: pd.DataFrame, ours: pd.DataFrame) -> list[str]:
    paired = ours.merge(dense, on="seed", suffixes=("", "_dense"))
    error, reference = paired["error"].mean(), paired["error_dense"].mean()
    ratio = error / reference
    return [f"{error:.4f} / {reference:.4f} = {ratio:.2f}", Target(1).verdict(ratio)]


def _gigabytes(key: str, bound: float) -> Callable[[pd.DataFrame], list[str]]:
    return lambda rows: [f"{rows[key].max():.2f} GB", Target(bound).verdict(rows[key].max())]


# The work, the probes it needs, and the cells that it makes of their rows.
_LINES: list[tuple[str, tuple[str, ...], Callable[..., list[str]]]] = [
    ("Dense recipe / kernel fit at fixed settings", ("dense", "mopi-plain"), _speedup(200)),
    ("Held-out error of that fit / of the dense recipe", ("dense", "mopi-plain"), _errors),
    ("Dense recipe / default fit, tuning included", ("dense", "mopi"), _speedup(50)),
    (
        "Prediction per row, 5 groups: MAPIE conditional / MOPI",
        ("mapie-conditional", "mopi-predict"),
        _speedup(100),
    ),
    (
        "Prediction per row: conditionalconformal with a kernel / MOPI",
        ("conditionalconformal", "mopi-predict"),
        _speedup(None),
    ),
    (
        "Default fit, 10 features: 1,000,000 rows / 100,000 rows",
        ("mopi-scale",),
        lambda rows: _ratio(rows["seconds"], rows["small_seconds"], Target(12)),
    ),
    (
        "Peak memory of the process, fitting 1,000,000 rows",
        ("mopi-scale",),
        _gigabytes("peak_gb", 2),
    ),
    (
        "Memory allocated beyond input and output, predicting 1,000,000 rows",
        ("mopi-scale",),
        _gigabytes("predict_gb", 0.5),
    ),
    (
        "`import mapie_mopi` / `import mapie.regression, pandas`",
        ("mopi-import",),
        lambda rows: _ratio(rows["seconds"], rows["reference"], Target(1.3)),
    ),
    (
        "How many of torch and matplotlib that import loads",
        ("mopi-import",),
        lambda rows: [f"{rows['heavy'].max():.0f}", Target(0).verdict(rows["heavy"].max())],
    ),
]


def table(options: Options) -> str:
    saved = {name: options.load("speed", name) for name in PROBES}
    lines = []
    for work, probes, cells in _LINES:
        frames = [saved[name] for name in probes]
        if any(rows is None for rows in frames):
            lines.append([work, "0", "not run", ""])
        elif failed := [remark for rows in frames for remark in report.failures(rows)]:
            lines.append([work, "0", failed[0], ""])
        else:
            lines.append([work, str(min(map(len, frames))), *cells(*frames)])
    counts = sorted({int(rows["threads"].max()) for rows in saved.values() if rows is not None})
    return (
        f"Setting 1(x), on {' or '.join(map(str, counts))} thread(s). The fits have {N_ROWS:,} "
        "rows. The dense recipe is the paper's method taken literally: n by n kernel matrices and "
        "500 Adam steps in PyTorch. The fixed settings use 24 landmarks. "
        "MOPI predicts 10,000 rows in one call. The million rows and "
        "the kernel mode of conditionalconformal need `--full`.\n\n"
        f"{report.markdown(['Work', 'Runs', 'Measured', 'Target'], lines)}\n"
    )
