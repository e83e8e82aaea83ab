"""Simulated populations, and studies of how estimators behave on them."""

import capturerecap._core as _core  # noqa: F401

from capturerecap.simulation.movement import darroch
from capturerecap.simulation.regression import bbm_regression
from capturerecap.simulation.runner import Estimator, study
from capturerecap.simulation.scenarios import (
    Scenario,
    bbm,
    heterogeneous,
    hypergeometric,
    latent_class,
    mt,
    mtb,
    tbm,
)
from capturerecap.simulation.surveys import coverage_survey

__all__ = [
    "Estimator",
    "Scenario",
    "bbm",
    "bbm_regression",
    "coverage_survey",
    "darroch",
    "heterogeneous",
    "hypergeometric",
    "latent_class",
    "mt",
    "mtb",
    "study",
    "tbm",
]
