"""The keywords that a model takes, and what to say of one that it does not."""

import inspect
from collections.abc import Callable, Iterable

from capturerecap.data.survey import WEIGHTS_MESSAGE
from capturerecap.messages import suggestion


def keywords_of(function: Callable[..., object]) -> list[str]:
    """Return the names of the arguments that a function, or a class, has defaults for."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.default is not each.empty]


def refuse_unknown(given: Iterable[str], model: type, reader: Callable[..., object]) -> None:
    """Refuse a keyword that neither a model's class nor `reader`, its ``from_formula``, takes."""
    given = list(given)
    if not given:
        return
    own = inspect.signature(model).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in own.values())
    for name in given:
        if name in own:
            continue
        if name == "weights":
            raise TypeError(WEIGHTS_MESSAGE)
        if not takes_any:
            options = keywords_of(model)
            has = f"Its options are {', '.join(options)}" if options else "It has no options"
            hint = suggestion(name, [*options, *keywords_of(reader)])
            raise TypeError(
                f"{name}= does not apply to {model.__name__}. {has}.{hint} Drop it, or choose "
                "another model."
            )
