"""One page for the whole analysis."""

from capturerecap.reporting.build import report
from capturerecap.reporting.page import Report

__all__ = ["Report", "report"]
