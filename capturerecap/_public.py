"""The public names. Importing them registers every model and every kind of stored object."""

import capturerecap._core as _core  # noqa: F401

import capturerecap.datasets as datasets
import capturerecap.dependence as dependence
import capturerecap.graphics as graphics
import capturerecap.planning as planning
import capturerecap.simulation as simulation
from capturerecap.backtesting import backtest
from capturerecap.base.pooling import pool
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
from capturerecap.models.many_lists.frequencies import Chao, Jackknife, SampleCoverage
from capturerecap.models.many_lists.graphical import Graphical
from capturerecap.models.many_lists.latent_class import LatentClass
from capturerecap.models.many_lists.loglinear import LogLinear
from capturerecap.models.many_lists.schnabel import Schnabel
from capturerecap.models.many_lists.tbm import TBM
from capturerecap.models.pes import PES
from capturerecap.models.regression.bbm import BBMRegression
from capturerecap.models.regression.huggins import Huggins
from capturerecap.models.regression.zero_truncated import ZeroTruncated
from capturerecap.models.two_lists.bbm import BBM
from capturerecap.models.two_lists.closed_forms import Bailey, Chapman, Mingoti, Nour, Petersen
from capturerecap.models.two_lists.darroch import Darroch
from capturerecap.models.two_lists.mb import Mb
from capturerecap.models.two_lists.mt import Mt
from capturerecap.models.two_lists.mtb import Mtb
from capturerecap.models.two_lists.shared_population import SharedPopulation
from capturerecap.models.two_lists.wolter import Wolter
from capturerecap.reporting import report

__all__ = [
    "BBM",
    "PES",
    "TBM",
    "AssumptionWarning",
    "BBMRegression",
    "Bailey",
    "Chao",
    "Chapman",
    "Darroch",
    "DataError",
    "DataWarning",
    "Design",
    "Graphical",
    "Huggins",
    "IdentifiabilityWarning",
    "Jackknife",
    "LatentClass",
    "Linkage",
    "LogLinear",
    "Mb",
    "Mingoti",
    "Mt",
    "Mtb",
    "Nour",
    "Petersen",
    "SampleCoverage",
    "Schnabel",
    "SharedPopulation",
    "Table",
    "Wolter",
    "ZeroTruncated",
    "backtest",
    "compare",
    "datasets",
    "dependence",
    "graphics",
    "planning",
    "pool",
    "read",
    "report",
    "simulation",
    "tabulate",
]
