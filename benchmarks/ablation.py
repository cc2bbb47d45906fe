"""Take out each special case of the pilot and of tuning in turn, and measure what it earns.

Run `python -m benchmarks.ablation`. Every figure is a change from the default on the same rows.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from benchmarks import measures, report
from benchmarks.cases import scalar, tables, vector
from benchmarks.experiments import EXPERIMENTS
from benchmarks.experiments.common import exact
from benchmarks.methods import mopi
from benchmarks.problem import Problem, Sets
from benchmarks.runner import threads

_ADDITIVE = "_learning.pilots.additive"


def _none(*arguments: Any) -> list:
    return []


# What is replaced, and by what.
REMOVALS: dict[str, tuple[str, Any]] = {
    "More knots at a jump": (f"{_ADDITIVE}.curves._JUMP", np.inf),
    "Steps in a curve": (f"{_ADDITIVE}.curves._STEP_SIZE", 0.0),
    "Cusps in a curve": (f"{_ADDITIVE}.curves._CUSP_SIZE", 0.0),
    "Distance from the centre": (f"{_ADDITIVE}.learner._LEAST_DISTANCE_COLUMNS", np.inf),
    "One line in all columns": (f"{_ADDITIVE}.learner._LINEAR_ODDS", 1e-300),
    "Kernel on a pair": (f"{_ADDITIVE}.learner._PAIR", (36, ())),
    "Pairs": (f"{_ADDITIVE}.interactions.InteractionSearch.pairs", _none),
    "Patchy pairs": (f"{_ADDITIVE}.interactions.InteractionSearch.patchy_pairs", _none),
    "Curve in a weighted sum": (f"{_ADDITIVE}.interactions._INDEX_MARGIN", np.inf),
    "Refining that sum": (f"{_ADDITIVE}.interactions._refine", lambda rows, weights, y: weights),
    "Trees": ("_learning.pilots.automatic._LEAST_ROWS", np.inf),
    "Doubling the leaves": ("_learning.pilots.trees._ROUNDS_PER_DOUBLING", 1000),
    "Shared scale": ("_shapes.norms._shared_if_better", lambda residuals, scales, _: scales),
    "Leeway on the path": ("_learning.minimax.tuning._LEEWAY", 0.0),
    "Stronger evidence with a pilot": ("_learning.minimax.step_search._STRONG_EVIDENCE", 0.3),
    "More held out for few groups": ("_learning.holdout._FEW_GROUPS_SHARE", 1 / 3),
}


# Variances of the forms that single terms were made for, which the other simulations lack.
_DESIGNED = {
    "jump": lambda X: 1 + 8.0 * (X[:, 1] > 0.5),
    "ridge": lambda X: (0.3 + np.abs(X[:, 1] - X[:, 2] + X[:, 3])) ** 2,
    "patches": lambda X: np.exp(np.cos(3 * np.pi * special.ndtr(X[:, 1:3])).prod(axis=1)),
    "bump": lambda X: 1 + 8 * np.exp(-((X[:, 1:3] - 0.5) ** 2).sum(axis=1)),
    "shell": lambda X: (X[:, 1:] ** 2).sum(axis=1),
}


def _simulated(problem: Problem, sets: Sets) -> float:
    return exact(problem, sets)["error"]


def _binned(problem: Problem, sets: Sets) -> float:
    bins = measures.equal_width_bins(problem.test.X[:, 0], 100)
    return measures.rms_error(measures.by_group(sets.covered, bins), problem.level)


def _judged(problem: Problem, sets: Sets) -> float:
    X = problem.test.X.assign(centre_=sets.bounds.mean(axis=1), size_=sets.size)
    return measures.unevenness(sets.covered, X, problem.level)


def _grouped(problem: Problem, sets: Sets) -> float:
    return measures.rms_error(measures.by_group(sets.covered, problem.test.Z), problem.level)


def _cases() -> Iterator[tuple[str, str, Callable, Callable, Callable]]:
    """Give each case's family and name, its problem, its method and its error."""
    default = mopi.DEFAULT.run
    for name in tables.NUMBERS:
        yield "Tables", name, partial(tables.given_x, name), default, _judged
        yield (
            "Tables, Z masked",
            name,
            partial(tables.problem, name, masked=True),
            default,
            _grouped,
        )
    for experiment in ("one_target", "beyond", "overlapping"):
        for name, case in EXPERIMENTS[experiment].cases.items():
            yield "Simulations", f"{experiment} {name}", case, default, _simulated
    yield "Simulations", "masked 2", partial(scalar.simulate, scalar.setting_2), default, _simulated
    for name, variance in _DESIGNED.items():
        draw = partial(scalar.simulate, scalar.heteroscedastic(variance, 8), n_calibration=8000)
        yield "Designed", name, draw, default, _simulated
    yield "Regions", "ellipsoids", partial(vector.ellipsoid_problem, n_outputs=4), default, _binned
    yield "Regions", "common scale", vector.common_scale, default, _binned
    yield "Regions", "centres", vector.ellipsoid_problem, mopi.CENTER.run, _binned


def _run(case: tuple, seed: int) -> list[dict[str, Any]]:
    family, name, build, method, error = case
    with threads(1), warnings.catch_warnings(action="ignore"):
        problem = build(seed)
        rows = []
        default = method(problem)
        default_error = error(problem, default)
        for removal, (target, stand_in) in REMOVALS.items():
            with patch(f"mapie_mopi.{target}", stand_in):
                sets = method(problem)
            same = np.array_equal(sets.size, default.size)
            changes = {
                "error": 0.0 if same else error(problem, sets) - default_error,
                "size": np.log(sets.size.mean() / default.size.mean()),
            }
            rows.append(
                {"removal": removal, "family": family, "case": name, "seed": seed} | changes
            )
    return rows


def table(rows: pd.DataFrame) -> str:
    """Return each family's mean changes, and the case whose error rose most clearly."""
    families = list(rows["family"].unique())
    lines = []
    for removal, runs in rows.groupby("removal", sort=False):
        cells = []
        for family in families:
            changes = 100 * runs.loc[runs["family"] == family, ["error", "size"]]
            means = changes.mean()
            errors = changes.sem()
            cells.append(" / ".join(map(report.with_error, means, errors, (2, 2))))
        by_case = runs.groupby(["family", "case"])["error"].agg(["mean", "sem"]) * 100
        worst = (by_case["mean"] - 2 * by_case["sem"]).idxmax()
        lines.append([removal, *cells, f"{worst[1]}: {report.with_error(*by_case.loc[worst], 2)}"])
    return report.markdown(["Taken out", *families, "Hurt most"], lines)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("--seeds", type=int, default=12, help="a third as many outside Simulations")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--family", default="", help="only those that start with this")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks/ablation.csv"))
    options = parser.parse_args()
    results = Parallel(options.jobs)(
        delayed(_run)(case, options.first_seed + k)
        for case in _cases()
        if case[0].startswith(options.family)
        for k in range(options.seeds // (1 if case[0] == "Simulations" else 3))
    )
    rows = pd.DataFrame([row for result in results for row in result])
    options.output.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(options.output, index=False)
    print(table(rows))


if __name__ == "__main__":
    main()
