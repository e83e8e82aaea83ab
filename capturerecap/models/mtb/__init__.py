"""Two lists whose second depends on the first."""

from capturerecap.models.mtb.model import Mtb

__all__ = ["Mtb"]
