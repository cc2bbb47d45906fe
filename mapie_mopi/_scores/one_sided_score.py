"""The scores that ask for a limit on one side."""

from typing import Any, ClassVar

import numpy as np

from .._persistence import record
from .._typing import Array


@record("one_sided_score")
class OneSidedScore:
    """An upper limit, or with a `sign` of -1 a lower one. It starts from the prediction."""

    sign: int
    initial: ClassVar[None] = None

    def _ends(self, X: Any, y_pred: Array) -> Array:
        return np.column_stack([y_pred, y_pred])


ONE_SIDED_SCORES = {"upper": OneSidedScore(1), "lower": OneSidedScore(-1)}
