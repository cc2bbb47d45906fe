"""The tables of time and memory, from the probes' saved rows."""

from collections.abc import Callable

import pandas as pd

from benchmarks import report
from benchmarks.experiment import Target
from benchmarks.experiments import images, speed
from benchmarks.experiments.speed import N_ROWS, PROBES
from benchmarks.options import Options
from benchmarks.saved import Results

_SERVING = (
    "Prediction is timed on one thread around ridge regression, with Z masked, as a geometric mean "
    "over the ten real tables. A batch has 100,000 rows, or 20,000 for the two rivals."
)
_WORKS = {
    "one array": "One row, array",
    "one frame": "One row, frame",
    "one categories": "One row, with categories",
    "batch array": "Batch, array",
    "batch categories": "Batch, with categories",
}
_METHODS = {
    "mopi": "**MOPI**",
    "loaded": "MOPI, a fit saved by 0.1.0",
    "previous": "MOPI 0.2.0",
    "release": "MOPI 0.1.0",
    "mapie": "Split conformal",
    "crepes": "crepes",
    "boosted-radius": "Boosted radius",
}
_IMAGES = {"our images": "mopi", "their images": "cc"}


def _duration(seconds: pd.Series) -> str:
    factor, unit = next(
        (f, u)
        for f, u in ((1, "s"), (1e3, "ms"), (1e6, "µs"))
        if f * seconds.mean() >= 1 or f > 1e3
    )
    digits = int(factor * seconds.mean() < 100) + int(factor * seconds.mean() < 10)
    return f"{report.with_error(factor * seconds.mean(), factor * seconds.sem(), digits)} {unit}"


def _ratio(top: pd.Series, bottom: pd.Series, *targets: Target) -> list[str]:
    ratio = top.mean() / bottom.mean()
    return [
        f"{_duration(top)} / {_duration(bottom)} = {ratio:,.{2 if ratio < 20 else 0}f}",
        "; ".join(target.verdict(ratio) for target in targets),
    ]


def _speedup(*bounds: float) -> Callable[[pd.DataFrame, pd.DataFrame], list[str]]:
    targets = [Target(bound, at_least=True) for bound in bounds]
    return lambda peer, ours: _ratio(peer["seconds"], ours["seconds"], *targets)


def _errors(dense: pd.DataFrame, ours: pd.DataFrame) -> list[str]:
    paired = ours.merge(dense, on="seed", suffixes=("", "_dense"))
    error = paired["error"].mean()
    reference = paired["error_dense"].mean()
    ratio = error / reference
    return [f"{error:.4f} / {reference:.4f} = {ratio:.2f}", Target(1).verdict(ratio)]


def _gigabytes(key: str, bound: float) -> Callable[[pd.DataFrame], list[str]]:
    return lambda rows: [f"{rows[key].max():.2f} GB", Target(bound).verdict(rows[key].max())]


def _of(top: str, bottom: str, *bounds: float) -> Callable[[pd.DataFrame], list[str]]:
    return lambda rows: _ratio(rows[top], rows[bottom], *map(Target, bounds))


def _served(work: str, top: str, bottom: str, bound: float) -> tuple[tuple, Callable]:
    return ("mopi-serving",), _of(f"{top}, {work}", f"{bottom}, {work}", bound)


def _images(ours: pd.DataFrame, peer: pd.DataFrame) -> list[str]:
    paired = ours.merge(peer, on="seed", suffixes=("", "_peer"))
    return _ratio(paired["seconds"], paired["seconds_peer"], Target(1.5))


def _client_memory(rows: pd.DataFrame) -> list[str]:
    large = rows["peak_gb"].mean()
    small = rows["small_peak_gb"].mean()
    return [
        f"{large:.2f} GB / {small:.2f} GB = {large / small:.2f}",
        Target(1.1).verdict(large / small),
    ]


# The work, the probes it needs, and the cells that it makes of their rows.
_LINES: list[tuple[str, tuple[str, ...], Callable[..., list[str]]]] = [
    ("One row, array: MOPI / MAPIE", *_served("one array", "mopi", "mapie", 1.5)),
    (
        "The same on the worst table",
        ("mopi-serving",),
        lambda rows: [f"{rows['worst'].max():.2f}", ""],
    ),
    ("One row, frame of numbers: MOPI / MAPIE", *_served("one frame", "mopi", "mapie", 1.5)),
    (
        "One row, frame with categories: MOPI / MAPIE",
        *_served("one categories", "mopi", "mapie", 1.5),
    ),
    *(
        (f"{label}: MOPI / 0.2.0", *_served(work, "mopi", "previous", 1))
        for work, label in _WORKS.items()
    ),
    ("100,000 rows, array: MOPI / 0.1.0", *_served("batch array", "mopi", "release", 0.333)),
    (
        "100,000 rows with categories: MOPI / 0.1.0",
        *_served("batch categories", "mopi", "release", 0.333),
    ),
    (
        "100,000 rows, array: a fit of 0.1.0, loaded / under 0.1.0",
        *_served("batch array", "loaded", "release", 0.333),
    ),
    ("One row, array: that loaded fit / a new one", *_served("one array", "loaded", "mopi", 1)),
    (
        "100,000 rows, array: that loaded fit / a new one",
        *_served("batch array", "loaded", "mopi", 1),
    ),
    (
        "Fit on the many-rows tables, one thread: MOPI / boosted radius",
        ("mopi-many-rows",),
        _of("one", "recipe", 0.8, 0.7),
    ),
    ("That fit: `n_jobs=2` / one thread", ("mopi-many-rows",), _of("two", "one", 0.65)),
    (
        "Default fit on 100,000 rows, 10 features, one thread: MOPI / 0.1.0",
        ("mopi-large-fit",),
        _of("simulated", "release, simulated", 1),
    ),
    ("The same with Z = X", ("mopi-large-fit",), _of("given_x", "release, given_x", 1)),
    (
        "The same on 100,000 flights, with Z = X",
        ("mopi-large-fit",),
        _of("real", "release, real", 1),
    ),
    (
        "Fit of 10 classes crossed with masked sites, 20,000 rows, one thread: 40 sites / 4",
        ("mopi-many-cells",),
        _of("many", "few", 2),
    ),
    ("FashionMNIST with LAC, one thread: MOPI / CC", tuple(_IMAGES), _images),
    (
        "`recalibrate` on 1,000 rows",
        ("mopi-recalibrate",),
        lambda rows: [_duration(rows["seconds"]), ""],
    ),
    (
        "Peak memory of a Dask client that predicts and audits: 10,000,000 rows / 1,000,000",
        ("mopi-out-of-core",),
        _client_memory,
    ),
    (
        "The same for `conformalize`: 4,000,000 rows / 1,000,000",
        ("mopi-dask-fit",),
        _client_memory,
    ),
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
        _speedup(),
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
    ("The same for 0.2.0", ("mopi-import",), _of("previous, seconds", "previous, reference")),
    (
        "How many of torch and matplotlib that import loads",
        ("mopi-import",),
        lambda rows: [f"{rows['heavy'].max():.0f}", Target(0).verdict(rows["heavy"].max())],
    ),
]


def table(options: Options) -> str:
    saved = {name: speed.load(name, options).rows for name in PROBES}
    fashion = Results(images.FASHION_MNIST, options)
    of_images = {key: fashion.rows(name, "LAC") for key, name in _IMAGES.items()}
    lines = []
    for work, probes, cells in _LINES:
        frames = [(saved | of_images)[name] for name in probes]
        if any(rows.empty for rows in frames):
            lines.append([work, "0", "not run", ""])
        elif failed := [remark for rows in frames for remark in report.failures(rows)]:
            lines.append([work, "0", failed[0], ""])
        else:
            lines.append([work, str(min(map(len, frames))), *cells(*frames)])
    counts = sorted({int(rows["threads"].max()) for rows in saved.values() if len(rows)})
    return (
        f"{_SERVING} Fits that name no table are of Setting 1(x), with {N_ROWS:,} rows, on "
        f"{' or '.join(map(str, counts))} thread(s). The dense recipe is the paper's method taken "
        "literally: n by n kernel matrices and 500 Adam steps in PyTorch. The fixed settings use "
        "24 landmarks. Beside the conditional solvers, MOPI predicts 10,000 rows in one call. "
        "Imports are from compiled files. They, serving, the large fits, Dask and the kernel of "
        "conditionalconformal need `--full`.\n\n"
        f"{report.markdown(['Work', 'Runs', 'Measured', 'Target'], lines)}\n"
    )


def summary(options: Options) -> str:
    """Return the times of serving and the main ratios, if all were measured."""
    names = "serving", "many-rows", "large-fit", "out-of-core", "recalibrate", "scale"
    saved = [speed.load(f"mopi-{name}", options).rows for name in names]
    if any(rows.empty or report.failures(rows) for rows in saved):
        return report.NOT_RUN
    served, fit, large, dask, renewal, scale = (rows.mean(numeric_only=True) for rows in saved)
    lines = [
        [label, *(_microseconds(served.get(f"{method}, {work}")) for work in _WORKS)]
        for method, label in _METHODS.items()
    ]
    return (
        f"{_SERVING} Each cell is microseconds a row.\n\n"
        f"{report.markdown(['Method', *_WORKS.values()], lines)}\n\n"
        f"- A fit on the many-rows tables takes {fit['one'] / fit['recipe']:.2f} times the boosted "
        f"radius's time, and with `n_jobs=2` {fit['two'] / fit['one']:.2f} times its own.\n"
        f"- A fit on 100,000 flights takes {large['real'] / large['release, real']:.2f} times "
        f"0.1.0's time. A million simulated rows take {scale['seconds']:.0f} s, and `recalibrate` "
        f"on a thousand {1e3 * renewal['seconds']:.0f} ms.\n"
        f"- A Dask client that predicts and audits peaks at {dask['small_peak_gb']:.2f} GB for a "
        f"million rows, and {dask['peak_gb']:.2f} GB for ten million.\n"
    )


def _microseconds(seconds: float | None) -> str:
    return "" if seconds is None else f"{1e6 * seconds:,.{2 if seconds < 1e-4 else 0}f}"
