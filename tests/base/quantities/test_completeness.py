import pickle

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.cases import CASES, CLUSTERS, THREE, TWO
from tests.helpers import ours_allowed, quietly, text_of
from tests.incomplete_tables import ABSENT, ALLOCATE, GAPS, LATE_LIST


def test_the_checked_values(results):
    found = results.get_completeness(by="year")
    assert found.index.names == ["list", "stratum"]
    assert found.loc[("list1", "2018")].tolist() == pytest.approx(
        [485, 0.4653, 0.4300, 0.5010], abs=5e-5
    )


@pytest.mark.parametrize("method", [None, "log", "empirical"])
def test_unions_are_their_counts_over_the_sizes_limits(method):
    results = quietly(crf.loglinear("a + b + c ~ sex + age", THREE))
    found = results.get_completeness(["a", ["a", "c"], list("abc")], "sex", 0.1, method)
    sizes = results.get_population(0.1, method, "sex")
    for label in ("a", "a or c", "a or b or c"):
        count = THREE.astype(dict.fromkeys("abc", bool)).query(label).groupby("sex").size()
        count = np.append(count, count.sum())
        expected = count[:, None] / sizes[["estimate", "upper", "lower"]].to_numpy()
        np.testing.assert_allclose(found.loc[label], np.column_stack([count, expected]))


def test_the_summary_gives_each_lists_and_explains_the_column(results):
    text = text_of(results.summary())
    assert "list1 0.576 (0.562, 0.593); list2 0.473" in text and "any list saw" in text


def test_a_regression_a_bootstrap_and_a_selection_agree_on_the_counts():
    expected = crf.mt("a + b ~ sex", TWO).fit().get_completeness()
    huggins = crf.huggins("a + b ~ sex", TWO, slopes="list").fit()
    with pytest.warns(cr.AssumptionWarning, match="assume that the groups are alike"):
        bootstrap = pickle.loads(pickle.dumps(huggins.bootstrap(20, rng=0, by=["sex", "age"])))
    selection = crf.loglinear("a + b ~ sex", TWO).select()
    for results in (huggins, bootstrap, selection):
        found = results.get_completeness(by="sex")
        np.testing.assert_allclose(found.iloc[:, :2], expected.iloc[:, :2], rtol=1e-6)
        np.testing.assert_allclose(
            found.loc["a", "lower"],
            found.loc["a", "count"] / results.get_population(by="sex")["upper"],
        )
    before = huggins.get_completeness(["a", ["a", "b"]])
    huggins.remove_data()
    pd.testing.assert_frame_equal(huggins.get_completeness(["a", ["a", "b"]]), before)


def test_a_union_of_many_lists_needs_the_individuals():
    people = cr.simulation.mt(300, *[0.2] * 6).individuals(0)
    results = crf.huggins("~ 1", people).fit()
    results.remove_data()
    assert results.get_completeness("list6")["count"].item() == people["list6"].sum()
    with pytest.raises(NotImplementedError, match="A union of these lists needs the individuals"):
        results.get_completeness([["list1", "list2"]])


@pytest.mark.parametrize("model", [crf.petersen, crf.huggins])
def test_under_a_design_the_errors_of_the_count_and_the_size_cancel(model):
    """For two independent lists, a's completeness is the share of b that it holds."""
    results = model("a + b ~ 1", TWO, design=CLUSTERS).fit()
    in_b = TWO[TWO["b"] == 1].assign(both=lambda rows: rows["a"] * rows["weight"])
    sums = in_b.groupby("cluster")[["both", "weight"]].sum()
    share, dropped = sums["both"].sum() / sums["weight"].sum(), sums.sum() - sums
    jackknife = np.sqrt(11 / 12 * np.sum((dropped["both"] / dropped["weight"] - share) ** 2))
    found = results.get_completeness("a").iloc[0]
    assert found["estimate"] == pytest.approx(share)
    # 2.201 is Student's t on 11 degrees of freedom.
    assert found["upper"] - found["lower"] == pytest.approx(2 * 2.201 * jackknife, rel=0.05)
    bootstrap = results.bootstrap(100, rng=0)
    np.testing.assert_allclose(bootstrap.get_completeness("a").iloc[0], found, rtol=0.01)
    with pytest.raises(NotImplementedError, match="Use get_completeness on the fit itself"):
        pickle.loads(pickle.dumps(bootstrap)).get_completeness()


def test_under_an_allocation_the_totals_count_is_exact_and_a_stratums_is_not():
    results = quietly(crf.mt("a + b ~ group", GAPS, **ALLOCATE))
    found, sizes = results.get_completeness("a").loc["a"], results.population
    assert found.loc["Total", "count"] == pytest.approx(GAPS.query("a == 1")["count"].sum())
    as_if_exact = found["count"] / sizes["lower"] - found["count"] / sizes["upper"]
    assert ((found["upper"] - found["lower"]) < as_if_exact * 1.001).all()
    assert (found["lower"] < found["estimate"]).all() and (found["estimate"] < found["upper"]).all()


@pytest.mark.parametrize("shared", [False, True])
def test_a_list_holds_nobody_where_it_did_not_operate(shared):
    results = quietly(crf.loglinear("a + b + c ~ period", LATE_LIST, shared=shared, **ABSENT))
    found = results.get_completeness()["count"]
    assert found["c", "early"] == 0
    assert found["a", "early"] == pytest.approx(
        LATE_LIST.query("a == 1 and period == 'early'")["count"].sum()
    )


def test_darrochs_other_list_has_only_its_total():
    results = cr.Darroch([[60, 15], [12, 48]], [145, 190], [300, 420]).fit()
    assert results.get_completeness()["count"].to_dict() == {
        ("list1", "0"): 220,
        ("list1", "1"): 250,
        ("list1", "Total"): 470,
        ("list2", "Total"): 855,
    }


def test_one_register_is_one_list():
    for name in ("chao", "zero_truncated"):
        with ours_allowed():
            results = getattr(crf, name)("times(times) ~ 1", THREE).fit()
        assert results.get_completeness()["estimate"].tolist() == pytest.approx(
            results.population["completeness"].tolist()
        )


def test_an_unbounded_size_leaves_a_share_of_zero_and_an_empty_one_tells_nothing():
    found = quietly(cr.Mt([(0, 20, 15), (0, 0, 0), (30, 10, 10)])).get_completeness("list1")
    assert found.iloc[0, 1:3].tolist() == [0, 0] and 0 < found["upper"].iloc[0] < 1
    assert found.iloc[1, 2:].tolist() == [0, 1]


def test_refusals(results):
    with pytest.raises(cr.DataError, match="no list 'List1'.*Did you mean 'list1'"):
        results.get_completeness("List1")
    with pytest.raises(ValueError, match="has an empty entry"):
        results.get_completeness([[]])
    with pytest.raises(NotImplementedError, match=r"Use coverage\(\)"):
        CASES["pes"].fit().get_completeness()
    with pytest.raises(NotImplementedError, match="keeps no capture histories"):
        quietly(crf.schnabel("a + b + c ~ 1", THREE)).get_completeness()


def test_a_survey_that_misses_nobody_still_has_a_width():
    results = quietly(crf.petersen("a + b ~ 1", TWO[TWO["a"] == 1], design=CLUSTERS))
    # Wilson's lower limit when all of 12 clusters are complete, with t on 11 degrees of freedom.
    expected = [1, 12 / (12 + 2.201**2), 1]
    assert results.get_completeness("a").iloc[0, 1:].tolist() == pytest.approx(expected, rel=1e-4)
