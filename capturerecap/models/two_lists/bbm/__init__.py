"""The bivariate Bernoulli model for a dual-record system."""

from capturerecap.models.two_lists.bbm.model import BBM

__all__ = ["BBM"]
