"""Capture probabilities that depend on covariates."""

from capturerecap.models.regression.huggins.model import Huggins

__all__ = ["Huggins"]
