"""Two independent lists."""

from capturerecap.models.two_lists.mt.model import Mt

__all__ = ["Mt"]
