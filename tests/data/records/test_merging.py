"""Linked records that disagree, and identifiers in several columns."""

import pickle

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import quietly, text_of
from tests.incomplete_tables import ABSENT, LATE_LIST

RECORDS = pd.DataFrame(
    [
        (1, "a", "young"),
        (1, "b", "old"),
        (2, "b", "young"),
        (2, "a", "old"),
        (3, "a", "young"),
        (3, "b", None),
        (4, "b", "old"),
        (5, "a", "old"),
    ],
    columns=["who", "list", "age"],
)
LAYOUT = {"id": "who", "source": "list", "lists": ["a", "b"]}


def counts(data=RECORDS, **keywords):
    table = cr.tabulate("~ age", data, **LAYOUT, **keywords)
    return dict(zip(table.strata, table.counts.tolist(), strict=True))


def test_the_error_names_each_rule_and_each_gives_its_counts():
    with pytest.raises(cr.DataError, match="2 individuals in all.*conflicts='first'.*'missing'"):
        counts()
    assert counts(conflicts="first") == {"old": [0, 1, 1], "young": [3, 0, 0]}
    assert counts(conflicts=["a", "b"]) == {"old": [1, 1, 1], "young": [2, 0, 0]}
    assert counts(RECORDS[::-1], conflicts=["b"]) == {"old": [1, 1, 1], "young": [2, 0, 0]}
    assert counts(conflicts="missing", missing="stratum")["(missing)"] == [2, 0, 0]


def test_the_summary_counts_the_people_affected_even_after_saving():
    table = cr.tabulate("~ age", RECORDS, **LAYOUT, conflicts=["b", "a"])
    fit = quietly(cr.Chapman(pickle.loads(pickle.dumps(table))))
    text = text_of(pickle.loads(pickle.dumps(fit)).summary())
    assert "The records of 2 individuals disagree about 'age'" in text


def test_a_subset_of_strata_follows_the_settled_value():
    assert counts(conflicts="first", subset="age == 'young'") == {"young": [3, 0, 0]}


def test_a_regression_settles_covariates_and_the_columns_that_it_sums_by():
    people = cr.simulation.mt(600, 0.5, 0.5).individuals(0)[["list1", "list2"]]
    people = people.assign(who=range(len(people)), x=np.resize([1.0, 2.0, 4.0], len(people)))
    people["area"] = np.resize(["n", "s"], len(people))
    first = people[people["list1"] == 1].assign(list="a")
    second = people[people["list2"] == 1].assign(list="b")
    second.loc[second["list1"] == 1, ["x", "area"]] = 9.0, "n"
    records = pd.concat([second, first]).drop(columns=["list1", "list2"])
    fit = crf.huggins("~ x", records, **LAYOUT, conflicts=["a", "b"]).fit()
    expected = crf.huggins("list1 + list2 ~ x", people).fit()
    pd.testing.assert_frame_equal(
        fit.get_population(by="area"), expected.get_population(by="area"), rtol=1e-6
    )
    assert any("disagree about 'x'" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (LAYOUT | {"conflicts": "last"}, "must be 'raise', 'first', 'missing'"),
        (LAYOUT | {"conflicts": ["a", "c"]}, "names the list 'c'"),
        ({"id": "who", "conflicts": ["a"]}, "needs source="),
        ({"conflicts": "first"}, "Pass id= too"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        cr.tabulate("~ age", RECORDS, **keywords)


def test_an_identifier_in_several_columns_matches_on_all_of_them():
    rows = [("1", "23", "a"), ("12", "3", "b"), ("1", "23", "b"), ("1", "3", "a")]
    data = pd.DataFrame(rows, columns=["code", "born", "list"])
    layout = LAYOUT | {"id": ["code", "born"]}
    assert cr.tabulate("~ 1", data, **layout).counts.tolist() == [[1, 1, 1]]
    assert cr.tabulate("~ 1", iter([data[:2], data[2:]]), **layout).counts.tolist() == [[1, 1, 1]]
    with pytest.raises(cr.DataError, match="code, born"):
        cr.tabulate("~ 1", data.assign(born=["23", None, "23", "3"]), **layout)


def test_a_fine_label_settles_a_coarse_one():
    data = RECORDS.assign(age=["young", "adult", "adult", "old", "young", None, "old", "old"])
    coarse = {"age": {"adult": ["young", "old"]}}
    assert counts(data, missing="allocate", coarse=coarse) == {"old": [1, 1, 1], "young": [2, 0, 0]}


def test_absent_survives_a_subset_that_leaves_its_level_out():
    formula = "a + b + c ~ period"
    late = cr.tabulate(formula, LATE_LIST, subset="period != 'early'", **ABSENT)
    assert late == cr.tabulate(formula, LATE_LIST.query("period != 'early'"), freq_weights="count")
    with pytest.raises(cr.DataError, match="Did you mean 'early'"):
        cr.tabulate(formula, LATE_LIST, freq_weights="count", absent={"c": {"period": "earyl"}})


def test_error_cells_do_not_become_one_person_or_pass_as_a_stratum():
    data = RECORDS.assign(who=["#REF!", "#REF!", "2", "2", "3", "3", "4", "5"])
    assert cr.tabulate("~ 1", data, **LAYOUT, missing="drop").dropped == 2
    with pytest.warns(cr.DataWarning, match="a spreadsheet's error, '#N/A', as a stratum"):
        counts(RECORDS.replace({"old": "#N/A"}), conflicts="first")


def test_identifiers_and_lists_that_are_nearly_the_same_are_warned_of():
    wide = "\N{FULLWIDTH DIGIT ONE}"
    with pytest.warns(cr.DataWarning, match=f"width of letters: '1', '{wide}'"):
        cr.tabulate("~ 1", RECORDS.assign(who=["1", wide, *"223345"]), **LAYOUT)
    with pytest.warns(cr.DataWarning) as caught:
        cr.tabulate("~ 1", RECORDS.assign(list=[*"abbaabbA"]), id="who", source="list")
    assert any("Lists in 'list' differ only in case" in str(each.message) for each in caught)
