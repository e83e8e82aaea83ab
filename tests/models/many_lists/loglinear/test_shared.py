import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.cases import TWO
from tests.helpers import assert_derivatives_match, histories, quietly

STRATA = pd.MultiIndex.from_product([["F", "M"], ["old", "mid", "young"]], names=["sex", "age"])
SCENARIO = sim.mt(pd.Series([300, 500, 400, 200, 60, 700], STRATA), [0.3] * 3 + [0.5] * 3, 0.4, 0.3)
TABLE = SCENARIO.table(0)


def assert_as_a_glm(results, terms):
    table = results.model.table
    cells = pd.DataFrame(np.tile(table.indicators, (len(table.strata), 1)), columns=table.lists)
    cells[list(table.factors)] = np.repeat(
        table.stratification.levels, len(table.histories), axis=0
    )
    cells = cells.assign(
        n=table.counts.ravel(),
        s=np.repeat(range(len(table.strata)), len(table.histories)),
        k=cells[list(table.lists)].sum(axis=1),
    )
    glm = smf.glm(
        f"n ~ 0 + C(s) + {' + '.join(table.lists)} + {terms}", cells, family=sm.families.Poisson()
    ).fit(tol=1e-12)
    own = [f"C(s)[{s}]" for s in range(len(table.strata))]
    unseen = np.exp(glm.params[own].to_numpy())
    covariance = glm.cov_params().loc[own, own].to_numpy() * np.outer(unseen, unseen) + np.diag(
        unseen
    )
    found = results.population
    np.testing.assert_allclose(
        (found["estimate"] - found["observed"]).iloc[:-1], unseen, rtol=1e-6, atol=1e-6
    )
    errors = np.sqrt(np.append(np.diag(covariance), covariance.sum()))
    np.testing.assert_allclose(found["std_err"].fillna(0), errors, rtol=1e-5, atol=1e-3)
    assert [results.deviance, results.aic, results.df_resid] == pytest.approx(
        [glm.deviance, glm.aic, glm.df_resid]
    )


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"interactions": "list1:sex"}, "list1:sex"),
        (
            {"interactions": "list1:list2:age + list3:sex"},
            "list1:list2 + list1:age + list2:age + list1:list2:age + list3:sex",
        ),
        ({"interactions": "list1:sex:age"}, "list1:sex + list1:age + list1:sex:age"),
        ({"interactions": "list1:sex", "heterogeneity": "darroch"}, "list1:sex + I(k**2 / 2)"),
        ({"interactions": "list1:sex", "heterogeneity": "gamma"}, "list1:sex + np.log1p(k / 3.5)"),
    ],
)
def test_a_shared_fit_is_a_poisson_glm(options, terms):
    results = quietly(cr.LogLinear(TABLE, shared=True, **options))
    assert_as_a_glm(results, terms)
    assert results.model.loglike(results.params) == pytest.approx(results.llf)


@pytest.mark.parametrize(
    ("name", "formula", "terms"),
    [
        ("spina_bifida_ny", "S1 + S2 + S3 ~ eth", "S2:S3 + S1:eth"),
        (
            "gaza_by_sex_age",
            "hospital + survey + social_media ~ sex + age_group",
            "hospital:survey + survey:sex + hospital:age_group",
        ),
    ],
)
def test_on_public_data(public, name, formula, terms):
    model = crf.loglinear(
        formula, public.data(name).dropna(), freq_weights="count", interactions=terms, shared=True
    )
    assert_as_a_glm(quietly(model), terms)


@pytest.mark.parametrize("method", ["mle", "corrected"])
@pytest.mark.parametrize("heterogeneity", [None, "chao"])
def test_one_stratum_is_the_plain_fit(method, heterogeneity):
    table = histories([30, 20, 14, 90, 25, 80, 70])
    shared, plain = (
        quietly(cr.LogLinear(table, shared=own, heterogeneity=heterogeneity), method=method)
        for own in (True, False)
    )
    assert shared.params.to_numpy() == pytest.approx(plain.params, rel=1e-3)


def test_derivatives_and_a_general_optimiser():
    model = cr.LogLinear(TABLE, shared=True, interactions="list1:sex")
    results = model.fit()
    assert_derivatives_match(model, results.params.to_numpy() * 1.01)
    assert model.fit("newton").bse.to_numpy() == pytest.approx(results.bse, rel=1e-3)
    assert "list1:sex[T.M]" in results.params


def test_a_sparse_stratum_borrows_from_the_others():
    table = histories([[30, 20, 14, 90, 25, 80, 70], [0, 0, 0, 2, 0, 1, 0], [0] * 7])
    assert np.isinf(quietly(cr.LogLinear(table)).params.iloc[1])
    found = quietly(cr.LogLinear(table, shared=True)).population
    assert found["completeness"].iloc[1] == pytest.approx(found["completeness"].iloc[0])
    assert (found["upper"].iloc[1:3] < 15).all()


@pytest.mark.parametrize("seed", range(30))
def test_existence_is_as_for_separate_strata_when_everything_is_crossed(seed):
    counts = np.random.default_rng(seed).poisson([0.4, 0.6, 0.6, 5, 0.6, 5, 5], (2, 7))
    table = histories(counts + np.eye(7)[3])
    separate = quietly(cr.LogLinear(table, interactions="a:b"))
    crossed = quietly(cr.LogLinear(table, interactions="a:b:stratum + c:stratum", shared=True))
    assert crossed.params.iloc[:2].tolist() == pytest.approx(separate.params.iloc[:2].tolist())
    assert crossed.llf == pytest.approx(separate.llf)


@pytest.mark.sweep
@pytest.mark.parametrize("scenario", [SCENARIO, sim.mt([20] * 60, 0.3, 0.2, 0.3)])
def test_intervals_cover(scenario):
    terms = "list1:list2" + " + list1:sex" * (scenario is SCENARIO)
    table = sim.study(
        {"": scenario},
        {"": sim.Estimator(cr.LogLinear, shared=True, interactions=terms)},
        1000,
        rng=0,
    )
    assert table["coverage"].min() >= 0.93


def test_selection_finds_the_list_that_differs_by_sex():
    selection = cr.LogLinear(TABLE, shared=True).select("bic")
    assert selection.index[0] == "list1:sex" and len(selection) == 2**9
    best = selection.best()
    assert selection.iloc[0, :2].tolist() == pytest.approx(best.population.iloc[-1, 1:3].tolist())
    average = selection.average(by="sex")
    assert average["std_err"].tolist() == pytest.approx(
        best.get_population(by="sex")["std_err"], rel=0.2
    )
    assert "list1:sex" in str(selection.summary(by="sex", nrep=20))


def test_under_a_design():
    people = SCENARIO.individuals(0).assign(w=10.0)
    options = {"interactions": "list1:sex", "shared": True}
    plain = crf.loglinear("~ sex + age", people, **options).fit()
    weighted = crf.loglinear("~ sex + age", people, design=cr.Design("w"), **options).fit()
    assert weighted.params.iloc[:6].to_numpy() == pytest.approx(10 * plain.params.iloc[:6])
    assert weighted.bse.iloc[6:].to_numpy() == pytest.approx(plain.bse.iloc[6:], rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": "list1:sex", "shared": False}, "Pass shared=True"),
        ({"interactions": "list1:sx"}, "or the factors"),
        ({"interactions": "list1:sex", "time": False}, "Drop time=False"),
        ({"log_factorial": "exact"}, "is the Poisson fit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        cr.LogLinear(TABLE, **{"shared": True} | options)


def test_terms_that_repeat_or_are_too_many():
    people = SCENARIO.individuals(0).assign(twin=lambda frame: frame["sex"])
    with pytest.raises(cr.DataError, match="cannot tell the terms"):
        crf.loglinear("~ sex + twin", people, interactions="list1:sex + list1:twin", shared=True)
    with pytest.raises(cr.DataError, match="over the limit of 500"):
        cr.LogLinear(
            sim.mt([9] * 600, 0.5, 0.5).table(0), interactions="list1:stratum", shared=True
        )


def test_a_term_of_factors_alone_is_warned_of():
    with pytest.warns(cr.DataWarning, match="'sex:age' has no list in it"):
        crf.loglinear("a + b ~ sex + age", TWO, shared=True, interactions="sex:age")
