"""Every route fixes its level through the same rule, and names the promise that it gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    STRICT,
    Line,
    Softmax,
    classifier,
    in_sets,
    label_rows,
    regression_rows,
    regressor,
)

import mapie_mopi._data.table as table
from mapie_mopi import Groups, MapieRegressor, MOPICalibrator
from mapie_mopi._levels.rules import LevelRule

pytestmark = STRICT


class Everyone(LevelRule):
    def shift(self, sample, level):
        return sample.values.max()


def with_a_quantile_per_group(**settings):
    X, y, Z = regression_rows(600)
    X = np.column_stack([X, Z])
    calibrator = MOPICalibrator(shape_model=Groups(columns=[3]), **settings)
    return regressor(calibrator=calibrator).fit(X, y, Z), X, y, Z


def test_a_custom_rule_fixes_the_level_of_each_class():
    X, y, _ = label_rows(600)
    mapie = classifier(calibrator=MOPICalibrator(guarantee=Everyone())).fit(X, y, "true_class")
    probabilities = Softmax().predict_proba(X)
    least = [probabilities[y == k, k].min() for k in range(4)]
    sets = mapie.predict_set(X)[1]
    assert in_sets(y, sets).all()
    assert_array_equal(sets[:, :, 0], probabilities >= np.array(least) - 1e-9)


def test_a_custom_rule_fixes_the_level_of_each_group_of_x():
    mapie, X, y, Z = with_a_quantile_per_group(guarantee=Everyone())
    errors = np.abs(y - Line().predict(X))
    y_pred, intervals = mapie.predict_interval(X)
    assert_allclose(intervals[:, 1, 0] - y_pred, np.where(Z, errors[Z].max(), errors[~Z].max()))


@pytest.mark.parametrize("guarantee", ["marginal", "cross"])
def test_a_quantile_per_group_is_named_as_the_group_guarantee(guarantee):
    assert with_a_quantile_per_group(guarantee=guarantee)[0].guarantee_ == "group"


@pytest.mark.parametrize("guarantee", ["marginal", "group"])
def test_a_fit_reads_the_values_of_z_once(guarantee, monkeypatch):
    X, y, Z = regression_rows(900)
    labels = np.where(Z, "north", "south").astype(object)
    read_column = table._read_column
    reads = []

    def noting(name, values):
        reads.append(name)
        return read_column(name, values)

    monkeypatch.setattr(table, "_read_column", noting)
    MapieRegressor(calibrator=MOPICalibrator(guarantee=guarantee)).fit(X, y, labels)
    assert reads.count("Z") == 1
