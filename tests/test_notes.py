"""Notes keep their kinds, and an assumption its parts."""

import itertools
import pickle

import pandas as pd
import pytest

import capturerecap as cr
from capturerecap.base.assumption import Assumption, in_plain_words
from capturerecap.notes import Kind, Note, collected, warn
from tests.cases import CASES
from tests.helpers import CHILD_DEATHS, histories, ours_allowed, quietly


def test_a_fits_notes_have_kinds_and_remedies_that_are_saved():
    results = quietly(cr.LogLinear(histories([200, 200, 50, 50, 50, 50, 100])))
    for own in results, pickle.loads(pickle.dumps(results)):
        (note,) = own.structured_notes
        assert (note.kind, note.category) == (Kind.REJECTED, cr.AssumptionWarning)
        assert "select()" in note.remedy and "select()" not in note.finding
        assert own.notes == (f"{note.finding} {note.remedy}",) and type(own.notes[0]) is str


def test_a_note_can_be_added_to_a_fit():
    results = quietly(cr.Mt([0, 5, 5]))
    results.notes += ("Mine.",)
    assert [note.kind for note in results.structured_notes] == [Kind.UNBOUNDED, Kind.OTHER]
    assert "Mine." in str(results.summary())


def test_a_users_check_may_yield_a_text_and_a_category():
    class Own(cr.Mt):
        checks = (lambda analysis: [("Look out.", cr.DataWarning), ("Also.", None)],)
        assumption = "Assumes much. And more."

    with pytest.warns(cr.DataWarning, match="^Look out.$"):
        assert Own([9, 8, 7]).fit().notes == ("Look out.", "Also.")
    with ours_allowed():
        answer = cr.report(cr.Table(9, 8, 7), models=[Own]).answer
    assert "has the assumption “Assumes much. And more”" in answer


def test_collected_warnings_are_not_given_until_the_collection_ends():
    note = Note(Kind.OTHER, "Found.", "Do this.", cr.DataWarning)
    with collected() as outer:
        with collected() as inner:
            warn(note)
        warn(Note(Kind.OTHER, "No warning."))
    assert (outer, inner) == ([], [note])
    with pytest.warns(cr.DataWarning, match="^Found. Do this.$") as caught:
        warn(note)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", CASES)
def test_every_assumption_has_parts_without_code(name):
    case = CASES[name]
    assumption = case.model().analyze(**case.settings).description[1]
    assert isinstance(assumption, Assumption) and assumption.parts
    assert not any(mark in in_plain_words(assumption) for mark in ("=", "()", "~", "p1", "alpha"))


def test_the_plain_words_name_whatever_moves_the_estimate():
    def words(model):
        return in_plain_words(model.analyze().description[1])

    options = [{}, {"ratio": {"Female": 1, "Male": 1.5}}, {"direction": "negative"}]
    assert len({words(cr.BBM(CHILD_DEATHS, independent="Female", **x)) for x in options}) == 3
    assert "within each age" in words(CASES["bbm within"].model())
    table = cr.Table([60, 85], [50, 75], [40, 40], ["St. Louis county", "x"])
    assert "in 'St. Louis county' and" in words(cr.BBM(table, independent="St. Louis county"))
    names = ["police data", "a:b", "c"]
    data = pd.DataFrame(list(itertools.product([1, 0], repeat=3))[:-1], columns=names)
    model = cr.LogLinear(cr.tabulate("~ 1", data, lists=names), interactions=[names[:2]])
    assert words(model).endswith("except that police data and a:b may depend on each other")
