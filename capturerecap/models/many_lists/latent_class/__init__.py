"""Bayesian latent classes, for lists that are dependent because people differ."""

from capturerecap.models.many_lists.latent_class.model import LatentClass

__all__ = ["LatentClass"]
