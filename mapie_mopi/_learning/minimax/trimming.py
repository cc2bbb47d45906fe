"""Where no Z is named, settle the doubt about each threshold in favour of less size.

A threshold is known only to within its standard error. Moving it by a small share of that adds to
the error of coverage at second order, but changes the mean size at first order. Mean size lies
mostly in the large sets, so those are trimmed, and the small ones grow to keep the level.
"""

import numpy as np

from ..._features.encoder import Features
from ..._typing import Array
from .trends import Trend, place_knots
from .tuning import Validator

# The move, in standard errors, for each multiple of the mean size. On the real tables it takes 1%
# off the width, and 0.015 off the coverage of the widest tenth (`python -m benchmarks.ablation`).
_TRIM = 0.3
# In mean sizes. Larger sets are trimmed no further, so none moves by more than the standard error.
_LARGEST_SIZE = 4.0


def fit_trim(validator: Validator, features: Features, radius: Array, theta: Array) -> Trend | None:
    """Return a change of the thresholds `theta` (fits, n, 1), or None if they are all alike.

    It is a broken line in `radius` (n,), the log radius that the step started from, out of fold.
    """
    knots = place_knots(radius)
    sizes = np.asarray(validator.size(validator.levelled(validator.folds.out_of_fold(theta))))
    if len(knots) < 2 or not 0 < sizes.mean() < np.inf:
        return None
    # Bounds, and a score's own scale, keep a set's size from following its threshold.
    hats = Trend(None, knots, np.eye(len(knots))).evaluate(features, radius)
    size_at_knots = np.linalg.lstsq(hats, sizes / sizes.mean())[0].clip(0, _LARGEST_SIZE)
    excess = size_at_knots - (hats @ size_at_knots).mean()
    heights = -_TRIM * standard_error(theta[:-1, :, 0]) * excess
    return Trend(None, knots, heights[:, None])


def standard_error(fits: Array) -> float:
    """Return the jackknife's root mean square error, from the fits (folds, n) without each fold.

    A change that all rows share does not count, since fixing the level undoes it.
    """
    centred = fits - fits.mean(axis=1, keepdims=True)
    return float(np.sqrt((len(fits) - 1) * centred.var(axis=0).mean()))
