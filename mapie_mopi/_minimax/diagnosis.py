"""Measure the imbalance that is left, and say when the user should hear of it."""

from .._typing import Array
from .objective import Surrogate
from .tuning import Judge


def diagnose(
    judge: Judge, theta: Array, surrogate: Surrogate, capped: bool, revealed: bool
) -> tuple[float, float, float, str]:
    """Return the imbalance before and after, the size ratio, and a complaint or "".

    `capped` tells that the cap on size stopped the fit, and `revealed` that X holds Z.
    """
    weights, ratio = judge.weights, judge.size_ratio(theta)
    plain, margins = judge.margins(judge.plain), judge.margins(theta)
    miss = (margins > 0).astype(float)
    before, after = weights.imbalance((plain > 0).astype(float))[0], weights.imbalance(miss)[0]

    # Smooth misses are less noisy, so they tell sooner whether anything is left.
    left, p_value = weights.imbalance(surrogate(margins))
    if revealed:
        # A little is then only the error of estimation, which the user cannot mend.
        uneven = left > 0.025 and p_value < 0.002
    else:
        persists = weights.persistence(surrogate(plain), surrogate(margins)) < 0.04
        uneven = left > max(0.011, before / 5) and (persists or p_value < 0.01)
    if not uneven and not (capped and p_value < 0.3):
        return before, after, ratio, ""

    if capped and after < 0.85 * before:
        advice = "The cap on size binds: raise max_inflation to trade size for evenness."
    elif revealed:
        advice = "The scores may be heavily tied, or the shape model too simple."
    else:
        advice = (
            "X may say too little about Z: add features that bear on Z, or use "
            "guarantee='group' to lift the worst group."
        )
    gap = weights.gap(miss)
    between = "" if gap is None else f", with a gap of {gap:.3f} between groups"
    complaint = (
        f"Coverage could not be evened out across Z at level {judge.level:g}: it still varies by "
        f"{after:.3f} (root mean square; {before:.3f} before){between}, with sets {ratio:.2f} "
        f"times the plain size. {advice}"
    )
    return before, after, ratio, complaint
