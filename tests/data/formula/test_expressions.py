from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.models.regression.huggins.test_model import PEOPLE

AGES = pd.DataFrame(
    {
        "a": [1, 1, 0] * 3,
        "b": [1, 0, 1] * 3,
        "age": [30, 40, 50, 5, 7, 9, None, None, None],
        "sex": [*"ffmmffm", "f", " "],
    }
)


@pytest.mark.parametrize("dtype", ["float64", "Int64", "double[pyarrow]"])
@pytest.mark.parametrize(
    "term",
    [
        "I(age >= 18)",
        "I(~(age < 18))",
        "np.where(age > 17, 'old', 'young')",
        "np.digitize(age, [18])",
        "age.isin([30, 40, 50])",
        "C(age.map(lambda x: x > 17))",
        "I(outside > 17)",
        "I(other.age > 17)",
    ],
)
def test_a_missing_value_stays_missing(term, dtype):
    people = pd.concat([AGES.astype({"age": dtype})] * 2, ignore_index=True)
    variables = {"outside": np.tile(AGES["age"], 2), "other": people}
    for make in (cr.tabulate, crf.huggins):
        with pytest.raises(cr.DataError, match="is missing in 6 rows"):
            make(f"a + b ~ {term}", people, eval_env=variables)
    assert cr.tabulate(
        f"a + b ~ {term}", people, missing="stratum", eval_env=variables
    ).observed.tolist() == [6, 6, 6]


def test_so_on_the_left_and_for_blank_text():
    with pytest.raises(cr.DataError, match="'I.age > 17.' is missing in 3 rows"):
        cr.tabulate("a + I(age > 17) ~ 1", AGES)
    with pytest.raises(cr.DataError, match="is missing in 1 row"):
        cr.tabulate("a + b ~ I(sex == 'f')", AGES)


@pytest.mark.parametrize(
    "term", ["age.isna()", "I(age.fillna(0) < 1)", "I(~(pd.notna(age) & (age > 0)))"]
)
def test_unless_the_formula_says_what_it_means(term):
    assert cr.tabulate(f"a + b ~ {term}", AGES).observed.tolist() == [6, 3]


@pytest.mark.parametrize(
    ("subset", "kept", "undecided"),
    [
        ("age > @least", 3, 3),
        ("not age > 17", 3, 3),
        ("`the age` != 30", 5, 3),
        ("age in [5, 7]", 2, 3),
        ("a == 0 & age > 17", 1, 1),
        ("a == 1 or age > 17", 7, 1),
        ("age.notna() and age > 17", 3, 0),
        ("age == age", 6, 0),
        ("sex != 'f&m'", 8, 1),
    ],
)
def test_a_condition_on_a_missing_value_decides_nothing(subset, kept, undecided):
    least, people = 17, pd.concat([AGES.assign(**{"the age": AGES["age"]})] * 2)  # noqa: F841  (used by the condition)
    selects_by_list = subset.startswith("a == 0")
    with pytest.warns(cr.DataWarning, match="history") if selects_by_list else nullcontext():
        table = cr.tabulate("a + b ~ 1", people, subset=subset, missing="drop")
    assert (table.counts.sum(), table.dropped) == (2 * kept, 2 * undecided)


def test_a_condition_sees_the_variables_around_a_lambda():
    least = 17  # noqa: F841  (used by the condition)
    count = lambda: cr.tabulate("a + b ~ 1", AGES[:6], subset="age > @least")  # noqa: E731
    assert count().counts.sum() == 3


def test_the_subset_comes_before_the_formula():
    older, scores = PEOPLE["age"] > 40, PEOPLE["age"].to_numpy()  # noqa: F841  (used by the formula)
    for right in ("pd.qcut(age, 2)", "pd.qcut(scores, 2)"):
        assert cr.tabulate(f"~ {right}", PEOPLE, subset=older) == cr.tabulate(
            "~ pd.qcut(age, 2)", PEOPLE[older]
        )
    fits = (
        crf.huggins("~ bs(age, df=5)", PEOPLE, subset=older),
        crf.huggins("~ bs(age, df=5)", PEOPLE[older]),
    )
    assert fits[0].fit().params.equals(fits[1].fit().params)
    with pytest.raises(cr.DataError, match="depends on which rows are in a chunk"):
        cr.tabulate("~ 1", [PEOPLE], subset="age > age.mean()")


def test_a_value_outside_the_bins_is_not_missing():
    infants = AGES[:6].assign(age=[0, 0, 7, 30, 40, 50])
    with pytest.raises(cr.DataError, match="'age' has the value 0, which is outside the bins"):
        cr.tabulate("a + b ~ pd.cut(age, [0, 18, 99])", infants, missing="stratum")
    assert cr.tabulate("a + b ~ pd.cut(age, [-np.inf, 18, np.inf])", infants).observed.tolist() == [
        3,
        3,
    ]


def test_no_column_hides_a_function():
    people = PEOPLE.rename(columns={"list1": "C", "list2": "pd", "list3": "I"})
    found = cr.tabulate("C + pd + I ~ C(site) + pd.cut(age, [0, 40, 99]) + I(site > 1)", people)
    assert found == cr.tabulate("~ C(site) + pd.cut(age, [0, 40, 99]) + I(site > 1)", PEOPLE)


def test_the_callers_own_scale_is_used():
    expected = crf.huggins("~ I(age / 10)", PEOPLE).fit().params.iloc[-1]
    for term, scale in (("scale(age)", lambda x: x / 10), ("I(age / scale)", 10)):
        assert crf.huggins(f"~ {term}", PEOPLE, eval_env={"scale": scale}).fit().params.iloc[
            -1
        ] == pytest.approx(expected)


@pytest.mark.parametrize("make", [cr.tabulate, crf.huggins])
@pytest.mark.parametrize("formula", ["list1 + list2 + list3 ~ list1", "~ I(list2 * age > 9)"])
def test_a_list_is_not_its_own_covariate(make, formula):
    with pytest.raises(cr.DataError, match="says who is in a list"):
        make(formula, PEOPLE)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("~ bs(age, df=4)", "cannot be a stratum"), ("list1 + bs(age, df=4) ~ 1", "a list is one")],
)
def test_a_term_of_several_columns(formula, message):
    with pytest.raises(cr.DataError, match=message):
        cr.tabulate(formula, PEOPLE)
