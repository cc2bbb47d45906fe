"""`n_jobs` spreads the pilot over threads, and changes no set."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from mapie_mopi import MOPICalibrator, SplitConformalRegressor
from mapie_mopi._regression.regressor import Scoring


@pytest.mark.parametrize("score", ["absolute", "two_sided", "box"])
def test_threads_share_the_pilot_and_give_the_same_sets(score, monkeypatch):
    rng, threads, start = np.random.default_rng(0), set(), Scoring.__init__
    X = rng.normal(size=(1500, 4))
    Z = np.digitize(X[:, 0] + rng.normal(size=1500), [-1, 1])
    y = rng.normal(size=(1500, 3)) * np.exp(np.tanh(X[:, :3] * X[:, 1:]))
    y = y if score == "box" else y[:, 0]
    monkeypatch.setattr(
        Scoring, "__init__", lambda *args: threads.add(threading.get_ident()) or start(*args)
    )

    def fit(own, calibrators):
        threads.clear()
        calibrator, model = MOPICalibrator(n_jobs=calibrators), LinearRegression().fit(X, y)
        mapie = SplitConformalRegressor(model, 0.9, score, n_jobs=own, calibrator=calibrator)
        return mapie.conformalize(X, y, Z=Z).predict_interval(X)[1], len(threads)

    alone, count = fit(None, None)
    assert count == 1
    for jobs in [(None, 3), (2, None)]:
        together, count = fit(*jobs)
        assert count > 1
        assert_allclose(together, alone, rtol=1e-12)


def test_many_rows_take_two_folds_and_still_find_the_scale():
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 5, size=(16_000, 1))
    fitted = MOPICalibrator().fit(X, np.abs(rng.normal(scale=X[:, 0])))
    # The level of 5,333 held-out rows has a standard error of 1.2% of the threshold.
    assert_allclose(fitted.predict([[1.5], [3.0], [4.5]])[:, 0] / [1.5, 3, 4.5], 1.645, rtol=0.06)
