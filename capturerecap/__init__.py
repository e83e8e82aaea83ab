"""Population size from overlapping lists, with R-style formulas on statsmodels.

The formula functions are in `capturerecap.formula.api`.
"""

from capturerecap import datasets, dependence, graphics, moved, planning, simulation
from capturerecap.comparison import compare
from capturerecap.data.files.reader import read
from capturerecap.data.linkage import Linkage
from capturerecap.data.survey import Design
from capturerecap.data.table import Table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import (
    AssumptionWarning,
    DataError,
    DataWarning,
    IdentifiabilityWarning,
)
from capturerecap.models.base.registry import MODELS as _MODELS

# Importing a model here is what registers it, with the command and all else.
from capturerecap.models.bbm import BBM as BBM
from capturerecap.models.closed_forms import Bailey as Bailey
from capturerecap.models.closed_forms import Chapman as Chapman
from capturerecap.models.closed_forms import Mingoti as Mingoti
from capturerecap.models.closed_forms import Nour as Nour
from capturerecap.models.closed_forms import Petersen as Petersen
from capturerecap.models.frequencies import Chao as Chao
from capturerecap.models.frequencies import Jackknife as Jackknife
from capturerecap.models.frequencies import SampleCoverage as SampleCoverage
from capturerecap.models.graphical import Graphical as Graphical
from capturerecap.models.huggins import Huggins as Huggins
from capturerecap.models.latent_class import LatentClass as LatentClass
from capturerecap.models.loglinear import LogLinear as LogLinear
from capturerecap.models.mb import Mb as Mb
from capturerecap.models.mt import Mt as Mt
from capturerecap.models.mtb import Mtb as Mtb
from capturerecap.models.pes import PES as PES
from capturerecap.models.schnabel import Schnabel as Schnabel
from capturerecap.models.shared_population import SharedPopulation as SharedPopulation
from capturerecap.models.tbm import TBM as TBM
from capturerecap.models.wolter import Wolter as Wolter
from capturerecap.models.zero_truncated import ZeroTruncated as ZeroTruncated
from capturerecap.results.pooling import pool

__version__ = "0.2.0"

__all__ = [
    "AssumptionWarning",
    "DataError",
    "DataWarning",
    "Design",
    "IdentifiabilityWarning",
    "Linkage",
    "Table",
    "compare",
    "datasets",
    "dependence",
    "graphics",
    "planning",
    "pool",
    "read",
    "simulation",
    "tabulate",
]
__all__ += [model.__name__ for model in _MODELS.values()]

moved.keep_old_names()
