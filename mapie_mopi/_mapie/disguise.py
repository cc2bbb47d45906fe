"""The private members through which code written for MAPIE reaches into its estimators."""

from types import SimpleNamespace
from typing import Any


class AsMapie:
    """Mixin that gives a drop-in estimator those members."""

    _estimator: Any
    _calibrator: Any
    _is_plain: bool
    conformity_scores: Any

    @property
    def _is_conformalized(self) -> bool:
        return "_predictor" in vars(self)

    @_is_conformalized.setter
    def _is_conformalized(self, value: bool) -> None:
        # MAPIE's exchangeability tests unset this on a copy, and conformalize it batch by batch
        # only to read its base scores. Those need no calibrator.
        if not value:
            vars(self).pop("_predictor", None)
            self._calibrator = None
            self._is_plain = True

    def _inner(self) -> Any:
        scores = {"conformity_scores_": self.conformity_scores} if self._is_conformalized else {}
        return SimpleNamespace(estimator=self._estimator, **scores)


class AsMapieRegressor(AsMapie):
    _mapie_regressor = property(AsMapie._inner)


class AsMapieClassifier(AsMapie):
    _mapie_classifier = property(AsMapie._inner)


class AsMapieQuantileRegressor(AsMapie):
    estimator_: Any

    @property
    def _mapie_quantile_regressor(self) -> Any:
        return SimpleNamespace(
            estimators_=self.estimator_, conformity_scores=self.conformity_scores
        )
