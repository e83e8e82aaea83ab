import pytest

import capturerecap as cr
from tests.helpers import CHILD_DEATHS, assert_derivatives_match, quietly


def test_swapping_the_lists_changes_bbm_and_mtb():
    data = cr.datasets.child_deaths()
    for model, options in ((cr.BBM, {"independent": "Female"}), (cr.Mtb, {})):
        first, second = (
            quietly(model.from_formula(f"{lists} ~ stratum", data, freq_weights="count", **options))
            for lists in ("list1 + list2", "list2 + list1")
        )
        assert abs(first.params["N[Male]"] - second.params["N[Male]"]) > 10


@pytest.mark.parametrize("form", ["stirling", "stirling3", "exact"])
@pytest.mark.parametrize(("model", "rest"), [(cr.Mt, []), (cr.Mb, []), (cr.Mtb, [1.3, 0.7])])
def test_derivatives(model, rest, form):
    assert_derivatives_match(
        model(CHILD_DEATHS, log_factorial=form), [230, 300, 0.7, 0.6, 0.2, 0.3, *rest]
    )
