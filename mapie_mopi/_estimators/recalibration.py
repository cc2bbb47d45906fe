"""`recalibrate`, which all the estimators share."""

from dataclasses import replace
from typing import Any, Self

from .._data.conditioning import can_name
from .._data.containers import is_dask
from .._data.dask_inputs import stand_in
from .._data.rows import Given, Rows
from .._predictors.predictor import Predictor
from .._predictors.request import refuse_z
from .._warnings import warn
from .methods import Fitted
from .partitions import Partitions, refuse_per_row


class Recalibrating(Fitted):
    def recalibrate(
        self,
        X: Any,
        y: Any,
        Z: Any = None,
        groups: Any = None,
        *,
        predict_params: dict[str, Any] | None = None,
        population_weight: Any = None,
    ) -> Self:
        """Keep the model and the learned shape, and fix the level on these rows alone.

        The promise is then for new rows like these, and "cross" and None become "marginal". If
        this fails, as it does where every set would be infinite, the estimator stays as it was.
        It warns if the shape no longer covers these rows evenly, and enlarges the sets of a group
        that falls short and shows in X.

        Parameters
        ----------
        X : whatever the model takes, with n rows
            Rows that neither the model nor the shape has learned from. A Dask collection stays on
            its workers; y, Z and groups must then have its partitions.
        y : array-like of shape (n,), or (n, d) for a vector score
        Z : array-like or data frame of n rows, or column names of X, default=None
            The groups to check. It is needed only under `guarantee="group"`, for groups that
            neither X nor y shows. Names that were given before are remembered.
        groups : array-like or data frame of n rows, or column names of X, default=None
            The person or site of each row. Needed if it was given before, unless by name.
        predict_params : dict, default=None
            Passed to the model, now and in later predictions, over those given before. One with a
            value for each row, such as an offset, must then be passed to each prediction.
        population_weight : array-like of shape (n,), function of X or number, default=None
            How many of the population served each of these rows stands for. It is not remembered,
            since these rows may have been drawn in another way; 1 says that they are a fair draw.

        Returns
        -------
        self
        """
        old = self._fitted("recalibrate")
        before = self._given
        if self._is_plain:
            refuse_z(Z)
        if groups is None and before.has_groups and before.groups is None:
            raise ValueError(
                "groups= was given before, so the promise is for a row of a new person or site. "
                "Pass groups= for these rows too; if each stands alone, groups=numpy.arange(n)."
            )
        if is_dask(X):
            refuse_per_row(predict_params)
        predictor = old.with_model(old.model.for_recalibration(X, predict_params))
        if Z is None and before.z is not None:
            # Outside "group" Z is only checked, so rows that lack its columns still serve.
            is_needed = predictor.calibration.per_group
            if is_needed or can_name(before.z, stand_in(X), predictor.has_classes):
                Z = before.z
        if groups is None:
            groups = before.groups
        if population_weight is None and self._promise.is_weighted:
            warn(
                "population_weight was given before, but not for these rows, so the promise is now "
                "for rows like them. Pass their weights, or population_weight=1 if they are a fair "
                "draw of the population served."
            )

        if is_dask(X):
            new = Partitions(X, y, Z, groups, population_weight).renewed(predictor)
        else:
            rows = predictor.read_rows(X, y, Z, groups).weighted(population_weight)
            new = _renewed(predictor, rows, self._is_plain)
        given = Given.of(X, Z, groups)
        # One assignment changes all that predictions read, so other threads see no mixture.
        self._predictor = new.with_model(predictor.model.to_keep())
        self._given = replace(given, z=before.z) if given.z is None else given
        return self


def _renewed(predictor: Predictor, rows: Rows, is_plain: bool) -> Predictor:
    if is_plain:
        arranged = replace(rows, X=predictor.model.arrange(rows.X))
        if (new := predictor.as_mapie(arranged)) is not None:
            return new
    return predictor.renewed(predictor.score_rows(rows), rows.clusters)
