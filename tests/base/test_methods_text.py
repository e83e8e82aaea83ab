"""The paragraph for a paper."""

import pickle

import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.base.methods_text import references_of
from capturerecap.base.registry import all_models
from tests.cases import CASES, THREE
from tests.helpers import histories, ours_allowed


@pytest.mark.parametrize("model", all_models().values(), ids=lambda model: model.__name__)
def test_every_model_has_references(model):
    entries = references_of(model)
    assert entries and all(entry.endswith(".") and len(entry.split()) > 6 for entry in entries)


def test_it_has_the_lists_the_terms_the_interval_and_what_was_dropped():
    data = THREE.assign(sex=THREE["sex"].mask(THREE.index < 3))
    with ours_allowed():
        model = crf.loglinear(
            "a + b + c ~ C(sex)", data, missing="drop", interactions="a:b + c:sex", shared=True
        )
        paragraph, _, references = model.fit().methods(0.1).partition("\n\nReferences\n")
    for words in (
        "from 3 lists (a, b and c)",
        f"{len(THREE) - 3} individuals were observed, in 2 strata by sex",
        "left out 3 rows with a missing value",
        "Its interactions were a by b; c by sex.",
        "calibrated intervals",
        "at the 90% level",
    ):
        assert words in paragraph
    assert references.startswith("Fienberg (1972), The multiple recapture census")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bbm allocated", "A label was lacking for 170"),
        ("huggins areas", "Its formula was a + b ~ sex + (1 | cluster)."),
        ("zero_truncated chao", "It estimates a lower bound"),
        ("chao register", "seen in one register"),
        ("pes", "The sample stood for"),
    ],
)
def test_it_says_what_is_particular_to_a_fit(name, words):
    assert words in CASES[name].fit().methods()


def test_a_chosen_or_a_rejected_model_is_said_to_be():
    model = cr.LogLinear(histories([200, 200, 50, 50, 50, 50, 100]))
    with ours_allowed():
        assert "The data reject this model." in model.fit().methods()
    assert "chosen from the data" in model.select().best().methods()


def test_many_interactions_are_summed_up_and_the_methods_name_them_all():
    table = cr.simulation.mt(5000, *[0.3] * 5).table(0)
    pairs = "list1:list2 + list1:list3 + list2:list4 + list4:list5"
    text = cr.LogLinear(table, interactions=pairs).fit().methods()
    assert "4 of the 10 pairs of lists may depend" in text and "list4 by list5" in text


def test_a_regression_without_its_rows_still_says_what_was_dropped():
    data = THREE.assign(sex=THREE["sex"].mask(THREE.index < 3))
    with ours_allowed():
        results = crf.huggins("a + b + c ~ sex", data, missing="drop").fit()
    results.remove_data()
    assert "left out 3 rows" in pickle.loads(pickle.dumps(results)).methods()
