import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.models.many_lists.loglinear.search import hierarchies
from capturerecap.models.many_lists.loglinear.selection import candidate_terms
from tests.cases import CASES
from tests.helpers import histories, ours_allowed, quietly
from tests.studies import local_search_finds_the_best, selection_coverage, sparse_table

THREE = histories([12, 40, 18, 134, 20, 95, 110])


@pytest.mark.sweep
@pytest.mark.parametrize(("lists", "seed", "count"), [(5, 0, 6893), (5, 1, 6893), (6, 1, 2**15)])
def test_the_exact_search_against_brute_force(lists, seed, count):
    model, criterion = cr.LogLinear(sparse_table(seed, lists, 30_000)), ["aic", "bic"][seed % 2]
    candidates = candidate_terms(model, (True, None), criterion, True)
    every = hierarchies(candidates, count)
    fits = candidates.fit(model.table.counts[None], np.zeros(count, dtype=int), every)
    selection = model.select(criterion)
    gaps, found = (
        np.sort(fits.score) - fits.score.min(),
        selection[criterion] - selection[criterion].min(),
    )
    assert found.to_numpy() == pytest.approx(gaps[gaps < 23], abs=1e-6)


@pytest.mark.sweep
def test_the_local_search_finds_the_best():
    assert all(map(local_search_finds_the_best, (1, 3)))


def test_many_lists_are_fitted_through_their_margins():
    model = cr.LogLinear(
        sparse_table(0, 10, 50_000),
        interactions="(a + b + c + d + e + f + g + h)**2",
        heterogeneity="darroch",
    )
    glm = sm.GLM(model.table.counts[0], model.terms.model_matrix[:-1], sm.families.Poisson()).fit(
        tol=1e-12
    )
    assert model.fit().params["N"] == pytest.approx(model.nobs + np.exp(glm.params[0]), rel=1e-6)


@pytest.mark.slow
def test_above_six_lists_the_summary_says_that_the_search_was_local():
    with ours_allowed():
        assert "not exhaustive" in str(
            cr.LogLinear(sparse_table(1, 7)).select("bic").summary(nrep=10)
        )


def test_six_lists_of_trafficking_victims(public):
    data = public.data("netherlands_trafficking_6")
    selection = crf.loglinear("I + K + O + P + R + Z ~ 1", data, freq_weights="count").select("bic")
    assert selection.index[0] == "I:K + I:Z + K:R + O:P + O:Z + P:R + P:Z"
    assert selection.iloc[0][["estimate", "bic"]].tolist() == pytest.approx(
        [116_667, 310.44], rel=2e-5
    )
    assert selection.average()["estimate"].item() == pytest.approx(98_118, rel=1e-4)


def test_heterogeneity_gives_rcaptures_table():
    table = sparse_table(0, 4, 9000)
    selection = cr.LogLinear(table).select(heterogeneity=True, interactions=False)
    assert len(selection) == 10 and {"M0", "Mt", "Mh Chao", "Mth Gamma"} <= set(selection.index)
    own = quietly(cr.LogLinear(table, time=False, heterogeneity="poisson"))
    assert selection.loc["Mh Poisson", ["estimate", "aic"]].tolist() == pytest.approx(
        [own.params["N"], own.aic]
    )
    wider = cr.LogLinear(THREE).select(heterogeneity=True)
    assert "Mth Darroch: a:b" in wider.index and wider.best().aic == pytest.approx(
        wider["aic"].min()
    )
    assert pickle.loads(pickle.dumps(wider)).bootstrap(20, rng=0).nrep == 20


def test_the_bootstrap_uses_its_draws_when_the_best_model_misses_nobody():
    with ours_allowed():
        drawn = cr.LogLinear(histories([3, 4, 5, 30, 2, 0, 25])).select().bootstrap(1000, rng=1)
    for alpha in (0.05, 0.1):
        expected = np.quantile(drawn.draws["Total"], 1 - alpha / 2, method="higher")
        assert drawn.get_population(alpha).iloc[0][["lower", "upper"]].tolist() == [69, expected]
    assert expected > 200


def test_an_empty_stratum_changes_nothing():
    both = cr.LogLinear(histories([THREE.counts[0], [0] * 7]))
    pd.testing.assert_frame_equal(
        pd.DataFrame(both.select()), pd.DataFrame(cr.LogLinear(THREE).select())
    )
    assert quietly(both).df_resid == 3


def test_the_rows_of_an_average_add_up():
    with ours_allowed():
        found = (
            cr.LogLinear(histories([THREE.counts[0], [0, 9, 0, 30, 0, 20, 0]])).select().average()
        )
    assert found["estimate"].iloc[:2].sum() == pytest.approx(found["estimate"].iloc[2])


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_edits_in_place_are_followed():
    selection = cr.LogLinear(THREE).select()
    second = selection["estimate"].iloc[1]
    selection.drop(selection.index[0], inplace=True)
    selection.sort_values("estimate", inplace=True)
    assert selection.best().params["N"] == pytest.approx(second)
    expected = np.average(selection["estimate"], weights=selection["weight"])
    assert selection.average()["estimate"].item() == pytest.approx(expected)
    selection.reset_index(inplace=True)
    with pytest.raises(ValueError, match="edited in place"):
        selection.best()


def test_each_interval_says_what_it_ignores():
    selection = cr.LogLinear(THREE).select()
    assert "chosen from the data" in selection.best().notes[-1]
    assert "how their weights would vary" in selection.average().attrs["note"]
    drawn, text = selection.bootstrap(1000, 0), str(selection.summary())
    assert drawn.population.equals(drawn.get_population(method="percentile"))
    assert f"{drawn.population['upper'].item():.1f}" in text and "Report the first table" in text


@pytest.mark.sweep
def test_the_summary_covers_where_the_best_model_does_not():
    reported, best, _ = selection_coverage(3, 3, 100, 200)
    assert reported >= 0.88 and best < 0.6


def test_likelihood_ratios_need_nested_models():
    full, inside, outside = (
        quietly(cr.LogLinear(THREE, interactions=terms)) for terms in ("a:b + a:c", "a:c", "b:c")
    )
    assert full.compare_lr_test(inside)[2] == 1
    people = cr.simulation.mt([600, 500], 0.3, [0.2, 0.6]).individuals(0)
    people["x"], people["y"] = np.random.default_rng(0).normal(size=(2, len(people)))
    larger, smaller = (crf.huggins(formula, people).fit() for formula in ("~ stratum + x", "~ y"))
    for pair in ((full, outside), (larger, smaller)):
        with pytest.raises(ValueError, match="can fit data that this one cannot"):
            pair[0].compare_lr_test(pair[1])


def test_criteria_of_different_tables_are_marked():
    data = cr.datasets.meadow_voles()
    found = cr.compare({right: crf.mt(f"~ {right}", data).fit() for right in ("1", "stratum")})
    assert found["likelihood"].str[-7:].unique().tolist() == ["table 1", "table 2"]


def test_describing_a_table_and_plotting_its_overlaps():
    found = THREE.describe()["Total"]
    assert found["in"].tolist() == [204, 167, 160] and found["in both"].tolist() == [52, 30, 32]
    assert found["only in"].tolist() == [134, 95, 110] and found["seen in"].tolist() == [
        339,
        78,
        12,
    ]
    figure = cr.graphics.plot_overlaps(THREE, most=3)
    assert [bar.get_height() for bar in figure.axes[0].patches] == [134, 110, 95]
    assert "90 more" in figure.axes[0].texts[-1].get_text()
    pyplot.close(figure)


@pytest.mark.parametrize("missing", ["drop", "stratum"])
def test_labels_that_go_missing_with_the_history(missing):
    people = cr.simulation.mt([600, 500], 0.4, 0.5).individuals(0)
    once, lot = people["list1"] != people["list2"], np.arange(len(people)) % 5 == 0
    cr.tabulate("~ stratum", people.assign(stratum=people["stratum"].mask(lot)), missing=missing)
    with pytest.warns(cr.DataWarning, match="19% of those in one list and 0%.*missing='allocate'"):
        cr.tabulate(
            "~ stratum", people.assign(stratum=people["stratum"].mask(lot & once)), missing=missing
        )


def test_an_average_is_unbounded_once_infinite_models_hold_half_of_alpha():
    with ours_allowed():
        selection = cr.LogLinear(histories([1, 0, 3, 20, 3, 25, 40])).select()
        lost = selection["weight"][np.isinf(selection["estimate"])].sum()
        assert 0 < lost < 0.45
        assert np.isinf(selection.average(1.9 * lost)["upper"].item())
        assert np.isfinite(selection.average(2.1 * lost)["upper"].item())


def test_the_best_model_keeps_its_formula():
    assert CASES["loglinear"].model().select().best().model.formula == CASES["loglinear"].formula


def test_an_average_is_infinite_if_most_of_the_weight_is():
    selection = cr.LogLinear(histories([200, 0, 0, 300, 0, 300, 300])).select()
    assert np.isinf(selection["estimate"].iloc[0]) and np.isfinite(selection["estimate"]).any()
    with pytest.warns(cr.IdentifiabilityWarning, match="The average is infinite too"):
        assert np.isinf(selection.average()[["estimate", "upper"]]).all(axis=None)


def test_a_shared_selections_summary_fits_the_screen():
    people = cr.simulation.mt([900, 900], [0.2, 0.5], [0.5, 0.2], [0.3, 0.6]).individuals(0)
    people = people.rename(columns=lambda name: f"a_long_name_for_{name}")
    table = cr.tabulate("~ a_long_name_for_stratum", people, lists="*_list*")
    summary = cr.LogLinear(table, shared=True).select().summary(nrep=10)
    assert max(map(len, str(summary).splitlines())) == 100
