"""Interviews in rounds give the table that linked records would."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import ours_allowed

FORMULA = "r1 + r2 + r3 ~ city"


def study(size=5000, rounds=3, chance=0.15, seed=0):
    """Return a row for each person seen, and a row for each interview."""
    seen = np.random.default_rng(seed).random((size, rounds)) < chance
    people = pd.DataFrame(seen.astype(float), columns=[f"r{k + 1}" for k in range(rounds)])
    names = list(people)
    people = people.assign(city=np.resize(["x", "y"], size))[seen.any(1)]
    interviews = [
        people[people[name] == 1].assign(**dict.fromkeys(names[k + 1 :], np.nan))
        for k, name in enumerate(names)
    ]
    return people, pd.concat(interviews, ignore_index=True)


PEOPLE, INTERVIEWS = study()


@given(st.integers(2, 5), st.floats(0.2, 0.8), st.integers(0, 100))
def test_each_person_is_counted_once(rounds, chance, seed):
    people, interviews = study(200, rounds, chance, seed)
    formula = " + ".join(people.columns[:-1]) + " ~ city"
    shuffled = interviews.sample(frac=1, random_state=seed)
    assert cr.tabulate(formula, shuffled, rounds=True) == cr.tabulate(formula, people)


def test_the_error_for_such_blanks_names_the_option_which_gives_the_right_number():
    with pytest.raises(cr.DataError, match="pass rounds=True"):
        crf.loglinear("r1 + r2 + r3 ~ 1", INTERVIEWS)
    fit = crf.loglinear("r1 + r2 + r3 ~ 1", INTERVIEWS, rounds=True).fit()
    assert fit.params["N"] == pytest.approx(5190, abs=0.5)


def test_taking_the_blanks_for_no_warns():
    with pytest.warns(cr.DataWarning, match="counted again.*rounds=True"):
        cr.tabulate(FORMULA, INTERVIEWS, codes={"": 0})


def test_ticks_and_blanks_are_not_taken_for_rounds():
    ticks = PEOPLE.replace({0.0: np.nan})
    assert cr.tabulate(FORMULA, ticks, codes={"": 0}) == cr.tabulate(FORMULA, PEOPLE)


def test_counted_rows_and_chunks_agree():
    expected = cr.tabulate(FORMULA, PEOPLE)
    counted = INTERVIEWS.groupby(list(INTERVIEWS), dropna=False).size().reset_index(name="n")
    assert cr.tabulate(FORMULA, counted, freq_weights="n", rounds=True) == expected
    chunks = (INTERVIEWS[start : start + 500] for start in range(0, len(INTERVIEWS), 500))
    assert cr.tabulate(FORMULA, chunks, rounds=True) == expected


def test_a_regression_on_individuals_is_refused_and_its_remedy_gives_the_same_number():
    with pytest.raises(ValueError, match="Use LogLinear, with shared=True"):
        crf.huggins(FORMULA, INTERVIEWS, rounds=True)
    shared = crf.loglinear(FORMULA, INTERVIEWS, rounds=True, shared=True).fit().population
    expected = crf.huggins("r1 + r2 + r3 ~ 1", PEOPLE).fit().population
    assert shared["estimate"].iloc[-1] == pytest.approx(expected["estimate"].iloc[-1])


def test_a_negative_cell_is_set_to_zero_and_counted():
    rows = [(1, None, None, 50), (1, 1, None, 4), (0, 1, None, 60), (1, 1, 1, 7), (0, 0, 1, 40)]
    data = pd.DataFrame(rows, columns=["r1", "r2", "r3", "n"])
    with pytest.warns(cr.DataWarning, match="In 1 cell, .* 3 more in all"):
        table = cr.tabulate("r1 + r2 + r3 ~ 1", data, freq_weights="n", rounds=True)
    assert table.counts.tolist() == [[7, 0, 0, 46, 0, 60, 40]]
    with ours_allowed():
        assert any("set to 0" in note for note in cr.LogLinear(table).fit().notes)


def test_a_blank_before_the_interviews_own_round_is_missing():
    data = INTERVIEWS.copy()
    data.loc[data.index[-1], "r1"] = np.nan
    with pytest.raises(cr.DataError, match="missing"):
        cr.tabulate(FORMULA, data, rounds=True)
    assert cr.tabulate(FORMULA, data, rounds=True, missing="drop").dropped == 1


@pytest.mark.parametrize(
    ("formula", "data", "keywords", "message"),
    [
        (FORMULA, PEOPLE, {}, "the last answer is no"),
        ("r3 + r2 + r1 ~ 1", INTERVIEWS, {}, "Name the rounds in their order"),
        (FORMULA, INTERVIEWS, {"id": "city"}, "id= links them"),
        (FORMULA, INTERVIEWS, {"design": cr.Design("r1")}, "design's weights"),
        ("~ 1", pd.DataFrame({"history": ["10", "01"]}), {}, "a column for each round"),
    ],
)
def test_refusals(formula, data, keywords, message):
    with pytest.raises(ValueError, match=message):
        cr.tabulate(formula, data, rounds=True, **keywords)
