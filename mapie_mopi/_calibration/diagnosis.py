"""Measure the imbalance that is left, and say when the user should hear of it."""

from dataclasses import dataclass, replace

import numpy as np

from .._features.watch import Watch
from .._learning.minimax.objective import Adversary
from .._learning.minimax.step_search import Found
from .._learning.minimax.tuning import Validator
from .._quantiles import finite_quantile
from .._typing import Array
from .grouping import Grouping
from .guarantees import Guarantee
from .solutions import ClassSolution, Solution

# An imbalance worth a warning, and its p-value. Where X reveals Z, a little is only the error
# of estimation, which the user cannot mend. Elsewhere it must also be this share of the first.
_REVEALED_BAR, _MASKED_BAR, _SHARE_LEFT = (0.025, 0.002), (0.011, 0.01), 0.2
# Smooth misses count half of a tie at the boundary, so they can hide even this much.
_GROSS_BAR = (0.05, 0.001)
_HELD_OUT_BAR = 0.015, 0.01  # for a masked Z: a gap of 0.03 between two groups
_PERSISTENT, _CAPPED = 0.04, 0.3  # p-values: along the first imbalance, and once the cap binds
_PROGRESS = 0.85  # a higher cap is advised only if the imbalance fell below this share


@dataclass(frozen=True)
class Complaint:
    """Coverage that stayed uneven. `gap` is None if Z has no groups."""

    level: float
    before: float
    after: float
    size_ratio: float
    gap: float | None
    is_capped: bool
    is_revealed: bool | None  # None if only the held-out rows showed the imbalance

    def text(self, guarantee: Guarantee, may_lift: bool) -> str:
        """Word it for the guarantee in force. `may_lift` tells that "group" could be asked for."""
        lift = ", or use guarantee='group' to lift the worst group" * may_lift
        if self.is_capped:
            advice = "The cap on size binds: raise max_inflation to trade size for evenness."
        elif self.is_revealed is None:
            advice = "The learning rows did not show this: add rows"
            advice += "." if guarantee.per_group or self.gap is None else f"{lift}."
        elif self.is_revealed:
            advice = "The scores may be heavily tied, or the shape model too simple."
        else:
            advice = "X may say too little about Z: add features that bear on Z"
            advice += "." if guarantee.per_group or self.gap is None else f"{lift}."
        opening = f"Coverage could not be evened out across Z at level {self.level:g}"
        if guarantee.per_group:  # The figures are from before the shift that lifts the groups.
            return (
                f"{opening}. Every group keeps its promise, but some rows get more coverage than "
                f"they need, and so larger sets. {advice}"
            )
        between = "" if self.gap is None else f", with a gap of {self.gap:.3f} between groups"
        return (
            f"{opening}: it still varies by {self.after:.3f} (root mean square; {self.before:.3f} "
            f"before){between}, with sets {self.size_ratio:.2f} times the plain size. {advice}"
        )


@dataclass(frozen=True)
class Report:
    """What happened at one level. All but the complaint become attributes of the calibrator."""

    imbalance_before: float = 0.0
    imbalance_after: float = 0.0
    imbalance_error: float = 0.0
    size_ratio: float = 1.0
    penalty: float = np.inf
    smoothing: float = 0.0
    bandwidth: float = 0.0
    converged: bool = True
    n_iter: int = 0
    complaint: Complaint | None = None


@dataclass(frozen=True)
class Outcome:
    solutions: list[Solution | ClassSolution]
    reports: list[list[Report]]  # by task, then by distinct level
    learning: Array
    fixing: Array  # the rows that fixed the level
    guarantee: Guarantee
    watch: Watch | None = None
    grouping: Grouping | None = None

    def add(self, solution: Solution, reports: list[Report]) -> None:
        self.solutions.append(solution)
        self.reports.append(reports)


def diagnose(validator: Validator, found: Found, revealed: bool) -> Report:
    """Report on a step. `revealed` tells that X holds Z."""
    adversary, theta = validator.adversary, validator.folds.out_of_fold(found.theta)
    plain, margins = validator.margins(validator.plain), validator.margins(theta)
    before = adversary.imbalance(1.0 * (plain > 0))[0]
    after, p_after = adversary.imbalance(1.0 * (margins > 0))
    ratio, surrogate, result = validator.size_ratio(theta), found.surrogate, found.result
    terms = found.step.directions.terms if found.step.directions else []
    bandwidth = max((getattr(term, "bandwidth", 0.0) for term in terms), default=0.0)
    figures = (
        before,
        after,
        adversary.noise(1.0 * (margins > 0)) ** 0.5,
        ratio,
        found.penalty,
        surrogate.width,
        bandwidth,
    )

    # Smooth misses are less noisy, so they tell sooner whether anything is left.
    left, p_value = adversary.imbalance(surrogate(margins))
    if revealed:
        uneven = left > _REVEALED_BAR[0] and p_value < _REVEALED_BAR[1]
    else:
        persists = adversary.persistence(surrogate(plain), surrogate(margins)) < _PERSISTENT
        clear = persists or p_value < _MASKED_BAR[1]
        uneven = clear and left > max(_MASKED_BAR[0], _SHARE_LEFT * before)
    uneven = uneven or (after > _GROSS_BAR[0] and p_after < _GROSS_BAR[1])
    if not uneven and not (found.capped and p_value < _CAPPED):
        return Report(*figures, result.converged, result.n_iter)

    gap, capped = adversary.gap(1.0 * (margins > 0)), found.capped and after < _PROGRESS * before
    complaint = Complaint(validator.level, before, after, ratio, gap, capped, revealed)
    return Report(*figures, result.converged, result.n_iter, complaint)


def confirmed(
    report: Report, adversary: Adversary, margins: Array, level: float, revealed: bool
) -> Report:
    """Measure the imbalance again, on the held-out rows that `adversary` was built on.

    The step has closed the gap of the learning rows, sampling noise and all, so even their
    out-of-fold figure is too low.
    """
    misses = 1.0 * (margins > finite_quantile(margins, level))
    after, p_value = adversary.imbalance(misses)
    complaint = report.complaint
    is_uneven = after > _HELD_OUT_BAR[0] and p_value < _HELD_OUT_BAR[1]
    if complaint is None and is_uneven and not revealed:
        figures = report.imbalance_before, after, report.size_ratio, adversary.gap(misses)
        complaint = Complaint(level, *figures, is_capped=False, is_revealed=None)
    error = adversary.noise(misses) ** 0.5
    return replace(report, imbalance_after=after, imbalance_error=error, complaint=complaint)
