"""Tools for a model in service: a monitor of its coverage, and weights for its population."""

from .monitor import CoverageMonitor
from .population import _PopulationWeight, estimate_population_weight

__all__ = ["CoverageMonitor", "_PopulationWeight", "estimate_population_weight"]
