"""One model that predicts several quantiles, as XGBoost, CatBoost and quantile forests can.

None of their libraries is imported. Each is known by how it names its quantiles.
"""

import inspect
import json
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._data.arrays import read_matrix
from .._persistence import record
from .._typing import Array
from .._warnings import warn

_XGBOOST_OBJECTIVE = "reg:quantileerror"
_XGBOOST_PARAMETER = "quantile_alpha"
_CATBOOST_PARAMETERS = "objective", "loss_function"  # the first overrides the second
_CATBOOST_LOSSES = "Quantile", "MultiQuantile"
_SAME_QUANTILE = 1e-6  # XGBoost keeps them in single precision
PREFIT_FORMS = (
    "With prefit=True, estimator must be one model of several quantiles, or a list of 3 different "
    "estimators, trained for the lower quantile, the upper one and the median, in that order."
)


@record("multi_quantile_model")
class MultiQuantileModel:
    """A trained model whose output is arranged as the lower quantile, the upper and the median.

    A forest is asked for those `quantiles` at prediction. Of a model that says which it was trained
    for, these `columns` are taken. Otherwise it must give two or three, in any order.
    """

    model: Any
    quantiles: list[float] | None = None
    columns: list[int] | None = None

    @classmethod
    def of(cls, model: Any, wanted: list[float]) -> "MultiQuantileModel":
        """Find in a trained model the `wanted` lower quantile, upper quantile and median."""
        final = final_step(model)
        if predicts_any_quantile(final):
            return cls(model, quantiles=wanted)
        trained = _trained_quantiles(final)
        if trained is None and hasattr(final, "get_cat_feature_indices"):
            # Its two columns might be a mean and a variance.
            raise ValueError(f"estimator is a CatBoost model with no quantile loss. {PREFIT_FORMS}")
        if trained is None:
            return cls(model)
        if len(trained) < 2:
            raise ValueError(
                f"estimator predicts the quantile {trained[0]:g} alone. {PREFIT_FORMS}"
            )
        return cls(model, columns=_nearest_columns(trained, wanted))

    def predict(self, X: Any, **params: Any) -> Array:
        model = self.model
        if self.quantiles is not None:
            model = getattr(model, "best_estimator_", model)  # A search passes nothing on.
            params = params | {"quantiles": sorted(self.quantiles)}
        output = read_matrix(model.predict(X, **params), "The model's prediction")
        if self.columns is not None:
            output = output[:, self.columns]
        elif output.shape[1] in (2, 3):
            output = np.sort(output, axis=1)
        else:
            raise ValueError(
                f"estimator predicts {output.shape[1]} column(s), and does not say which quantiles "
                f"they are. It must give the two ends, or those and the median. {PREFIT_FORMS}"
            )
        median = output[:, 1] if output.shape[1] == 3 else output.mean(axis=1)
        return np.column_stack([output[:, 0], output[:, -1], median])


def final_step(model: Any) -> Any:
    """Return the model that predicts, inside any pipelines and fitted searches."""
    if isinstance(model, Pipeline):
        return final_step(model[-1])
    return final_step(model.best_estimator_) if hasattr(model, "best_estimator_") else model


def predicts_any_quantile(model: Any) -> bool:
    """Tell whether one training serves every quantile, as a forest's does."""
    try:
        return "quantiles" in inspect.signature(model.predict).parameters
    except (AttributeError, TypeError, ValueError):
        return False


def set_to_quantiles(model: Any, wanted: list[float]) -> Any:
    """Return an untrained copy that learns all these quantiles at once, or None if it cannot."""
    final = final_step(model)
    rising = sorted(wanted)
    settings: dict[str, Any]
    if predicts_any_quantile(final):
        settings = {}
    elif _is_xgboost(final):
        settings = {_XGBOOST_PARAMETER: rising}
    elif loss := _catboost_loss(final):
        options = _catboost_options(final.get_params()[loss])
        options["alpha"] = ",".join(map(str, rising))
        text = ";".join(f"{key}={value}" for key, value in options.items())
        named = [key for key in _CATBOOST_PARAMETERS if key in final.get_params()]
        settings = dict.fromkeys(named, f"MultiQuantile:{text}")
    else:
        return None
    copy = clone(model, safe=False)
    if settings:
        final_step(copy).set_params(**settings)
    return copy


def _trained_quantiles(model: Any) -> Array | None:
    """Return the quantile of each column of the predictions, if the model tells."""
    if _is_xgboost(model):
        # A model that was loaded from a file has them in its booster alone.
        objective = json.loads(model.get_booster().save_config())["learner"]["objective"]
        text = objective["quantile_loss_param"][_XGBOOST_PARAMETER].strip("[]()")
    elif loss := _catboost_loss(model):
        text = _catboost_options(model.get_params()[loss]).get("alpha", "0.5")
    else:
        return None
    return np.array([float(number) for number in text.split(",") if number.strip()])


def _nearest_columns(trained: Array, wanted: list[float]) -> list[int]:
    """Return the columns of the lower quantile, of any median, and of the upper quantile."""
    order = np.argsort(trained)

    def nearest(quantile: float, columns: Array) -> int:
        return int(columns[np.abs(trained[columns] - quantile).argmin()])

    lower = nearest(wanted[0], order[:-1])
    upper = nearest(wanted[1], order[trained[order] > trained[lower]])
    if np.abs(trained[[lower, upper]] - wanted[:2]).max() > _SAME_QUANTILE:
        warn(
            f"The level asks for the quantiles {wanted[0]:g} and {wanted[1]:g}, but the nearest "
            f"that estimator was trained for are {trained[lower]:g} and {trained[upper]:g}. Those "
            "are used. The level holds, but the intervals may fit less well."
        )
    between = order[(trained[lower] < trained[order]) & (trained[order] < trained[upper])]
    return [lower, nearest(wanted[2], between), upper] if len(between) else [lower, upper]


def _parameters(model: Any) -> dict[str, Any]:
    return model.get_params() if hasattr(model, "get_params") else {}


def _is_xgboost(model: Any) -> bool:
    return hasattr(model, "get_booster") and getattr(model, "objective", None) == _XGBOOST_OBJECTIVE


def _catboost_loss(model: Any) -> str | None:
    """Return the parameter that holds a quantile loss in CatBoost's spelling, if one does."""
    parameters = _parameters(model)
    for name in _CATBOOST_PARAMETERS:
        if str(parameters.get(name)).partition(":")[0] in _CATBOOST_LOSSES:
            return name
    return None


def _catboost_options(loss: str) -> dict[str, str]:
    """Read the options of a loss such as "MultiQuantile:alpha=0.1,0.9;delta=0.01"."""
    options = [option.partition("=") for option in loss.partition(":")[2].split(";") if option]
    return {key: value for key, _, value in options}
