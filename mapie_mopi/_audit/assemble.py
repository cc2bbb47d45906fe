"""Fill every table of an audit, given the rows and what each method did on them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from .._warnings import warn
from .facts import gather_facts
from .options import Options
from .reading.audited_rows import AuditedRows
from .reading.groupings import label_index
from .reading.outcomes import DEFAULT_LEVEL, Method, Outcome
from .slices.confirmation import SliceSearch, slice_table
from .statistics.burden import burden_row
from .statistics.inference import ERROR_RATE, binomial_interval
from .statistics.neighbourhoods import coordinates, local_coverage, worst_ball_coverage
from .statistics.sizes import size_change
from .statistics.sums import COVERED
from .statistics.tables import family_tables, outer_index, stack, summary_row, summary_verdicts
from .statistics.tally import Tally
from .statistics.verdicts import audit_verdict, floor_of, verdict_of, worst_verdict

# Sets are far from the default level if they are well on the way to a neighbouring round one...
FAR_FROM_DEFAULT = 0.03
# ...and chance would put them there less often than this.
FAR_BY_CHANCE = 0.01


class _Filled(NamedTuple):
    """The tables of one method at one level."""

    overall: pd.DataFrame
    groups: list[pd.DataFrame]
    classes: list[pd.DataFrame]
    summary: pd.DataFrame


def assemble(
    rows: AuditedRows,
    methods: list[Method],
    names: list[Any] | None,
    options: Options,
    tally: Tally | None = None,
) -> dict[str, Any]:
    """Return the attributes of an audit. `names` is None for a method that came alone.

    If a `tally` of all rows is given, `rows` and `methods` may hold only a sample of them.
    """
    outcomes = [outcome.take(rows.kept) for method in methods for outcome in method.outcomes]
    if tally is None:
        tally = Tally.of(rows.groupings, rows.classes, rows.design, outcomes, rows.probabilities)
    _warn_of_lone_rows(tally)
    runs, owners, order = _runs(methods, names)
    outcomes = [outcomes[j] for j in order]
    tally = tally.in_order(order)
    filled = [
        _fill(tally, j, outcome, options, rows.design.weights) for j, outcome in enumerate(outcomes)
    ]
    for owner, run in zip(owners, filled):
        if methods[owner].level_is_assumed:
            _warn_if_far(run.overall, "" if names is None else f" of {names[owner]!r}")

    covered = [outcome.covered for outcome in outcomes]
    outer = outer_index(runs)
    parts = [run.summary for run in filled]
    if len(tally.names) > 1:
        summary = stack(parts, runs)
    else:
        summary = pd.concat(parts, join="inner").set_axis(runs)
    search = None
    slices = [slice_table([])] * len(outcomes)
    if rows.features is not None:
        if (X := coordinates(rows.features)) is not None:
            worst = worst_ball_coverage(X, covered, rows.design.weights, options.random_state)
            position = summary.columns.get_loc("verdict")
            summary.insert(position, "worst_ball_coverage", np.repeat(worst, len(tally.names)))
        search = SliceSearch(rows.features, rows.design, options.random_state)
        slices = [
            search.confirmed(outcome, floor_of(outcome.level, options.tolerance))
            for outcome in outcomes
        ]

    groups = [stack(tables, outer) for tables in zip(*(run.groups for run in filled))]
    classes = [stack(tables, outer) for tables in zip(*(run.classes for run in filled))]
    by_class, by_group_and_class = classes or (groups[-1].iloc[:0].copy() for _ in range(2))
    return {
        "by_group": groups[-1].copy(),
        "by_column": {}
        if options.fractional
        else {c.name: t for c, t in zip(rows.columns, groups)},
        "local_coverage": {
            column.name: stack(local_coverage(column, covered, rows.design), outer)
            for column in rows.binned
            if np.isfinite(column.values).any()  # A sample may have missed the few that are.
        },
        "summary": summary,
        "overall": pd.concat([run.overall for run in filled], join="inner").set_axis(runs.copy()),
        "by_class": by_class,
        "by_group_and_class": by_group_and_class,
        "slices": stack(slices, outer),
        "size_change": _size_change(tally, outcomes, outer),
        "tolerance": options.tolerance,
        "_facts": gather_facts(tally, rows, methods, search, options),
    }


def _runs(methods: list[Method], names: list[Any] | None) -> tuple[pd.Index, Any, Any]:
    """Return an index of each method's levels, and each entry's method and outcome by number."""
    levels = list(dict.fromkeys(outcome.level for method in methods for outcome in method.outcomes))
    keys = [
        (j, levels.index(outcome.level)) for j, m in enumerate(methods) for outcome in m.outcomes
    ]
    owners, positions, order = zip(*sorted((*key, k) for k, key in enumerate(keys)))
    index = label_index(levels, "confidence_level")
    if names is not None:
        axes = [label_index(names, "method"), index]
        index = pd.MultiIndex(axes, [owners, positions], names=[axis.name for axis in axes])
    return index, owners, order


def _fill(
    tally: Tally, position: int, outcome: Outcome, options: Options, weights: Array
) -> _Filled:
    """Fill the tables of the outcome at this position in the tally."""
    whole = tally.sums[position][0]
    groupings = tally.groups(position)
    classes = tally.classes(position)
    run = (whole, outcome, floor_of(outcome.level, options.tolerance), tally.is_simple)
    overall, *groups = family_tables([whole, *groupings], *run)
    of_classes = family_tables(classes, *run) if classes else []
    # Classes within groups are often too small to pass, so they can only fail the audit.
    verdict = audit_verdict([overall, *groups, *of_classes[:1]], of_classes[1:])
    records = [
        summary_row(table, overall, outcome, weights)
        | summary_verdicts(table, verdict, len(groups), sums.contrast_factor(COVERED))
        | burden_row(sums, whole, tally.is_simple, ERROR_RATE / len(groups))
        for table, sums in zip(groups, groupings)
    ]
    summary = pd.DataFrame(records, index=label_index(tally.names, "grouping"))
    if options.min_size_parity is not None:
        bounds = summary[["size_parity_low", "size_parity_high"]].to_numpy().T
        of_sizes = verdict_of(bounds[0], bounds[1], options.min_size_parity).tolist()
        summary = summary.assign(
            verdict=worst_verdict([verdict, *of_sizes]),
            coverage_verdict=verdict,
            size_verdict=of_sizes,
        )
    return _Filled(overall, groups, of_classes, summary)


def _size_change(tally: Tally, outcomes: list[Outcome], outer: pd.Index | None) -> pd.DataFrame:
    """Compare each method with the first that has its level, if their sizes are of one kind."""
    table = stack([size_change(tally.groups(j)[-1]) for j in range(len(outcomes))], outer)
    shares_a_level = len({outcome.level for outcome in outcomes}) < len(outcomes)
    comparable = shares_a_level and len({outcome.kind for outcome in outcomes}) == 1
    return table if comparable else table.iloc[:0]


def _warn_of_lone_rows(tally: Tally) -> None:
    name = tally.names[-1]
    sums = tally.groups()[-1]
    if (lone := sums.n < 2).mean() > 0.5:
        warn(
            f"{lone.sum()} of the {len(lone)} groups of {name!r} hold a single row, so "
            "their coverage is noise. root_msce_denoised leaves them out, and is NaN if no group "
            "remains. Audit fewer columns at once, use fewer bins, or merge rare labels."
        )
    elif not tally.is_simple and (lone := sums.n_units < 2).mean() > 0.5:
        warn(
            f"{lone.sum()} of the {len(lone)} groups of {name!r} rest on about one entry "
            "of groups, or one heavy row of sample_weight, so their coverage is noise and "
            "root_msce_denoised may be NaN. groups is for ids of rows that belong together, such "
            "as a person's; the attribute to audit goes in Z alone."
        )


def _warn_if_far(overall: pd.DataFrame, whose: str) -> None:
    coverage = overall["coverage"].to_numpy()
    low, high = binomial_interval(coverage, overall["n_effective"].to_numpy(), FAR_BY_CHANCE)
    if abs(coverage[0] - DEFAULT_LEVEL) > FAR_FROM_DEFAULT and not low <= DEFAULT_LEVEL <= high:
        warn(
            f"The sets{whose} cover {coverage[0]:.1%} of the rows, far from the default "
            f"confidence_level of {DEFAULT_LEVEL} that they are held to. Pass the level that they "
            "were built for, or let CoverageAudit.from_estimator read it."
        )
