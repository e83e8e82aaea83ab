"""Population size from overlapping lists, with R-style formulas on statsmodels.

The formula functions are in `capturerecap.formula.api`.
"""

from capturerecap import datasets, dependence, graphics, planning, simulation
from capturerecap.data.files.reader import read
from capturerecap.data.table import Table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import (
    AssumptionWarning,
    DataError,
    DataWarning,
    IdentifiabilityWarning,
)
from capturerecap.models.bbm import BBM
from capturerecap.models.closed_forms import Bailey, Chapman, Mingoti, Nour, Petersen
from capturerecap.models.huggins import Huggins
from capturerecap.models.loglinear import LogLinear
from capturerecap.models.mb import Mb
from capturerecap.models.mt import Mt
from capturerecap.models.mtb import Mtb
from capturerecap.models.shared_population import SharedPopulation
from capturerecap.models.wolter import Wolter
from capturerecap.results.compare import compare

__version__ = "0.1.0"

__all__ = [
    "BBM",
    "AssumptionWarning",
    "Bailey",
    "Chapman",
    "DataError",
    "DataWarning",
    "Huggins",
    "IdentifiabilityWarning",
    "LogLinear",
    "Mb",
    "Mingoti",
    "Mt",
    "Mtb",
    "Nour",
    "Petersen",
    "SharedPopulation",
    "Table",
    "Wolter",
    "compare",
    "datasets",
    "dependence",
    "graphics",
    "planning",
    "read",
    "simulation",
    "tabulate",
]
