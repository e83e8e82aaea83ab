"""Bayesian averaging over decomposable graphs of the lists."""

from capturerecap.models.many_lists.graphical.model import Graphical

__all__ = ["Graphical"]
