"""What X hints of many groups, in a few functions of them.

Forty sites may differ in X in only two ways. Two regressions then say as much as forty, and with
less noise. Canonical correlations find those ways in one pass over the rows.
"""

import numpy as np
from scipy import sparse

from ..._features.function_class import Basis
from ..._features.ranks import rank_waves
from ..._typing import Array
from .functions import Functions, whiten, whitening

_N_WAVES = 4  # in each number; more would raise the noise that a hint must stand out of
_NOISE_MARGIN = 1.1  # over the largest correlation that chance gives, which varies a little


def hinted_combinations(members: sparse.csr_array, basis: Basis) -> Array:
    """Return the sums of the groups' indicators that X predicts beyond chance, the best first."""
    matrix = basis.features.matrix
    n = len(matrix)
    x = np.hstack([matrix, rank_waves(matrix[:, basis.numbers], _N_WAVES)])
    x -= x.mean(axis=0)
    x = x @ whiten(x)
    indicators = Functions.of_members(members)
    groups = indicators.mixed(whitening(indicators.gram()))
    weights, correlations, _ = np.linalg.svd(groups.means(x), full_matrices=False)
    by_chance = (groups.count**0.5 + x.shape[1] ** 0.5) / n**0.5
    return groups.mixed(weights[:, correlations > _NOISE_MARGIN * by_chance]).to_array()
