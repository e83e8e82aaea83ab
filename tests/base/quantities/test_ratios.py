import numpy as np
import pytest
from scipy import stats

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.fits import FITS
from tests.helpers import CHILD_DEATHS, limits, quietly
from tests.studies import ratio_coverage

TAIWAN = cr.datasets.taiwan_drug_users()


def test_a_ratio_of_independent_strata_is_log_normal():
    results = crf.chapman("~ year + sex", TAIWAN).fit()
    rows = results.get_population(by="sex").iloc[:2]
    ratio, spread = (
        rows["estimate"].iloc[1] / rows["estimate"].iloc[0],
        np.hypot(*rows["std_err"] / rows["estimate"]),
    )
    expected = [ratio, ratio * spread, *np.exp(stats.norm.interval(0.9, np.log(ratio), spread))]
    assert results.get_ratio("Male", "Female", by="sex", alpha=0.1).tolist() == pytest.approx(
        expected
    )
    assert results.get_ratio((1999, "Male"), "2000:Male").name == "1999:Male / 2000:Male"


def test_a_share_of_the_total_is_the_ratio_transformed():
    results = FITS["bbm I"]()
    odds, share = (
        results.get_ratio("Male", other).drop("std_err") for other in ("Female", "Total")
    )
    np.testing.assert_allclose(share, odds / (1 + odds))


def test_huggins_ratio_is_mts_when_they_are_one_model():
    ours = cr.Huggins(CHILD_DEATHS, slopes="list").fit()
    for other in ("Female", "Total"):
        expected = cr.Mt(CHILD_DEATHS).fit().get_ratio("Male", other)
        np.testing.assert_allclose(ours.get_ratio("Male", other, by="stratum"), expected, rtol=1e-6)


def test_a_known_ratio_has_no_error():
    found = FITS["bbm I ratio"]().get_ratio("Male", "Female")
    assert found.tolist() == pytest.approx([1.147, 0, 1.147, 1.147], abs=1e-7)


def test_a_size_without_an_error_lends_its_own_limits():
    results = cr.Mt([(10, 20, 0), (300, 100, 100)]).fit()
    found, (lower, upper) = results.get_ratio(0, 1), limits(results, "0")
    assert (
        np.isnan(found["std_err"])
        and found["lower"] < lower / results.params.iloc[1] < found["upper"]
    )
    assert found["upper"] == pytest.approx(upper / results.params.iloc[1], rel=0.01)
    with pytest.warns(cr.IdentifiabilityWarning, match="do not determine their ratio"):
        found = quietly(cr.Mt([(0, 20, 15), (30, 10, 10)])).get_ratio(0, 1)
    assert 0 < found["lower"] < found["upper"] == np.inf


def test_rates_are_the_sizes_over_their_denominators():
    results = crf.chapman("~ year + sex", TAIWAN).fit()
    rates = results.get_rate({"Male": 51_000, "Female": 49_000}, per=100_000, by="sex")
    sizes = results.get_population(by="sex").drop(columns="completeness")
    assert rates["denominator"].tolist() == [49_000, 51_000, 100_000]
    np.testing.assert_allclose(rates[sizes.columns], sizes.div([0.49, 0.51, 1], axis=0))
    assert results.get_rate(2e5, per=1e5)["upper"].tolist() == [limits(results)[1] / 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.get_ratio("male", "Female"), "no row 'male'.*Did you mean 'Male'"),
        (lambda r: r.get_ratio("Male", "Male"), "are both 'Male'"),
        (lambda r: r.get_rate({"Male": 5}), "no denominator for 'Female'"),
        (
            lambda r: r.get_rate({"Male": 0, "Female": 1}),
            "denominator of 'Male' must be a number above 0",
        ),
        (lambda r: r.get_rate(5, per=-1), "per must be"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(FITS["mt"]())


@pytest.mark.sweep
@pytest.mark.simulation
@pytest.mark.parametrize("design", ["Model I"])
def test_the_ratios_interval_covers(design):
    assert 0.93 <= ratio_coverage(design, 600) <= 0.97


def test_a_ratio_with_no_standard_error_combines_the_two_intervals():
    results = quietly(cr.Mt(cr.Table([20, 30], [0, 25], [9, 40], ["a", "b"])))
    (a, a_low, a_up), (b, b_low, b_up) = np.log(
        results.population[["estimate", "lower", "upper"]].to_numpy()[:2]
    )
    expected = a - b + np.array([-np.hypot(a - a_low, b_up - b), np.hypot(a_up - a, b - b_low)])
    assert results.get_ratio("a", "b")[["lower", "upper"]].tolist() == pytest.approx(
        np.exp(expected)
    )


def test_poisson_variation_adds_one_over_each_size_to_the_variance_of_the_log():
    results = crf.chapman("~ year + sex", TAIWAN).fit()
    sizes = results.get_population(by="sex")["estimate"]
    for other, added in ("Female", 1 / sizes["Female"]), ("Total", -1 / sizes["Total"]):
        plain, poisson = (
            results.get_ratio("Male", other, "sex", variation=x) for x in ("none", "poisson")
        )
        gain = (poisson["std_err"] ** 2 - plain["std_err"] ** 2) / plain["estimate"] ** 2
        assert gain == pytest.approx(1 / sizes["Male"] + added)


def test_a_size_with_no_upper_limit_leaves_the_ratio_without_one():
    results = quietly(cr.Chapman([(0, 20, 15), (30, 10, 10)]))
    with pytest.warns(cr.IdentifiabilityWarning, match="barely determine their ratio"):
        assert results.get_ratio(0, 1)["upper"] == np.inf


def test_a_ratio_has_no_empirical_interval():
    with pytest.raises(ValueError, match="nobody has measured how much of it cancels"):
        FITS["mt"]().get_ratio("Male", "Female", method="empirical")
