import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import capturerecap as cr
import capturerecap.formula.api as crf
from tests import inventories
from tests.cases import CLUSTERS, THREE, TWO
from tests.helpers import ours_allowed, quietly, text_of


def glm(formula, rows, **options):
    exposure = rows.get("population")
    return smf.glm(formula, rows, family=sm.families.Poisson(), exposure=exposure).fit(**options)


def test_the_checked_values(results, data):
    trend = results.fit_rates("~ age + year", data)
    assert [trend.params["year"], trend.bse["year"]] == pytest.approx([-0.04903, 0.01468], abs=5e-6)
    assert trend.params["age[T.65+]"] == pytest.approx(1.8169, abs=5e-5)
    assert trend.bse["age[T.65+]"] == pytest.approx(0.07653, abs=5e-6)
    assert (round(trend.pearson_chi2, 3), trend.df_resid, trend.scale) == (5.566, 11, 1)
    text = text_of(trend.summary())
    assert "Rate ratios" in text and "year -4.78 -7.48 -2.01" in text and "dependence" in text


def test_with_complete_lists_it_is_statsmodels_glm(data):
    rows = data.assign(x11=data.eval("x11 + x10 + x01"), x10=0, x01=0)
    ours = quietly(crf.chapman("~ year + age", rows))
    for right in ("age + year", "age * I(year - 2020)", "C(year) + age"):
        trend, theirs = ours.fit_rates(f"~ {right}", rows), glm(f"x11 ~ {right}", rows, tol=1e-12)
        pd.testing.assert_series_equal(trend.params, theirs.params, rtol=1e-6)
        pd.testing.assert_series_equal(trend.pvalues, theirs.pvalues, rtol=1e-4)
        pd.testing.assert_frame_equal(trend.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-6)
        np.testing.assert_allclose(trend.cov_params(), theirs.cov_params(), 1e-5, 1e-10)
        np.testing.assert_allclose(trend.fittedvalues, theirs.fittedvalues)
        np.testing.assert_allclose(trend.predict(rows[:4]), theirs.predict(rows[:4]))
        assert trend.pearson_chi2 == pytest.approx(theirs.pearson_chi2)
        both = "age[T.65+] = 0, age[T.15-64] = 1"
        assert trend.wald_test(both).statistic == pytest.approx(
            theirs.wald_test(both, scalar=True).statistic
        )
        np.testing.assert_allclose(trend.t_test(both).tvalue, theirs.t_test(both).tvalue, 1e-6)
    assert trend.predict({"age": "65+", "year": 2019}, 1e5).item() == pytest.approx(
        1e5 * theirs.predict(pd.DataFrame({"age": ["65+"], "year": [2019]})).item()
    )


@pytest.mark.parametrize(
    "fit",
    [
        lambda: crf.loglinear("a + b + c ~ sex + age", THREE, shared=True).fit(),
        lambda: crf.bbm("a + b ~ sex + age", TWO, independent="f", within="age").fit(),
        lambda: crf.huggins("a + b ~ income", TWO).fit(),
        lambda: crf.mt("a + b ~ sex + age", TWO, design=CLUSTERS).fit(),
    ],
)
def test_correlated_sizes_give_the_dense_formulas(fit):
    with ours_allowed():
        results, by = fit(), ["sex", "age"]
        trend = results.fit_rates("~ sex + age", by=by)
        rows = results.get_population(by=by, tidy=True)
        covariance = results.cov_population(by).to_numpy()
    plain = glm("estimate ~ sex + age", rows, tol=1e-12)
    X, mean = plain.model.exog, plain.fittedvalues.to_numpy()
    variance = covariance + np.diag(mean)
    influence = np.linalg.solve(X.T * mean @ X, X.T)
    np.testing.assert_allclose(
        trend.cov_params() / trend.scale, influence @ variance @ influence.T, 1e-6
    )
    left = np.eye(4) - mean[:, None] * X @ influence
    residuals = rows["estimate"] - mean
    inverse = np.linalg.pinv(left @ variance @ left.T, 1e-9)
    assert trend.pearson_chi2 == pytest.approx(residuals @ inverse @ residuals, rel=1e-5)


def test_rates_that_do_not_fit_scale_the_errors_and_the_remedy_works(results, data):
    with pytest.warns(cr.AssumptionWarning, match="quasi-Poisson.*sum over other factors with by="):
        crude = results.fit_rates("~ year", data)
    summed = results.fit_rates("~ year", data, by="year")
    assert crude.scale == pytest.approx(crude.pearson_chi2 / 13) and summed.scale == 1
    np.testing.assert_allclose(crude.params, summed.params)
    np.testing.assert_allclose(crude.bse, summed.bse * np.sqrt(crude.scale))
    half_width = crude.conf_int()[1] - crude.params
    np.testing.assert_allclose(half_width / crude.bse, stats.t.ppf(0.975, 13))
    assert "P>|t|" in str(crude.summary())


def test_under_a_design_the_test_of_the_residuals_is_hotellings():
    people = TWO.assign(area=TWO.index // 3 % 5)
    trend = quietly(crf.mt("a + b ~ C(area)", people, design=CLUSTERS)).fit_rates("~ area")
    f = trend.pearson_chi2 * (11 - 3 + 1) / (11 * 3)
    assert trend.pearson_pvalue == pytest.approx(stats.f.sf(f, 3, 11 - 3 + 1))


def test_few_clusters_leave_the_residuals_untested():
    people = TWO.assign(area=TWO.index // 3 % 9)
    trend = quietly(crf.mt("a + b ~ C(area)", people, design=CLUSTERS)).fit_rates("~ area")
    assert np.isnan(trend.pearson_chi2) and "too few clusters" in str(trend.summary())


def test_with_large_counts_draws_give_the_same_and_it_all_saves(data):
    data[["x11", "x10", "x01"]] *= 100
    results = crf.mt("~ year + age", data).fit()
    analytic = results.fit_rates("~ age * C(year)", data)
    drawn = results.bootstrap(2000, rng=0).fit_rates("~ age * C(year)", data)
    np.testing.assert_allclose(drawn.bse, analytic.bse, rtol=0.07)
    assert ((drawn.conf_int() - analytic.conf_int()).abs().max(axis=1) < 0.25 * analytic.bse).all()
    for trend in (analytic, drawn):
        loaded = pickle.loads(pickle.dumps(trend))
        assert str(loaded.summary()) == str(trend.summary())
        assert loaded.predict(data).equals(trend.predict(data))


def test_a_column_comes_before_a_variable_and_a_variable_is_found():
    results = crf.huggins("a + b ~ sex", TWO.assign(year=2018 + TWO.index % 2)).fit()
    year, start = 5, 2018  # noqa: F841  (used by the formula)
    trend = results.fit_rates("~ I(year - start)")
    sizes = results.get_population(by="year")["estimate"]
    assert np.exp(trend.params).tolist() == pytest.approx(
        [sizes["2018"], sizes["2019"] / sizes["2018"]]
    )


def test_fitted_rates_are_summed_and_standardised_as_the_estimates_are(results, data):
    saturated = results.fit_rates("~ age * C(year)", data)
    standard = {"age": {"0-14": 1, "15-64": 2, "65+": 4}}
    for by, weights in (None, None), ("year", None), (None, standard):
        expected = results.get_rate(data, by=by, standard=weights)["estimate"]
        np.testing.assert_allclose(saturated.fitted_rates(by, weights), expected)
    with pytest.raises(ValueError, match="regression of sizes"):
        results.fit_rates("~ age + year").fitted_rates()


def test_the_fits_own_warnings_are_repeated_and_an_unbounded_size_is_warned_of(data):
    adjusted = quietly(crf.mtb("~ year + age", data))
    with ours_allowed():
        assert set(adjusted.fit_rates("~ age + year", data).notes) & set(adjusted.notes)
    data.loc[0, "x11"] = 0
    with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit on the size of '2018:0-14'"):
        quietly(crf.chapman("~ year + age", data)).fit_rates("~ age * C(year)", data)


def test_an_infinite_stratum_is_refused_and_the_remedy_works(data):
    data.loc[0, "x11"] = 0
    with pytest.raises(cr.DataError, match="'2018:0-14' is infinite.*shared=True"):
        quietly(crf.mt("~ year + age", data)).fit_rates("~ age + year", data)
    with ours_allowed():
        shared = crf.loglinear("~ year + age", data, shared=True, interactions="list1:year").fit()
        assert shared.fit_rates("~ age + year", data).params["year"] == pytest.approx(
            -0.05, abs=0.03
        )


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("x11 ~ year", {}, "Give the right side alone"),
        ("~ yaer", {}, "needs the sizes by 'yaer'.* not a factor"),
        ("~ age + year", {"by": "year"}, "uses 'age', which by= sums over"),
        ("~ year + C(year)", {}, "'year' cannot be told from the earlier terms"),
        ("~ year", {"denominators": 1e6}, "needs a denominator for each"),
        ("~ year", {"method": "empirical"}, "nobody has measured how much of it cancels"),
        ("~ year", {"method": "log"}, "has one kind of interval"),
    ],
)
def test_errors(results, formula, keywords, message):
    with pytest.raises(ValueError, match=message):
        results.fit_rates(formula, **keywords)


def test_a_level_in_which_nobody_was_seen_is_refused(data):
    data.loc[data["age"] == "0-14", ["x11", "x10", "x01"]] = 0
    with ours_allowed(), pytest.raises(cr.DataError, match="its rate ratio is 0"):
        crf.chapman("~ year + age", data).fit().fit_rates("~ age + year", data)


@pytest.mark.sweep
@pytest.mark.simulation
@pytest.mark.parametrize(
    "name", ["Mt", "Mt, allocated", "Mt, a design", "Shared terms, small counts"]
)
def test_every_quantity_covers(name):
    covered = np.nanmean(inventories.outcomes(name, 60, 7)[..., 0], axis=0)
    # With 60 studies, 95% falls below the first less than once in a thousand.
    assert covered.min() >= 0.85 and covered.mean() >= 0.93


def test_a_lower_bound_stays_one():
    results = quietly(crf.chao("a + b + c ~ sex", THREE))
    assert any("lower bound" in note for note in results.fit_rates("~ sex").notes)
