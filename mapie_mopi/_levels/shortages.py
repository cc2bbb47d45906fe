"""Say which groups have too few rows for a shift, and what their sets then are."""

from .._data.containers import listing
from .._warnings import warn
from .evidence import Evidence
from .groups import Group, name_groups, warn_of_small_groups

_STEADY_MISSES = 10  # effective rows beyond the quantile


def of_groups(evidence: Evidence, promised: list[Group], is_renewal: bool, are_of_x: bool) -> str:
    """Warn of the promised groups that are too small, and return why some sets are infinite.

    A renewal must not turn sets that serve into infinite ones for every row.
    """
    named = [group for group in promised if group.digest or not group.is_masked]
    small = evidence.too_small(named, len(promised))
    if not small:
        return ""
    cause = (
        f"guarantee='group' needs {evidence.needed(len(promised))} {evidence.unit} of every group "
        f"among those that fix the level, but has fewer for {name_groups(small, evidence.clusters)}"
    )
    is_masked = any(group.is_masked for group in small)
    if is_masked and is_renewal:
        raise ValueError(f"{cause}. Every set would be infinite: pass more rows of those groups.")
    if is_masked:
        effect = "Every set is infinite"
    elif all(group.label is not None for group in small):
        effect = "Their classes are always in the sets"
    else:
        effect = "The sets of such rows are infinite"
    if is_renewal:
        advice = "add rows of those groups"
    else:
        advice = (
            "merge small groups, add rows, or let more of them fix the level (all do with "
            "shape_model='constant')"
        )
    origin = " No Z was given, so the groups are those that X's columns make." if are_of_x else ""
    warn(f"{cause}. {effect}: {advice}.{origin}")
    return cause


def of_classes(evidence: Evidence, classes: list[Group]) -> str:
    """Warn of the classes that are too small. `classes` are the strata before any pooling."""
    small = evidence.too_small(classes, len(classes))
    if small:
        is_pool_enough = not evidence.too_small(evidence.strata, len(classes))
        effect = "share one promise, not one each" if is_pool_enough else "are in every set"
        warn(
            f"Some classes have fewer than the {evidence.needed(len(classes))} {evidence.unit} "
            f"that a quantile of their own needs, so they {effect}: "
            f"{listing(group.name for group in small)}. Merge them, or collect more rows."
        )
    return ""


def of_cells(evidence: Evidence) -> str:
    """Warn of the cells that are too small, and return why some sets may be infinite."""
    needed = evidence.needed(len(evidence.strata))
    warn_of_small_groups(evidence.strata, needed)
    cause = (
        f"Each group has its own quantile and needs {needed} rows for it, but X holds a group "
        "that was unseen at calibration"
    )
    small = evidence.too_small(evidence.strata, len(evidence.strata))
    return f"{cause} or too small: {name_groups(small)}" if small else cause


def of_weights(evidence: Evidence, promised: list[Group], is_renewal: bool) -> str:
    """Warn if the weights leave a group few effective rows, and return why sets may be infinite."""
    assert evidence.weights is not None
    level = evidence.levels.max()
    enough = _STEADY_MISSES * evidence.needed(1)
    thin = []
    for group in promised:
        totals = evidence.totals(group)
        n = totals.n
        n_effective = totals.effective_count
        sample = evidence.samples(group, 1, 1)[0]
        is_infinite = n >= evidence.needed(1) and sample.place(level) >= len(sample.values)
        if is_infinite or n_effective < min(enough, n / 2):
            thin.append(f"{group.name} ({n} count as {n_effective:.0f})")
        if is_infinite and is_renewal and group.is_masked:
            raise ValueError(
                f"Under population_weight, one row outweighs all that level {level:g} may miss of "
                f"{thin[-1]}, so the sets would be infinite. Clip the weights, or pass more rows."
            )
    if thin:
        warn(
            f"Under population_weight, few effective {evidence.unit} fix the level for "
            f"{listing(thin)}; level {level:g} wants about {enough}. Coverage is then unsteady, "
            "and the sets of heavy rows may be infinite. Clip the weights, or add rows like the "
            "heaviest."
        )
    return "A row weighs more in population_weight than all the rows that may be missed"
