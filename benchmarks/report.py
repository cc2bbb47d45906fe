"""Markdown tables from the saved rows, and their place in the docs."""

import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import cpu_count

from benchmarks.experiment import Column, Experiment
from benchmarks.methods import Method
from benchmarks.options import Options

NOT_MEASURES = ["method", "case", "seed", "failure"]


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cells) + " |" for cells in lines)


def with_error(value: float, error: float, digits: int) -> str:
    """Write 0.0213 ± 0.0018 as 0.021(2): the standard error, in units of the last digit."""
    text = f"{value:.{digits}f}"
    return f"{text}({error * 10**digits:.0f})" if np.isfinite(error) else text


def succeeded(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["failure"].isna()] if "failure" in rows else rows


def failures(rows: pd.DataFrame) -> list[str]:
    """Return a remark on the runs that failed, if any did."""
    reasons = rows["failure"].dropna() if "failure" in rows else []
    if not len(reasons):
        return []
    reason = reasons.iloc[0][:90].replace("|", "/")
    return [f"**{len(reasons)} of {len(rows)} runs failed**: {reason}"]


def _label(method: Method, rows: pd.DataFrame) -> str:
    remarks = failures(rows)
    if "test_rows" in rows and rows["test_rows"].notna().any():
        remarks.append(f"{rows['test_rows'].min():,.0f} test rows")
    if "unbounded" in rows and (share := rows["unbounded"].mean()) > 0:
        remarks.append(f"{max(share, 1e-4):.2%} of sets unbounded")
    return method.label + (f" ({'; '.join(remarks)})" if remarks else "")


def _seed_count(rows: pd.DataFrame) -> str:
    return str(succeeded(rows)["seed"].nunique())


def _cell(
    experiment: Experiment, case: str, method: str, column: Column, by_seed: pd.DataFrame
) -> str:
    value, error = column.estimate(by_seed) if len(by_seed) else (np.nan, np.nan)
    if np.isnan(value):
        return ""
    text, key = with_error(value, error, column.digits), (case, method, column.key)
    if key in experiment.paper:
        text += f" [{experiment.paper[key]:.{column.digits}f}]"
    if key in experiment.targets:
        text += " " + experiment.targets[key].verdict(value)
    return text


def _case_cells(experiment: Experiment, case: str, method: str, rows: pd.DataFrame) -> list[str]:
    by_seed = succeeded(rows[rows["case"] == case]).drop(columns=NOT_MEASURES, errors="ignore")
    return [_cell(experiment, case, method, column, by_seed) for column in experiment.columns]


def _long(experiment: Experiment, saved: list[tuple[Method, pd.DataFrame]]) -> str:
    lines = []
    for case in experiment.cases:
        heading = case
        for method, rows in saved:
            if len(own := rows[rows["case"] == case]):
                cells = _case_cells(experiment, case, method.name, own)
                lines.append([heading, _label(method, own), _seed_count(own), *cells])
                heading = ""
    header = ["Case", "Method", "Seeds", *(column.title for column in experiment.columns)]
    first = int(len(experiment.cases) == 1)
    return markdown(header[first:], (line[first:] for line in lines))


def _wide(experiment: Experiment, saved: list[tuple[Method, pd.DataFrame]]) -> str:
    lines = []
    for method, rows in saved:
        cells = [
            " / ".join(filter(None, _case_cells(experiment, case, method.name, rows)))
            for case in experiment.cases
        ]
        by_case = succeeded(rows).set_index(["seed", "case"])
        by_seed = by_case.drop(columns=NOT_MEASURES, errors="ignore").unstack()
        pooled = [_cell(experiment, "", method.name, c, by_seed) for c in experiment.pooled]
        lines.append([_label(method, rows), _seed_count(rows), *cells, *pooled])
    titles = (column.title for column in experiment.pooled)
    return markdown(["Method", "Seeds", *experiment.cases, *titles], lines)


def table(experiment: Experiment, options: Options) -> str:
    """Return the caption and the table, from every method that has saved rows."""
    saved = [
        (entry.method, rows)
        for entry in experiment.entries
        if (rows := options.load(experiment.name, entry.method.name)) is not None
    ]
    notes = [experiment.caption]
    if experiment.pooled:
        notes.append(f"Each case shows: {' / '.join(c.title for c in experiment.columns)}.")
    if experiment.paper:
        notes.append("The paper's printed figures are in square brackets.")
    first_seeds = sorted({int(rows["seed"].min()) for _, rows in saved})
    notes.append(f"Seeds start at {' or '.join(map(str, first_seeds))}.")
    return f"{' '.join(notes)}\n\n{(_wide if experiment.pooled else _long)(experiment, saved)}\n"


def hardware() -> str:
    """Return a line on the machine and the installed versions."""
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    wanted = ["mapie", "numpy", "scikit-learn", "torch", "crepes", "pitcp", "conditionalconformal"]
    installed = {d.name.lower(): d.version for d in metadata.distributions() if d.name}
    versions = ", ".join(f"{name} {installed[name]}" for name in wanted if name in installed)
    return (
        f"{model[1] if model else platform.machine()}, {cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}; {versions}.\n"
    )


def publish(output: Path, page: Path) -> list[str]:
    """Put each `<name>.md` between the page's `<!-- name -->` and `<!-- /name -->` markers.

    Return the names for which the page has no markers.
    """
    text, unplaced = page.read_text(encoding="utf-8"), []
    for path in sorted(output.glob("*.md")):
        opening, closing = f"<!-- {path.stem} -->", f"<!-- /{path.stem} -->"
        before, _, rest = text.partition(opening)
        _, found, after = rest.partition(closing)
        if found:
            text = f"{before}{opening}\n\n{path.read_text(encoding='utf-8')}\n{closing}{after}"
        else:
            unplaced.append(path.stem)
    page.write_text(text, encoding="utf-8")
    return unplaced
