"""What the benchmark page shows. It may leave out variants of MOPI, but never a rival."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import report
from benchmarks.experiment import ALL_CASES
from benchmarks.experiments.vector import ORACLE
from benchmarks.methods import Method, mopi
from benchmarks.methods.scp import SCP
from benchmarks.publishing.charts import Panel, Point
from benchmarks.saved import Results

Run = Mapping[str, Results]
"""The results of each experiment, by its name."""

NOTHING = "n/a"
_WIDTH = "Width over split conformal's"


class Shown(NamedTuple):
    """A column of the page, and the experiment's column that it comes from."""

    title: str
    experiment: str
    key: str
    spec: str = ".3f"
    case: str = ALL_CASES


_TABLES = {
    "tables": [
        Shown("Coverage", "tables", "marginal"),
        Shown("Unevenness", "tables", "unevenness", ".4f"),
        Shown("Width", "tables", "relative_size"),
        Shown("Interval score", "tables", "score"),
        Shown("Seconds", "tables", "seconds", ".1f"),
    ],
    "least_size": [
        Shown("Worst group", "least_size", "worst"),
        Shown("Width", "least_size", "relative_size"),
        Shown("Interval score", "least_size", "score"),
        Shown("Unevenness", "least_size", "unevenness"),
        Shown("Size parity", "least_size", "parity"),
        Shown("Labels: worst group", "least_labels", "worst"),
        Shown("Labels: size", "least_labels", "relative_size"),
    ],
    "rows": [
        Shown("Few: width", "few_rows", "relative_size"),
        Shown("Few: too wide", "few_rows", "too_wide", ".1%"),
        Shown("Many: unevenness", "many_rows", "unevenness", ".4f"),
        Shown("Many: width", "many_rows", "relative_size"),
        Shown("No noise: unevenness", "noiseless", "unevenness", ".4f"),
        Shown("No noise: width", "noiseless", "relative_size"),
    ],
    "classes": [
        Shown("Worst class", "label_tables", "worst"),
        Shown("Labels per set", "label_tables", "labels", ".2f"),
        Shown("Attribute's gap", "label_tables", "mean_gap"),
        Shown("Long tail: error", "long_tail", "error", case="Long tail"),
        Shown("Long tail: labels", "long_tail", "labels", ".1f", "Long tail"),
    ],
}
_SIMULATIONS = {
    "1(x)": "Setting 1(x)",
    "3(x)": "Setting 3(x)",
    "1', rho 0.5": "Z masked, X hints at it",
    "1', rho 0": "Z masked, X says nothing of it",
    "Equal variance": "Nothing to learn",
}
_ALT_TEXTS = {
    "tables": "Unevenness against width on ten real tables",
    "simulations": "Error against size in four simulations",
}


def chart_path(name: str) -> str:
    return f"figures/benchmarks/{name}.png"


def number(value: float, spec: str) -> str:
    return NOTHING if np.isnan(value) else format(value, spec)


def _by_method(run: Run, columns: Sequence[Shown]) -> str:
    methods = {m.name: m for column in columns for m in run[column.experiment].methods}
    methods.pop(mopi.JUDGED.name, None)
    lines = []
    for name, method in methods.items():
        cells = (number(run[c.experiment].of(name, c.key, c.case)[0], c.spec) for c in columns)
        lines.append([method.label, *cells])
    header = ["Method", *(column.title for column in columns)]
    return report.markdown(header, lines) if lines else report.NOT_RUN


def _points(results: Results, size: str, error: str, case: str = ALL_CASES) -> list[Point]:
    points = (
        Point(m, results.of(m.name, size, case), results.of(m.name, error, case))
        for m in results.methods
    )
    return [point for point in points if np.isfinite([point.size[0], point.error[0]]).all()]


def _beside_the_most_even_rival(results: Results, case: str, size: str, error: str) -> list[str]:
    def mean(method: Method, key: str) -> float:
        return results.of(method.name, key, case)[0]

    def cells(method: Method) -> list[str]:
        own = mean(method, size)
        over_split = np.exp(own - mean(SCP, size)) if size == "log_volume" else own
        return [number(mean(method, error), ".3f"), number(over_split, "#.3g")]

    measured = (point.method for point in _points(results, size, error, case))
    rivals = [method for method in measured if not method.is_ours and method is not ORACLE]
    best = min(rivals, key=lambda method: mean(method, error), default=None)
    rival = [best.label, *cells(best)] if best else [NOTHING] * 3
    return [number(mean(SCP, error), ".3f"), *cells(mopi.DEFAULT), *rival]


def _simulations(run: Run) -> str:
    intervals, regions = run["one_target"], run["ellipsoids"]
    lines = [
        [
            _SIMULATIONS[case],
            *_beside_the_most_even_rival(intervals, case, "relative_size", "error"),
        ]
        for case in intervals.experiment.cases
    ] + [
        [f"Ellipsoids, {case}", *_beside_the_most_even_rival(regions, case, "log_volume", "msce")]
        for case in regions.experiment.cases
    ]
    header = ["Case", "Split's error", "MOPI's error", "MOPI's size"]
    return report.markdown([*header, "Most even rival", "Its error", "Its size"], lines)


def _with_rivals(points: Sequence[Point], ours: Collection[Method]) -> list[Point]:
    return [point for point in points if point.method in ours or not point.method.is_ours]


def figures(run: Run) -> dict[str, list[Panel]]:
    """Return the panels of each chart that has points, by the name of its block."""
    real = _points(run["tables"], "relative_size", "unevenness")
    real = _with_rivals(real, (mopi.DEFAULT, mopi.SHORTEST, mopi.EQUAL_TAILS))
    ours, simulated = (mopi.DEFAULT, mopi.CROSS, mopi.CROSS_FIT), []
    for case in ("1(x)", "3(x)", "1', rho 0.5"):
        points = _with_rivals(_points(run["one_target"], "relative_size", "error", case), ours)
        simulated.append(Panel(_SIMULATIONS[case], _WIDTH, "Error (log scale)", points, True))
    regions = _with_rivals(_points(run["ellipsoids"], "log_volume", "msce", "4 outputs"), ours)
    simulated.append(
        Panel("Ellipsoids, 4 outputs", "Log volume", "Error (log scale)", regions, True)
    )
    panels = {
        "tables": [Panel("Ten real tables: lower left is better", _WIDTH, "Unevenness", real)],
        "simulations": simulated,
    }
    drawn = {name: [panel for panel in own if panel.points] for name, own in panels.items()}
    return {name: own for name, own in drawn.items() if own}


def blocks(run: Run, charts: Collection[str]) -> dict[str, str]:
    """Return the page's tables by the names of their markers, each under its chart if any."""
    tables = {name: _by_method(run, columns) for name, columns in _TABLES.items()}
    tables["simulations"] = _simulations(run)
    return tables | {
        name: f"![{_ALT_TEXTS[name]}]({chart_path(name)})\n\n{tables[name]}" for name in charts
    }
