"""An estimator whose sets have a size that a test can work out."""

import numpy as np


class SizedBy:
    """Intervals from 0 to a given function of X. `batches` counts the rows of each call."""

    guarantee_ = "marginal"

    def __init__(self, size, levels=(0.9,)):
        self.size = size
        self.confidence_level_ = np.array(levels)
        self.batches = []

    def predict_interval(self, X):
        sizes = np.asarray(self.size(X), dtype=float).reshape(-1, len(self.confidence_level_))
        self.batches.append(len(sizes))
        return np.zeros(len(sizes)), np.stack([np.zeros_like(sizes), sizes], axis=1)
