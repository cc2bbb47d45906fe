"""Checks of constructor arguments."""

import importlib
import math
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def is_one_of(value: Any, options: tuple[str | None, ...]) -> bool:
    return (value is None or isinstance(value, str)) and value in options


def check_choice(value: Any, name: str, options: tuple[str | None, ...], extra: str = "") -> None:
    if not is_one_of(value, options):
        allowed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {allowed}{extra}, not {value!r}.")


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


def check_number(
    value: Any, name: str, *, zero: bool = False, also: tuple[str | None, ...] = ()
) -> None:
    """Require a finite positive number (or zero, if `zero`), or one of `also`."""
    if is_one_of(value, also):
        return
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or value < 0 or (value == 0 and not zero):
        kind = "a number of at least 0" if zero else "a positive number"
        raise ValueError(f"{name} must be {' or '.join([kind, *map(repr, also)])}, not {value!r}.")


def check_integer(value: Any, name: str, most: float = math.inf) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or not 1 <= int(value) <= most:
        limit = f" of at most {most}" if math.isfinite(most) else ""
        raise ValueError(f"{name} must be a positive integer{limit}, not {value!r}.")


def check_share(size: Any, name: str, n: float = math.inf) -> None:
    """Require a share, or a count below `n`."""
    bound = n if isinstance(size, Integral) else 1
    if not isinstance(size, Real) or isinstance(size, bool) or not 0 < float(size) < bound:
        limit = f" below the {n} given" if math.isfinite(n) else ""
        raise ValueError(
            f"{name} must be a share strictly between 0 and 1, or a positive number of "
            f"rows{limit}, not {size!r}."
        )


def read_share(size: Any, n: int, name: str) -> int:
    """Return how many of `n` rows a share or a count stands for, leaving at least one."""
    check_share(size, name, n)
    if isinstance(size, Integral):
        return int(size)
    return min(math.ceil(round(float(size) * n, 9)), n - 1)


def read_seed(random_state: Any) -> int:
    """Return an integer seed. None draws a fresh one, without touching global state."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    try:
        state = check_random_state(random_state)
    except ValueError as error:
        raise ValueError(
            "random_state must be a non-negative integer, a NumPy generator or None, "
            f"not {random_state!r}."
        ) from error
    return int(random_state if isinstance(random_state, Integral) else state.randint(2**31))


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'Install the "{extra}" extra: mapie-mopi[{extra}].'
        ) from error
