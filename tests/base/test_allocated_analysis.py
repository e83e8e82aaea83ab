"""missing="allocate", against published values and a direct maximisation of the likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from statsmodels.tools.numdiff import approx_hess

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.data import incomplete
from capturerecap.memory import Limit
from capturerecap.uncertainty import allocation, derivatives
from tests.benchmarks.incomplete import allocated_outcomes, cells_of, with_lost_labels
from tests.helpers import ours_allowed, quietly
from tests.incomplete_tables import ALLOCATE, GAPS, LABELLED

FORMULA = "a + b ~ group"
PLAIN = {"freq_weights": "count", "missing": "allocate"}


@pytest.mark.parametrize(
    ("model", "options", "first", "total", "limits", "lost"),
    [
        (crf.mt, {}, (377.818, 24.355), (1302.623, 31.110), (1246.5, 1369.2), "47.0%"),
        (
            crf.bbm,
            {"independent": ["B", "C"]},
            (469.712, 27.529),
            (1398.867, 43.034),
            (1320.8, 1490.3),
            "35.0%",
        ),
        (
            crf.bbm,
            {"dependence": "common"},
            (567.295, 67.387),
            (1689.875, 166.59),
            (1399.0, 2079.5),
            "36.4%",
        ),
    ],
)
def test_the_worked_values(model, options, first, total, limits, lost):
    results = model(FORMULA, GAPS, **ALLOCATE, **options).fit()
    found = results.population
    np.testing.assert_allclose(found.loc["A", ["estimate", "std_err"]], first, rtol=1e-4)
    np.testing.assert_allclose(found.loc["Total", ["estimate", "std_err"]], total, rtol=1e-4)
    # The reference widens an earlier rule's limits.
    np.testing.assert_allclose(found.loc["Total", ["lower", "upper"]], limits, rtol=0.01)
    assert f"Information lost:     {lost}" in str(results.summary())


def test_it_is_the_maximum_of_the_likelihood_of_the_reports():
    """Shared independence is not saturated, so EM has to iterate."""
    known = np.array(list(LABELLED.values()))

    def means(theta):
        return np.exp(theta[:3, None] + [theta[3] + theta[4], theta[3], theta[4]])

    def loss(theta):
        m = means(theta)
        sets = [m[:, 1].sum(), m[:, 2].sum(), m[1:, 2].sum()]
        return m.sum() - (known * np.log(m)).sum() - np.dot([40, 100, 30], np.log(sets))

    def size(theta):
        return means(theta).sum(1) + np.exp(theta[:3])

    best = optimize.minimize(loss, [4.0, 4, 4, 0, 0], method="BFGS", jac="3-point", tol=1e-10)
    slopes = optimize.approx_fprime(best.x, size, 1e-7)
    variance = np.diag(slopes @ np.linalg.inv(approx_hess(best.x, loss)) @ slopes.T) - size(best.x)
    results = quietly(crf.loglinear(FORMULA, GAPS, shared=True, **ALLOCATE))
    np.testing.assert_allclose(results.population["estimate"][:3], size(best.x), rtol=1e-6)
    np.testing.assert_allclose(results.population["std_err"][:3], variance**0.5, rtol=1e-3)
    saturated = crf.mt(FORMULA, GAPS, **ALLOCATE).fit()
    exact = saturated.fittedvalues.to_numpy()
    sets = [exact[:, 1].sum(), exact[:, 2].sum(), exact[1:, 2].sum()]
    least = exact.sum() - (known * np.log(exact)).sum() - np.dot([40, 100, 30], np.log(sets))
    assert results.deviance == pytest.approx(2 * (best.fun - least), rel=1e-6)
    assert results.aic - saturated.aic == pytest.approx(results.deviance - 2 * 4)


@pytest.mark.parametrize(
    ("options", "total", "deviance"),
    [
        ({}, (65998.95, 855.12), 375.18),
        (
            {"interactions": "hospital:survey + hospital:social_media + survey:social_media"},
            (65034.69, 4344.00),
            0,
        ),
        (
            {
                "shared": True,
                "interactions": "hospital:survey + hospital:social_media + "
                "survey:social_media + (hospital + survey + social_media):(sex + age_group)",
            },
            (64576.93, 3575.17),
            271.74,
        ),
    ],
)
def test_gaza(public, options, total, deviance):
    formula, data = (
        "hospital + survey + social_media ~ sex + age_group",
        public.data("gaza_by_sex_age"),
    )
    results = quietly(crf.loglinear(formula, data, **PLAIN, **options))
    np.testing.assert_allclose(results.population.iloc[-1][["estimate", "std_err"]], total, 1e-5)
    assert results.deviance == pytest.approx(deviance, abs=0.01)


@given(st.lists(st.integers(5, 300), min_size=9, max_size=9))
def test_nobody_is_lost_and_the_error_only_grows(numbers):
    labels = ["A"] * 3 + ["B"] * 3 + [None] * 3
    data = pd.DataFrame({"a": [1, 1, 0] * 3, "b": [1, 0, 1] * 3, "group": labels, "count": numbers})
    results = quietly(crf.mt(FORMULA, data, **PLAIN))
    with ours_allowed():
        found, completed = results.population, cr.Mt(results.fittedvalues.to_numpy()).fit()
    assert found["observed"].iloc[-1] == sum(numbers)
    assert found["observed"].iloc[:-1].sum() == pytest.approx(sum(numbers))
    np.testing.assert_allclose(found["estimate"], completed.population["estimate"], rtol=1e-7)
    assert (found["std_err"].to_numpy() >= completed.population["std_err"].to_numpy() - 1e-6).all()
    assert (found["lower"] >= [sum(numbers[:3]), sum(numbers[3:6]), sum(numbers)]).all()


def test_with_no_gaps_it_changes_nothing():
    complete = GAPS[GAPS["group"].isin(LABELLED)]
    assert cr.tabulate(FORMULA, complete, **PLAIN) == cr.tabulate(
        FORMULA, complete, freq_weights="count"
    )


def test_the_bootstrap_agrees_with_the_standard_errors():
    results = crf.mt(FORMULA, GAPS, **ALLOCATE).fit()
    drawn = results.bootstrap(4000, rng=0).population
    np.testing.assert_allclose(drawn["std_err"], results.population["std_err"], rtol=0.06)


def test_the_summary_says_who_was_allocated_and_gives_the_total_without_them():
    text = " ".join(str(crf.mt(FORMULA, GAPS, **ALLOCATE).fit().summary()).split())
    dropped = crf.mt(FORMULA, GAPS[GAPS["group"].isin(LABELLED)], freq_weights="count").fit()
    assert "Allocated: 170 (16.1%) who lack a label" in text and "b 286 130 45.5%" in text
    assert f"gives a total of {dropped.population['estimate'].iloc[-1]:.1f}" in text
    in_both = pd.concat([GAPS, GAPS.head(1).assign(group=None)])
    assert "missing='drop'" not in str(crf.mt(FORMULA, in_both, **ALLOCATE).fit().summary())


ONE_LIST_LABELS = pd.concat([GAPS.iloc[[0, 1, 3, 4]], GAPS.iloc[[10]].assign(count=200)])


@pytest.mark.parametrize(("model", "options"), [(crf.mt, {}), (crf.bbm, {"independent": "A"})])
def test_a_fit_that_is_not_identified_claims_no_number(model, options):
    with pytest.warns(cr.IdentifiabilityWarning, match="many allocations fit equally well"):
        results = model(FORMULA, ONE_LIST_LABELS, **PLAIN, **options).fit()
    assert results.population["estimate"].isna().all()
    assert results.population["lower"].tolist() == [240, 245, 685]
    with pytest.raises(cr.DataError, match="do not determine the allocation"):
        results.bootstrap(10)


def test_a_common_coverage_by_the_list_that_has_the_labels_gives_the_pooled_petersen():
    results = crf.loglinear(
        FORMULA, ONE_LIST_LABELS, shared=True, interactions="b:group", **PLAIN
    ).fit()
    assert results.population["estimate"].iloc[-1] == pytest.approx(485 * 410 / 210)


def test_few_labels_warn():
    data = GAPS.assign(count=[80, 160, 3, 130, 115, 5, 175, 70, 4, 0, 100, 0])
    with pytest.warns(cr.IdentifiabilityWarning, match="100 people .* by only 12 who"):
        crf.mt(FORMULA, data, **ALLOCATE).fit()


def test_chapmans_total_stays_unbiased_if_the_overlap_loses_labels():
    scenario, rng = sim.mt([100] * 200, 0.5, 0.4), np.random.default_rng(1)
    draws = (with_lost_labels(cells_of(scenario, rng), (0.4, 0.4), rng) for _ in range(25))
    totals = [quietly(crf.chapman("~ stratum", x, missing="allocate")).params.sum() for x in draws]
    # Without the allowance the bias is 0.8%, and the Monte Carlo error is 0.2%.
    assert np.mean(totals) == pytest.approx(20_000, rel=0.004)


@pytest.mark.sweep
def test_the_strata_are_covered():
    assert allocated_outcomes("Mt, good lists", 100)[:, :-1].mean(0).min() >= 0.9


def crossed(strata):
    rng = np.random.default_rng(0)
    cells = cells_of(sim.mt([400] * strata, 0.6, np.linspace(0.3, 0.7, strata)), rng)
    return with_lost_labels(cells, (0.4, 0.2), rng)


@pytest.mark.parametrize(
    ("model", "options"), [(crf.bbm, {"independent": "0"}), (crf.loglinear, {"shared": True})]
)
def test_the_shortcuts_for_many_strata_give_the_errors_of_the_plain_way(
    model, options, monkeypatch
):
    data = crossed(40)
    quick = quietly(model("~ stratum", data, missing="allocate", **options))
    monkeypatch.setattr(derivatives, "_FEW_CELLS", 10**6)
    monkeypatch.setattr(allocation, "_FEW_COLUMNS", 10**6)
    plain = quietly(model("~ stratum", data, missing="allocate", **options))
    np.testing.assert_allclose(quick.population, plain.population, rtol=2e-3)


@pytest.mark.parametrize(
    ("module", "name", "limit", "message"),
    [
        (incomplete, "_MOST_PAIRS", 1, "could be in 120 cells"),
        (allocation, "_MOST_ENTRIES", 1, "errors of this allocation need"),
        (derivatives, "_MOST_CELLS", 100, "ties together 120 cells"),
    ],
)
def test_the_limits_of_size(module, name, limit, message, monkeypatch):
    monkeypatch.setattr(module, name, Limit(limit) if limit == 1 else limit)
    with pytest.raises(cr.DataError, match=message):
        crf.bbm("~ stratum", crossed(40), missing="allocate", independent="0").fit("mme")


def test_a_posterior_is_wider_than_that_of_the_completed_table():
    settings = {"method": "bayes", "phi_range": (0.99, 1.01)}
    found = quietly(crf.mtb(FORMULA, GAPS, **ALLOCATE), **settings).population
    likelihood = crf.mt(FORMULA, GAPS, **ALLOCATE).fit()
    completed = quietly(cr.Mtb(likelihood.fittedvalues.round().to_numpy()), **settings).population
    assert found["std_err"].iloc[0] > 1.1 * completed["std_err"].iloc[0]
    np.testing.assert_allclose(found["std_err"], likelihood.population["std_err"], rtol=0.15)
    with ours_allowed(), pytest.raises(cr.DataError, match="needs whole counts"):
        crf.mtb(FORMULA, GAPS.assign(count=GAPS["count"] + 0.5), **ALLOCATE).fit(**settings)


def test_the_selection_scores_each_model_by_its_own_em():
    rng = np.random.default_rng(0)
    cells = cells_of(sim.mt([900, 700], 0.4, [0.3, 0.5], 0.35), rng)
    model = crf.loglinear("~ stratum", with_lost_labels(cells, (0.5, 0.1), rng), missing="allocate")
    selection = model.select()
    for name, row in selection.iterrows():
        own = cr.LogLinear(model.table, interactions=None if name == "none" else name).fit()
        assert (row["aic"], row["estimate"]) == pytest.approx(
            (own.aic, own.population["estimate"].iloc[-1])
        )
    report = selection.bootstrap(40, rng=0).population
    assert (report["lower"] < report["estimate"]).all() and report["std_err"].gt(0).all()


def test_a_table_adds_saves_and_comes_in_chunks():
    whole = cr.tabulate(FORMULA, GAPS, **ALLOCATE)
    assert whole == cr.tabulate(FORMULA, (GAPS[i : i + 2] for i in range(0, 12, 2)), **ALLOCATE)
    assert whole == pickle.loads(pickle.dumps(whole))
    doubled = cr.tabulate(FORMULA, GAPS.assign(count=2 * GAPS["count"]), **ALLOCATE)
    assert whole + whole == doubled != whole
    first = cr.tabulate(FORMULA, GAPS[:6], freq_weights="count")
    assert first + cr.tabulate(FORMULA, GAPS[6:], **ALLOCATE) == whole
    assert "170 of them allocated" in repr(whole)


def test_the_default_names_allocation_first():
    with pytest.raises(cr.DataError, match=r"unasked\. Pass missing='allocate'"):
        cr.tabulate(FORMULA, GAPS, freq_weights="count")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coarse": {"group": ["B"]}}, "takes a dict for each factor"),
        ({"coarse": {"group": {"B or C": []}}}, "one or more levels"),
        ({"coarse": {"group": {"B or C": ["B", "D"]}}}, "names the level 'D'"),
        ({"coarse": {"age": {"x": ["B"]}}}, "'age'"),
        ({"missing": "drop"}, "Pass that too"),
        ({"subset": "group.isna()"}, "Nobody has all their labels"),
        ({"linkage": cr.Linkage(0.99, 0.95)}, "linkage= cannot be combined"),
        ({"freq_weights": None, "design": cr.Design("count")}, "design cannot be combined"),
    ],
)
def test_mistakes_and_refusals(options, message):
    with ours_allowed(), pytest.raises(ValueError, match=message):
        crf.mt(FORMULA, GAPS, **ALLOCATE | options).fit()


def test_labels_that_fit_no_stratum():
    data = GAPS.assign(sex=["f"] * 10 + ["m", "f"])
    with pytest.raises(cr.DataError, match="100 individuals labelled only as 'm' fit no stratum"):
        crf.mt("a + b ~ group + sex", data, **ALLOCATE)


def test_what_needs_a_complete_table_says_so():
    table = cr.tabulate(FORMULA, GAPS, **ALLOCATE)
    for call, message in [
        (lambda: crf.huggins(FORMULA, GAPS, **PLAIN), "cr.pool"),
        (lambda: crf.zero_truncated("count ~ group", GAPS, missing="allocate"), "cr.pool"),
        (lambda: cr.Huggins(table), "cr.pool"),
        (lambda: cr.Mt(table).fit("bfgs"), "maximised by EM"),
        (lambda: cr.Mt(table).fit().profile(), "profile"),
    ]:
        with pytest.raises((ValueError, NotImplementedError), match=message):
            call()
