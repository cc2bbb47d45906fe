"""Find the conformal estimator in whatever the user passes, and ask it for its sets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from .._sets.infinite import InfiniteSetsError
from .._sets.kinds import SetKind, kind_of
from .._typing import Array
from .._warnings import warn
from .stock import gives_sets, with_our_attributes

_ALLOW_INFINITE = "allow_infinite_bounds"


@dataclass(frozen=True)
class Opened:
    """A fitted estimator, ours or MAPIE's, taken out of any pipeline or search.

    `final` is the user's object, and `estimator` is the same with the attributes that ours have.
    `steps` lead from X to its input, and `options` go to each prediction. If it
    `shows_infinite` sets, those that prediction refuses are given with a warning.
    """

    final: Any
    estimator: Any
    kind: SetKind
    steps: list[Any]
    options: Mapping[str, Any]
    shows_infinite: bool = False

    @property
    def levels(self) -> Array:
        return self.estimator.confidence_level_

    def transform(self, X: Any) -> Any:
        """Return X as the conformal estimator gets it."""
        for step in self.steps:
            X = step.transform(X)
        return X

    def predict(self, X: Any) -> tuple[Array, Any]:
        """Return the point predictions, and the sets in the form that `kind` takes."""
        X = self.transform(X)
        try:
            return self.kind.predict(self.estimator, X, self.options)
        except InfiniteSetsError as error:
            if not self.shows_infinite:
                raise
            warn(f"Some sets are infinite, and count as covered. Prediction refuses them: {error}")
        return self.kind.predict(self.estimator, X, {**self.options, _ALLOW_INFINITE: True})

    def showing_infinite(self) -> "Opened":
        """Return the estimator that shows infinite sets, unless its options decide on them."""
        return replace(self, shows_infinite=_ALLOW_INFINITE not in self.options)

    def sizes(self, X: Any) -> Array:
        """Return the size of each row's set, of shape (n_samples, n_levels)."""
        return self.kind.size(self.predict(X)[1])


def open_estimator(
    estimator: Any, name: str, caller: str, options: Mapping[str, Any] | None = None
) -> Opened:
    """Open the argument `name` of the public function `caller`. Both are for messages."""
    final, steps = _unwrapped(estimator, name)
    if callable(getattr(final, "_fitted", None)):
        final._fitted(caller)  # Ours say what to call first.
    options = options or {}
    return Opened(final, with_our_attributes(final, name, options), kind_of(final), steps, options)


def _unwrapped(estimator: Any, name: str) -> tuple[Any, list[Any]]:
    if isinstance(estimator, Pipeline):
        final, later_steps = _unwrapped(estimator[-1], name)
        # A step that only resamples the training rows has no part in prediction.
        steps = [step for _, step in estimator.steps[:-1] if hasattr(step, "transform")]
        return final, steps + later_steps
    if hasattr(estimator, "best_estimator_"):
        return _unwrapped(estimator.best_estimator_, name)
    if gives_sets(estimator):
        return estimator, []
    if hasattr(estimator, "refit"):
        raise NotFittedError(f"{name} is a search with no best estimator. Fit it, with refit on.")
    raise TypeError(
        f"{name} is {type(estimator).__name__}, which has neither predict_interval nor "
        "predict_set. Pass a fitted conformal estimator, or give its sets to audit_coverage."
    )
