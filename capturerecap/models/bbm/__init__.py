"""The bivariate Bernoulli model for a dual-record system."""

from capturerecap.models.bbm.model import BBM

__all__ = ["BBM"]
