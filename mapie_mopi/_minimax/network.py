"""Train networks for theta: by likelihood, then on the minimax objective.

Shapes and the objective give their gradients in theta as arrays, and PyTorch carries those back
through the network. So both are written once, for the linear classes and for networks alike.
"""

import copy
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from .._function_classes.classes import NeuralNet
from .._inputs.encoder import Features
from .._inputs.settings import require
from .._persistence import record
from .._shapes.base import Shape
from .._typing import Array
from .folds import Folds
from .losses import upper_spread
from .objective import Surrogate, Weights
from .pilot import Pilot

_CHECK_EVERY, _PATIENCE = 10, 12
_MOST_VALIDATION_ROWS = 4096
# The likelihood is a smooth hinge on the margin plus the log radius, as in the linear pilot.
_HINGE_RATE, _HINGE_WIDTH = 0.1, 0.4


@record("perceptron")
class Perceptron:
    """The built-in network as arrays, so that it is saved and run without PyTorch."""

    layers: list[tuple[Array, Array]]

    def __call__(self, values: Array) -> Array:
        for weight, bias in self.layers[:-1]:
            values = values @ weight.T + bias
            values *= expit(values)
        return values @ self.layers[-1][0].T + self.layers[-1][1]


@record("user_module")
class UserModule:
    module: Any

    def __call__(self, values: Array) -> Array:
        torch = _torch()
        with torch.no_grad():
            return self.module(torch.tensor(values)).reshape(len(values), -1).numpy()


@record("ensemble")
class Ensemble:
    """The mean of the folds' networks, which give the last parameters of theta as changes."""

    members: list[Callable[[Array], Array]]
    start: Array

    def predict(self, features: Features) -> Array:
        change = np.mean([member(features.matrix) for member in self.members], axis=0)
        return _theta(self.start, change)


def fit_network(
    net: NeuralNet,
    shape: Shape,
    y: Array,
    features: Features,
    folds: Folds,
    weights: Weights,
    level: float,
    smooth: Callable[[Array], tuple[Surrogate, float]],
    by_likelihood: bool,
    seed: int,
) -> Pilot:
    torch = _torch()
    start = shape.start(y)
    n_outputs = max(len(start) - 1, 1)
    members, versions = [], []
    try:
        device = torch.device(net.device)
        inputs = torch.tensor(features.matrix, dtype=torch.float32, device=device)
    except (RuntimeError, AssertionError, TypeError) as error:
        raise ValueError(f"device={net.device!r} cannot be used ({error}). Try 'cpu'.") from error
    accelerators = [device] if device.type == "cuda" else []
    for fold, validation in enumerate(folds.slices):
        with torch.random.fork_rng(devices=accelerators), torch.enable_grad():
            torch.default_generator.manual_seed(seed + fold)
            for accelerator in accelerators:
                with torch.cuda.device(accelerator):
                    torch.cuda.manual_seed(seed + fold)
            module = _build(net, inputs, n_outputs)
            rows = np.arange(len(y))[validation][:_MOST_VALIDATION_ROWS]
            rng = np.random.default_rng([seed, fold])
            trainer = _Trainer(
                net, module, inputs, shape, y, start, folds.training_rows(fold), rows, rng
            )
            if by_likelihood:
                trainer.fit_likelihood()
            trainer.fit_minimax(weights, level, smooth, gently=by_likelihood)
        members.append(_export(module, built_in=net.module is None))
        versions.append(_theta(start, members[-1](features.matrix)))
    ensemble = Ensemble(members, start)
    return Pilot(ensemble, np.array([*versions, ensemble.predict(features)]))


def unbiased_slopes(
    weights: tuple[Array, Array], misses: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Return the slope of the objective in each row's miss, from two independent batches.

    The objective is the square of a mean. Squaring one batch's mean would add its variance,
    whereas the product of two batches' means has the right expectation.
    """
    first, second = (miss @ rows / len(miss) for rows, miss in zip(weights, misses))
    return weights[0] @ second / (4 * len(misses[0])), weights[1] @ first / (4 * len(misses[1]))


class _Trainer:
    def __init__(
        self,
        net: NeuralNet,
        module: Any,
        inputs: Any,
        shape: Shape,
        y: Array,
        start: Array,
        training: Array,
        validation: Array,
        rng: np.random.Generator,
    ) -> None:
        self.net, self.module, self.inputs, self.shape, self.y = net, module, inputs, shape, y
        self.start, self.training, self.validation, self.rng = start, training, validation, rng

    def fit_likelihood(self) -> None:
        shape, y = self.shape, self.y
        margins = self._margins(self.training[:_MOST_VALIDATION_ROWS])
        width = _HINGE_WIDTH * upper_spread(margins)
        shift = np.quantile(margins, 1 - _HINGE_RATE) + width

        def gradient(rows: Array, theta: Array) -> Array:
            miss = expit(shape.margin(theta, y[rows]) / width)[:, None]
            hinge = miss / _HINGE_RATE * shape.gradient(theta, y[rows])
            return (hinge + shape.log_radius_gradient(theta, self.rng)) / len(rows)

        def loss(theta: Array) -> float:
            hinge = width * np.logaddexp(0, shape.margin(theta, y[self.validation]) / width)
            return float(np.mean(hinge / _HINGE_RATE + shape.log_radius(theta).clip(-20, 20)))

        self._descend(self._batch, gradient, loss, shift, self.net.learning_rate)

    def fit_minimax(
        self,
        weights: Weights,
        level: float,
        smooth: Callable[[Array], tuple[Surrogate, float]],
        gently: bool,
    ) -> None:
        shape, y = self.shape, self.y
        margins = self._margins(self.training[:_MOST_VALIDATION_ROWS])
        surrogate, alpha = smooth(margins)

        def gradient(rows: Array, theta: Array) -> Array:
            margins = shape.margin(theta, y[rows])
            half, excess = len(rows) // 2, surrogate(margins) - alpha
            batches = weights.matrix[rows[:half]], weights.matrix[rows[half:]]
            slopes = np.concatenate(unbiased_slopes(batches, (excess[:half], excess[half:])))
            return (slopes * surrogate.slope(margins))[:, None] * shape.gradient(theta, y[rows])

        def loss(theta: Array) -> float:
            margins = shape.margin(theta, y[self.validation])
            miss = np.zeros(len(y))
            miss[self.validation] = surrogate(margins - np.quantile(margins, level))
            return weights.squared_error(miss, self.validation)

        self._descend(
            lambda: np.concatenate([self._batch(), self._batch()]),
            gradient,
            loss,
            np.quantile(margins, level),
            self.net.learning_rate * (0.01 if gently else 0.3),
            patience=_PATIENCE // 3 if gently else _PATIENCE,
        )

    def _batch(self) -> Array:
        if len(self.training) <= self.net.batch_size:
            return self.training
        return self.rng.choice(self.training, self.net.batch_size, replace=False)

    def _evaluate(self, rows: Array, shift: float = 0.0) -> tuple[Any, Array]:
        output = self.module(self.inputs[rows]).reshape(len(rows), -1)
        change = output.detach().cpu().double().numpy()
        if not np.isfinite(change).all():
            raise ValueError("The network's output became NaN or infinite. Lower learning_rate.")
        theta = _theta(self.start, change)
        theta[:, 0] += shift
        return output, theta

    def _margins(self, rows: Array) -> Array:
        self.module.eval()
        return self.shape.margin(self._evaluate(rows)[1], self.y[rows])

    def _descend(
        self,
        draw: Callable[[], Array],
        gradient: Callable[[Array, Array], Array],
        loss: Callable[[Array], float],
        shift: float,
        rate: float,
        patience: int = _PATIENCE,
    ) -> None:
        """Run Adam, and leave the network as it was when it did best on the held-out rows."""
        torch, module = _torch(), self.module
        optimiser = torch.optim.AdamW(module.parameters(), lr=rate, weight_decay=0.01)
        best, best_step, state = np.inf, 0, None
        for step in range(self.net.max_steps + 1):
            if step % _CHECK_EVERY == 0 or step == self.net.max_steps:
                module.eval()
                value = loss(self._evaluate(self.validation, shift)[1])
                if value < best or state is None:
                    best, best_step, state = value, step, copy.deepcopy(module.state_dict())
                if step - best_step >= patience * _CHECK_EVERY or step == self.net.max_steps:
                    break
                module.train()
            rows = draw()
            output, theta = self._evaluate(rows, shift)
            optimiser.zero_grad()
            slopes = gradient(rows, theta)[:, -output.shape[1] :]
            output.backward(torch.tensor(slopes, dtype=output.dtype, device=output.device))
            torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0)
            optimiser.step()
        module.load_state_dict(state)


def _torch() -> Any:
    return require("torch", "torch", "A neural shape model")


def _theta(start: Array, change: Array) -> Array:
    theta = np.tile(start, (len(change), 1))
    theta[:, -change.shape[1] :] += change.clip(-20, 20)
    return theta


def _build(net: NeuralNet, inputs: Any, n_outputs: int) -> Any:
    nn, n_inputs = _torch().nn, inputs.shape[1]
    if net.module is None:
        layers = []
        for sizes in itertools.pairwise([n_inputs, *net.hidden_layer_sizes, n_outputs]):
            layers += [nn.Linear(*sizes), nn.SiLU()]
        module = nn.Sequential(*layers[:-1])
        # PyTorch's default leaves the first layer almost linear on standardised inputs.
        module[0].weight.data *= 5
        module[0].bias.data *= 5
        # Training starts from the best constant set.
        nn.init.zeros_(module[-1].weight)
        nn.init.zeros_(module[-1].bias)
    elif isinstance(net.module, nn.Module):
        module = copy.deepcopy(net.module)
    else:
        module = net.module(n_inputs, n_outputs)
    way_out = (
        f"module must map {n_inputs} input(s) to {n_outputs} output(s). The inputs are the "
        "encoded columns of X and then the model's predictions. Resize it, choose its columns "
        "with columns=, or pass a function (n_inputs, n_outputs) -> Module."
    )
    try:
        module = module.float().to(inputs.device).eval()
        size = module(inputs[:2]).numel()
    except (RuntimeError, AttributeError) as error:
        raise ValueError(f"{way_out} It failed with: {error}") from error
    if size != 2 * n_outputs:
        raise ValueError(f"{way_out} It gave {size // 2}.")
    return module


def _export(module: Any, built_in: bool) -> Callable[[Array], Array]:
    # In double precision, so that a row's set does not depend on the size of its batch.
    module = module.cpu().double().eval().requires_grad_(False)
    module.zero_grad()
    if not built_in:
        return UserModule(module)
    return Perceptron([(layer.weight.numpy(), layer.bias.numpy()) for layer in module[::2]])
