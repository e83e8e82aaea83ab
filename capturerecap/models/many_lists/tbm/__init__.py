"""The trivariate Bernoulli models, for three dependent lists."""

from capturerecap.models.many_lists.tbm.model import TBM

__all__ = ["TBM"]
