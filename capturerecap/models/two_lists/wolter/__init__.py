"""Wolter's estimators for a known ratio of the strata's sizes."""

from capturerecap.models.two_lists.wolter.model import Wolter

__all__ = ["Wolter"]
