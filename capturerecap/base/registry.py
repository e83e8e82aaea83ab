"""The one table of models, from which the formula functions and the command take theirs."""

from typing import Any

#: Each model's class, by the name that its class statement gives: ``alias="bbm"``.
MODELS: dict[str, Any] = {}
