"""Linear functions."""

from typing import Any

from .function_class import Basis, FunctionClass
from .terms import LinearTerm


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

    def _span_f(self, basis: Basis) -> None:
        basis.add_groups()
        basis.damped.append((LinearTerm(basis.numbers), 0.0))

    def _span_h(self, basis: Basis) -> None:
        basis.damped = [(LinearTerm(basis.columns), 0.0)] if len(basis.columns) else []
