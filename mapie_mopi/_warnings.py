"""The package's warnings, and how they are raised."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = f"{Path(__file__).parent}{os.sep}"
_IS_MUTED = ContextVar("is_muted", default=False)


class MOPIWarning(UserWarning):
    """The result is valid, but is not quite what was asked for."""


class UnevenCoverageWarning(MOPIWarning):
    """Coverage still depends on Z after calibration.

    Either `max_inflation` stopped the sets from growing, or X says too little about Z.
    The coverage guarantee is not affected.
    """


def warn(message: str, category: type[Warning] = MOPIWarning) -> None:
    """Warn, and point at the first caller outside the package."""
    if _IS_MUTED.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Drop this thread's calls of `warn`. Python's own filters are shared by all threads."""
    token = _IS_MUTED.set(True)
    try:
        yield
    finally:
        _IS_MUTED.reset(token)
