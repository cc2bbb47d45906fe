"""MAPIE's own tests of its split estimators, run against our drop-in classes."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import mapie
import pytest

SHIPPED = Path(mapie.__file__).parent / "tests"
CASES = [
    "test_common.py::test_scr_same_predictions_prefit_not_prefit",
    "test_common.py::TestWrongMethodsOrderRaisesErrorForSplitTechniques",
    "test_non_regression.py::test_split",
    "test_non_regression.py::test_split_and_quantile",
    "test_conformity_scores_property.py::TestConformityScoresProperty",
    "test_conformity_scores_property.py::TestConformityScoresPropertyRaisesBeforeComputation",
    "test_regression.py::test_split_conformal_pipeline_with_sample_weight",
    "test_utils.py::test_split_conformal_regressor_pipeline_sample_weight",
    "test_utils.py::test_split_conformal_classifier_pipeline_sample_weight",
]
# Some of those also cover MAPIE's cross-conformal and time series estimators.
OURS = "not TestConformityScoresProperty or test_split_conformal or test_conformalized_quantile"
# A calibrator does not move both ends by one amount, so this holds without one only.
PLAIN = "test_quantile_regression.py::test_correction_is_conformal_order_statistic"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mapie")
    (folder / "pytest.ini").write_text("[pytest]\n")
    options = ["-q", "-c", "pytest.ini", "-p", "mapie_rebinding", "--junitxml=results.xml"]
    chosen = ["-k", f"({OURS}) and not (order_statistic and mopi-)"]
    chosen += [f"{SHIPPED}/{case}" for case in [*CASES, PLAIN]]
    here = Path(__file__).parents[1]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *chosen],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(here), str(here.parent)])},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return list(ElementTree.parse(folder / "results.xml").iter("testcase"))


@pytest.mark.parametrize(("calibrator", "n_cases"), [("plain", 35), ("mopi", 29)])
def test_all_cases_pass(results, calibrator, n_cases):
    # A case that failed or was skipped has a child element that says so.
    passed = [case.get("name") for case in results if len(case) == 0]
    assert sum(calibrator in name for name in passed) == n_cases
