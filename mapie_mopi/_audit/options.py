"""The arguments of an audit that hold no rows, checked before any row is read."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._data.arguments import check_number, is_one_of

DEFAULT_TOLERANCE = 0.02
PROBABILITIES = "probabilities"


@dataclass(frozen=True)
class Options:
    """`fractional` is true for shares of either sort, of which `has_probabilities` tells one."""

    bins: Any
    fractional: bool
    has_probabilities: bool
    random_state: Any
    tolerance: float
    review_above: float | None
    min_size_parity: float | None


def read_options(
    bins: Any,
    fractional: Any,
    random_state: Any,
    tolerance: Any,
    review_above: Any,
    min_size_parity: Any,
) -> Options:
    has_probabilities = is_one_of(fractional, (PROBABILITIES,))
    if not has_probabilities and not isinstance(fractional, bool | np.bool_):
        raise ValueError(
            f"fractional must be True or False, or {PROBABILITIES!r}. Pass the shares or the "
            "probabilities themselves as Z."
        )
    if fractional and bins is not None:
        raise ValueError(
            f"bins is given, but fractional={fractional!r} cuts no column. Leave one out."
        )
    if not _is_number(tolerance) or not 0 <= tolerance < 1:
        raise ValueError(
            f"tolerance must be a number from 0 to below 1, not {tolerance!r}. To accept coverage "
            "2 points below the level, pass 0.02."
        )
    return Options(
        bins=bins,
        fractional=bool(fractional),
        has_probabilities=has_probabilities,
        random_state=random_state,
        tolerance=_as_written(tolerance),
        review_above=read_review_above(review_above),
        min_size_parity=_read_min_size_parity(min_size_parity),
    )


def read_review_above(review_above: Any) -> float | None:
    check_number(review_above, "review_above", zero=True, also=(None,))
    return None if review_above is None else _as_written(review_above)


def _read_min_size_parity(parity: Any) -> float | None:
    if parity is None:
        return None
    if not _is_number(parity) or not 0 < parity <= 1:
        raise ValueError(
            f"min_size_parity must be a number above 0 and at most 1, or None, not {parity!r}. To "
            "require the smallest group's mean size to be four fifths of the largest's, pass 0.8."
        )
    return _as_written(parity)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _as_written(number: Any) -> float:
    """Return a float, reading a single-precision 0.02 as 0.02."""
    return float(str(number) if isinstance(number, np.floating) else number)
