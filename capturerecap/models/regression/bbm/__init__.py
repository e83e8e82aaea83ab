"""The bivariate Bernoulli model with covariates."""

from capturerecap.models.regression.bbm.model import BBMRegression

__all__ = ["BBMRegression"]
