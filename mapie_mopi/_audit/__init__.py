"""The coverage audit. It reads only predictions, so it audits any model."""

from .audit import audit_coverage
from .result import CoverageAudit

__all__ = ["CoverageAudit", "audit_coverage"]
