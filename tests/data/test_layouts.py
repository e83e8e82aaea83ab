"""Layouts that people have give the table that a row for each person would."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import ours_allowed, quietly

INPUTS = Path(__file__).with_name("inputs")
PEOPLE = cr.simulation.mt({"x": 300, "y": 200}, 0.4, 0.5, 0.3).individuals(0)


def test_three_sets():
    sets = [set(PEOPLE.index[PEOPLE[name] == 1]) for name in ("list1", "list2", "list3")]
    assert cr.Table.from_sets(*sets) == cr.tabulate("~ 1", PEOPLE)
    with pytest.raises(cr.DataError, match="text in one list and not in another"):
        cr.Table.from_sets({1}, {1}, {"1"})


def test_a_tables_own_frame_reads_back():
    table = cr.tabulate("~ stratum", PEOPLE)
    frame = table.to_frame()
    assert cr.tabulate("~ stratum", frame.reset_index()[["stratum", *frame.columns[::-1]]]) == table
    assert cr.LogLinear(frame).table == table
    assert cr.tabulate("~ site", cr.read(INPUTS / "three_wide.csv")).counts.sum() == 315
    with pytest.raises(cr.DataError, match="there is no 'x010'. Add it, with 0"):
        cr.tabulate("~ 1", frame.drop(columns="x010"))


def test_a_row_for_each_appearance_in_every_model_of_one_register():
    visits = cr.read(INPUTS / "appearances.csv")
    times = visits.groupby("person").size().to_frame("k")
    chao = crf.chao("~ 1", visits, id="person").fit()
    assert chao.params["N"] == pytest.approx(46 + 65 / 66 * 30**2 / (2 * 12))
    assert "seen1" not in str(chao.summary()) and "person" in str(chao.summary())
    for model in (crf.chao, crf.jackknife, crf.zero_truncated):
        fits = quietly(model("~ 1", visits, id="person")), quietly(model("times(k) ~ 1", times))
        pd.testing.assert_frame_equal(fits[0].population, fits[1].population)
    with ours_allowed():
        reports = cr.report("~ 1", visits, id="person"), cr.report("times(k) ~ 1", times)
    assert reports[0].answer == reports[1].answer


def test_darrochs_matrix_in_one_piece():
    whole = cr.read(INPUTS / "darroch_matrix.csv")
    both, released = np.array([[60, 15], [12, 48]]), np.array([220, 250])
    expected = np.array([300, 420]) @ np.linalg.solve(both, released) + released.sum()
    numbers = [[60, 15, 145], [12, 48, 190], [300, 420, 0]]
    models = cr.Darroch(whole), cr.Darroch(numbers), crf.darroch("~ 1", whole)
    for model in (*models, cr.Darroch(whole.set_index("released"))):
        assert model.fit().population.loc["Total", "estimate"] == pytest.approx(expected)
    assert list(models[0].fit().population.index) == ["week 1", "week 2", "Total"]


def test_a_matrix_that_lacks_its_margins_is_refused():
    with pytest.raises(cr.DataError, match="a blank where these meet, not '48'"):
        cr.Darroch([[60, 15], [12, 48]])
    with pytest.raises(cr.DataError, match="Give both first_only and second_only"):
        cr.Darroch([[60, 15], [12, 48]], [145, 190])
    with pytest.raises(ValueError, match="takes no keyword for rows"):
        crf.darroch("~ 1", cr.read(INPUTS / "darroch_matrix.csv"), subset="released != 'x'")


def test_a_pattern_leaves_out_the_columns_that_have_another_use():
    cells = PEOPLE.value_counts().reset_index(name="n")
    found = cr.tabulate("~ stratum", cells, lists="*", freq_weights="n")
    assert found == cr.tabulate("~ stratum", PEOPLE)
