"""Find the groups of an estimator that was saved in format 1, which kept no list of them."""

from dataclasses import replace

from .._data.conditioning import z_source
from .._data.sources import Selection, Source
from .._features.encoder import Encoder
from .._features.function_class import FunctionClass
from .._levels.grouping import Grouping
from .._levels.groups import name_groups
from .._typing import Array
from .._warnings import warn
from .measuring import Measures


def with_all_of_z(measures: Measures, conditioning: FunctionClass, z: Source | None) -> Measures:
    """Keep every column that `conditioning` reads. Only all the rows can tell which are groups."""
    if z is None:
        raise ValueError(
            "guarantee='group' needs Z, and this estimator was saved in format 1, which did not "
            "keep where its groups came from. Pass Z=, as values or as names of columns of X."
        )
    names = [column.name for column in z.table or []]
    selection = Selection.fit(z, columns=conditioning.columns)
    provisional = Grouping(names, selection, [], 0, Selection([]), [], [])
    return replace(measures, columns=z.columns(selection), provisional=provisional)


def grouped_afresh(
    measures: Measures, conditioning: FunctionClass, clusters: Array | None
) -> tuple[Grouping, Measures]:
    assert measures.provisional is not None
    z = z_source(measures.columns, measures.margins)
    grouped = Encoder.fit(z, Selection([]), conditioning._grouping, every_group=True).grouped
    if not grouped:
        raise ValueError(
            "guarantee='group' needs groups, but conditioning reads no column of Z as groups. "
            "Pass Z in the form that it had at fit."
        )
    n = len(grouped)
    grouping = replace(
        measures.provisional,
        columns=grouped,
        n_crossed=n if conditioning.intersections else 0,
        positions_in_x=[None] * n,
    )
    columns = [measures.columns[j] for j in grouped]
    measures = replace(measures, columns=columns, counterparts=[None] * n)
    groups = grouping.groups(columns, measures.counterparts, None)
    warn(
        "This estimator was saved in format 1, which kept no list of its groups. The promise "
        f"is now for those of these rows, and no others: {name_groups(groups, clusters)}."
    )
    return grouping, measures
