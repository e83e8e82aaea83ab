"""Bayesian averaging over decomposable graphs of the lists."""

from capturerecap.models.graphical.model import Graphical

__all__ = ["Graphical"]
