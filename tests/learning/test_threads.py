"""`n_jobs` spreads the pilot over threads, and changes no set."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from mapie_mopi import MOPICalibrator, SplitConformalRegressor
from mapie_mopi._regression.regressor import Scoring


@pytest.fixture(scope="module", params=["absolute", "two_sided", "box"])
def runs(request):
    """Return the sets and the count of threads: alone, then with each of the two `n_jobs`."""
    score = request.param
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 4))
    Z = np.digitize(X[:, 0] + rng.normal(size=1500), [-1, 1])
    y = rng.normal(size=(1500, 3)) * np.exp(np.tanh(X[:, :3] * X[:, 1:]))
    y = y if score == "box" else y[:, 0]
    threads = set()
    start = Scoring.__init__

    def noting_start(*args):
        threads.add(threading.get_ident())
        start(*args)

    def fit(estimator_jobs, calibrator_jobs):
        threads.clear()
        calibrator = MOPICalibrator(n_jobs=calibrator_jobs)
        model = LinearRegression().fit(X, y)
        mapie = SplitConformalRegressor(
            model, 0.9, score, n_jobs=estimator_jobs, calibrator=calibrator
        )
        return mapie.conformalize(X, y, Z=Z).predict_interval(X)[1], len(threads)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Scoring, "__init__", noting_start)
        return [fit(None, None), fit(None, 3), fit(2, None)]


def test_threads_share_the_pilot(runs):
    alone, *together = (n_threads for _, n_threads in runs)
    assert alone == 1
    assert min(together) > 1


def test_threads_give_the_same_sets(runs):
    alone, *together = (sets for sets, _ in runs)
    for sets in together:
        assert_allclose(sets, alone, rtol=1e-12)


def test_the_two_folds_of_many_rows_still_find_the_scale():
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 5, size=(16_000, 1))
    fitted = MOPICalibrator().fit(X, np.abs(rng.normal(scale=X[:, 0])))
    # The level of 5,333 held-out rows has a standard error of 1.2% of the threshold.
    assert_allclose(fitted.predict([[1.5], [3.0], [4.5]])[:, 0] / [1.5, 3, 4.5], 1.645, rtol=0.06)
