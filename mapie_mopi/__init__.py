"""Conformal prediction for MAPIE that covers every group evenly.

The names below are the whole public interface.
"""

from ._audit import CoverageAudit, audit_coverage
from ._calibrator import MOPICalibrator
from ._estimators.one_call import MapieClassifier, MapieRegressor
from ._estimators.split import SplitConformalClassifier, SplitConformalRegressor
from ._function_classes.classes import GaussianKernel, Groups, Linear, NeuralNet
from ._regions import Regions
from ._scores.learned_classification import MOPIClassificationScore
from ._scores.learned_regression import MOPIRegressionScore
from ._scores.vector import BoxScore, CustomScore, EllipsoidScore
from ._warnings import MOPIWarning, UnevenCoverageWarning

__version__ = "0.1.0"

__all__ = [
    "BoxScore",
    "CoverageAudit",
    "CustomScore",
    "EllipsoidScore",
    "GaussianKernel",
    "Groups",
    "Linear",
    "MOPICalibrator",
    "MOPIClassificationScore",
    "MOPIRegressionScore",
    "MOPIWarning",
    "MapieClassifier",
    "MapieRegressor",
    "NeuralNet",
    "Regions",
    "SplitConformalClassifier",
    "SplitConformalRegressor",
    "UnevenCoverageWarning",
    "audit_coverage",
]

# Pickles then name these classes by their public path, so private modules are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__
