"""What a statsmodels user expects of a regression's results."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.cases import CASES, CLUSTERS, REGISTER, THREE, TWO
from tests.helpers import CHILD_DEATHS, quietly, text_of

RNG = np.random.default_rng(0)
# Everyone is in the register, so that the other list's regression is an ordinary logit.
COMPLETE = pd.DataFrame(
    {"all": 1, "x": RNG.normal(2, 1, 600), "d": RNG.integers(0, 2, 600), "k": RNG.poisson(3, 600)}
)
COMPLETE["y"] = 1 * (RNG.logistic(size=600) < COMPLETE.eval("x - d - 0.3 * k"))
LOGIT = smf.logit("y ~ x + d + k", COMPLETE).fit(disp=0)
OURS = quietly(crf.huggins("all + y ~ 1", COMPLETE, interactions="y:(x + d + k)"))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": "mean", "method": "eyex"},
        {"at": "median", "method": "dyex"},
        {"at": "zero", "method": "eydx"},
        {"dummy": True, "count": True},
        {"at": "mean", "dummy": True},
    ],
)
def test_marginal_effects_are_logits(options):
    ours, theirs = OURS.get_margeff(**options), LOGIT.get_margeff(**options)
    found = ours.summary_frame().loc["y"].loc[["x", "d", "k"]].to_numpy()
    if options.get("at") == "zero":
        at_zero = LOGIT.predict(0 * COMPLETE.head(1)).item()
        np.testing.assert_allclose(found[:, 0], LOGIT.params.iloc[1:] * (1 - at_zero), rtol=1e-5)
    else:
        np.testing.assert_allclose(found[:, 0], theirs.margeff, rtol=1e-5)
        np.testing.assert_allclose(found[:, 1], theirs.margeff_se, rtol=1e-4)
    assert "List y" in text_of(ours.summary()) and ours.conf_int().shape == (3, 2, 2)


def test_marginal_effects_at_given_values():
    found = OURS.get_margeff("mean", atexog={"x": 3}).summary_frame().loc["y"].loc[["x", "d", "k"]]
    expected = LOGIT.get_margeff("mean", atexog={1: 3}).margeff
    np.testing.assert_allclose(found["dy/dx"], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        crf.bbm_regression("a + b ~ income + sex", TWO, p1="~ income", independent="f"),
        crf.huggins("a + b + c ~ income", THREE, interactions="a:b:income"),
        crf.huggins("a + b + c ~ income", THREE, behavior=True),
        crf.zero_truncated("times ~ income", REGISTER, family="zelterman"),
    ],
)
def test_a_marginal_effect_is_the_slope_of_the_mean_prediction(model):
    results, frame = quietly(model), model.individuals.frame
    up, down = (
        results.predict(frame.assign(income=frame["income"] + step), which="mean")
        for step in (1e-4, -1e-4)
    )
    found = results.get_margeff().summary_frame()["dy/dx"]
    found = found.xs("income", level="exog") if found.index.nlevels > 1 else found
    np.testing.assert_allclose(found, np.ravel((up - down).mean() / 2e-4), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: OURS.get_margeff("all"), "at must be one of"),
        (lambda: OURS.get_margeff(method="eyex", dummy=True), "take whole steps"),
        (lambda: OURS.get_margeff(atexog={"z": 1}), "atexog names 'z'"),
        (lambda: cr.Huggins([30, 20, 10]).fit().get_margeff(), "has no covariates"),
        (lambda: OURS.info_criteria("tic"), "crit must be one of"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_null_model_is_logits():
    for name in ("llf", "llnull", "llr", "llr_pvalue", "prsquared"):
        assert getattr(OURS, name) == pytest.approx(getattr(LOGIT, name), rel=1e-4)
    assert OURS.info_criteria("bic") == pytest.approx(OURS.bic)
    assert OURS.info_criteria("aic", 1) == pytest.approx(OURS.aic + 2)


@pytest.mark.parametrize(
    ("function", "left", "data", "options"),
    [
        (crf.huggins, "a + b + c", THREE, {"time": False, "behavior": True}),
        (crf.huggins, "a + b + c", THREE, {"interactions": "a:b", "slopes": "list"}),
        (crf.zero_truncated, "times", REGISTER, {"family": "geometric", "inflation": "after"}),
    ],
)
def test_the_null_model_is_the_same_without_covariates(function, left, data, options):
    full, null = (quietly(function(f"{left} ~ {right}", data, **options)) for right in ("sex", "1"))
    assert (full.llr, full.llr_pvalue) == pytest.approx(full.compare_lr_test(null)[:2], abs=1e-6)
    assert np.isnan(null.llr_pvalue)


def test_bbms_null_model_fits_the_pooled_counts():
    results = cr.BBMRegression(CHILD_DEATHS, independent="Female").fit()
    counts = CHILD_DEATHS.counts.sum(0)
    assert results.llnull == pytest.approx(counts @ np.log(counts / counts.sum()))
    results = pickle.loads(pickle.dumps(results))
    results.remove_data()
    with pytest.raises(NotImplementedError, match="needs the individuals"):
        _ = results.prsquared


@pytest.mark.parametrize("name", ["huggins", "zero_truncated", "bbm"])
def test_every_member_of_a_logit_works_or_says_why_not(name):
    results = CASES[name].fit()
    for member in (member for member in dir(LOGIT) if not member.startswith("_")):
        try:
            getattr(results, member)
        except NotImplementedError as error:
            assert member in str(error) and len(str(error).split()) > 8
    with pytest.raises(NotImplementedError, match="misses its direct share of N"):
        results.get_influence()


def test_predict_takes_one_row_and_statsmodels_names():
    row = {"x": 1.5, "d": 1, "k": 2}
    for exog in (row, pd.Series(row)):
        assert OURS.predict(exog, which="mean")["y"].item() == pytest.approx(
            LOGIT.predict(pd.DataFrame([row])).item()
        )
    linear = OURS.get_prediction(row, which="linear").summary_frame().loc[(0, "y")]
    expected = LOGIT.get_prediction(pd.DataFrame([row]), which="linear").summary_frame().iloc[0]
    np.testing.assert_allclose(linear, expected, rtol=1e-5)
    register = CASES["zero_truncated"].fit()
    woman = {"sex": "f"}
    assert register.predict(woman, "linear").item() == pytest.approx(register.params["Intercept"])


def test_with_behaviour_the_mean_is_over_the_earlier_lists():
    results = CASES["huggins behavior"].fit()
    first, again, mean = (results.predict(which=own) for own in ("capture", "recapture", "mean"))
    np.testing.assert_allclose(mean["b"], first["a"] * again["b"] + (1 - first["a"]) * first["b"])


def test_under_a_design_predictions_have_the_designs_errors():
    results = CASES["huggins"].fit(design=CLUSTERS)
    linear = results.get_prediction({"sex": "f", "income": 0}, "linear")
    np.testing.assert_allclose(linear.se[0], results.bse.iloc[:3], rtol=1e-6)


@pytest.mark.parametrize("name", ["huggins", "bbm", "latent_class", "mtb"])
def test_fit_takes_use_t_and_keeps_it(name):
    case = CASES[name]
    results = case._replace(
        settings=case.settings | {"use_t": True, "warn_convergence": False}
    ).fit()
    assert results.use_t and pickle.loads(pickle.dumps(results)).use_t
    if name == "huggins":
        expected = 2 * stats.t.sf(results.tvalues.abs(), len(THREE) - 5)
        np.testing.assert_allclose(results.pvalues, expected)


def test_warn_convergence_silences_the_warning_and_not_the_summary():
    model = crf.huggins("a + b ~ income", TWO)
    with pytest.warns(ConvergenceWarning):
        model.fit(maxiter=1)
    assert "had not converged" in text_of(model.fit(maxiter=1, warn_convergence=False).summary())
