"""A Z that X holds is evened out as such, however differently the two are encoded."""

import numpy as np
import pandas as pd
import pytest
from support import STRICT

from mapie_mopi import MOPICalibrator
from mapie_mopi._learning import steps, visibility

pytestmark = STRICT

N = 900
_rng = np.random.default_rng(0)
KIDS = _rng.poisson(1.5, size=N)
TOWN = _rng.integers(100, size=N).astype(str)
SEX = _rng.choice(["f", "m"], size=N)
AGE = _rng.uniform(20, 70, size=N)
INCOME = _rng.lognormal(size=N)
SCORES = np.abs(_rng.normal(scale=1 + KIDS))
TABLE = pd.DataFrame({"kids": KIDS, "town": TOWN, "age": AGE})
ONE_HOT = pd.get_dummies(pd.DataFrame({"kids": KIDS.clip(max=2).astype(str), "age": AGE}))

CASES = {
    "few integers": (TABLE, "kids", {}, True),
    "the same as labels": (TABLE, KIDS.astype(str), {}, True),
    "rescaled in an array": (np.column_stack([KIDS / 7 - 1, AGE]), KIDS, {}, True),
    "all of X": (TABLE, TABLE, {}, True),
    "beside labels that X lacks": (TABLE, {"kids": KIDS, "sex": SEX}, {}, False),
    "beside a number that X lacks": (TABLE, {"kids": KIDS, "income": INCOME}, {}, False),
    "one-hot in X": (ONE_HOT, KIDS.clip(max=2), {}, True),
    "one-hot beside a rescaled number": (ONE_HOT, {"k": KIDS.clip(max=2), "a": AGE / 9}, {}, True),
    "finer than X": (ONE_HOT, KIDS, {}, False),
    "hidden by features": (TABLE, "kids", {"features": ["age"]}, False),
}


@pytest.mark.parametrize(("X", "Z", "settings", "is_in_x"), CASES.values(), ids=CASES)
def test_z_counts_as_visible_just_if_x_holds_all_of_it(X, Z, settings, is_in_x, monkeypatch):
    answers = []

    def recorded(*arguments):
        answers.append(visibility.reveals(*arguments))
        return answers[-1]

    monkeypatch.setattr(steps, "reveals", recorded)
    MOPICalibrator(**settings).fit(X, SCORES, Z)
    assert answers == [is_in_x]
