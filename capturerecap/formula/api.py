"""A function for each model, which takes a formula and a DataFrame.

Each is the ``from_formula`` of the class with the same name. It takes the data
arguments of `capturerecap.tabulate` and the keywords of its class.
"""

import capturerecap as _cr

__all__ = [
    "bailey",
    "bbm",
    "chapman",
    "huggins",
    "loglinear",
    "mb",
    "mingoti",
    "mt",
    "mtb",
    "nour",
    "petersen",
    "shared_population",
    "wolter",
]

bailey = _cr.Bailey.from_formula
bbm = _cr.BBM.from_formula
chapman = _cr.Chapman.from_formula
huggins = _cr.Huggins.from_formula
loglinear = _cr.LogLinear.from_formula
mb = _cr.Mb.from_formula
mingoti = _cr.Mingoti.from_formula
mt = _cr.Mt.from_formula
mtb = _cr.Mtb.from_formula
nour = _cr.Nour.from_formula
petersen = _cr.Petersen.from_formula
shared_population = _cr.SharedPopulation.from_formula
wolter = _cr.Wolter.from_formula
