import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import quietly

SEEN = {"id": "who", "source": "list", "lists": ["a", "b"]}
RECORDS = pd.DataFrame(
    {
        "who": [1, 1, 2, 3, 3, 4, 5, 5],
        "list": list("abaabbab"),
        "age": [30, None, 40, None, None, 50, None, 10],
        "income": [None, 5, 5, 1, None, 9, 9, None],
    }
)


def test_a_value_comes_from_a_persons_other_records_and_whole_people_are_dropped():
    for right in ("C(age)", "I(age + income > 0)"):
        table = cr.tabulate(f"~ {right}", RECORDS, **SEEN, missing="drop")
        assert table.counts.sum(0).tolist() == [2, 1, 1] and table.dropped == 2
    assert cr.tabulate("~ 1", RECORDS, **SEEN, subset="age > 17", missing="drop") == cr.Table(
        1, 1, 1
    )
    with pytest.raises(cr.DataError, match="is missing in 2 rows.*leave those individuals out"):
        cr.tabulate("~ C(age)", RECORDS, **SEEN)


def test_a_sighting_from_no_known_list_drops_the_person_and_not_a_recapture():
    records = RECORDS.assign(list=["a", None, *"aabbab"])
    assert cr.tabulate("~ 1", records, **SEEN, missing="drop") == cr.Table(2, 1, 1)


def test_a_conflict_matters_only_if_it_changes_the_stratum():
    records = RECORDS.assign(age=[30, 31, 40, 17, 18, 50, 9, 10])
    assert cr.tabulate("~ I(age > 20)", records, **SEEN).observed.tolist() == [2, 3]
    with pytest.raises(
        cr.DataError, match="who 3 has two values of 'I.age > 17.': 'False', 'True'"
    ):
        cr.tabulate("~ I(age > 17)", records, **SEEN)
    with pytest.raises(cr.DataError, match="who 1 has two values of 'age': 30.0, 31.0"):
        crf.huggins("~ age", records, **SEEN)
    with pytest.warns(
        cr.DataWarning, match="keeps some records and not others of 1 individual, such as who 3"
    ):
        cr.tabulate("~ 1", records, **SEEN, subset="age > 17")


def test_a_list_may_be_left_out_as_the_message_advises():
    records = pd.concat([RECORDS, RECORDS[:1].assign(list="c")])
    with pytest.raises(cr.DataError, match="leave those rows out with subset="):
        cr.tabulate("~ 1", records, **SEEN)
    assert cr.tabulate("~ 1", records, **SEEN, subset="list != 'c'") == cr.Table(3, 1, 1)


def test_a_quantile_is_of_people_and_not_of_records():
    records = pd.DataFrame(
        {"who": [1, 1, 1, 1, 2, 3, 4], "list": list("abababa"), "age": [1, 1, 1, 1, 2, 3, 4]}
    )
    assert cr.tabulate("~ I(age > age.median())", records, **SEEN).observed.tolist() == [2, 2]


def test_a_blank_in_one_record_is_answered_by_another():
    stacked = pd.DataFrame(
        {"who": [1, 1, 2, 2, 3], "a": [1, None, 1, None, 0], "b": [None, 1, None, 0, 1]}
    )
    assert cr.tabulate("a + b ~ 1", stacked, id="who") == cr.Table(1, 1, 1)


def test_huggins_groups_by_completed_columns():
    records = pd.concat([RECORDS.assign(who=RECORDS["who"] + 9 * i) for i in range(9)])
    with pytest.warns(cr.AssumptionWarning, match="assume that the groups are alike"):
        found = quietly(crf.huggins("~ 1", records, **SEEN)).get_population(by="income")
    assert found["observed"].to_dict() == {"1": 9, "5": 18, "9": 18, "Total": 45}


def test_identifiers_that_are_decimal_numbers():
    with pytest.warns(cr.DataWarning, match="1.10 and 1.1 are one individual"):
        cr.tabulate("~ 1", RECORDS.assign(who=RECORDS["who"] + 0.1), **SEEN)
    with pytest.raises(cr.DataError, match="too long to be exact"):
        cr.tabulate("~ 1", RECORDS.assign(who=RECORDS["who"] + 1e17), **SEEN)
    with pytest.raises(cr.DataError, match="missing identifier"):
        cr.Table.from_sets(["p", "NA"], ["NA"])
