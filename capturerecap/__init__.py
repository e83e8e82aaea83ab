"""Population size from overlapping lists, with R-style formulas on statsmodels.

The formula functions are in `capturerecap.formula.api`.
"""

from capturerecap import datasets, dependence, graphics, planning, simulation
from capturerecap._compat.modules import register_old_modules as _register_old_modules
from capturerecap.base.pooling import pool
from capturerecap.base.registry import MODELS as _MODELS
from capturerecap.comparison import compare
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
from capturerecap.io.reader import read
from capturerecap.models.many_lists.frequencies import Chao as Chao
from capturerecap.models.many_lists.frequencies import Jackknife as Jackknife
from capturerecap.models.many_lists.frequencies import SampleCoverage as SampleCoverage
from capturerecap.models.many_lists.graphical import Graphical as Graphical
from capturerecap.models.many_lists.latent_class import LatentClass as LatentClass
from capturerecap.models.many_lists.loglinear import LogLinear as LogLinear
from capturerecap.models.many_lists.schnabel import Schnabel as Schnabel
from capturerecap.models.many_lists.tbm import TBM as TBM
from capturerecap.models.pes import PES as PES
from capturerecap.models.regression.huggins import Huggins as Huggins
from capturerecap.models.regression.zero_truncated import ZeroTruncated as ZeroTruncated
from capturerecap.models.two_lists.bbm import BBM as BBM
from capturerecap.models.two_lists.closed_forms import Bailey as Bailey
from capturerecap.models.two_lists.closed_forms import Chapman as Chapman
from capturerecap.models.two_lists.closed_forms import Mingoti as Mingoti
from capturerecap.models.two_lists.closed_forms import Nour as Nour
from capturerecap.models.two_lists.closed_forms import Petersen as Petersen
from capturerecap.models.two_lists.mb import Mb as Mb
from capturerecap.models.two_lists.mt import Mt as Mt
from capturerecap.models.two_lists.mtb import Mtb as Mtb
from capturerecap.models.two_lists.shared_population import SharedPopulation as SharedPopulation
from capturerecap.models.two_lists.wolter import Wolter as Wolter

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

_register_old_modules()
