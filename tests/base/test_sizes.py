"""The sizes, as users carry them into their own code."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.memory import Limit
from tests.cases import CASES, CLUSTERS, TWO
from tests.helpers import ours_allowed, quietly
from tests.incomplete_tables import ALLOCATE, GAPS


def test_tidy_rows_have_their_factors_as_they_were():
    people = TWO.assign(year=2018 + TWO.index % 2, rich=TWO["income"] > 1.5)
    people["the area"] = np.where(TWO["sex"] == "f", "007", "a:b")
    people["age"] = pd.Categorical(people["age"], ["young", "old"])
    results = quietly(crf.chapman("a + b ~ C(year) + Q('the area') + age + rich", people))
    tidy = results.get_population(tidy=True)
    factors = ["year", "the area", "age", "rich"]
    expected = people.groupby(factors, observed=True).size().reset_index(name="observed")
    pd.testing.assert_frame_equal(tidy.iloc[:, :5], expected)
    np.testing.assert_array_equal(tidy.iloc[:, 4:], results.population[:-1])
    assert list(results.get_population(by="year", tidy=True)["year"]) == [2018, 2019]
    assert cr.Mt([20, 30, 25]).fit().get_population(tidy=True).shape == (1, 6)


def test_a_factor_may_not_hide_a_result():
    results = crf.mt("a + b ~ upper", TWO.rename(columns={"sex": "upper"})).fit()
    with pytest.raises(cr.DataError, match="'upper' is named like a result"):
        results.get_population(tidy=True)


@pytest.mark.parametrize(
    "fit",
    [
        CASES["bbm crossed common"].fit,
        CASES["bbm within"].fit,
        CASES["pes logistic"].fit,
        lambda: CASES["mt"].fit(design=CLUSTERS),
        lambda: CASES["mt"].fit(linkage=cr.Linkage(recall=(190, 200))),
        lambda: quietly(crf.mt("a + b ~ group", GAPS, **ALLOCATE)),
        lambda: cr.Darroch([[60, 15], [12, 48]], [145, 190], [300, 420]).fit(),
    ],
)
def test_the_covariance_is_that_of_the_parameters(fit):
    results = fit()
    found = results.cov_population()
    assert list(found.index) == list(found.columns) == list(results.population.index[:-1])
    np.testing.assert_allclose(found, results.cov_params().iloc[: len(found), : len(found)], 1e-9)
    assert found.to_numpy().sum() == pytest.approx(results.population["std_err"].iloc[-1] ** 2)


def test_a_regressions_covariance_is_the_log_linear_models():
    expected = quietly(crf.loglinear("a + b ~ sex + age", TWO, shared=True)).cov_population("age")
    with pytest.warns(cr.AssumptionWarning, match="assume that the groups are alike"):
        found = crf.huggins("a + b ~ 1", TWO).fit().cov_population("age")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


def test_a_saved_survey_keeps_the_covariance_of_its_cells():
    results = crf.huggins("a + b ~ sex + age", TWO, design=CLUSTERS).fit()
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.cov_population("age"), results.cov_population("age"))


def test_a_bootstraps_covariance_is_that_of_its_draws():
    bootstrap = CASES["bbm crossed"].fit().bootstrap(50, rng=0)
    np.testing.assert_allclose(
        bootstrap.cov_population("sex"), bootstrap.get_draws("sex").iloc[:, :2].cov()
    )


def test_a_size_with_no_standard_error_has_no_covariance():
    found = quietly(cr.Mt([(0, 20, 15), (30, 10, 10)])).cov_population()
    assert found.isna().to_numpy().tolist() == [[True, True], [True, False]]


def test_too_large_a_covariance_is_refused(monkeypatch):
    monkeypatch.setattr("capturerecap.base.size_results._MOST_COVARIANCES", Limit(3, 3))
    with pytest.raises(cr.DataError, match="Sum over some factors with by="):
        CASES["mt"].fit().cov_population()


def test_a_bootstrap_of_the_first_release_has_rates_but_no_lists():
    saved = Path(__file__).parents[1] / "storage" / "format_1.pickle"
    bootstrap = pickle.loads(saved.read_bytes())["bootstrap"]
    first, second = bootstrap.draws.columns[:2]
    with ours_allowed():
        rates = bootstrap.get_rate({first: 10, second: 10}, per=10)
    np.testing.assert_allclose(rates["upper"][:2], bootstrap.population["upper"][:2])
    with pytest.raises(NotImplementedError, match="an earlier release saved none"):
        bootstrap.get_completeness()
