"""A function for each model, which takes a formula and a DataFrame.

Each calls the ``from_formula`` of a model's class: ``bbm`` calls that of `capturerecap.BBM`.
"""

# Written by python -m tests.formula.generate. Change the models' classes instead.

import typing as _typing

from capturerecap.formula import wrapping as _wrapping
from capturerecap.formula.functions import (
    bailey,
    bbm,
    bbm_regression,
    chao,
    chapman,
    darroch,
    graphical,
    huggins,
    jackknife,
    latent_class,
    loglinear,
    mb,
    mingoti,
    mt,
    mtb,
    nour,
    pes,
    petersen,
    sample_coverage,
    schnabel,
    shared_population,
    tbm,
    wolter,
    zero_truncated,
)

__all__ = [
    "bailey",
    "bbm",
    "bbm_regression",
    "chao",
    "chapman",
    "darroch",
    "graphical",
    "huggins",
    "jackknife",
    "latent_class",
    "loglinear",
    "mb",
    "mingoti",
    "mt",
    "mtb",
    "nour",
    "pes",
    "petersen",
    "sample_coverage",
    "schnabel",
    "shared_population",
    "tbm",
    "wolter",
    "zero_truncated",
]

# A type checker that saw __getattr__ would accept any misspelt name.
if not _typing.TYPE_CHECKING:
    __getattr__, __dir__ = _wrapping.registered_later, _wrapping.model_names
