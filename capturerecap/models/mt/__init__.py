"""Two independent lists."""

from capturerecap.models.mt.model import Mt

__all__ = ["Mt"]
