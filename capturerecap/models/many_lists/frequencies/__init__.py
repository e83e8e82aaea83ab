"""Estimators for many lists that allow for people who differ in how easily they are seen."""

from capturerecap.models.many_lists.frequencies.model import Chao, Jackknife, SampleCoverage

__all__ = ["Chao", "Jackknife", "SampleCoverage"]
