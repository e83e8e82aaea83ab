"""Name the coefficients of Huggins' model, and say which predictors and columns they belong to."""

from collections import Counter

from capturerecap.data.individuals import RegressionData
from capturerecap.models.regression.huggins.interactions import ROLE, Interaction
from capturerecap.models.regression.model import Coefficient


def log_linear_terms(lists: int, interactions: list[Interaction]) -> tuple[tuple[int, ...], ...]:
    """Return the lists in each term that has a predictor: each list alone, then the others."""
    alone = [(position,) for position in range(lists)]
    return tuple(dict.fromkeys(alone + [own.lists for own in interactions]))


def _of_formula(data: RegressionData, slopes: str, time: bool) -> list[Coefficient]:
    matrix = data.model_matrix
    every_list = tuple(range(len(data.lists)))
    found = []
    for column, (name, term) in enumerate(zip(matrix.names, matrix.term_of_columns, strict=True)):
        for_each_list = time if name == "Intercept" else slopes == "list"
        if for_each_list:
            found += [
                Coefficient(f"{name}[{data.lists[j]}]", term, column, (j,)) for j in every_list
            ]
        else:
            found.append(Coefficient(name, term, column, every_list))
    return found


def coefficients_of(
    data: RegressionData, slopes: str, time: bool, interactions: list[Interaction]
) -> list[Coefficient]:
    """Return those of the formula, and then those of the interactions that add to them."""
    own = _of_formula(data, slopes, time)
    names = data.model_matrix.names
    terms = log_linear_terms(len(data.lists), interactions)
    added = []
    lists_with_own_slope = Counter[str]()
    for lists, term in interactions:
        matrix = data.further[ROLE]
        prefix = ":".join(data.lists[position] for position in lists)
        for column in matrix.terms[term]:
            name = matrix.names[column]
            if len(lists) == 1 and slopes == "list" and name in names:
                continue
            lists_with_own_slope[name] += len(lists) == 1
            labels = (
                (prefix, prefix)
                if term == "Intercept"
                else (f"{prefix}:{name}", f"{prefix}:{term}")
            )
            added.append(Coefficient(*labels, len(names) + column, (terms.index(lists),)))
    # Once every list has a slope of its own, a common one adds nothing.
    return [each for each in own if lists_with_own_slope[each.name] < len(data.lists)] + added
