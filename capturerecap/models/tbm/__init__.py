"""The trivariate Bernoulli models, for three dependent lists."""

from capturerecap.models.tbm.model import TBM

__all__ = ["TBM"]
