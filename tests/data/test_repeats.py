"""Rows that plainly repeat get a warning, and others do not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from kinds import ALL, errors_of, kind, people

from mapie_mopi import MOPIWarning

RNG = np.random.default_rng(0)
X, ERRORS, PERSON = people(120, 6, RNG)
NOISE = RNG.normal(size=X.shape)


def warns(X, errors, name="interval", **rows):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        kind(name).fit(X, errors, **rows)
    return any(
        warning.category is MOPIWarning and "pass groups=" in str(warning.message)
        for warning in seen
    )


@pytest.mark.parametrize("name", ALL)
def test_every_kind_warns_of_repeated_rows_unless_groups_are_given(name):
    assert warns(X, ERRORS, name)
    assert not warns(X, ERRORS, name, groups=PERSON)


@pytest.mark.parametrize(
    "table",
    [np.c_[NOISE, X[:, 0]], pd.DataFrame(NOISE).assign(id=PERSON.astype(str)), X + 0.01 * NOISE],
    ids=["one fixed trait", "an id", "measured again"],
)
def test_rows_need_not_repeat_exactly(table):
    assert warns(table, ERRORS)


def test_rows_may_repeat_if_their_errors_do_not_or_if_z_asks_for_their_groups():
    assert not warns(X, errors_of(np.ones(len(X))))
    assert not warns(X + 0.01 * NOISE, errors_of(np.ones(len(X))))
    assert not warns(PERSON[:, None], ERRORS, Z=PERSON)


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize("digits", [1, 8])
def test_a_strong_smooth_effect_is_not_taken_for_people(width, digits):
    table = np.random.default_rng(width).normal(size=(1500, width)).round(digits)
    assert not warns(table, errors_of(np.exp(1.5 * table[:, -1])) / 10)
