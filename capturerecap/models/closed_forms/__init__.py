"""The classical estimators that are one formula in a stratum's counts."""

from capturerecap.models.closed_forms.model import Bailey, Chapman, Mingoti, Nour, Petersen

__all__ = ["Bailey", "Chapman", "Mingoti", "Nour", "Petersen"]
