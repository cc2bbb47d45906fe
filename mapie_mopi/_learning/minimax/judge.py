"""A stronger adversary: boosted trees on Z, grown on the misses."""

from dataclasses import dataclass

from ..._features.kernel import AutomaticConditioning
from ..._regression.folds import Folds
from ..._regression.losses import Squares
from ..._typing import Array
from ..pilots.trees import TreeRegressor
from .directions import Option, with_term
from .objective import Adversary


class TreeConditioning(AutomaticConditioning):
    """The automatic F, and the function of Z that the trees find."""


@dataclass(frozen=True)
class Verdict:
    """F with one more function, and the directions in which the step may follow it."""

    adversary: Adversary
    option: Option


def judge(adversary: Adversary, folds: Folds, misses: Array) -> Verdict | None:
    """Return what trees find in the misses, if they find anything on rows that they never saw.

    Each row takes its value from the trees that left it out. Leaves grown on a row's own miss
    would show an imbalance where there is none.
    """
    fit = TreeRegressor(adversary.basis, folds).fit(Squares(misses))
    found = folds.out_of_fold(fit.values)[:, None] - fit.intercept
    if not fit.parts or not found.std():
        return None
    option = with_term(adversary.basis, fit.parts[0][0], found)
    return Verdict(Adversary(adversary.basis, folds, found), option)
