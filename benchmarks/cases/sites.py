"""Simulated classes at many sites. Z holds the true class and the site, which X only hints at."""

import numpy as np
import pandas as pd

from benchmarks.problem import Rows

_N_FEATURES = 8


def draw(n: int, n_classes: int, n_sites: int, rng: np.random.Generator) -> Rows:
    """Draw rows whose classes are the easier to tell apart, the later their site."""
    slopes = np.random.default_rng(0).normal(size=(_N_FEATURES, n_classes))
    site = rng.integers(n_sites, size=n)
    lateness = site / n_sites
    X = rng.normal(size=(n, _N_FEATURES))
    X[:, 0] += 3 * lateness - 1.5
    clarity = 0.6 + 1.2 * lateness
    y = (clarity[:, None] * (X @ slopes) + rng.gumbel(size=(n, n_classes))).argmax(axis=1)
    return Rows(X, y, pd.DataFrame({"class": y, "site": pd.Categorical(site)}))
