"""`recalibrate`, which all the estimators share."""

from dataclasses import replace
from typing import Any, Self

from .._data.clusters import read_clusters
from .._data.conditioning import as_table
from .._data.containers import count_rows, is_dask
from .._persistence import record
from .._predictors.predictor import Predictor
from .._predictors.rows import Batch, Rows, refuse_z
from .methods import Fitted
from .partitions import Partitions, names_in, refuse_per_row


@record("given")
class Given:
    """The names of the columns of X that were given as Z and as `groups=`, and never values."""

    z: Any = None
    groups: Any = None
    has_groups: bool = False


def remembered(X: Any, Z: Any, groups: Any) -> Given:
    return Given(names_in(Z, X), names_in(groups, X), groups is not None)


class Recalibrating(Fitted):
    _given = Given()  # this default serves estimators saved in format 1

    def recalibrate(
        self,
        X: Any,
        y: Any,
        Z: Any = None,
        groups: Any = None,
        *,
        predict_params: dict[str, Any] | None = None,
    ) -> Self:
        """Keep the model and the learned shape, and fix the level on these rows alone.

        The promise is then for new rows like these, and "cross" and None become "marginal". If
        this fails, as it does where every set would be infinite, the estimator stays as it was.

        Parameters
        ----------
        X : whatever the model takes, with n rows
            Rows that neither the model nor the shape has learned from. A Dask collection stays on
            its workers; y, Z and groups must then have its partitions.
        y : array-like of shape (n,), or (n, d) for a vector score
        Z : array-like or data frame of n rows, or column names of X, default=None
            Needed only under `guarantee="group"`, for groups that neither X nor y shows. Names
            that were given before are remembered.
        groups : array-like of shape (n,), or a column name of X, default=None
            The person or site of each row. Needed if it was given before, unless by name.
        predict_params : dict, default=None
            Passed to the model, now and in later predictions, over those given before. One with a
            value for each row, such as an offset, must then be passed to each prediction.

        Returns
        -------
        self
        """
        old, given = self._fitted("recalibrate"), self._given
        if self._is_plain:
            refuse_z(Z)
        if groups is None and given.has_groups and given.groups is None:
            raise ValueError(
                "groups= was given before, so the promise is for a row of a new person or site. "
                "Pass groups= for these rows too; if each stands alone, groups=numpy.arange(n)."
            )
        if is_dask(X):
            refuse_per_row(predict_params)
        predictor = old.with_model(old.model.for_recalibration(X, predict_params))
        now = remembered(X, Z, groups)
        if Z is None and predictor.calibrator is not None and predictor.calibration.per_group:
            now = replace(now, z=given.z)
        if groups is None:
            now = replace(now, groups=given.groups, has_groups=given.has_groups)
        groups = groups if now.groups is None else now.groups
        if is_dask(X):
            new = Partitions(X, y, Z if now.z is None else now.z, groups).renewed(predictor)
        else:
            batch = Batch(X, y, Z if now.z is None else None, now.z)
            new = _renewed(predictor, batch, groups, self._is_plain)
        # One assignment changes all that predictions read, so other threads see no mixture.
        self._predictor = new.with_model(predictor.model.to_keep())
        self._given = replace(now, z=given.z) if now.z is None else now
        return self


def _renewed(predictor: Predictor, batch: Batch, groups: Any, is_plain: bool) -> Predictor:
    count_rows(batch.X, y=batch.y)
    count_rows(batch.X, Z=(Z := as_table(batch.Z, batch.X)))
    clusters = read_clusters(groups, batch.X)
    if is_plain:
        rows = Rows(predictor.model.arrange(batch.X), batch.y, None, clusters)
        if (new := predictor.as_mapie(rows)) is not None:
            return new
    return predictor.renewed(predictor.score_rows(replace(batch, Z=Z)), clusters)
