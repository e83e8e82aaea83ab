"""Text is never taken for true, and a bar is only ever a logical or."""

import pandas as pd
import pytest

import capturerecap as cr

PEOPLE = pd.DataFrame(
    {
        "a": [1, 1, 0, 1, 0, 1],
        "b": [1, 0, 1, 0, 1, 1],
        "said": ["FALSE", "yes", "yes", "FALSE", "yes", "yes"],
        "area": [1, 2, 3, 4, 5, 6],
    }
)


@pytest.mark.parametrize(
    "term",
    [
        "I((area > 4) | {})",
        "I((area > 2) & {})",
        "I(~{})",
        "np.where({}, 1, 0)",
        "np.logical_or(area > 4, {})",
        "I({}.astype(bool))",
    ],
)
def test_text_as_a_truth_value_is_refused_and_the_remedy_works(term):
    with pytest.raises(cr.DataError, match=r"any text would count as true.*\(said == 'yes'\)"):
        cr.tabulate(f"a + b ~ {term.format('said')}", PEOPLE)
    remedied = cr.tabulate("a + b ~ " + term.format("(said == 'yes')"), PEOPLE)
    expected = cr.tabulate(f"a + b ~ {term.format('said')}", PEOPLE.eval("said = said == 'yes'"))
    assert remedied.counts.tolist() == expected.counts.tolist()


def test_text_as_a_condition_is_refused():
    with pytest.raises(cr.DataError, match="any text would count as true"):
        cr.tabulate("a + b ~ 1", PEOPLE, subset="area > 2 and said")


def test_a_random_effect_is_not_a_bitwise_or():
    with pytest.raises(cr.DataError, match=r"Random effects are for Huggins.*C\(area\)"):
        cr.tabulate("a + b ~ (1 | area)", PEOPLE)
    assert len(cr.tabulate("a + b ~ C(area)", PEOPLE).strata) == 6


def test_a_bar_between_booleans_or_inside_i_is_an_or():
    flags = PEOPLE.assign(low=PEOPLE["area"] < 2, high=PEOPLE["area"] > 5)
    assert cr.tabulate("a + b ~ (low | high)", flags).counts.tolist() == [[0, 2, 2], [2, 0, 0]]
    assert cr.tabulate("a + I(a | b) ~ 1", PEOPLE).counts.tolist() == [[4, 0, 2]]
