"""Simulated populations, and studies of how estimators behave on them."""

from capturerecap.simulation.runner import Estimator, study
from capturerecap.simulation.scenarios import (
    Scenario,
    bbm,
    heterogeneous,
    hypergeometric,
    mt,
    mtb,
)
from capturerecap.simulation.surveys import coverage_survey

__all__ = [
    "Estimator",
    "Scenario",
    "bbm",
    "coverage_survey",
    "heterogeneous",
    "hypergeometric",
    "mt",
    "mtb",
    "study",
]
