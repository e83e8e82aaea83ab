"""A base class that the reference of earlier releases named."""

from typing import Any

from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.table_model import MAXIMIZE_LOGLIKE, TableModel


class TableLikelihood(TableModel[Any, Any], LikelihoodModel[Any, Any]):
    """A model for a `Table` with a ``loglike``. Every such model counts as one."""

    methods = {"mle": MAXIMIZE_LOGLIKE}

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        if cls is TableLikelihood and {TableModel, LikelihoodModel} <= set(other.__mro__):
            return True
        return NotImplemented
