"""The public function classes: settings only. `basis.py` fits them."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from sklearn.base import BaseEstimator

from .._inputs.settings import check_flag, check_integer, check_number
from .._persistence import Persistent

MOST_LANDMARKS = 2000


class FunctionClass(Persistent, BaseEstimator):
    """Base of the classes that serve as `conditioning` (on Z) or `shape_model` (on X)."""

    columns: Any

    def _check(self) -> None:
        """Refuse invalid settings."""
        if hasattr(self.columns, "transform"):
            raise ValueError(
                "columns takes names, positions or a function, not a transformer. Give the "
                "transformer to the calibrator as features=, or pass its fitted transform method."
            )


class Groups(FunctionClass):
    """Functions that are constant within groups.

    Every distinct value of a column is a group, and so are its missing values. With several
    columns a row belongs to one group per column, so groups overlap.

    Parameters
    ----------
    columns : names, positions or callable, default=None
        The part of the input to read. A callable maps the input to one or more columns.
    intersections : bool, default=False
        Make a group of each combination of values instead, such as "female and over 65".
    """

    def __init__(self, columns: Any = None, intersections: bool = False) -> None:
        self.columns = columns
        self.intersections = intersections

    def _check(self) -> None:
        super()._check()
        check_flag(self.intersections, "intersections")


class Linear(FunctionClass):
    """Linear functions of the numeric columns, and of indicators of the others.

    As `conditioning`, it evens out coverage weighted by each column, which suits fractional
    membership such as population shares.

    Parameters
    ----------
    columns : names, positions or callable, default=None
        The part of the input to read. A callable maps the input to one or more columns.
    """

    def __init__(self, columns: Any = None) -> None:
        self.columns = columns


class GaussianKernel(FunctionClass):
    """Smooth functions: the space of a Gaussian kernel on the standardised columns.

    Parameters
    ----------
    columns : names, positions or callable, default=None
        The part of the input to read. A callable maps the input to one or more columns.
    bandwidth : float or "auto", default="auto"
        The b of exp(-distance**2 / (2 * b**2)), in standard deviations. "auto" follows the
        spread of the rows, and is tuned when the class is the `shape_model`.
    n_landmarks : int, default=64
        Rank of the approximation that replaces the n by n kernel matrix. At most 2,000.
    damping : float, default=1e-3
        The paper's gamma, used when the class is the `conditioning`: the larger it is, the
        less the rough functions of Z count.
    """

    def __init__(
        self,
        columns: Any = None,
        bandwidth: float | str = "auto",
        n_landmarks: int = 64,
        damping: float = 1e-3,
    ) -> None:
        self.columns = columns
        self.bandwidth = bandwidth
        self.n_landmarks = n_landmarks
        self.damping = damping

    def _check(self) -> None:
        super()._check()
        check_number(self.bandwidth, "bandwidth", also=("auto",))
        check_integer(self.n_landmarks, "n_landmarks", most=MOST_LANDMARKS)
        check_number(self.damping, "damping")


class NeuralNet(FunctionClass):
    """A PyTorch network as the `shape_model`. Needs the `torch` extra.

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
