"""Time several pieces of work side by side, on a machine whose load comes and goes."""

import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def in_turns(works: dict[str, Callable[[], Any]], rounds: int, calls: int = 1) -> dict[str, float]:
    """Return the median seconds of one call of each.

    They take turns, so that they meet the same load. Each round has a new order, since whichever
    follows a large piece of work finds the caches cold.
    """
    rng = np.random.default_rng(0)
    found = []
    for _ in range(rounds):
        order = rng.permutation(list(works)).tolist()
        found.append({name: timeit.timeit(works[name], number=calls) for name in order})
    return (pd.DataFrame(found).median() / calls).to_dict()
