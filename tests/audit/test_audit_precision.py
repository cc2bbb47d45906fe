"""A value at its bound is covered, whichever of the two is stored in single precision."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

from mapie_mopi import audit_coverage

# Single precision rounds 4.3 up and 0.7 down.
ENDS = np.array([0.7, 4.3])
Y = np.tile(ENDS, 10)
BOUNDS = np.tile(ENDS, (20, 1))
Z = np.arange(20) % 2


def coverage(y, sets):
    return audit_coverage(y, sets, Z, 0.9).overall["coverage"].item()


@pytest.mark.parametrize(
    "contain",
    [np.array, pd.Series, pl.Series, torch.tensor, pd.DataFrame, lambda y: pd.array(y, "Float32")],
)
def test_a_single_precision_target_at_its_bound_is_covered(contain):
    assert coverage(contain(Y.astype(np.float32)), BOUNDS) == 1


def test_a_target_at_a_single_precision_bound_is_covered():
    assert coverage(np.full(20, 0.7), np.tile(np.float32([0, 0.7]), (20, 1))) == 1


def test_the_next_single_precision_number_is_missed():
    beyond = np.nextafter(Y.astype(np.float32), np.tile(np.float32([0, 9]), 10))
    assert coverage(beyond, BOUNDS) == 0


def test_double_precision_is_compared_exactly():
    assert coverage(Y.astype(np.float32).astype(float), BOUNDS) == 0


def test_a_target_at_its_bound_adds_nothing_to_the_interval_score():
    audit = audit_coverage(Y.astype(np.float32), BOUNDS, Z, 0.9)
    assert audit.overall["interval_score"].item() == pytest.approx(3.6, rel=1e-12)


def test_a_single_precision_vector_on_the_face_of_its_box_is_covered():
    columns = {"prediction": 1.0, "lower_90": 0.7, "upper_90": 4.3}
    boxes = {f"{name}_{j}": [value] * 20 for name, value in columns.items() for j in (0, 1)}
    assert coverage(BOUNDS.astype(np.float32), pd.DataFrame(boxes)) == 1


def test_a_single_precision_target_at_its_bound_is_covered_on_dask():
    table = {"y": Y.astype(np.float32), "low": 0.7, "high": 4.3, "z": Z}
    rows = dd.from_pandas(pd.DataFrame(table), npartitions=2)
    audit = audit_coverage(rows["y"], rows[["low", "high"]], rows["z"], 0.9)
    assert audit.overall["coverage"].item() == 1
