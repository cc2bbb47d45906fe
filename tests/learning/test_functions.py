"""Functions of Z kept in factors, against the same matrix written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from mapie_mopi import Groups
from mapie_mopi._data.sources import Source
from mapie_mopi._learning.minimax.functions import Functions
from mapie_mopi._learning.minimax.objective import Adversary

N = 60
RNG = np.random.default_rng(0)
OVERLAPPING = 1.0 * (RNG.uniform(size=(N, 3)) < 0.4)
VALUES = RNG.normal(size=(N, 2))
HEIGHTS = np.array([2.0, -1.0, 0.5])
CONSTANTS = np.array([0.3, 0.0, -4.0])
MIXING = RNG.normal(size=(5, 4))
WRITTEN_OUT = 3 * np.hstack([VALUES, OVERLAPPING * HEIGHTS + CONSTANTS]) @ MIXING


@pytest.fixture(params=[0, 100], ids=["sparse", "dense"])
def functions(request, monkeypatch):
    monkeypatch.setattr(f"{Functions.__module__}._FEW_GROUPS", request.param)
    of_groups = Functions.of_groups(sparse.csr_array(OVERLAPPING), HEIGHTS, CONSTANTS)
    joined = Functions.side_by_side([Functions.of_values(VALUES), of_groups])
    return joined.mixed(MIXING).scaled(3)


@pytest.mark.parametrize("rows", [slice(None), slice(10, 20), np.array([7, 3, 3, 59])])
def test_taken_rows_are_those_of_the_matrix(functions, rows):
    assert_allclose(functions.take(rows).to_array(), WRITTEN_OUT[rows])


@pytest.mark.parametrize("shape", [(N,), (N, 3)])
def test_means_are_the_inner_products_over_n(functions, shape):
    columns = np.random.default_rng(1).normal(size=shape)
    assert_allclose(functions.means(columns), WRITTEN_OUT.T @ columns / N)


def test_a_combination_is_the_matrix_times_its_coefficients(functions):
    coefficients = np.array([1.0, -2.0, 0.5, 3.0])
    assert_allclose(functions.combined(coefficients), WRITTEN_OUT @ coefficients)


def test_the_gram_matrix_holds_the_products_of_groups_with_values(functions):
    assert_allclose(functions.gram(), WRITTEN_OUT.T @ WRITTEN_OUT / N)


def test_a_row_stores_its_one_cell_however_many_there_are():
    Z = np.random.default_rng(2).integers(15, size=(4000, 2))
    adversary = Adversary(Groups(intersections=True)._as_f(Source(Z, "Z")))
    for stored in (adversary.functions, adversary.contrasts):
        assert stored.count == 225
        assert stored.members.nnz + stored.values.size == 2 * len(Z)
