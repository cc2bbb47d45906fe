"""MAPIE's conformity scores adapted to per-row thresholds, and this package's own."""
