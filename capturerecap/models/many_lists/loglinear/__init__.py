"""Log-linear models for 2 to 15 lists."""

from capturerecap.models.many_lists.loglinear.model import LogLinear

__all__ = ["LogLinear"]
