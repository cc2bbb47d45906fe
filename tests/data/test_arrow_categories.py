"""Arrow's dictionaries are categories, in whatever holds them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from support import STRICT, Softmax, classifier, label_rows, quantile_of

from mapie_mopi import MOPICalibrator

pytestmark = STRICT

HOLDERS = {
    "array": lambda array: array,
    "chunks": lambda array: pa.chunked_array([array[:100], array[100:]]),
    "series": lambda array: pd.Series(pd.arrays.ArrowExtensionArray(array)),
    "frame": lambda array: pd.DataFrame({"a": pd.arrays.ArrowExtensionArray(array)}),
}
HELD = pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)


@HELD
def test_integer_categories_are_groups_however_many(hold):
    site = np.arange(600) % 30
    scores = np.random.default_rng(0).exponential(1 + site)
    X = np.zeros((600, 1))
    calibrator = MOPICalibrator(shape_model="constant", guarantee="group")
    calibrator.fit(X, scores, hold(pa.array(site).dictionary_encode()))
    assert_array_equal(
        calibrator.predict(X), max(quantile_of(scores[site == k]) for k in range(30))
    )


@HELD
def test_ordered_labels_keep_their_order_in_a_table(hold):
    grades = ["none", "low", "medium", "high"]
    X, codes, _ = label_rows(300)
    y = hold(pa.array(pd.Categorical.from_codes(codes, grades, ordered=True)))
    table = classifier(Softmax(labels=grades), calibrator=None).fit(X, y).predict_frame(X)
    assert list(table.filter(like="in_90_")) == [f"in_90_{grade}" for grade in grades]
