"""The assumption that identifies N, for a statistician and for a reader who writes no code."""


class Assumption(str):
    """A model's assumption as a summary states it, with its `parts` in plain words.

    Each part is a clause that completes "assumes that", with no symbol and no code. Together they
    name everything that the user chose and that moves the estimate.
    """

    parts: tuple[str, ...]
    #: A sentence that names every term, where the parts only sum them up.
    terms: str

    def __new__(cls, text: str, *parts: str, terms: str = "") -> "Assumption":
        assumption = super().__new__(cls, text)
        assumption.parts = parts
        assumption.terms = terms
        return assumption

    @classmethod
    def of(cls, *parts: str, comment: str = "") -> "Assumption":
        """State the parts as they are, and then any sentences of comment."""
        return cls(f"Assumes {that_clauses(parts)}. {comment}".strip(), *parts)


def that_clauses(parts: tuple[str, ...]) -> str:
    """Join some clauses: "that a, that b, and that c"."""
    *others, last = (f"that {part}" for part in parts)
    return f"{', '.join(others)}, and {last}" if others else last


def in_plain_words(assumption: str) -> str:
    """Say what a model assumes, as the rest of a sentence whose subject is the model."""
    if isinstance(assumption, Assumption):
        return f"assumes {that_clauses(assumption.parts)}"
    # A user's own model may give a text alone.
    return f"has the assumption “{assumption.rstrip('.')}”"
