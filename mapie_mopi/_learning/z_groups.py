"""Find the columns of Z that make groups, and those of X in which the groups show."""

from .._data.sources import Selection
from .._features.encoder import Encoder
from .._levels.grouping import Grouping
from .._levels.groups import find_counterpart, list_groups, warn_of_small_groups
from .._quantiles import rows_needed
from .job import Job


def find_grouping(job: Job, encoder: Encoder, has_true_class: bool = False) -> Grouping | None:
    """Return the grouping that the encoder of Z makes, if the rule needs one."""
    is_all_of_x = job.rows.z is None and not encoder.selection.steps
    per_group = job.settings.rule.per_group
    if is_all_of_x and not per_group:
        return None
    columns = encoder.columns(job.z)[1]
    intersections = job.settings.conditioning.intersections
    # The predictions are counted from the end, where they stay if a sparse X turns dense.
    positions = [j if j < encoder.n_columns else j - len(columns) for j in encoder.grouped]
    if not per_group:
        groups = list_groups([columns[j] for j in positions], intersections)
        warn_of_small_groups(groups, rows_needed(job.levels.max()))
        return None

    n_crossed = len(positions) if intersections else 0
    if is_all_of_x:
        predicted = range(-len(job.source.predictions), 0)
        positions += [j for j in predicted if not columns[j].is_numeric and j not in positions]
    if not positions:
        raise ValueError(
            "guarantee='group' needs groups, but conditioning reads no column of Z as groups. "
            "Pass Z as labels, bin it, pass conditioning='groups', or use guarantee='marginal'."
        )
    x_selection = _readable(job, encoder.selection)
    counterparts = [find_counterpart(columns[j], job.source, x_selection) for j in positions]
    in_x = [None if counterpart is None else counterpart[0] for counterpart in counterparts]
    if has_true_class:
        in_x[0] = None  # The class is read from the candidate label, never from X.
    names = None if job.rows.z is None else [column.name for column in job.rows.z_columns]
    return Grouping(names, encoder.selection, positions, n_crossed, x_selection, in_x, [])


def grouping_for_rule(job: Job, has_true_class: bool = False) -> Grouping | None:
    """Return the grouping of a route that has no other use for an encoder of Z."""
    if not job.settings.rule.per_group:
        return None
    return find_grouping(job, job.settings.conditioning._as_f(job.z).encoder, has_true_class)


def _readable(job: Job, of_z: Selection) -> Selection:
    """Return what a row's shift may read of X: nothing that `features` hides."""
    features = job.settings.features
    if features is None:
        return of_z if job.rows.z is None else Selection([])
    if callable(features) or hasattr(features, "transform"):
        return Selection([[]])
    return Selection.fit(job.source, features=features)
