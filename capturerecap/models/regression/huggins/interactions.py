"""Read Huggins' ``interactions=``, whose terms multiply lists, and perhaps covariates too."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import pandas as pd

from capturerecap.data.arguments import EvalEnv, Interactions
from capturerecap.data.formula.expressions import Expression
from capturerecap.data.formula.further import code_for
from capturerecap.data.formula.parsing import Formula, interaction_terms
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import RegressionData
from capturerecap.exceptions import DataError
from capturerecap.messages import listing, suggestion

T = TypeVar("T")

#: The role of the model matrix that holds the terms' covariates.
ROLE = "interactions"
#: Each row costs the number of histories, which doubles with every list.
MOST_DEPENDENT_LISTS = 10


class Interaction(NamedTuple):
    """The positions of some lists, and the term of the covariates that multiplies them."""

    lists: tuple[int, ...]
    term: str


def as_text(interactions: Interactions) -> str | None:
    """Write the terms as the right side of a formula."""
    if isinstance(interactions, str | None):
        return interactions
    terms = (term.split(":") if isinstance(term, str) else term for term in interactions)
    return " + ".join(":".join(code_for(str(name), ()) for name in term) for term in terms)


def _terms(text: str | None, right_side: Iterable[str]) -> list[list[Expression]]:
    """Return the terms, with each covariate written as the model's own formula has it."""
    codes = list(right_side)

    def written(piece: Expression) -> Expression:
        is_name = piece.name != piece.code or piece.code.isidentifier()
        return Expression(code_for(piece.name, codes)) if is_name else piece

    return [list(map(written, term)) for term in interaction_terms(text or "")]


def _subsets(items: Sequence[T]) -> Iterator[tuple[T, ...]]:
    """Yield every subset, the empty one first, each in the order given."""
    for size in range(len(items) + 1):
        yield from itertools.combinations(items, size)


def covariate_formula(
    interactions: Interactions, request: DataRequest, frame: pd.DataFrame, eval_env: EvalEnv
) -> Formula:
    """Return a formula with every product of covariates that the terms contain."""
    formula = request.formula
    lists = {*request.layout(frame).columns, *(piece.name for piece in formula.left)}
    lists |= set(request.lists or ())
    right = [piece.code for piece in formula.right]

    def is_covariate(piece: Expression) -> bool:
        is_call = piece.name == piece.code and not piece.code.isidentifier()
        is_known = piece.code in right or piece.name in frame.columns
        return piece.name not in lists and (is_call or is_known)

    products = ["1"]
    for term in _terms(as_text(interactions), right):
        codes = sorted(piece.code for piece in term if is_covariate(piece))
        products += [":".join(part) for part in _subsets(codes) if part]
    return Formula.parse("~ " + " + ".join(dict.fromkeys(products)), eval_env)


def _check_lists(positions: Sequence[int], lists: Sequence[str]) -> None:
    if len(positions) == len(lists):
        remedy = "Leave it out."
        if len(lists) == 2:
            remedy = "Assume a value for it with sensitivity(), or use bbm_regression."
        raise DataError(
            f"The interaction of all the lists, {':'.join(lists)}, is not identified: it is what "
            f"the number missed would tell. {remedy}"
        )
    if len(positions) > 1 and len(lists) > MOST_DEPENDENT_LISTS:
        raise DataError(
            f"Interactions among lists are limited to {MOST_DEPENDENT_LISTS} lists, and these data "
            f"have {len(lists)}. Merge some lists, or use behavior=True."
        )


def read_interactions(text: str | None, data: RegressionData) -> list[Interaction]:
    """Return the interactions named, with all those that they contain."""
    covariates = data.further[ROLE].levels if ROLE in data.further else {}
    named = []
    for term in _terms(text, data.model_matrix.levels):
        others = [piece for piece in term if piece.name not in data.lists]
        for piece in others:
            if piece.code not in covariates:
                raise DataError(
                    f"interactions= names {piece.name!r}, which is neither one of the lists "
                    f"({listing(data.lists, 15)}) nor a column of the data."
                    f"{suggestion(piece.name, [*data.lists, *data.model_matrix.levels])}"
                )
        positions = sorted({data.lists.index(p.name) for p in term if p.name in data.lists})
        _check_lists(positions, data.lists)
        named.append((positions, sorted({piece.code for piece in others})))
    found = set()
    for positions, codes in named:
        # A term such as "a*age" names "age" only on the way to "a:age".
        if not any(among and set(codes) <= set(more) for among, more in named):
            raise DataError(
                f"The term {':'.join(codes)!r} of interactions= has no list in it. Put it on the "
                f"right of the formula, or cross it with a list: '{data.lists[0]}:{codes[0]}'."
            )
        for among, product in itertools.product(_subsets(positions), _subsets(codes)):
            if among and len(among) + len(product) > 1:
                found.add(Interaction(among, ":".join(product) or "Intercept"))
    return sorted(found, key=lambda own: (own.term != "Intercept", len(own.lists), own))
