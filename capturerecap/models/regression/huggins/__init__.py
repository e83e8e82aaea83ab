"""Capture probabilities that depend on covariates."""

# Importing the model with areas lets its saved fits be opened.
import capturerecap.models.regression.huggins.areas.model  # noqa: F401
from capturerecap.models.regression.huggins.model import Huggins

__all__ = ["Huggins"]
