"""Complete an audit that holds only the tables of the first release, as format 1 saved it.

Verdicts and gaps follow from its counts. Intervals for sizes, classes and slices would need the
rows, so they stay absent.
"""

from typing import Any

import numpy as np
import pandas as pd

from .options import DEFAULT_TOLERANCE
from .slices.confirmation import slice_table
from .statistics.inference import binomial_interval
from .statistics.tables import outer_index, stack, summary_verdicts
from .statistics.verdicts import audit_verdict, floor_of, judged


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of an audit, with those that it lacks."""
    if "overall" in state:
        return state
    summary = state["summary"]
    columns = state["by_column"]
    tables = [*(columns.values() if len(columns) > 1 else ()), state["by_group"]]
    overall = summary.iloc[:: len(tables)][["n", "coverage", "mean_size", "n_empty", "n_infinite"]]
    if len(tables) > 1:
        overall = overall.droplevel("grouping")
    low, high = binomial_interval(overall["coverage"].to_numpy(), overall["n"].to_numpy())
    tables = [overall.assign(ci_low=low, ci_high=high), *tables]
    tables = [table.assign(n_effective=table["n"].astype(float)) for table in tables]

    families = []
    added = []
    for j, level in enumerate(overall.index.get_level_values("confidence_level")):
        family = [table.iloc[np.split(np.arange(len(table)), len(overall))[j]] for table in tables]
        families.append(judged(family, floor_of(level, DEFAULT_TOLERANCE)))
        verdict = audit_verdict(families[-1], [])
        added += [summary_verdicts(table, verdict, len(tables) - 1) for table in families[-1][1:]]
    overall, *groups = (
        pd.concat(parts, ignore_index=True).set_axis(table.index)
        for table, parts in zip(tables, zip(*families))
    )
    return state | {
        "by_group": groups[-1].copy(),
        "by_column": dict(zip(columns, groups)),
        "summary": summary.assign(**pd.DataFrame(added).to_dict("list")),
        "overall": overall,
        "by_class": groups[-1].iloc[:0].copy(),
        "by_group_and_class": groups[-1].iloc[:0].copy(),
        "slices": stack([slice_table([])] * len(overall), outer_index(overall.index)),
        "size_change": pd.DataFrame(columns=["change", "change_low", "change_high"], dtype=float),
        "tolerance": DEFAULT_TOLERANCE,
        "_facts": {},
    }
