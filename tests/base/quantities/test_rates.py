import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.cases import CLUSTERS, THREE, TWO
from tests.helpers import ours_allowed, quietly

WEIGHTS = {"0-14": 0.26, "15-64": 0.66, "65+": 0.08}
STANDARD = {"age": WEIGHTS}
NUMBERS = ["estimate", "std_err", "lower", "upper"]


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({}, [104.239, 4.046, 96.81, 112.78]),
        ({"variation": "poisson"}, [104.239, 5.177, 94.67, 115.14]),
        ({"standard": STANDARD}, [86.243, 4.105]),
        ({"standard": STANDARD, "variation": "poisson"}, [86.243, 5.092]),
    ],
)
def test_the_checked_values(results, data, keywords, expected):
    found = results.get_rate(data, 100_000, "year", **keywords).loc["2018", NUMBERS]
    assert found.tolist()[:2] == pytest.approx(expected[:2], abs=5e-4)
    assert found.tolist()[2 : len(expected)] == pytest.approx(expected[2:], abs=5e-3)


@pytest.mark.parametrize("method", [None, "log", "empirical"])
@pytest.mark.parametrize("variation", ["none", "poisson"])
@pytest.mark.parametrize(("nudge", "rtol"), [(1, 1e-9), (1.001, 1e-3)])
def test_weights_in_proportion_give_the_crude_rate(results, data, method, variation, nudge, rtol):
    weights = data.query("year == 2018").set_index("age")["population"] * [nudge, 1, 1]
    options = {"by": "year", "method": method, "variation": variation}
    found = results.get_rate(data, standard={"age": weights}, **options)
    np.testing.assert_allclose(
        found.loc["2018"], results.get_rate(data, **options).loc["2018"], rtol
    )


def test_all_the_weight_on_one_level_gives_nearly_its_own_limits(results, data):
    only = {"age": {"0-14": 1, "15-64": 0, "65+": 0}}
    found = results.get_rate(data, standard=only).loc["2018", NUMBERS]
    np.testing.assert_allclose(found, results.get_rate(data).loc["2018:0-14", NUMBERS], rtol=0.02)


def test_the_total_pools_each_levels_years(results, data):
    sizes = results.get_population(by="age")["estimate"]
    expected = (sizes / data.groupby("age")["population"].sum() * pd.Series(WEIGHTS)).sum()
    for by in (None, "year", []):
        found = results.get_rate(data, by=by, standard={"age": pd.Series(WEIGHTS) * 1000})
        assert found.loc["Total", "estimate"] == pytest.approx(expected)


def test_the_weights_of_two_factors_multiply():
    results = crf.mt("a + b ~ sex + age", TWO).fit()
    rows = results.get_population(tidy=True).assign(population=[1000, 2000, 4000, 8000])
    standard = {"age": {"old": 1, "young": 3}, "sex": {"f": 1, "m": 1}}
    found = results.get_rate(rows, standard=standard)
    assert found["estimate"].item() == pytest.approx(
        rows["estimate"] / rows["population"] @ np.array([1, 3, 1, 3]) / 8
    )


def test_with_no_error_in_the_sizes_the_limits_are_the_textbook_ones():
    """Exact for a count, and Fay and Feuer's for a weighted sum."""
    counts = np.array([5.0, 12, 40])
    rows = pd.DataFrame({"age": list(WEIGHTS), "x11": counts, "x10": 0, "x01": 0})
    rows["population"] = [1000, 4000, 500]
    results = quietly(crf.chapman("~ age", rows))
    sizes = results.population
    assert (sizes["lower"] == sizes["observed"]).all()
    crude = results.get_rate(rows, variation="poisson")
    np.testing.assert_allclose(
        crude["lower"] * crude["denominator"], stats.chi2.ppf(0.025, 2 * sizes["observed"]) / 2
    )
    weights = np.array(list(WEIGHTS.values())) / rows["population"]
    mean, variance = weights @ counts, weights**2 @ counts
    found = results.get_rate(rows, standard=STANDARD, variation="poisson")
    gamma = stats.gamma(mean**2 / variance, scale=variance / mean)
    assert found["lower"].item() == pytest.approx(gamma.ppf(0.025))


def test_an_infinite_stratum_leaves_a_finite_lower_limit(data):
    data.loc[0, "x11"] = 0
    results = quietly(crf.mt("~ year + age", data))
    for variation in ("none", "poisson"):
        found = results.get_rate(data, standard=STANDARD, variation=variation)
        assert np.isinf(found.loc["2018", ["estimate", "upper"]]).all()
        assert found.loc["2018", "observed"] < found.loc["2018", "lower"] < np.inf
        assert np.isfinite(found.loc["2019"]).all()


def test_a_posterior_and_a_bootstrap_use_their_draws():
    at_risk = pd.DataFrame({"sex": ["f", "m"], "population": [1000, 3000]})
    standard = {"sex": {"f": 0.7, "m": 0.3}}
    posterior = crf.graphical("a + b + c ~ sex", THREE).fit()
    bootstrap = crf.mt("a + b ~ sex", TWO).fit().bootstrap(2000, rng=0)
    for results, method in (posterior, None), (bootstrap, "percentile"):
        draws = results.draws[["f", "m"]]
        rates = draws @ np.array([0.7 / 1000, 0.3 / 3000])
        found = results.get_rate(at_risk, standard=standard, method=method).iloc[0]
        np.testing.assert_allclose(found[["lower", "upper"]], rates.quantile([0.025, 0.975]), 1e-3)
        assert found["std_err"] == pytest.approx(rates.std())
        ratio = results.get_ratio("f", "m")[["lower", "upper"]]
        np.testing.assert_allclose(ratio, (draws["f"] / draws["m"]).quantile([0.025, 0.975]), 1e-3)
        means = np.random.default_rng(1).gamma(np.tile(draws, (20, 1))) @ [0.7 / 1000, 0.3 / 3000]
        found = results.get_rate(at_risk, standard=standard, method=method, variation="poisson")
        np.testing.assert_allclose(found.iloc[0, 3:5], np.quantile(means, [0.025, 0.975]), 0.01)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_selection_allows_for_the_choice_of_model():
    selection = crf.loglinear("a + b + c ~ 1", THREE).select()
    found = selection.get_rate(1000, per=1000).iloc[0]
    assert f"{found['lower']:.1f}" in str(selection.summary().tables[1])
    own = selection.best().population.iloc[0]
    assert found["lower"] <= own["lower"] and found["upper"] > own["upper"]
    selection.drop(selection.index[0], inplace=True)
    assert selection.population["estimate"].item() == pytest.approx(selection["estimate"].iloc[0])


@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=2), st.floats(0.1, 1e6))
def test_a_standardised_rate_is_between_its_levels_and_scales(weights, per):
    results = cr.Chapman(cr.Table([20, 9], [30, 12], [25, 40], ["a", "b"])).fit()
    at_risk, standard = {"a": 1000, "b": 5000}, {"stratum": dict(zip("ab", weights, strict=True))}
    own = results.get_rate(at_risk, per)["estimate"]
    plain, poisson = (
        results.get_rate(at_risk, per, standard=standard, variation=variation).iloc[0]
        for variation in ("none", "poisson")
    )
    assert plain["estimate"] == pytest.approx(np.average(own[:2], weights=weights))
    assert poisson["lower"] < plain["lower"] < plain["estimate"] < plain["upper"] < poisson["upper"]
    assert plain["observed"] <= plain["lower"]


class TestDenominators:
    def test_every_form_gives_the_same(self, results, data):
        expected = results.get_rate(data, by="year")
        by_sex = pd.concat([data.assign(sex="f", population=data["population"] - 7), data])
        by_sex.iloc[len(data) :, -1:] = "m"
        by_sex["population"] = np.where(by_sex["sex"] == "m", 7, by_sex["population"])
        indexed = data.set_index(["age", "year"])
        before = data.copy()
        for form in (
            data[::-1].astype({"year": float}),
            data.astype({"year": str}),
            by_sex,
            indexed,
            indexed["population"],
            data.groupby("year")["population"].sum(),
            pl.DataFrame(data.to_dict("list")),
        ):
            pd.testing.assert_frame_equal(results.get_rate(form, by="year"), expected)
        pd.testing.assert_frame_equal(data, before)

    def test_single_years_of_age_are_cut_as_in_the_formula(self):
        people = TWO.assign(years=(TWO["income"] * 20).round())
        results = crf.mt("a + b ~ pd.cut(years, [-1, 29, 79])", people).fit()
        at_risk = pd.DataFrame({"years": range(80), "population": np.arange(80) % 7 + 100})
        assert results.get_rate(at_risk)["denominator"].iloc[0] == at_risk["population"][:30].sum()

    def test_the_whole_stratums_number_on_each_of_its_rows_is_warned_of(self, results, data):
        with pytest.warns(cr.DataWarning, match="all the same.*drop_duplicates"):
            results.get_rate(pd.concat([data, data]))

    @pytest.mark.parametrize(
        ("change", "by", "message"),
        [
            (lambda d: d[1:], None, "no denominator for '2018:0-14'"),
            (lambda d: d[1:], "year", "no denominator for '2018:0-14'"),
            (lambda d: d.replace("65+", "65 +"), None, r"for '2018:65\+'.*have '2018:65 \+'"),
            (lambda d: pd.concat([d, d[:1].assign(year=2030)]), "year", "have '2030', which the"),
            (lambda d: pd.concat([d, d[:1].assign(age="All")]), "year", "have 'All', which the"),
            (lambda d: d.replace(300000, 0), None, "denominator of '2018:0-14'.* is 0"),
            (lambda d: d.replace(505000, np.nan), None, "missing in row '2019:15-64'"),
            (lambda d: d.replace(505000, -1), None, "is -1 in row '2019:15-64'"),
            (lambda d: d.drop(columns="age"), None, "no column 'age'.*by="),
            (lambda d: d.drop(columns="population"), None, "need a column 'population'"),
            (
                lambda d: pd.concat([d.assign(sex=x) for x in ("f", "m", "Total")]),
                None,
                "totals would count everyone twice",
            ),
        ],
    )
    def test_errors(self, results, data, change, by, message):
        with pytest.raises(cr.DataError, match=message):
            results.get_rate(change(data), by=by)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"standard": {"age": WEIGHTS | {"85+": 1}}}, r"weight for '85\+', which 'age' does not"),
        ({"standard": {"age": {"0-14": 1}}}, "no weight for '15-64', '65"),
        ({"standard": {"age": WEIGHTS | {"65+": -1}}}, "The weight of '65"),
        ({"standard": {"age": dict.fromkeys(WEIGHTS, 0)}}, "are all 0"),
        ({"standard": WEIGHTS}, "takes the weights of a factor's levels"),
        ({"standard": {"sex": {"f": 1}}}, "'sex' is not a factor"),
        ({"standard": STANDARD, "by": "age"}, "in both by= and standard="),
        ({"standard": STANDARD, "denominators": 1e6}, "needs a denominator for each"),
        ({"variation": "Poisson"}, "variation must be"),
    ],
)
def test_errors(results, data, keywords, message):
    with pytest.raises(ValueError, match=message):
        results.get_rate(**{"denominators": data} | keywords)


def test_a_row_that_lacks_a_level_has_no_standardised_rate(data):
    with ours_allowed(), pytest.raises(cr.DataError, match="'2018' lacks a stratum"):
        crf.mt("~ year + age", data[1:]).fit().get_rate(data[1:], standard=STANDARD)


def test_correlated_strata_have_the_width_that_their_covariance_gives():
    """A shared parameter moves the strata together, and a design's limits are symmetric."""
    results = quietly(crf.huggins("a + b ~ 1", TWO, design=CLUSTERS))
    at_risk = pd.DataFrame({"sex": ["f", "m"], "population": 1})
    weights = np.array([0.9, 0.1])
    found = results.get_rate(at_risk, standard={"sex": dict(zip("fm", weights, strict=True))}).iloc[
        0
    ]
    half_width = stats.t.ppf(0.975, 11) * np.sqrt(weights @ results.cov_population("sex") @ weights)
    assert (found[["lower", "upper"]] - found["estimate"]).tolist() == pytest.approx(
        [-half_width, half_width]
    )


def test_a_weighted_sum_of_many_small_strata_loses_their_bias():
    """The weight is on small strata, and a large one that has no bias dominates the plain sum."""
    counts = [(5, 12, 12)] * 100 + [(20_000, 40_000, 40_000)]
    results = quietly(cr.Mt(counts))
    weights = dict.fromkeys(range(100), 1) | {100: 0}
    found = results.get_rate(dict.fromkeys(weights, 1), 100, standard={"stratum": weights}).iloc[0]
    alone = quietly(cr.Mt(counts[:100])).population.iloc[-1]
    # The plain sum takes Chapman's variance, which is less than Mt's, so it is a little shorter.
    assert 0.98 * alone["lower"] < found["lower"] <= alone["lower"] < found["estimate"] - 484
