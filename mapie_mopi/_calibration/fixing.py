"""Fix the levels on measured rows. A fit and a renewal both end here, whatever was learned."""

from dataclasses import replace

import numpy as np

from .._data.clusters import count_clusters
from .._data.codes import same_groups
from .._data.containers import listing, take_rows
from .._data.sources import Selection
from .._data.weights import effective_count
from .._levels import shortages
from .._levels.cells import Cells
from .._levels.evidence import Evidence, Use, everyone, fixing_part
from .._levels.grouping import Grouping
from .._levels.groups import Group
from .._levels.levels import fix_levels
from .._levels.pool import class_strata, may_pool, with_pool
from .._levels.rules import LevelRule
from .._typing import Array
from .evenness import SizeProfile
from .fitted import Calibration
from .measuring import Measures


def counted(
    fitted: Calibration, rule: LevelRule, uses: Array, clusters: Array | None
) -> Calibration:
    """Return the calibration with the rule, and the count of rows, that are to fix its levels."""
    fixing = np.flatnonzero(uses >= Use.FIXING_CLASS)
    return replace(
        fitted,
        guarantee=rule.name,
        n_holdout=len(fixing) if rule.holds_out else 0,
        n_clusters=None if clusters is None else count_clusters(fixing, clusters),
    )


def fix(
    fitted: Calibration,
    rule: LevelRule,
    measures: Measures,
    clusters: Array | None,
    classes: Array | None,
    is_renewal: bool = False,
) -> Calibration:
    """Return the calibration with its levels fixed on the measured rows, and on no others."""
    uses = measures.uses
    weights = measures.population
    fitted = _weighted(fitted, rule, measures, clusters)
    selection = Selection([])
    groups: list[Group] = []
    if fitted.grouping is not None:
        groups, grouping = _promised_groups(fitted.grouping, measures, classes)
        fitted = replace(fitted, grouping=grouping)
        selection = grouping.x_selection

    unpooled = strata = [everyone(uses)]
    if fitted.cells is not None:
        selection = fitted.cells.selection
        strata = [fixing_part(cell, uses) for cell in fitted.cells.groups(measures.columns)]
        fitted = replace(fitted, cells=Cells.of(strata, selection)[0])
    elif measures.labels is not None and classes is not None:
        unpooled = strata = class_strata(measures.labels, uses, classes)
        if may_pool(rule, clusters, fitted.delta):
            strata = with_pool(unpooled, measures.labels, uses, fitted.fixed[0].fitted.max())

    fixed = []
    for margins, levels in zip(measures.margins.transpose(1, 2, 0), fitted.fixed):
        evidence = Evidence(
            margins, levels.fitted, clusters, fitted.tail_delta, strata, groups, weights
        )
        if fitted.cells is not None:
            shortage = shortages.of_cells(evidence)
        elif rule.per_group:
            shortage = shortages.of_groups(evidence, rule.promises(evidence), is_renewal)
        elif fitted.is_by_class:
            shortage = shortages.of_classes(evidence, unpooled)
        else:
            shortage = ""
        if weights is not None:
            shortage = shortage or shortages.of_weights(
                evidence, rule.promises(evidence), is_renewal
            )
        fixed.append(fix_levels(rule, evidence, selection, shortage, fitted.weigher is not None))
    return replace(fitted, fixed=fixed, drift=None)


def _weighted(
    fitted: Calibration, rule: LevelRule, measures: Measures, clusters: Array | None
) -> Calibration:
    """Return the calibration for the population that the measured rows stand for."""
    weights = measures.population
    if weights is None:
        return replace(fitted, weigher=None, n_effective=None)
    fixing = np.flatnonzero(measures.uses >= Use.FIXING_CLASS)
    return replace(
        fitted,
        weigher=measures.weigher if rule.takes_quantile else None,
        n_effective=effective_count(weights[fixing], take_rows(clusters, fixing)),
    )


def size_profiles(
    fitted: Calibration, measures: Measures, clusters: Array | None
) -> list[SizeProfile] | None:
    """Return how each tail covers by the size of the sets, if one learned shape serves all rows."""
    if fitted.is_by_class or fitted.models[0].function is None or measures.population is not None:
        return None
    rows = everyone(measures.uses).rows
    n_clusters = count_clusters(rows, clusters)
    level = fitted.fixed[0].fitted[0]
    return [
        SizeProfile.of(measures.margins[rows, tail, 0], sizes[rows], level, n_clusters)
        for tail, sizes in enumerate(measures.sizes.T)
    ]


def _promised_groups(
    grouping: Grouping, measures: Measures, classes: Array | None
) -> tuple[list[Group], Grouping]:
    """Return the groups of these rows, and those that have a promise but no row among them."""
    columns = list(measures.columns)
    grouping = grouping.checked(columns, measures.counterparts)
    if measures.labels is not None and classes is not None:
        columns[0] = replace(columns[0], values=classes[measures.labels].astype(object))
        if grouping.promises and any(same_groups(other, columns[0]) for other in columns[1:]):
            raise ValueError(
                f"Z has the true class where it had {listing((grouping.names or [])[1:])} at fit. "
                "Pass the same columns."
            )
    groups = grouping.groups(columns, measures.counterparts, measures.labels)
    groups = [group for group in groups if measures.uses[group.rows].max() >= Use.NAMING]
    groups += grouping.absent(groups)
    return [fixing_part(group, measures.uses) for group in groups], grouping.promising(groups)
