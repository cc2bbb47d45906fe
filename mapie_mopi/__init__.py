"""Conformal prediction for MAPIE that covers every group evenly.

The names below are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _migrations  # noqa: F401 (it registers the older formats)
from ._calibrator import MOPICalibrator
from ._estimators.one_call import MapieClassifier, MapieRegressor
from ._estimators.quantile import ConformalizedQuantileRegressor
from ._estimators.split_conformal import SplitConformalClassifier, SplitConformalRegressor
from ._features.group_functions import Groups
from ._features.kernel import GaussianKernel
from ._features.linear import Linear
from ._learning.pilots.network import NeuralNet
from ._mapie.learned_classification import MOPIClassificationScore
from ._mapie.learned_regression import MOPIRegressionScore
from ._scores.two_sided_score import TwoSidedScore
from ._scores.vector_scores import BoxScore, CustomScore, EllipsoidScore
from ._sets.regions import Regions
from ._warnings import MOPIWarning, UnevenCoverageWarning

if TYPE_CHECKING:
    from ._audit import CoverageAudit, audit_coverage
    from ._explain import explain_size
    from ._selection import coverage_scorer, tradeoff_curve
    from ._service import CoverageMonitor, estimate_population_weight

# A process that only fits or serves needs none of these, and they take half of the time to import.
_LOADED_WHEN_USED = {
    "CoverageAudit": "._audit",
    "audit_coverage": "._audit",
    "explain_size": "._explain",
    "coverage_scorer": "._selection",
    "tradeoff_curve": "._selection",
    "CoverageMonitor": "._service",
    "estimate_population_weight": "._service",
    "_PopulationWeight": "._service",  # saved under this name
}

__version__ = "0.3.0"

__all__ = [
    "BoxScore",
    "ConformalizedQuantileRegressor",
    "CoverageAudit",
    "CoverageMonitor",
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
    "TwoSidedScore",
    "UnevenCoverageWarning",
    "audit_coverage",
    "coverage_scorer",
    "estimate_population_weight",
    "explain_size",
    "tradeoff_curve",
]


if not TYPE_CHECKING:  # A type checker must still refuse a misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _LOADED_WHEN_USED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_LOADED_WHEN_USED[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _blank(name: str) -> object:
    """Start loading the public class of this name. Pickles call this, so it never moves."""
    return object.__new__(getattr(import_module(__name__), name))
