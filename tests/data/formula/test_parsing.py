import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap.data.formula.parsing import Formula
from tests.helpers import histories

PIECES = st.sampled_from([*"ab1~=+-*:/()[]'\",.#\\\n ", "==", "**", '"""', "Q(", "times("])


@settings(max_examples=300)
@given(st.lists(PIECES, max_size=8).map("".join))
@example("a + b ~ =")
@example("a + b ~ g + =")
@example('"' * 5 + " -  ~ g")
def test_any_text_is_parsed_or_refused_with_a_reason(text):
    for formula in text, f"a + b ~ {text}":
        try:
            assert Formula.parse(formula, {}).text == formula
        except cr.DataError as error:
            assert "formula" in str(error) or "lists" in str(error)


@pytest.mark.parametrize("text", ["==", '"""', "a:("])
def test_so_are_interactions(text):
    with pytest.raises(cr.DataError, match="Cannot read interactions="):
        cr.LogLinear(histories([9] * 7), interactions=text)
