"""Split conformal prediction (SCP): one threshold for every row."""

import math

import numpy as np

from benchmarks.methods import Method
from benchmarks.problem import Array, Problem, Sets


def conformal_quantile(scores: Array, level: float) -> float:
    """Return the score of rank ceil((n + 1) * level), or infinity if there are too few."""
    rank = math.ceil(round((len(scores) + 1) * level, 9))
    return float(np.sort(scores)[rank - 1]) if rank <= len(scores) else math.inf


def split_conformal(problem: Problem) -> Sets:
    threshold = conformal_quantile(problem.scores(), problem.level)
    return problem.sets(np.full(len(problem.test), threshold))


SCP = Method("scp", "Split conformal", split_conformal)
