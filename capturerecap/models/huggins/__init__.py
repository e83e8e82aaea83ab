"""Capture probabilities that depend on covariates."""

from capturerecap.models.huggins.model import Huggins

__all__ = ["Huggins"]
