"""Measure the imbalance that is left, and say when the user should hear of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._quantiles import finite_quantile
from .._typing import Array
from .minimax.objective import Adversary
from .minimax.step_search import Found
from .minimax.tuning import Validator


class Bar(NamedTuple):
    """An imbalance worth a warning, and its p-value."""

    imbalance: float
    p_value: float

    def is_passed(self, imbalance: float, p_value: float) -> bool:
        return imbalance > self.imbalance and p_value < self.p_value


# Where X reveals Z, a little is only the error of estimation, which the user cannot mend.
_REVEALED_BAR = Bar(0.025, 0.002)
_MASKED_BAR = Bar(0.011, 0.01)
_SHARE_LEFT = 0.2  # for a masked Z, what is left must also be this share of the first imbalance
# Smooth misses count half of a tie at the boundary, so they can hide even this much.
_GROSS_BAR = Bar(0.05, 0.001)
_HELD_OUT_BAR = Bar(0.015, 0.01)  # for a masked Z: a gap of 0.03 between two groups
_PERSISTENT = 0.04  # the p-value along the first imbalance
_CAPPED = 0.3  # the p-value once the cap binds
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

    def text(self, per_group: bool, may_lift: bool) -> str:
        """Word it for the rule in force. `may_lift` tells that "group" could be asked for."""
        opening = f"Coverage could not be evened out across Z at level {self.level:g}"
        advice = self._advice(may_lift and not per_group and self.gap is not None)
        if per_group:  # The figures are from before the shift that lifts the groups.
            return (
                f"{opening}. Every group keeps its promise, but some rows get more coverage than "
                f"they need, and so larger sets. {advice}"
            )
        between = "" if self.gap is None else f", with a gap of {self.gap:.3f} between groups"
        return (
            f"{opening}: it still varies by {self.after:.3f} (root mean square; {self.before:.3f} "
            f"before){between}, with sets {self.size_ratio:.2f} times the plain size. {advice}"
        )

    def _advice(self, may_lift: bool) -> str:
        if self.is_capped:
            return "The cap on size binds: raise max_inflation to trade size for evenness."
        if self.is_revealed:
            return "The scores may be heavily tied, or the shape model too simple."
        if self.is_revealed is None:
            advice = "The learning rows did not show this: add rows"
        else:
            advice = "X may say too little about Z: add features that bear on Z"
        if may_lift:
            advice += ", or use guarantee='group' to lift the worst group"
        return f"{advice}."


@dataclass(frozen=True)
class Report:
    """What happened at one level. All but the complaint become attributes of the calibrator."""

    imbalance_before: float = 0.0
    imbalance_after: float = 0.0
    imbalance_error: float = 0.0
    size_ratio: float = 1.0
    penalty: float = float("inf")
    smoothing: float = 0.0
    bandwidth: float = 0.0
    converged: bool = True
    n_iter: int = 0
    complaint: Complaint | None = None


def diagnose(validator: Validator, found: Found, is_revealed: bool) -> Report:
    """Report on a step. `is_revealed` tells that X holds Z."""
    adversary = validator.adversary
    surrogate = found.surrogate
    theta = validator.folds.out_of_fold(found.theta)
    plain_margins = validator.margins(validator.plain)
    margins = validator.margins(theta)
    misses = 1.0 * (margins > 0)
    before = adversary.imbalance(1.0 * (plain_margins > 0))[0]
    after, p_after = adversary.imbalance(misses)
    terms = found.step.directions.terms if found.step.directions else []
    report = Report(
        imbalance_before=before,
        imbalance_after=after,
        imbalance_error=adversary.noise(misses) ** 0.5,
        size_ratio=validator.size_ratio(theta),
        penalty=found.penalty,
        smoothing=surrogate.width,
        bandwidth=max((getattr(term, "bandwidth", 0.0) for term in terms), default=0.0),
        converged=found.result.converged,
        n_iter=found.result.n_iter,
    )

    # Smooth misses are less noisy, so they tell sooner whether anything is left.
    left, p_value = adversary.imbalance(surrogate(margins))
    if is_revealed:
        is_uneven = _REVEALED_BAR.is_passed(left, p_value)
    else:
        persistence = adversary.persistence(surrogate(plain_margins), surrogate(margins))
        is_clear = persistence < _PERSISTENT or p_value < _MASKED_BAR.p_value
        is_uneven = is_clear and left > max(_MASKED_BAR.imbalance, _SHARE_LEFT * before)
    is_held_back = found.capped and p_value < _CAPPED
    if not (is_uneven or is_held_back or _GROSS_BAR.is_passed(after, p_after)):
        return report

    complaint = Complaint(
        validator.level,
        before,
        after,
        report.size_ratio,
        adversary.gap(misses),
        is_capped=found.capped and after < _PROGRESS * before,
        is_revealed=is_revealed,
    )
    return replace(report, complaint=complaint)


def confirmed(
    report: Report, adversary: Adversary, margins: Array, level: float, is_revealed: bool
) -> Report:
    """Measure the imbalance again, on the held-out rows that `adversary` was built on.

    The step has closed the gap of the learning rows, sampling noise and all, so even their
    out-of-fold figure is too low.
    """
    misses = 1.0 * (margins > finite_quantile(margins, level))
    after, p_value = adversary.imbalance(misses)
    complaint = report.complaint
    if complaint is None and not is_revealed and _HELD_OUT_BAR.is_passed(after, p_value):
        complaint = Complaint(
            level,
            report.imbalance_before,
            after,
            report.size_ratio,
            adversary.gap(misses),
            is_capped=False,
            is_revealed=None,
        )
    error = adversary.noise(misses) ** 0.5
    return replace(report, imbalance_after=after, imbalance_error=error, complaint=complaint)
