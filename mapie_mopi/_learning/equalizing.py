"""What `equalize="size"` cannot go with: anything that would decide the groups' sizes itself."""

from .._levels.grouping import Grouping
from .._shapes.class_thresholds import ClassTask
from .job import Job


def check_equal_size(job: Job) -> None:
    if job.settings.learner is None:
        _refuse("shape_model='constant', which learns nothing", "Use another shape_model")
    if job.rows.z is None and job.settings.conditioning.columns is None:
        _refuse(
            "no Z, since sizes that are equal given all of X cannot follow X at all",
            "Pass Z with the groups whose sizes should be equal",
        )
    if isinstance(job.tasks[0], ClassTask):
        _refuse(
            "the true class in Z, which gives each class the threshold that its coverage needs",
            "Leave the class out of Z",
        )


def check_all_masked(grouping: Grouping | None) -> None:
    if grouping is not None and any(j is not None for j in grouping.positions_in_x):
        _refuse(
            "guarantee='group' for groups that X shows, since each then gets the size that its "
            "coverage needs",
            "Use guarantee='marginal', or hide the column with features=",
        )


def _refuse(cause: str, way_out: str) -> None:
    raise ValueError(
        f"equalize='size' cannot go with {cause}. {way_out}, or use equalize='coverage'."
    )
