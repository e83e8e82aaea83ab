"""Darroch's stratified Petersen estimate, for a stratum that differs between the two lists."""

from capturerecap.models.two_lists.darroch.model import Darroch

__all__ = ["Darroch"]
