"""Read linear hypotheses about named parameters, some of whose names may be numbers."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import patsy

from capturerecap.messages import listing

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def _with_stand_ins(
    text: str, stand_ins: dict[str, str], others: list[str], sizes: list[str]
) -> str:
    """Replace each number in a hypothesis that means a parameter, such as a list named 2020."""
    # Longest first, so that N[2020] is one name and holds no number.
    named = "|".join(map(re.escape, sorted(others, key=len, reverse=True))) or "(?!)"
    pieces = re.findall(rf"""Q\(["'].*?["']\)|{named}|{_NUMBER}|.""", text)
    equations = [list(part) for comma, part in itertools.groupby(pieces, ",".__eq__) if not comma]
    for equation in equations:
        quoted = [piece for piece in equation if piece.startswith("Q(") and piece not in others]
        mentioned = [piece for piece in equation if piece in others]
        clashes = [piece for piece in equation if piece in stand_ins]
        if clashes and not quoted and set(mentioned) - set(sizes):
            raise ValueError(
                f"In {text!r}, {clashes[0]} is both a number and the name of a parameter. Write "
                f'{float(clashes[0])} for the number, or Q("{clashes[0]}") for the parameter.'
            )
        for position, piece in enumerate(equation):
            if piece in quoted:
                equation[position] = stand_ins.get(piece[3:-2], piece[3:-2])
            elif piece in stand_ins and not mentioned and not quoted:
                equation[position] = stand_ins[piece]
    return ",".join(map("".join, equations))


def read_hypotheses(hypotheses: Any, names: list[str], sizes: int) -> patsy.LinearConstraint:
    """Return hypotheses as R b = q. The first `sizes` of the parameters are sizes.

    A number is read as the name of a parameter only if the hypothesis names no other.
    """
    stand_ins = {name: f"<list {name}>" for name in names if re.fullmatch(_NUMBER, name)}
    if stand_ins:
        others = [name for name in names if name not in stand_ins]
        if isinstance(hypotheses, Mapping):
            hypotheses = {stand_ins.get(key, key): value for key, value in hypotheses.items()}
        elif isinstance(hypotheses, str | list | tuple):
            texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
            if all(isinstance(text, str) for text in texts):
                hypotheses = [_with_stand_ins(t, stand_ins, others, names[:sizes]) for t in texts]
    try:
        known = [stand_ins.get(name, name) for name in names]
        return patsy.DesignInfo(known).linear_constraint(hypotheses)
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot read the hypothesis: {error.message}. The parameters are {listing(names, 12)}."
        ) from error
