"""What a notebook shows of the object that `plot` returns."""

import sys
from functools import partial
from typing import Any, TypeVar

_T = TypeVar("_T")


def displayed_as_figure(result: _T, figure: Any) -> _T:
    """Return `result`, or under IPython a copy of it that is displayed as the figure alone.

    A cell that ends in `audit.plot()` would otherwise show all the tables above the figure. The
    object itself is not marked, since a cell that ends in `audit` must still show them.
    """
    ipython = sys.modules.get("IPython")
    if ipython is None or ipython.get_ipython() is None:
        return result
    displayed = object.__new__(type(result))
    vars(displayed).update(vars(result), _ipython_display_=partial(_show, figure))
    return displayed


def _show(figure: Any) -> None:
    from IPython.display import display
    from matplotlib import pyplot

    whole = figure.figure  # That of a subfigure is the one that holds it.
    # The back end shows the figures that are open when the cell ends.
    if not pyplot.fignum_exists(getattr(whole, "number", -1)):
        display(whole)
