"""The members of a fit with areas, and what is derived from it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.models.regression.huggins.areas.differences import area_test
from capturerecap.models.regression.huggins.areas.likelihood import find_modes
from capturerecap.models.regression.huggins.areas.maximum import split
from capturerecap.notes import collected
from tests import areas
from tests.models.regression.examples import example
from tests.models.regression.huggins.areas.fits import DISTRICTS, districts, model_of

REGION = DISTRICTS.groupby("area")["region"].first()


def test_regions_are_sums_of_their_areas():
    results = districts()
    by_area = results.get_population(by="area").iloc[:-1]
    by_region = results.get_population(by="region")
    np.testing.assert_allclose(by_region["estimate"][:2], by_area["estimate"].groupby(REGION).sum())
    assert by_region.iloc[-1].equals(results.population.iloc[0])
    covariance = results.cov_population("area")
    np.testing.assert_allclose(np.diag(covariance), by_area["std_err"] ** 2)
    assert covariance.sum().sum() ** 0.5 == pytest.approx(by_region["std_err"].iloc[-1], rel=0.05)
    truth = example("districts_truth").set_index("area")["N"]
    assert truth.between(by_area["lower"], by_area["upper"]).mean() > 0.93


def test_completeness_and_rates_follow_from_the_sizes():
    results = districts()
    sizes = results.get_population(by="area")
    share = results.get_completeness("a", by="area").loc["a"]
    np.testing.assert_allclose(share["lower"], share["count"] / sizes["upper"])
    people = REGION.reset_index().assign(population=1000)
    rates = results.get_rate(people, per=1000, by="area", variation="poisson")
    np.testing.assert_allclose(rates["estimate"][:-1], sizes["estimate"][:-1])
    assert (rates["upper"][:-1] >= sizes["upper"][:-1] * (1 - 1e-12)).all()
    assert (rates["lower"][:-1] < sizes["lower"][:-1]).all()
    with pytest.warns(cr.AssumptionWarning):
        trend = results.fit_rates("~ region", people, by=["region", "area"])
    ratio = results.get_ratio("south", "north", by="region")["estimate"]
    assert np.exp(trend.params.iloc[1]) == pytest.approx(ratio)


def test_own_estimates_are_those_of_each_area_alone():
    compared = districts().compare_areas()
    for area in "d000", "d001", "d002":
        alone = model_of("a + b ~ 1", DISTRICTS.query("area == @area")).fit().population.iloc[0]
        own = compared.loc[area, ["own_estimate", "own_lower", "own_upper"]].to_numpy(float)
        assert own[0] == pytest.approx(alone["estimate"], rel=1e-4)
        # The fit's own limits are rounded out to whole numbers.
        np.testing.assert_allclose(own[1:], alone[["lower", "upper"]], atol=1)


def test_predictions_for_a_known_and_a_new_area():
    results = districts()
    rows = pd.DataFrame({"area": ["d005", "elsewhere"]})
    intercepts = results.fe_params.to_numpy()
    expected = [intercepts + results.random_effects["d005"].to_numpy(), intercepts]
    np.testing.assert_allclose(results.predict(rows), expit(expected))
    pd.testing.assert_frame_equal(
        results.predict(), results.predict(DISTRICTS).loc[results.predict().index]
    )
    errors = results.get_prediction(rows, "linear").se
    np.testing.assert_allclose(errors[1] ** 2, np.diag(results.cov_re) + results.bse[:2] ** 2)
    given_parameters = np.diag(results.random_effects_cov["d005"]) ** 0.5
    assert (given_parameters < errors[0]).all() and (errors[0] < errors[1]).all()


def test_a_known_areas_prediction_moves_with_the_parameters_as_its_mode_does():
    analysis = areas.draw(areas.Design(12, sex=0.5), 0).fit().analysis
    found = analysis.fit.searched
    for column, step in enumerate(1e-4 * found.cov_factor.T):
        ahead, behind = (
            find_modes(analysis.posterior.sample, *split(found.theta + move, 2)).effects
            for move in (step, -step)
        )
        slopes = analysis.fit.effects.slopes[:-1, :, column]
        np.testing.assert_allclose(slopes, (ahead - behind) / 2e-4, atol=1e-3)


def test_likelihood_ratios_keep_the_areas_in_the_null_model():
    study = areas.draw(areas.Design(40, sex=0.6), 0)
    full = study.fit()
    null = study._replace(formula="a + b ~ (1 | area)").fit()
    plain = study._replace(formula="a + b ~ sex").fit()
    assert full.compare_lr_test(null) == pytest.approx((full.llr, full.llr_pvalue, 1))
    assert full.compare_lr_test(plain)[0] == pytest.approx(full.test_areas().statistic)
    assert list(full.wald_test_terms().table.index) == ["Intercept", "sex"]
    assert full.get_margeff().margeff.shape == (1, 2)
    with collected():
        saturated = study._replace(formula="a + b ~ C(area)", options={"slopes": "list"}).fit()
    with pytest.raises(ValueError, match="not a special case"):
        saturated.compare_lr_test(null)


def test_the_null_law_of_the_test_of_areas():
    """For a 2 by 2 matrix, the chi-bar-square weights of 0 to 3 are known in closed form."""
    outer = (1 - np.sqrt(0.5)) / 2
    weights = [0.5 - outer, 0.5 - outer, outer]
    for statistic in 1.0, 6.0, 30.0:
        expected = stats.chi2.sf(statistic, [1, 2, 3]) @ weights
        assert area_test(statistic, 2).pvalue == pytest.approx(expected, rel=0.04)
    assert area_test(0.0, 3) == (0, 1, 6) and districts().test_areas().pvalue < 1e-30


def test_a_benchmark_is_met_and_narrows_nothing_below_the_count():
    results = districts()
    plain = results.get_population(by="area")
    scaled = results.get_population(by="area", benchmark=5967)
    missed = [table["estimate"] - table["observed"] for table in (plain, scaled)]
    np.testing.assert_allclose(missed[1], missed[0] * (5967 - 4350) / missed[0]["Total"])
    assert scaled.loc["Total", ["estimate", "lower", "upper"]].tolist() == pytest.approx([5967] * 3)
    assert (scaled["lower"] >= scaled["observed"]).all()
    regions = results.get_population(by="region", benchmark=5967)
    assert (regions["std_err"] < results.get_population(by="region")["std_err"]).all()
    assert len(results.get_population(benchmark=5967)) == 1


@pytest.mark.parametrize("form", [dict, pd.Series, lambda x: pd.Series(x).rename_axis("region")])
def test_a_benchmark_for_each_region(form):
    totals = form({"south": 3300, "north": 2700})
    rows = districts().get_population(by="area", benchmark=totals, tidy=True).set_index("area")
    assert rows["estimate"].groupby(REGION).sum().tolist() == pytest.approx([2700, 3300])
    draws = districts().analysis.sizes("area").benchmarked(totals).draws
    np.testing.assert_allclose(draws[:, :60].sum(1), 2700)


@pytest.mark.parametrize(
    ("totals", "message"),
    [
        (4000, "'Total' is below the number observed"),
        ({"north": 1000, "south": 3300}, "'north' is below the number observed"),
        ({"north": 2700}, "no total for 'south'"),
        ({"north": 2700, "sooth": 3300}, "No column has the levels"),
        (pd.Series({"north": 2700, "sooth": 3300}).rename_axis("region"), "Did you mean 'south'"),
        (pd.Series([1, 2], ["north", "north"]), "more than once"),
        ({0: 2000, 1: 4000}, "'a', 'b'.* all have the levels"),
        ({"north": 2700, "south": np.nan}, "The benchmark of 'south'"),
    ],
)
def test_a_bad_benchmark(totals, message):
    with pytest.raises(ValueError, match=message):
        districts().get_population(by="area", benchmark=totals)


def test_what_a_benchmark_cannot_do():
    with pytest.warns(cr.AssumptionWarning, match="beyond every draw"):
        districts().get_population(by="area", benchmark=9000)
    with pytest.raises(ValueError, match="one kind of interval"):
        districts().get_population(method="empirical", benchmark=6000)
    with pytest.raises(NotImplementedError, match=r"Fit Huggins with a term such as \(1 \| area"):
        crf.mt("a + b ~ region", DISTRICTS, freq_weights="count").fit().get_population(
            benchmark=6000
        )
    with collected(), pytest.raises(cr.DataError, match="is infinite or zero"):
        model_of(data=DISTRICTS.query("a + b == 1")).fit().get_population(benchmark=9000)


@pytest.mark.parametrize("count", [12, 120])
def test_the_plot_has_both_estimates(count):
    results = model_of(data=DISTRICTS[DISTRICTS["area"] >= f"d{120 - count:03}"]).fit()
    compared = results.compare_areas().sort_values("observed", kind="stable")
    pooled, own = cr.graphics.plot_areas(results).axes[0].lines[:2]
    np.testing.assert_allclose(pooled.get_ydata(), compared["observed"] / compared["estimate"])
    np.testing.assert_allclose(own.get_ydata(), compared["observed"] / compared["own_estimate"])
    with pytest.raises(TypeError, match="plot_areas takes a fit of Huggins with"):
        cr.graphics.plot_areas(model_of("a + b ~ 1").fit())


@pytest.mark.sweep
@pytest.mark.simulation
def test_the_intervals_cover():
    rngs = [np.random.default_rng([5, number]) for number in range(30)]
    found = pd.DataFrame([areas.outcome(areas.random_design(rng, 10, 80), rng) for rng in rngs])
    assert found["areas"].mean() > 0.93 and found["total"].sum() >= 26
