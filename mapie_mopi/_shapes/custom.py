"""The general class {y : T(h, y) <= 0}, equation (3) of the paper, for a T written in PyTorch."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln, ndtri
from scipy.stats import qmc

from .._data.arguments import require
from .._data.containers import chunks
from .._data.torch_modes import usual_modes
from .._persistence import record
from .._regression.losses import SmoothPinball, quantile_loss
from .._typing import Array
from .shape import RegionShape

# Volumes are integrated over these distances from the prediction, in typical residuals.
_NEAREST = 0.01
_FARTHEST = 100.0
# Points of that integral.
_N_PROBES = 8192  # for reported volumes
_TUNING_PROBES = 512
_GRADIENT_PROBES = 128  # for one step of a network
_TUNING_ROWS = 200  # whose sizes stand for those of all the rows
_EDGE_WIDTH = 0.1  # smooths the edge of the set, so that its volume has a gradient


@record("custom")
class Custom(RegionShape):
    """theta holds the offset, then h. The margin is asinh(T): the same sets, with tame tails."""

    function: Callable[[Any, Any], Any]
    initial: Array
    scale: Array

    def encode(self, response: Array) -> Array:
        return response / self.scale

    def start(self, y: Array) -> Array:
        return np.concatenate([[0.0], self.initial])

    def margin(self, theta: Array, y: Array) -> Array:
        torch = _torch()
        y = np.broadcast_to(y, (*theta.shape[:-1], y.shape[-1])).reshape(-1, y.shape[-1])
        with usual_modes(torch, gradients=False):
            values = self._evaluate(torch.tensor(theta.reshape(len(y), -1)), torch.tensor(y))
        return values.numpy().reshape(theta.shape[:-1])

    def gradient(self, theta: Array, y: Array) -> Array:
        return _differentiate(lambda tensor: self._evaluate(tensor, _torch().tensor(y)), theta)

    def log_volume(self, theta: Array, n_probes: int = _N_PROBES) -> Array:
        """Estimate the log volume by quasi-Monte Carlo; it is infinite if the set runs off."""
        points, weights = (part[:n_probes] for part in _probes(len(self.scale)))
        outermost = np.linalg.norm(points, axis=1) > 0.8 * _FARTHEST
        volume = np.empty(len(theta))
        for rows in chunks(len(theta), 2**18 // n_probes):
            repeated = np.repeat(theta[rows, None], n_probes, axis=1)
            inside = self.margin(repeated, points) <= 0
            volume[rows] = np.where(inside[:, outermost].any(axis=1), np.inf, inside @ weights)
        with np.errstate(divide="ignore"):
            return np.log(volume / n_probes) + np.log(self.scale).sum()

    def log_radius(self, theta: Array) -> Array:
        return self.log_volume(theta, _TUNING_PROBES) / len(self.scale)

    def mean_size(self, theta: Array) -> float:
        return super().mean_size(theta[:: max(len(theta) // _TUNING_ROWS, 1)])

    def hinge(self, margins: Array, level: float) -> SmoothPinball:
        # These margins may be bounded below, so a wide hinge would reward any growth of the set.
        return quantile_loss(margins, 1 - level)

    def log_radius_gradient(self, theta: Array, rng: np.random.Generator) -> Array:
        torch = _torch()
        size = _GRADIENT_PROBES
        first = size * rng.integers(_N_PROBES // size)
        all_points, all_weights = _probes(len(self.scale))

        def smooth_log_radius(tensor: Any) -> Any:
            points = torch.tensor(all_points[first : first + size]).repeat(len(theta), 1)
            weights = torch.tensor(all_weights[first : first + size])
            margins = self._evaluate(tensor.repeat_interleave(size, 0), points)
            inside = torch.nn.functional.logsigmoid(-margins.view(-1, size) / _EDGE_WIDTH)
            return torch.logsumexp(inside + weights.log(), dim=1) / len(self.scale)

        return _differentiate(smooth_log_radius, theta)

    def outlines(self, theta: Array, offset: float, given: Array | None, pair: list[int]) -> list:
        contourpy = require("contourpy", "plot", "Plotting")
        axis = 0.2 * np.sinh(np.linspace(-7, 7, 561))
        y = np.zeros((len(axis), len(axis), len(self.scale)))
        y[..., pair[0]], y[..., pair[1]] = np.meshgrid(axis, axis)
        margins = self.margin(np.broadcast_to(theta, (*y.shape[:2], theta.size)), y)
        lines = contourpy.contour_generator(axis, axis, margins).lines(offset)
        return [line * self.scale[pair] for line in lines]

    def _evaluate(self, theta: Any, y: Any) -> Any:
        values = self.function(theta[:, 1:], y)
        if not _torch().is_tensor(values) or tuple(values.shape) not in ((len(y),), (len(y), 1)):
            raise ValueError(
                f"T must return a tensor with one number per row, of shape ({len(y)},), but it "
                f"returned {getattr(values, 'shape', type(values).__name__)}. Reduce over the "
                "last dimension only."
            )
        if values.isnan().any():
            raise ValueError(
                "T returned NaN. It must be defined for every real h and y: take exp or softplus "
                "of the parameters that have to be positive."
            )
        return values.reshape(-1).double().clamp(-1e100, 1e100).asinh() - theta[:, 0]


def _torch() -> Any:
    return require("torch", "torch", "CustomScore")


def _differentiate(function: Callable[[Any], Any], theta: Array) -> Array:
    torch = _torch()
    with usual_modes(torch, gradients=True):
        tensor = torch.tensor(theta, requires_grad=True)
        # Unlike `backward`, this adds nothing to the gradients of the user's tensors inside T.
        (gradient,) = torch.autograd.grad(function(tensor).sum(), tensor)
    # At a kink, such as a norm at zero, autograd gives NaN where zero is a valid slope.
    return np.nan_to_num(gradient.numpy(), posinf=0, neginf=0)


@functools.cache
def _probes(d: int) -> tuple[Array, Array]:
    """Return points spread evenly in direction and log distance, and their volume weights."""
    uniform = qmc.Sobol(d + 1, scramble=False).random(_N_PROBES) + 0.5 / _N_PROBES
    span = np.log(_FARTHEST / _NEAREST)
    radius = _NEAREST * np.exp(span * uniform[:, 0])
    directions = ndtri(uniform[:, 1:])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    sphere = 2 * np.exp(d / 2 * np.log(np.pi) - gammaln(d / 2))
    return radius[:, None] * directions, sphere * span * radius**d
