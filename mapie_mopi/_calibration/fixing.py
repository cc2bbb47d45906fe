"""Fix the levels on measured rows. A fit and a renewal both end here, whatever was learned."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.clusters import count_clusters
from .._data.codes import same_groups
from .._data.containers import listing, take_rows
from .._data.sources import Selection
from .._data.weights import Totals
from .._levels import shortages
from .._levels.cells import Cells
from .._levels.evidence import Evidence, Use, everyone, fixing_part
from .._levels.grouping import Grouping
from .._levels.groups import Group
from .._levels.levels import fix_levels
from .._levels.pool import class_strata, may_pool, with_pool
from .._levels.rules import LevelRule
from .._quantiles import shared
from .._typing import Array
from .evenness import SizeProfile
from .fitted import Calibration
from .measuring import Measures


@dataclass(frozen=True)
class _Division:
    """The groups of some rows. `unpooled` are the `strata` before small classes share a pool."""

    strata: list[Group]
    unpooled: list[Group]
    groups: list[Group]
    grouping: Grouping | None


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
    weights = measures.population
    pools = may_pool(rule, clusters, fitted.delta)
    division = _divided(fitted, pools, classes, measures)
    evidences = evidence_of_tails(fitted, measures, clusters, division.strata, division.groups)
    if measures.all_rows is not None:
        delta = shared(fitted.tail_delta, len(rule.promises(evidences[0])))
        divide = partial(_strata_and_groups, fitted.unfixed(), pools, classes)
        found = measures.all_rows.summarized(measures, divide, delta)
        n = len(division.strata)
        evidences = evidence_of_tails(fitted, measures, clusters, found[:n], found[n:])

    fitted = replace(_weighted(fitted, rule, measures, clusters), grouping=division.grouping)
    selection = Selection([]) if fitted.grouping is None else fitted.grouping.x_selection
    if fitted.cells is not None:
        selection = fitted.cells.selection
        fitted = replace(fitted, cells=Cells.of(division.strata, selection)[0])

    fixed = []
    for evidence in evidences:
        if fitted.cells is not None:
            shortage = shortages.of_cells(evidence)
        elif rule.per_group:
            are_of_x = fitted.grouping is not None and fitted.grouping.names is None
            shortage = shortages.of_groups(evidence, rule.promises(evidence), is_renewal, are_of_x)
        elif fitted.is_by_class:
            shortage = shortages.of_classes(evidence, division.unpooled)
        else:
            shortage = ""
        if weights is not None:
            shortage = shortage or shortages.of_weights(
                evidence, rule.promises(evidence), is_renewal
            )
        fixed.append(fix_levels(rule, evidence, selection, shortage, fitted.weigher is not None))
    return replace(fitted, fixed=fixed, drift=None)


def with_groups_of_sample(
    fitted: Calibration, measures: Measures, classes: Array | None
) -> Calibration:
    """Note a learning sample's groups, so that one with no other rows is not forgotten."""
    assert fitted.grouping is not None
    grouping = _promised_groups(fitted.grouping, measures, classes)[1]
    return replace(fitted, grouping=replace(grouping, is_provisional=True))


def evidence_of_tails(
    fitted: Calibration,
    measures: Measures,
    clusters: Array | None,
    strata: list[Group],
    groups: list[Group],
) -> list[Evidence]:
    levels = fitted.fixed[0].fitted
    weights = measures.population
    return [
        Evidence(margins, levels, clusters, fitted.tail_delta, strata, groups, weights, tail)
        for tail, margins in enumerate(measures.margins.transpose(1, 2, 0))
    ]


def _divided(
    fitted: Calibration, pools: bool, classes: Array | None, measures: Measures
) -> _Division:
    uses = measures.uses
    groups: list[Group] = []
    grouping = fitted.grouping
    if grouping is not None:
        groups, grouping = _promised_groups(grouping, measures, classes)
    unpooled = strata = [everyone(uses)]
    if fitted.cells is not None:
        strata = [fixing_part(cell, uses) for cell in fitted.cells.groups(measures.columns)]
    elif measures.labels is not None and classes is not None:
        unpooled = strata = class_strata(measures.labels, uses, classes)
        if pools:
            strata = with_pool(unpooled, measures.labels, uses, fitted.fixed[0].fitted.max())
    return _Division(strata, unpooled, groups, grouping)


def _strata_and_groups(
    fitted: Calibration, pools: bool, classes: Array | None, measures: Measures
) -> list[Group]:
    division = _divided(fitted, pools, classes, measures)
    return division.strata + division.groups


def _weighted(
    fitted: Calibration, rule: LevelRule, measures: Measures, clusters: Array | None
) -> Calibration:
    """Return the calibration for the population that the measured rows stand for."""
    weights = measures.population
    if weights is None:
        return replace(fitted, weigher=None, n_effective=None)
    if measures.all_rows is None:
        fixing = np.flatnonzero(measures.uses >= Use.FIXING_CLASS)
        totals = Totals.of(weights[fixing], take_rows(clusters, fixing))
    else:
        totals = measures.all_rows.fixing
    weigher = measures.weigher if rule.takes_quantile else None
    return replace(fitted, weigher=weigher, n_effective=totals.effective_count)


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
        if grouping.is_settled and any(same_groups(other, columns[0]) for other in columns[1:]):
            raise ValueError(
                f"Z has the true class where it had {listing((grouping.names or [])[1:])} at fit. "
                "Pass the same columns."
            )
    groups = grouping.groups(columns, measures.counterparts, measures.labels)
    groups = [group for group in groups if measures.uses[group.rows].max() >= Use.NAMING]
    groups += grouping.absent(groups)
    return [fixing_part(group, measures.uses) for group in groups], grouping.promising(groups)
