"""The types of the data arguments, which every formula function shares."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import patsy
from numpy.typing import ArrayLike

#: A frame of pandas, Polars, Arrow or Dask, a dict of columns, or an iterable of frames. These
#: have no common type.
Data: TypeAlias = object
Subset: TypeAlias = str | ArrayLike | Sequence[Hashable] | None
Weights: TypeAlias = str | ArrayLike | None
Missing: TypeAlias = Literal["raise", "drop", "stratum"]
TableMissing: TypeAlias = Literal["raise", "allocate", "drop", "stratum"]
#: For each factor, the levels that each coarse label stands for.
Coarse: TypeAlias = Mapping[str, Mapping[Any, Any]] | None
#: For each list, the levels of the factors at which it did not operate.
Absent: TypeAlias = Mapping[Any, Mapping[str, Any]] | None
#: A column of identifiers, or several that identify someone together.
Ids: TypeAlias = Hashable | Sequence[Hashable]
#: What to do if one person's records disagree: a rule, or the lists in order of trust.
Conflicts: TypeAlias = Literal["raise", "first", "missing"] | Sequence[Hashable]
Lists: TypeAlias = str | Sequence[Hashable] | None
#: A formula's right side, or a list of terms, each a string or the names in it.
Interactions: TypeAlias = str | Iterable[str | Sequence[str]] | None
Codes: TypeAlias = Mapping[Any, Any] | None
#: A number of frames above the caller, a dict of variables, or patsy's EvalEnvironment.
EvalEnv: TypeAlias = int | Mapping[str, Any] | patsy.EvalEnvironment
