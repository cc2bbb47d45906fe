"""Train one network for theta: by likelihood, then on the minimax objective.

Shapes and the objective give their gradients in theta as arrays, and PyTorch carries those back
through the network. So both are written once, for the linear classes and for networks alike.
"""

import contextlib
import copy
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._data.arguments import require
from ..._data.torch_modes import usual_modes
from ..._regression.folds import Folds
from ..._regression.losses import sigmoid, upper_spread
from ..._shapes.shape import Shape
from ..._typing import Array
from .pilot import Objective

_CHECK_EVERY = 10  # steps between validations
_PATIENCE = 12  # validations without a gain
_MOST_VALIDATION_ROWS = 4096  # more only cost time
# Shares of the learning rate for the minimax objective, whose gradient is noisy.
_MINIMAX_RATE = 0.3  # from a constant
_POLISHING_RATE = 0.01  # from a likelihood fit, which it should only polish
_FIRST_LAYER_GAIN = 5  # PyTorch's default leaves that layer almost linear on standardised inputs
# PyTorch's generator is global, and a user's module may draw from it at any step.
_GENERATOR_LOCK = threading.RLock()


@contextlib.contextmanager
def seeded(name: Any, seed: int) -> Iterator[None]:
    """Make PyTorch ready to train on the device of this name, and put it back afterwards."""
    torch = load_torch()
    try:
        device = torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise ValueError(f"device={name!r} cannot be used ({error}). Try 'cpu'.") from error
    accelerators = [device] if device.type == "cuda" else []
    with (
        _GENERATOR_LOCK,
        usual_modes(torch, gradients=True, device_type=device.type),
        torch.random.fork_rng(devices=accelerators),
    ):
        torch.default_generator.manual_seed(seed)
        for accelerator in accelerators:
            torch.cuda.default_generators[accelerator.index].manual_seed(seed)
        yield


class Trainer:
    """A network with the settings `net`, which trains on all folds but one and stops on that.

    It gives the change of theta from each row's `start` (n, P).
    """

    def __init__(
        self,
        net: Any,
        matrix: Array,
        shape: Shape,
        y: Array,
        start: Array,
        folds: Folds,
        fold: int,
        rng: Any,
    ) -> None:
        self.net = net
        self.shape = shape
        self.y = y
        self.start = start
        self.rng = rng
        torch = load_torch()
        self.inputs = torch.tensor(matrix, dtype=torch.float32, device=net.device)
        self.module = _build(net, self.inputs, max(start.shape[1] - 1, 1))
        self.training = folds.training_rows(fold)
        self.validation = np.arange(len(y))[folds.slices[fold]][:_MOST_VALIDATION_ROWS]

    def fit_likelihood(self, level: float) -> None:
        shape = self.shape
        y = self.y
        margins = self._margins()
        loss = shape.hinge(margins, level)
        width = loss.width * upper_spread(margins)

        def gradient(rows: Array, theta: Array) -> Array:
            miss = sigmoid(shape.margin(theta, y[rows]), width)[:, None]
            hinge = miss / loss.alpha * shape.gradient(theta, y[rows])
            return (hinge + shape.log_radius_gradient(theta, self.rng)) / len(rows)

        def deviance(theta: Array) -> float:
            hinge = width * np.logaddexp(0, shape.margin(theta, y[self.validation]) / width)
            return float(np.mean(hinge / loss.alpha + shape.log_radius(theta).clip(-20, 20)))

        self._descend(1, gradient, deviance, loss.start[0] + width, 1.0, _PATIENCE)

    def fit_minimax(self, smooth: Callable[[Array], Objective], level: float, gently: bool) -> None:
        shape = self.shape
        y = self.y
        margins = self._margins()
        objective = smooth(margins)

        def gradient(rows: Array, theta: Array) -> Array:
            slopes = objective.slopes(rows, shape.margin(theta, y[rows]))
            return slopes[:, None] * shape.gradient(theta, y[rows])

        def loss(theta: Array) -> float:
            margins = shape.margin(theta, y[self.validation])
            return objective.error(self.validation, margins - np.quantile(margins, level))

        rate = _POLISHING_RATE if gently else _MINIMAX_RATE
        patience = _PATIENCE // 3 if gently else _PATIENCE
        self._descend(2, gradient, loss, np.quantile(margins, level), rate, patience)

    def _batch(self) -> Array:
        if len(self.training) <= self.net.batch_size:
            return self.training
        return self.rng.choice(self.training, self.net.batch_size, replace=False)

    def _evaluate(self, rows: Array, shift: float = 0.0) -> tuple[Any, Array]:
        output = self.module(self.inputs[rows]).reshape(len(rows), -1)
        change = output.detach().cpu().double().numpy()
        if not np.isfinite(change).all():
            raise ValueError("The network's output became NaN or infinite. Lower learning_rate.")
        theta = as_theta(self.start[rows], change)
        theta[:, 0] += shift
        return output, theta

    def _margins(self) -> Array:
        self.module.eval()
        rows = self.training[:_MOST_VALIDATION_ROWS]
        return self.shape.margin(self._evaluate(rows)[1], self.y[rows])

    def _descend(
        self,
        n_batches: int,
        gradient: Callable[[Array, Array], Array],
        loss: Callable[[Array], float],
        shift: float,
        rate: float,
        patience: int,
    ) -> None:
        """Run Adam, and leave the network as it was when it did best on its own fold."""
        torch = load_torch()
        module = self.module
        optimiser = torch.optim.AdamW(module.parameters(), rate * self.net.learning_rate)
        best = np.inf
        best_step = 0
        state = None
        for step in range(self.net.max_steps + 1):
            if step % _CHECK_EVERY == 0 or step == self.net.max_steps:
                module.eval()
                value = loss(self._evaluate(self.validation, shift)[1])
                if value < best or state is None:
                    best = value
                    best_step = step
                    state = copy.deepcopy(module.state_dict())
                if step - best_step >= patience * _CHECK_EVERY or step == self.net.max_steps:
                    break
                module.train()
            rows = np.concatenate([self._batch() for _ in range(n_batches)])
            output, theta = self._evaluate(rows, shift)
            optimiser.zero_grad()
            slopes = gradient(rows, theta)[:, -output.shape[1] :]
            output.backward(torch.tensor(slopes, dtype=output.dtype, device=output.device))
            torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0)
            optimiser.step()
        module.load_state_dict(state)


def load_torch() -> Any:
    return require("torch", "torch", "A neural shape model")


def as_theta(start: Array, change: Array) -> Array:
    theta = np.broadcast_to(start, (len(change), start.shape[-1])).copy()
    theta[:, -change.shape[1] :] += change.clip(-20, 20)
    return theta


def _build(net: Any, inputs: Any, n_outputs: int) -> Any:
    nn = load_torch().nn
    n_inputs = inputs.shape[1]
    if net.module is None:
        layers = []
        for sizes in itertools.pairwise([n_inputs, *net.hidden_layer_sizes, n_outputs]):
            layers += [nn.Linear(*sizes, dtype=inputs.dtype), nn.SiLU()]
        module = nn.Sequential(*layers[:-1])
        module[0].weight.data *= _FIRST_LAYER_GAIN
        module[0].bias.data *= _FIRST_LAYER_GAIN
        # Training starts from the sets that it is to improve.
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
