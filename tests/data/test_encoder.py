"""What the encoder makes of each kind of column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import zscore

from mapie_mopi._data.sources import Selection, Source
from mapie_mopi._data.table import Column
from mapie_mopi._features.encoder import Encoder


def encoder_of(column, grouping="labels", **parts):
    return Encoder.fit(Source(pd.DataFrame({"a": column}), **parts), Selection([]), grouping)


def encode(encoder, column):
    return encoder.transform(Source(pd.DataFrame({"a": column})))


def test_numbers_are_standardised_held_in_range_and_flagged_where_missing():
    matrix = encode(encoder_of([1, 2, 6, np.nan]), [1, 2, 6, np.nan, -50, np.inf]).matrix
    low, middle, high = zscore([1, 2, 6])
    assert_allclose(matrix.T, [[low, middle, high, 0, low, high], [0, 0, 0, 1, 0, 0]])


def test_a_gross_outlier_does_not_squash_the_other_rows():
    values = np.append(np.linspace(0, 1, 499), 1e12)
    assert encode(encoder_of(values), values[:-1]).matrix.std() > 0.9


def test_labels_are_numbered_by_size_and_the_rare_and_unseen_have_no_effect():
    features = encode(encoder_of(list("bbbaaaacc")), list("abcd"))
    assert_array_equal(features.codes[:, 0], [0, 1, -1, -1])
    assert_array_equal(features.matrix, np.eye(4)[:, :2])


def test_a_column_keeps_128_labels_unless_z_asks_for_them_all():
    labels = np.array([f"shop {j}" for j in range(200)] * 3 + ["lone"], dtype=object)
    assert len(encoder_of(labels).labels[0]) == 128
    assert len(encoder_of(labels, asked=[Column("Z", labels)]).labels[0]) == 201


def test_few_integers_are_groups_only_where_the_grouping_says_so():
    few, many = np.arange(120) % 20, np.arange(126) % 21
    cases = [(few, "labels"), (few, "few"), (many, "few"), (many, "all")]
    assert [bool(encoder_of(*case).grouped) for case in cases] == [False, True, False, True]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_wide_matrix_of_low_rank_gives_no_feature_made_of_rounding_error(dtype):
    rng = np.random.default_rng(0)
    source = Source((rng.normal(size=(500, 3)) @ rng.normal(size=(3, 80))).astype(dtype))
    assert Encoder.fit(source, Selection([])).transform(source).matrix.shape == (500, 3)
