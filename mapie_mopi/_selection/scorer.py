"""A scikit-learn scorer that judges the sets, not the point predictions."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED

from .._audit.reading.attributes import read_z
from .._audit.reading.estimators import predicted_method
from .._audit.statistics.sampling import read_design
from .._data.arguments import check_choice
from .._data.containers import check_aligned
from .._mapie.opening import open_estimator
from .._sets.kinds import INTERVALS
from .measures import groupings_of, imbalance, mean, worst_coverage
from .metadata import as_in_fit

MEASURES = ("interval_score", "size", "imbalance", "worst_group")


def coverage_scorer(measure: str) -> "CoverageScorer":
    """Return a scorer of prediction sets, for `cross_validate` and searches. Greater is better.

    Z reaches it by metadata routing: call `sklearn.set_config(enable_metadata_routing=True)`, and
    pass Z where the estimator gets it. So does `groups`; for survey weights, also call
    `.set_score_request(sample_weight=True)` on the scorer. Several levels are averaged.

    Parameters
    ----------
    measure : {"interval_score", "size", "imbalance", "worst_group"}
        - "interval_score": minus the mean width plus 2 / alpha times the distance of each miss.
          It rewards intervals that are both narrow and even, and needs no Z.
        - "size": minus the mean width, number of labels or volume. It needs no Z.
        - "imbalance": minus the root mean square distance of the groups' coverage from that of
          all rows, with sampling noise removed. It is blind to size.
        - "worst_group": the lowest coverage of a group. It rises with size.

        Each column of Z is grouped or binned alone, as in the audit's `by_column`.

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
    return CoverageScorer(measure)


class CoverageScorer(BaseEstimator):
    """An estimator in name only: that is how scikit-learn lets an object request metadata."""

    __metadata_request__score: ClassVar = {"estimator": UNUSED, "Z": True, "groups": True}

    def __init__(self, measure: str) -> None:
        self.measure = measure

    def score(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        Z: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> float:
        needs_z = self.measure in ("imbalance", "worst_group")
        if needs_z and Z is None:
            raise ValueError(
                f"{self!r} was given no Z. Call sklearn.set_config(enable_metadata_routing=True), "
                "then search.fit(X, y, Z=Z) or cross_validate(..., params={'Z': Z})."
            )
        Z, groups = as_in_fit(Z, groups, X)
        others = {"sample_weight": sample_weight, "groups": groups}
        design = read_design(check_aligned(X=X, **others), sample_weight, groups)
        method = predicted_method(
            open_estimator(estimator, "estimator", "scoring"), X, y, "estimator"
        )
        kept = np.flatnonzero(design.weights)
        outcomes = [outcome.take(kept) for outcome in method.outcomes]
        design = design.take(kept)
        if needs_z:
            columns = read_z(Z, X, y, [method.predicted], others)
            groupings = groupings_of([column.take(kept) for column in columns])
            sign, measure = (-1, imbalance) if self.measure == "imbalance" else (1, worst_coverage)
            return sign * float(
                np.mean([measure(outcome, groupings, design) for outcome in outcomes])
            )
        if self.measure == "size":
            return -float(np.mean([mean(outcome.size, design) for outcome in outcomes]))
        if outcomes[0].kind is not INTERVALS:
            raise ValueError(
                f"measure is 'interval_score', but the estimator gives {outcomes[0].kind.name}. "
                "Use 'size', 'imbalance' or 'worst_group'."
            )
        return -float(
            np.mean([mean(outcome.extras["interval_score"], design) for outcome in outcomes])
        )

    __call__ = score

    def __repr__(self) -> str:
        return f"coverage_scorer({self.measure!r})"

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search asks this of each scorer in a dict when it is given weights.
        return True
