"""Schnabel's and Schumacher and Eschmeyer's estimators, for a series of marking occasions."""

from capturerecap.models.many_lists.schnabel.model import Schnabel

__all__ = ["Schnabel"]
