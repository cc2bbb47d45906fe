"""The tables of an audit, and how those of one method at one level are filled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ..reading.groupings import index_parts
from ..reading.outcomes import Outcome
from .burden import review_bounds
from .disparity import disparity
from .inference import (
    ERROR_RATE,
    binomial_interval,
    denoised_root_msce,
    holm,
    root_msce,
    shortfall_p_value,
)
from .sizes import relative_size, size_bounds
from .sums import COVERED, SIZE, Sums
from .verdicts import judged


@dataclass(kw_only=True, eq=False)
class Tables:
    """The numbers of an audit, which are all that its views read."""

    by_group: pd.DataFrame
    by_column: dict[Any, pd.DataFrame]
    local_coverage: dict[Any, pd.DataFrame]
    summary: pd.DataFrame
    overall: pd.DataFrame
    by_class: pd.DataFrame
    by_group_and_class: pd.DataFrame
    slices: pd.DataFrame
    size_change: pd.DataFrame
    tolerance: float
    _facts: dict[str, Any]


def family_tables(
    family: Sequence[Sums], everyone: Sums, outcome: Outcome, floor: float, is_simple: bool
) -> list[pd.DataFrame]:
    """Return one table for each of the sums. All their groups are tested as one family."""
    counts = [(sums.mean(COVERED), sums.effective_rows(COVERED, is_simple)) for sums in family]
    raw = [shortfall_p_value(coverage, n, outcome.level) for coverage, n in counts]
    # Holm's correction counts the groups, and all rows together are not one of them.
    grouped = [j for j, sums in enumerate(family) if sums is not everyone]
    ends = np.cumsum([len(raw[j]) for j in grouped])[:-1]
    adjusted = dict(zip(grouped, np.split(holm(np.concatenate([raw[j] for j in grouped])), ends)))
    tables = [
        _coverage_table(sums, *counts[j], adjusted.get(j, raw[j]), is_simple)
        for j, sums in enumerate(family)
    ]
    return [
        table.assign(**_costs(sums, everyone, outcome, is_simple))
        for sums, table in zip(family, judged(tables, floor))
    ]


def _coverage_table(
    sums: Sums, coverage: Array, n_effective: Array, p_value: Array, is_simple: bool
) -> pd.DataFrame:
    low, high = binomial_interval(coverage, n_effective)
    columns = {
        "n": sums.n,
        "coverage": coverage,
        "ci_low": low,
        "ci_high": high,
        "mean_size": sums.mean(SIZE),
        "n_empty": sums.counts["n_empty"],
        "n_infinite": sums.counts["n_infinite"],
        "p_value": p_value,
        "flagged": p_value <= ERROR_RATE,
        "n_effective": n_effective,
    }
    return pd.DataFrame(columns | sums.second_estimate(is_simple), index=sums.index)


def _costs(sums: Sums, everyone: Sums, outcome: Outcome, is_simple: bool) -> dict[str, Array]:
    columns = size_bounds(sums) | relative_size(sums, everyone)
    columns |= {name: sums.mean(name) for name in outcome.extras}
    return columns | review_bounds(sums, is_simple)


def summary_row(
    table: pd.DataFrame, overall: pd.DataFrame, outcome: Outcome, weights: Array
) -> dict[str, Any]:
    """Return the figures for all rows together, and for how the groups of `table` differ."""
    coverage = table["coverage"].to_numpy()
    n = table["n_effective"].to_numpy()
    return {
        **{name: overall[name].item() for name in ("n", "coverage", "mean_size")},
        "median_size": _median(outcome.size, weights),
        **{name: overall[name].item() for name in ("n_empty", "n_infinite")},
        "n_flagged": table["flagged"].sum(),
        "worst_group": table.index.tolist()[np.lexsort((-table["n"], coverage))[0]],
        "worst_coverage": coverage.min(),
        "largest_gap": np.ptp(coverage),
        "root_msce": root_msce(coverage, outcome.level),
        "root_msce_denoised": denoised_root_msce(coverage, n, outcome.level),
    }


def summary_verdicts(
    table: pd.DataFrame, verdict: str, n_groupings: int, contrast_factor: float = 1
) -> dict[str, Any]:
    """Return the summary's columns that follow from the groups' counts alone."""
    coverage = table["coverage"].to_numpy()
    n = table["n_effective"].to_numpy() / contrast_factor
    return {"verdict": verdict, **disparity(coverage, n, ERROR_RATE / n_groupings)}


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    middle = [np.searchsorted(running, running[-1] / 2, side) for side in ("left", "right")]
    return float(values[order[middle]].mean())


def stack(tables: Sequence[pd.DataFrame], outer: pd.Index | None) -> pd.DataFrame:
    """Stack one table for each entry of `outer`, keeping the columns that all of them have.

    Levels keep the order given and codes increase, so pandas takes the index as sorted.
    """
    stacked = pd.concat(tables, ignore_index=True, join="inner")
    if outer is None:
        return stacked.set_axis(tables[0].index.copy())
    # The tables share an index, but for those of slices, whose indexes begin the longest.
    inner = max((table.index for table in tables), key=len)
    rows = np.concatenate([np.arange(len(table)) for table in tables])
    owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    (outer_levels, outer_codes) = index_parts(outer)
    (levels, codes) = index_parts(inner)
    index = pd.MultiIndex(
        [*outer_levels, *levels],
        [*(code[owners] for code in outer_codes), *(code[rows] for code in codes)],
        names=[*outer.names, *inner.names],
    )
    return stacked.set_axis(index)


def outer_index(runs: pd.Index) -> pd.Index | None:
    """Return the levels that tables of groups gain: `runs`, less a level that never varies."""
    if len(runs.unique("confidence_level")) > 1:
        return runs
    return runs.droplevel("confidence_level") if runs.nlevels > 1 else None
