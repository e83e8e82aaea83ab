"""statsmodels' base classes, described for type checkers.

statsmodels ships no types. A checker would allow any attribute at all on its subclasses, and so
miss a misspelt method. It is shown these classes instead, with the members that we inherit.
"""

from typing import TYPE_CHECKING

__all__ = ["GenericLikelihoodModel", "GenericLikelihoodModelResults", "Model"]

if TYPE_CHECKING:
    from os import PathLike
    from typing import IO, Any, TypeVar

    from capturerecap.numerics.arrays import Array

    R = TypeVar("R")
    File = str | PathLike[str] | IO[bytes]

    class Model:
        endog: Array | None
        data: Any
        exog_names: list[str]
        endog_names: str

        def __init__(self, endog: Array) -> None: ...

        @property
        def exog(self) -> Array | None: ...

    class GenericLikelihoodModel(Model):
        def score(self, params: Any) -> Array: ...

        def hessian(self, params: Any) -> Array: ...

    class GenericLikelihoodModelResults:
        use_t: bool

        def save(self, fname: File, remove_data: bool = False) -> None: ...

        @classmethod
        def load(cls: type[R], fname: File) -> R: ...

else:
    from statsmodels.base.model import (
        GenericLikelihoodModel,
        GenericLikelihoodModelResults,
        Model,
    )
