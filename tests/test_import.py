"""What `import mapie_mopi` loads, seen from a fresh process."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import mapie_mopi

FIT_AND_SERVE = """
import sys, numpy, mapie_mopi as m
X = numpy.random.default_rng(0).normal(size=(400, 2))
fitted = m.MapieRegressor(calibrator=m.MOPICalibrator()).fit(X[:, :1], X[:, 1])
fitted.predict_interval(X[:, :1])
"""


def printed_by(code, given=b""):
    run = subprocess.run([sys.executable, "-c", code], input=given, capture_output=True, check=True)
    return run.stdout.decode().strip()


def test_a_default_fit_loads_only_what_it_needs():
    unused = "torch", "matplotlib", "dask", "jinja2", "mapie_mopi._audit"
    assert printed_by(f"{FIT_AND_SERVE}print(set({unused}) & set(sys.modules))") == "set()"


def test_every_public_name_is_listed_before_it_is_loaded():
    assert printed_by("import mapie_mopi as m; print(set(m.__all__) - set(dir(m)))") == "set()"


@pytest.mark.parametrize("name", mapie_mopi.__all__)
def test_every_public_name_loads(name):
    assert getattr(mapie_mopi, name).__name__ == name


def test_a_misspelt_name_is_refused():
    with pytest.raises(AttributeError, match="no attribute 'CoverageAudits'"):
        _ = mapie_mopi.CoverageAudits


def test_a_saved_object_loads_its_own_part_of_the_package():
    X = np.random.default_rng(0).normal(size=(600, 1))
    weight = mapie_mopi.estimate_population_weight(X[:300], X[300:] + 0.5)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)([[1.0]])[0])"
    assert float(printed_by(code, pickle.dumps(weight))) == pytest.approx(weight([[1.0]])[0])
