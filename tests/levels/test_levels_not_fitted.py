"""`predict(X, alpha=...)` at a level that was not fitted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import STRICT, Line, quantile_of, regression_rows, regressor, widths

from mapie_mopi import Groups, MOPICalibrator

pytestmark = STRICT


@pytest.fixture(scope="module")
def two_shapes():
    """Return a fit whose median error is the same for all rows, but whose 95% quantile is not."""
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(3000, 1))
    has_outlier = rng.random(3000) < 0.2
    y = Line().predict(X) + rng.normal(size=3000) * np.where(has_outlier, 1 + 9 * X[:, 0], 1)
    calibrator = MOPICalibrator(shape_model="linear", max_inflation=None)
    return regressor(confidence_level=[0.5, 0.95], calibrator=calibrator).fit(X, y)


@pytest.mark.parametrize(("alpha", "nearest"), [(0.51, 0), (0.04, 1)])
def test_it_scales_the_shape_of_the_nearest_fitted_level(two_shapes, alpha, nearest):
    ends = np.array([[0.05], [0.95]])
    low, high = widths(two_shapes.predict_interval(ends)[1])
    growth = high / low
    assert growth[1] > 1.5 * growth[0]
    low, high = widths(two_shapes.predict(ends, alpha=alpha)[1])
    assert_allclose(high / low, growth[nearest], rtol=0.01)


@pytest.fixture(scope="module")
def per_cell():
    X, y, Z = regression_rows(300)
    cells = Groups([3])
    return regressor(calibrator=MOPICalibrator(cells, cells)).fit(np.c_[X, Z], y)


def test_each_cell_takes_its_quantile_at_that_level(per_cell):
    X, y, Z = regression_rows(300)
    errors = np.abs(y - Line().predict(X))
    expected = np.where(Z, quantile_of(errors[Z], 0.8), quantile_of(errors[~Z], 0.8))
    assert_allclose(widths(per_cell.predict(np.c_[X, Z], alpha=0.2)[1])[:, 0], 2 * expected)


def test_an_unseen_cell_gets_no_finite_set(per_cell):
    with pytest.raises(ValueError, match="unseen at calibration"):
        per_cell.predict([[0.5, 0.5, 0.5, 7]], alpha=0.2)
