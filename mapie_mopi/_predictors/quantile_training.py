"""Train the models of the lower quantile, the upper one and the median."""

from decimal import Decimal
from typing import Any

from sklearn.base import clone

from .._mapie.mapie_bounds import mapie_knows_quantile_of, train_quantiles
from .._typing import Array
from .._warnings import warn
from .model import check_estimator, train
from .multi_quantile import MultiQuantileModel, final_step, set_to_quantiles
from .quantile_models import QuantileModels


def quantiles_for(level: float) -> list[float]:
    """Return the lower quantile, the upper one and the median, free of rounding error."""
    tail = (1 - Decimal(str(level))) / 2
    return [float(tail), float(1 - tail), 0.5]


def train_quantile_models(
    estimator: Any, level: float, parameter: str | None, X: Any, y: Any, params: dict[str, Any]
) -> QuantileModels | MultiQuantileModel:
    """Train one model for all three if it can be, and otherwise one for each.

    `parameter` names the model's quantile, where neither MAPIE nor this package knows it.
    """
    if estimator is None or (parameter is None and mapie_knows_quantile_of(estimator)):
        return QuantileModels(train_quantiles(estimator, level, X, y, params))
    check_estimator(estimator, prefit=False)
    quantiles = quantiles_for(level)
    if (joint := set_to_quantiles(estimator, quantiles)) is not None:
        return MultiQuantileModel.of(train(joint, X, y, params), quantiles)
    if parameter is None:
        raise ValueError(
            f"The base model is not supported as it is: {type(final_step(estimator)).__name__} has "
            "no quantile loss that is known here. Give it one, and name the parameter that sets "
            "its quantile, as in quantile_parameter='alpha'. XGBoost needs only "
            "objective='reg:quantileerror', and CatBoost loss_function='Quantile'."
        )
    models = [_set_to_quantile(estimator, parameter, quantile) for quantile in quantiles]
    return QuantileModels([train(model, X, y, params) for model in models])


def _set_to_quantile(estimator: Any, parameter: str, quantile: float) -> Any:
    """Return an untrained copy. The parameter may be that of a pipeline's last step."""
    copy = clone(estimator, safe=False)
    model = copy if "__" in parameter else final_step(copy)
    try:
        if isinstance(value := model.get_params().get(parameter), str):
            raise ValueError(f"It holds the text {value!r}, not a number.")
        model.set_params(**{parameter: quantile})
    except (AttributeError, ValueError) as error:
        raise ValueError(
            f"quantile_parameter={parameter!r} cannot set the quantile of {type(model).__name__}. "
            f"{error} Name a parameter that set_params takes, and give the model a quantile loss."
        ) from error
    return copy


def warn_if_alike(predictions: Array, parameter: str) -> None:
    """Some libraries take a parameter of any name, and ignore it."""
    if (predictions[:, 0] == predictions[:, 1]).all():
        warn(
            f"quantile_parameter={parameter!r} had no effect: the models of the lower and the "
            "upper quantile predict the same. Check its spelling, and that the model has a "
            "quantile loss."
        )
