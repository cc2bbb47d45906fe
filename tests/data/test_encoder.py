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


def test_numbers_are_standardised():
    assert_allclose(
        encode(encoder_of([1, 2, 6, np.nan]), [1, 2, 6]).matrix[:, 0], zscore([1, 2, 6])
    )


def test_numbers_are_held_in_range():
    low, _, high = zscore([1, 2, 6])
    matrix = encode(encoder_of([1, 2, 6, np.nan]), [-50, np.inf]).matrix
    assert_allclose(matrix, [[low, 0], [high, 0]])


def test_a_missing_number_is_the_mean_with_a_flag():
    matrix = encode(encoder_of([1, 2, 6, np.nan]), [1, 2, 6, np.nan]).matrix
    assert_allclose(matrix[3], [0, 1])
    assert not matrix[:3, 1].any()


def test_a_gross_outlier_does_not_squash_the_other_rows():
    values = np.append(np.linspace(0, 1, 499), 1e12)
    assert encode(encoder_of(values), values[:-1]).matrix.std() > 0.9


def test_labels_are_numbered_by_size():
    features = encode(encoder_of(list("bbbaaaacc")), list("ab"))
    assert_array_equal(features.codes[:, 0], [0, 1])
    assert_array_equal(features.matrix, np.eye(2))


@pytest.mark.parametrize("label", ["c", "d"], ids=["rare", "unseen"])
def test_a_label_with_too_few_rows_has_no_effect(label):
    features = encode(encoder_of(list("bbbaaaacc")), [label])
    assert_array_equal(features.codes[:, 0], [-1])
    assert_array_equal(features.matrix, [[0, 0]])


def test_a_column_keeps_128_labels_unless_z_asks_for_them_all():
    labels = np.array([f"shop {j}" for j in range(200)] * 3 + ["lone"], dtype=object)
    assert len(encoder_of(labels).labels[0]) == 128
    assert len(encoder_of(labels, z_columns=[Column("Z", labels)]).labels[0]) == 201


def test_few_integers_are_groups_only_where_the_grouping_says_so():
    few = np.arange(120) % 20
    many = np.arange(126) % 21
    cases = [(few, "labels"), (few, "few"), (many, "few"), (many, "all")]
    assert [bool(encoder_of(*case).grouped) for case in cases] == [False, True, False, True]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_wide_matrix_of_low_rank_gives_no_feature_made_of_rounding_error(dtype):
    rng = np.random.default_rng(0)
    source = Source((rng.normal(size=(500, 3)) @ rng.normal(size=(3, 80))).astype(dtype))
    assert Encoder.fit(source, Selection([])).transform(source).matrix.shape == (500, 3)
