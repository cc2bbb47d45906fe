"""What an output folder lacks of a full run."""

from collections.abc import Iterator, Mapping

import pandas as pd

from benchmarks import report
from benchmarks.options import Options
from benchmarks.saved import Results


def _of_experiment(results: Results, full: Options) -> Iterator[str]:
    if not results.methods:
        yield "not run"
        return
    for entry in results.experiment.entries:
        name = entry.method.name
        rows = results.rows(entry.method.name)
        wanted = {
            (case, seed)
            for case in filter(entry.runs_on, results.experiment.cases)
            for seed in full.seeds_of(name, entry.seeds)
        }
        if missing := wanted - set(zip(rows["case"], rows["seed"])):
            yield f"{name} lacks {len(missing)} of {len(wanted)} runs"
        yield from (f"{name}, {remark}" for remark in report.failures(rows))


def _lacks(options: Options, *names: str) -> list[str]:
    return [f"no {name}" for name in names if not (options.output / name).exists()]


def _of_speed(options: Options) -> Iterator[str]:
    yield from _lacks(options, "speed.md", "speed_summary.md")
    if (table := options.output / "speed.md").exists() and "not run" in table.read_text("utf-8"):
        yield "some of its work was not run"
    for path in sorted(options.output.glob("rows/speed/*.csv")):
        yield from (f"{path.stem}, {remark}" for remark in report.failures(pd.read_csv(path)))


def find_gaps(results: Mapping[str, Results], options: Options) -> dict[str, list[str]]:
    """Return remarks on the missing and failed runs, for each experiment that has any."""
    full = Options(options.output, full=True)
    found = {name: list(_of_experiment(result, full)) for name, result in results.items()}
    found |= {"speed": list(_of_speed(options)), "hardware": _lacks(options, "hardware.md")}
    return {name: remarks for name, remarks in found.items() if remarks}
