"""A scikit-learn scorer that judges the sets, not the point predictions."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED

from .._audit.options import read_review_above
from .._audit.reading.estimators import predicted_method
from .._audit.reading.outcomes import REVIEW_RATE, Outcome, with_review
from .._audit.reading.remembered import (
    remembered_clusters,
    table_with_names,
    warn_of_unknown_clusters,
)
from .._audit.reading.row_arguments import read_row_arguments
from .._data.arguments import check_choice
from .._mapie.opening import open_estimator
from .._sets.kinds import INTERVALS, LIMITS
from .measures import groupings_of, imbalance, mean, review_gap, size_parity, worst_coverage

# Each measure has the sign that makes a greater score better.
_OF_GROUPS = {
    "imbalance": (-1, imbalance),
    "worst_group": (1, worst_coverage),
    "size_parity": (1, size_parity),
    "review_gap": (-1, review_gap),
}
_OF_REVIEW = (REVIEW_RATE, "review_gap")
MEASURES = ("interval_score", "size", REVIEW_RATE, *_OF_GROUPS)


def coverage_scorer(measure: str, review_above: float | None = None) -> "CoverageScorer":
    """Return a scorer of prediction sets, for `cross_validate` and searches. Greater is better.

    Z reaches it by metadata routing: call `sklearn.set_config(enable_metadata_routing=True)`, and
    pass Z where the estimator gets it. So does `groups`; for survey weights, also call
    `.set_score_request(sample_weight=True)` on the scorer. Several levels are averaged.

    Parameters
    ----------
    measure : str
        - "interval_score": minus the mean width plus 2 / alpha times the distance of each miss.
          For a limit on one side, minus the pinball loss over alpha.
          It rewards intervals that are both narrow and even, and needs no Z.
        - "size": minus the mean width, number of labels or volume. It needs no Z.
        - "imbalance": minus the root mean square distance of the groups' coverage from that of
          all rows, with sampling noise removed. It is blind to size.
        - "worst_group": the lowest coverage of a group. It rises with size.
        - "size_parity": the smallest mean size of a group over the largest. It is blind to
          coverage.
        - "review_rate": minus the share of sets that settle nothing. It needs no Z.
        - "review_gap": minus the highest review rate of a group less the lowest.

        Each column of Z is grouped or binned alone, as in the audit's `by_column`.
    review_above : float, default=None
        For the two measures of review: the width or volume above which an interval or a region
        settles nothing. A set of labels does unless it holds exactly one.

    Returns
    -------
    scorer : callable
        `scorer(estimator, X, y, Z=None, sample_weight=None, groups=None)` gives a float. The
        estimator may be ours or MAPIE's, alone or at the end of a pipeline.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from mapie_mopi import MapieRegressor, MOPICalibrator
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(3000, 1))
    >>> y = rng.normal(scale=X[:, 0])
    >>> mapie = MapieRegressor(calibrator=MOPICalibrator())
    >>> grid = {"calibrator__shape_model": ["constant", "auto"]}
    >>> search = GridSearchCV(mapie, grid, scoring=coverage_scorer("interval_score"), cv=2)
    >>> search.fit(X, y).best_params_
    {'calibrator__shape_model': 'auto'}
    """
    check_choice(measure, "measure", MEASURES)
    if review_above is not None and measure not in _OF_REVIEW:
        raise ValueError(
            f"review_above is given, but the measure {measure!r} does not use it. Leave it out, "
            "or use 'review_rate' or 'review_gap'."
        )
    return CoverageScorer(measure, read_review_above(review_above))


class CoverageScorer(BaseEstimator):
    """An estimator in name only: that is how scikit-learn lets an object request metadata."""

    __metadata_request__score: ClassVar = {"estimator": UNUSED, "Z": True, "groups": True}

    review_above: float | None = None  # This default serves scorers that a release saved.

    def __init__(self, measure: str, review_above: float | None = None) -> None:
        self.measure = measure
        self.review_above = review_above

    def score(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        Z: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> float:
        needs_z = self.measure in _OF_GROUPS
        if needs_z and Z is None:
            raise ValueError(
                f"{self!r} was given no Z. Call sklearn.set_config(enable_metadata_routing=True), "
                "then search.fit(X, y, Z=Z) or cross_validate(..., params={'Z': Z})."
            )
        opened = open_estimator(estimator, "estimator", "scoring")
        method = predicted_method(opened, X, y, "estimator")
        # Of all the measures, only the noise that "imbalance" removes depends on the clusters.
        if groups is None and self.measure == "imbalance":
            groups, are_unknown = remembered_clusters([opened], X)
            if are_unknown:
                warn_of_unknown_clusters("some of their noise is scored as imbalance")
        Z = Z if needs_z else None
        table = table_with_names(opened, X, Z, groups)
        arguments = read_row_arguments(table, y, Z, groups, sample_weight, bool(method.classes))
        design = arguments.design
        (method,) = with_review([method], self.review_above)
        self._check_sets(method.outcomes[0])
        kept = np.flatnonzero(design.weights)
        outcomes = [outcome.take(kept) for outcome in method.outcomes]
        design = design.take(kept)
        if needs_z:
            columns = arguments.attributes([method.predicted])
            groupings = groupings_of([column.take(kept) for column in columns])
            sign, measure = _OF_GROUPS[self.measure]
            return sign * float(
                np.mean([measure(outcome, groupings, design) for outcome in outcomes])
            )
        values = [
            outcome.size if self.measure == "size" else outcome.extras[self.measure]
            for outcome in outcomes
        ]
        return -float(np.mean([mean(of_level, design) for of_level in values]))

    __call__ = score

    def __repr__(self) -> str:
        if self.review_above is None:
            return f"coverage_scorer({self.measure!r})"
        return f"coverage_scorer({self.measure!r}, review_above={self.review_above!r})"

    def _check_sets(self, outcome: Outcome) -> None:
        if self.measure == "interval_score" and outcome.kind not in (INTERVALS, LIMITS):
            raise ValueError(
                f"measure is 'interval_score', but the estimator gives {outcome.kind.name}. Use "
                "'size', 'imbalance' or 'worst_group'."
            )
        if self.measure in _OF_REVIEW and REVIEW_RATE not in outcome.extras:
            raise ValueError(
                f"measure is {self.measure!r}, but the estimator gives {outcome.kind.name}. Give "
                f"coverage_scorer the {outcome.kind.size_word} above which one needs review, as "
                "review_above."
            )

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search asks this of each scorer in a dict when it is given weights.
        return True
