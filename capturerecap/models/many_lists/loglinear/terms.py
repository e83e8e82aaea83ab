"""Read and write a log-linear model's interactions, among lists and with the strata's factors.

A term is a tuple of positions. The lists come first, and the factors are numbered after them.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from capturerecap.data.arguments import Interactions
from capturerecap.data.formula.parsing import interaction_terms
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing, suggestion
from capturerecap.models.many_lists.loglinear.likelihood import Term, Terms
from capturerecap.models.many_lists.loglinear.shared import SharedTerms
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

#: The most entries in a model matrix: 160 MB.
MOST_DESIGN = 2 * 10**7
# A Newton step costs the cube of this.
_MOST_SHARED_COLUMNS = 500


def _named(interactions: Interactions) -> list[Sequence[str]]:
    if not isinstance(interactions, str | None):
        return [term.split(":") if isinstance(term, str) else term for term in interactions]
    return [[piece.name for piece in term] for term in interaction_terms(interactions or "")]


def _position(name: str, table: Table, shared: bool) -> int:
    if name in table.lists:
        return table.lists.index(name)
    try:
        position = len(table.lists) + table.stratification.factor(name)
    except DataError:
        factors = f" or the factors ({listing(table.factors)})" if shared and table.factors else ""
        raise DataError(
            f"interactions= names {name!r}, which is not one of the lists "
            f"({listing(table.lists, 15)}){factors}.{suggestion(name, table.lists + table.factors)}"
        ) from None
    if not shared:
        raise DataError(
            f"interactions= names the factor {name!r}, but every term is fitted within each "
            "stratum already. Pass shared=True to share the terms that are not crossed with a "
            "factor."
        )
    return position


def parts_of(term: Term, lists: int) -> Iterator[Term]:
    """Yield the interactions that a term contains, itself too. Each has a list in it."""
    for order in range(2, len(term) + 1):
        yield from (part for part in itertools.combinations(term, order) if part[0] < lists)


def in_order(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Sort terms, so that each comes after its parts."""
    return tuple(sorted(set(terms), key=lambda term: (len(term), term)))


def read_interactions(interactions: Interactions, table: Table, shared: bool) -> tuple[Term, ...]:
    """Return the interactions named, with all those that they contain."""
    lists = len(table.lists)
    named = [{_position(name, table, shared) for name in term} for term in _named(interactions)]
    # A term such as "a*sex*age" names "sex:age" only on the way to "a:sex:age".
    with_a_list = [term for term in named if term and min(term) < lists]
    for term in named:
        if term and not any(term <= other for other in with_a_list):
            names = ":".join(table.factors[position - lists] for position in sorted(term))
            warn(
                Note(
                    Kind.METHOD,
                    f"The term {names!r} has no list in it, and changes nothing: every stratum "
                    "has its own size already.",
                    f"Drop it, or cross it with a list, as in '{table.lists[0]}:{names}'.",
                    DataWarning,
                )
            )
    return in_order(part for term in named for part in parts_of(tuple(sorted(term)), lists))


def in_names(terms: Iterable[Term], table: Table) -> list[list[str]]:
    """Write terms as the names of their lists and factors."""
    return [[(table.lists + table.factors)[position] for position in term] for term in terms]


def model_name(time: bool, heterogeneity: str | None) -> str:
    """Return the name that Otis and others gave to this kind of model."""
    if heterogeneity:
        return "Mth" if time else "Mh"
    return "Mt" if time else "M0"


def largest(terms: Sequence[Term]) -> list[Term]:
    """Leave out the terms that are part of another."""
    inside = {
        part
        for term in terms
        if len(term) > 2
        for part in itertools.combinations(term, len(term) - 1)
    }
    return [term for term in terms if term not in inside]


def label(terms: Sequence[Term], table: Table) -> str:
    """Write the largest of `terms`, as `read_interactions` accepts them."""
    names = [name if name.isidentifier() else f"Q({name!r})" for name in table.lists]
    names += [
        name if name.isidentifier() or "(" in name else f"Q({name!r})" for name in table.factors
    ]
    return " + ".join(":".join(names[i] for i in term) for term in largest(terms)) or "none"


def _crossed(strata: Strata, factors: Sequence[int]) -> Iterator[tuple[str, Array]]:
    """Yield the name and indicator of each combination of levels, the first of each left out."""
    columns = [strata.column(factor) for factor in factors]
    levels = [
        sorted(set(own), key=strata.ranks[f].__getitem__)[1:]
        for f, own in zip(factors, columns, strict=True)
    ]
    for row in itertools.product(*levels):
        name = ":".join(
            f"{strata.factors[f]}[T.{level}]" for f, level in zip(factors, row, strict=True)
        )
        marked = np.all([own == level for own, level in zip(columns, row, strict=True)], axis=0)
        if marked.any():
            yield name, marked


def shared_terms(
    terms: Terms, crossed: Sequence[Term], table: Table
) -> tuple[SharedTerms, list[str], Array]:
    """Lay out a shared model, from its terms among the lists and those `crossed` with factors.

    Also returns the names of the crossed columns, which come last, and the term of each.
    """
    lists, width = terms.lists, terms.model_matrix.shape[1]
    source, covariates = list(range(1, width)), [np.ones(len(table.strata))] * (width - 1)
    names, owner = list[str](), list[int]()
    for number, term in enumerate(crossed):
        among = tuple(position for position in term if position < lists)
        if not terms.time:
            raise DataError("A list crossed with a factor needs its own effect. Drop time=False.")
        column = (
            1 + among[0]
            if len(among) == 1
            else terms.first_interaction + terms.interactions.index(among)
        )
        for name, marked in _crossed(
            table.stratification, [position - lists for position in term[len(among) :]]
        ):
            names.append(":".join([*(table.lists[position] for position in among), name]))
            source, covariates, owner = [*source, column], [*covariates, marked], [*owner, number]
            if len(source) > _MOST_SHARED_COLUMNS or len(source) * table.counts.size > MOST_DESIGN:
                break
    if len(source) > _MOST_SHARED_COLUMNS or len(source) * table.counts.size > MOST_DESIGN:
        raise DataError(
            f"The shared model is over the limit of {_MOST_SHARED_COLUMNS} coefficients, or of "
            f"{MOST_DESIGN:,} for those times the cells. Use fewer terms or levels, or "
            "shared=False."
        )
    return (
        SharedTerms(terms, np.array(source), np.column_stack(covariates)),
        names,
        np.array(owner, dtype=int),
    )
