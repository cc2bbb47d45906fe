"""Functions that are constant within groups: the F of the paper's Lemma 3.1."""

from typing import Any

from .._data.arguments import check_flag
from .function_class import Basis, FunctionClass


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

    _grouping = "all"

    def __init__(self, columns: Any = None, intersections: bool = False) -> None:
        self.columns = columns
        self.intersections = intersections

    def _check(self) -> None:
        super()._check()
        check_flag(self.intersections, "intersections")

    def _span_f(self, basis: Basis) -> None:
        basis.add_groups(self.intersections)

    def _span_h(self, basis: Basis) -> None:
        basis.add_groups(self.intersections)
