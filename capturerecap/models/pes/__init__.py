"""A post-enumeration survey, which measures a census's coverage."""

from capturerecap.models.pes.model import PES

__all__ = ["PES"]
