"""Two lists whose second depends on the first."""

from capturerecap.models.two_lists.mtb.model import Mtb

__all__ = ["Mtb"]
