"""Notice sets that the final shift has taken far beyond the cap on their size.

The cap is kept on the learning rows. Where errors are tied or heavy-tailed, the quantile of the
held-out rows can lie much further out. This only reports: those rows never choose the sets.
"""

from dataclasses import replace

import numpy as np

from .._quantiles import SLACK, finite_quantile
from .._shapes.interval import IntervalTask
from .._shapes.shape import Task
from .._shapes.threshold import ThresholdTask
from .._typing import Array
from .._warnings import warn
from .diagnosis import Report
from .job import Job
from .minimax.step import ShapeFunction

FAR_BEYOND = 1.25  # times the cap; the luck of a few hundred held-out rows stays within this
# Where plain sets have no size, neither has this share of those that miss a tenth as often.
_NEGLIGIBLE = 0.01
_MOST_ROWS = 20_000  # more only cost time


def check_sizes(
    job: Job, task: Task, function: ShapeFunction, holdout: Array, reports: list[Report]
) -> list[Report]:
    """Warn of each level whose sets are far beyond the cap, and report their true size ratio."""
    max_inflation = job.settings.max_inflation
    if not isinstance(task, IntervalTask | ThresholdTask):
        return reports
    if max_inflation is None or len(holdout) == 0:
        return reports
    checked = []
    sizes = _served_and_plain(job, task, function, holdout)
    for level, report, (served, plain, negligible) in zip(job.levels, reports, sizes):
        if served > FAR_BEYOND * (1 + max_inflation) * plain + negligible:
            report = replace(report, size_ratio=served / plain if plain else np.inf)
            warn(
                f"At level {level:g} the sets have a mean size of {served:.3g}, where plain split "
                f"conformal's have {plain:.3g}: far more than max_inflation={max_inflation:g} "
                "allows. The cap holds on the learning rows only, and the errors may be heavily "
                "tied or heavy-tailed. Add rows, or use shape_model='constant'."
            )
        checked.append(report)
    return checked


def _served_and_plain(
    job: Job, task: IntervalTask | ThresholdTask, function: ShapeFunction, holdout: Array
) -> list[tuple[float, float, float]]:
    """Return at each level the mean size of our sets, of plain ones, and one too small to count."""
    rows = holdout[:: len(holdout) // _MOST_ROWS + 1]
    parts = np.array_split(rows, len(rows) // job.source.chunk_rows + 1)
    thetas, offsets = zip(*(function.evaluate(job.source.take(part)) for part in parts))
    theta = np.vstack(thetas)
    margins = function.shape.margin(theta, function.shape.encode(task.response[rows]))
    served_sizes = task.sizes(function.shape, rows)
    plain_shape = task.plain_shape(rows)
    plain_margins = plain_shape.encode(task.response[job.conformalizing])[:, 0]
    plain_sizes = task.sizes(plain_shape, rows)

    def plain_size(level: float) -> float:
        threshold = finite_quantile(plain_margins, level)
        return float(np.mean(plain_sizes(np.full((len(rows), 1), threshold))))

    sizes = []
    for level, unshifted in zip(job.levels, np.vstack(offsets).T):
        theta[:, 0] = unshifted + finite_quantile(margins - unshifted, level) + SLACK
        negligible = _NEGLIGIBLE * plain_size(1 - (1 - level) / 10)
        sizes.append((float(np.mean(served_sizes(theta))), plain_size(level), negligible))
    return sizes
