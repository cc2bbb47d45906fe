"""A network as the pilot: its settings, and one copy of it for each fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import expit

from ..._data.arguments import check_integer, check_number
from ..._data.torch_modes import usual_modes
from ..._features.encoder import Features
from ..._persistence import record
from ..._regression.regressor import Regression, Regressor
from ..._shapes.shape import Shape
from ..._typing import Array
from .additive.learner import AdditiveLearner
from .network_training import Trainer, as_theta, load_torch, seeded
from .pilot import Model, Objective, Pilot


class NeuralNet(AdditiveLearner):
    """A PyTorch network as the `shape_model`. Needs the `torch` extra.

    It learns what the additive pilot leaves, or with `pilot=False` all of the shape.
    One copy is trained per fold, first by likelihood and then on the minimax objective, each
    stopped early on its own fold. Their mean is used. Global random state is left untouched.

    Parameters
    ----------
    module : torch.nn.Module or callable, default=None
        Your own network, from the encoded features to one number for a threshold, or to the
        parameters of the set. Since both widths depend on the data, you may pass a function
        `(n_inputs, n_outputs) -> Module`. It is copied, never changed. None builds a perceptron.
    columns : names, positions or callable, default=None
        The part of the input to read. A callable maps the input to one or more columns.
    hidden_layer_sizes : sequence of int, default=(64, 64)
        Widths of the perceptron's hidden layers.
    learning_rate : float, default=0.01
        Adam's step size.
    max_steps : int, default=1000
        Most gradient steps in each phase of training.
    batch_size : int, default=512
        Rows in each step. The minimax objective is a square, so each of its steps multiplies
        the estimates from two independent batches, which keeps the gradient unbiased.
    device : str or torch.device, default="cpu"
        Where to train. The fitted network predicts on the CPU.
    """

    def __init__(
        self,
        module: Any = None,
        columns: Any = None,
        hidden_layer_sizes: Sequence[int] = (64, 64),
        learning_rate: float = 0.01,
        max_steps: int = 1000,
        batch_size: int = 512,
        device: Any = "cpu",
    ) -> None:
        self.module = module
        self.columns = columns
        self.hidden_layer_sizes = hidden_layer_sizes
        self.learning_rate = learning_rate
        self.max_steps = max_steps
        self.batch_size = batch_size
        self.device = device

    def _check(self) -> None:
        super()._check()
        sizes = self.hidden_layer_sizes
        if not isinstance(sizes, Sequence) or not all(
            isinstance(size, Integral) and size > 0 for size in sizes
        ):
            raise ValueError(
                f"hidden_layer_sizes must be positive integers such as (64, 64), not {sizes!r}."
            )
        if self.module is not None and not callable(self.module):
            raise ValueError(
                "module must be a torch.nn.Module or a function (n_inputs, n_outputs) -> Module, "
                f"not {self.module!r}."
            )
        check_number(self.learning_rate, "learning_rate")
        check_integer(self.max_steps, "max_steps")
        check_integer(self.batch_size, "batch_size")
        load_torch()

    def _pilot(self, regressor: Regressor, by_likelihood: bool, seed: int) -> Pilot:
        usual = super()._pilot(regressor, by_likelihood, seed)
        has_inputs = len(regressor.basis.columns) > 0
        return _NetworkPilot(regressor, self, usual, by_likelihood, seed) if has_inputs else usual


@dataclass(frozen=True)
class _NetworkPilot(Pilot):
    net: NeuralNet
    usual: Pilot
    by_likelihood: bool
    seed: int

    def fit(
        self, shape: Shape, y: Array, level: float, objective: Callable[[Array], Objective]
    ) -> tuple[Model, Array]:
        features = self.regressor.basis.features
        folds = self.regressor.folds
        members = []
        first, starts = self.usual.fit(shape, y, level, objective)
        for fold, start in enumerate(starts[:-1]):
            with seeded(self.net.device, self.seed + fold):
                rng = np.random.default_rng([self.seed, fold])
                trainer = Trainer(self.net, features.matrix, shape, y, start, folds, fold, rng)
                if self.by_likelihood:
                    trainer.fit_likelihood(level)
                trainer.fit_minimax(objective, level, gently=self.by_likelihood)
                members.append(_export(trainer.module, built_in=self.net.module is None))
        ensemble = Ensemble(members, shape.start(y), first)
        fits = [as_theta(start, member(features.matrix)) for start, member in zip(starts, members)]
        return ensemble, np.array([*fits, ensemble.predict(features)])

    def correct(self, shape: Shape, y: Array, theta: Array, level: float) -> Regression:
        return self.usual.correct(shape, y, theta, level)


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
        torch = load_torch()
        with usual_modes(torch, gradients=False):
            return self.module(torch.tensor(values)).reshape(len(values), -1).numpy()


@record("ensemble")
class Ensemble:
    """The mean of the folds' networks, which give the last parameters of theta as changes."""

    members: list[Callable[[Array], Array]]
    start: Array
    first: Model | None = None  # the fit that they change, if not the constant `start`

    def predict(self, features: Features) -> Array:
        change = np.mean([member(features.matrix) for member in self.members], axis=0)
        return as_theta(self.start if self.first is None else self.first.predict(features), change)


def _export(module: Any, built_in: bool) -> Callable[[Array], Array]:
    # In double precision, so that a row's set does not depend on the size of its batch.
    module = module.cpu().double().eval().requires_grad_(False)
    module.zero_grad()
    if not built_in:
        return UserModule(module)
    return Perceptron([(layer.weight.numpy(), layer.bias.numpy()) for layer in module[::2]])
