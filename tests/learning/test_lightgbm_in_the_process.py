"""LightGBM as the user's process has it: its log level, its logger, or no compiled library."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import lightgbm
import numpy as np
import pytest
from scipy import stats

from mapie_mopi import MOPICalibrator, MOPIWarning

X = np.random.default_rng(0).uniform(1, 3, size=(1500, 2))
SCORES = np.abs(np.random.default_rng(1).normal(scale=X[:, 0]))
WITH_TREES = [{}, {"shape_model": "trees"}, {"conditioning": "trees"}, {"n_jobs": 2}]


def train_with_a_misspelt_parameter(**params):
    lightgbm.train({"nun_leaves": 4, "num_threads": 1, **params}, lightgbm.Dataset(X, SCORES), 1)


@pytest.mark.parametrize("options", WITH_TREES, ids=str)
@pytest.mark.parametrize("verbosity", [-1, 0])
def test_a_fit_leaves_the_log_level_as_it_was(options, verbosity, capfd):
    def script():
        train_with_a_misspelt_parameter(verbosity=verbosity)
        MOPICalibrator(**options).fit(X, SCORES)
        capfd.readouterr()
        train_with_a_misspelt_parameter()

    # The level belongs to the thread, so that of the other tests stays as it is.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(script).result()
    printed = capfd.readouterr().out
    assert ("nun_leaves" in printed) == (verbosity == 0)
    assert "[Info]" not in printed


@pytest.mark.parametrize("options", WITH_TREES, ids=str)
def test_a_fit_prints_nothing(options, capfd):
    with ThreadPoolExecutor(1) as thread:
        thread.submit(MOPICalibrator(**options).fit, X, SCORES).result()
    assert capfd.readouterr() == ("", "")


def test_a_logger_works_after_a_fit_in_threads_was_the_first_to_import_lightgbm():
    script = """
import numpy as np
from mapie_mopi import MOPICalibrator
X = np.random.default_rng(0).uniform(1, 3, size=(1500, 2))
MOPICalibrator(n_jobs=2).fit(X, X[:, 0] * np.random.default_rng(1).exponential(size=1500))
import lightgbm
class Log(list):
    info = warning = list.append
lightgbm.register_logger(log := Log())
lightgbm.train({"nun_leaves": 4}, lightgbm.Dataset(X, X[:, 0]), 1)
assert any("nun_leaves" in line for line in log)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.fixture
def without_openmp(tmp_path, monkeypatch):
    """Put a LightGBM in the way that fails as the real one does on a system without libgomp."""
    (tmp_path / "lightgbm.py").write_text(
        "raise OSError('libgomp.so.1: cannot open shared object file')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm")


@pytest.mark.parametrize("argument", ["shape_model", "conditioning"])
@pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")
def test_trees_without_openmp_name_the_package_to_install(without_openmp, argument):
    with pytest.raises(ImportError, match="install libgomp1 on Debian"):
        MOPICalibrator(**{argument: "trees"}).fit(X, SCORES)


def test_the_default_goes_on_without_openmp(without_openmp):
    with pytest.warns(MOPIWarning, match="libgomp1.*without trees"):
        thresholds = MOPICalibrator().fit(X, SCORES).predict(X)[:, 0]
    # A constant threshold is 0.08 off.
    assert np.std(stats.halfnorm.cdf(thresholds / X[:, 0])) < 0.03
