"""No test or interval of the parameters claims what the fit does not support."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap.notes import collected
from tests.cases import CASES
from tests.helpers import CHILD_DEATHS, ENCEPHALITIS, limits, quietly, text_of

INDEPENDENT = cr.Table(75, 175, 75)
CALLS = {
    "t_test": lambda results, name: results.t_test(f"{name} = 1"),
    "wald_test": lambda results, name: results.wald_test(f"{name} = 1"),
    "conf_int": lambda results, name: results.conf_int(cols=name),
    "get_nlfun": lambda results, name: results.get_nlfun(lambda params: np.log(params[name])),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({}, {"k": 1.25}, "by a convention.* Use bounds"),
        ({}, {"method": "bayes", "phi_range": (0.5, 2)}, "prior range.* BBM's test_dependence"),
        ({"odds_ratio": 3}, {}, "odds ratio that was given.* Use sensitivity"),
    ],
)
def test_phi_is_never_evidence(options, settings, message, call):
    results = pickle.loads(pickle.dumps(cr.Mtb(INDEPENDENT, **options).fit(**settings)))
    with pytest.warns(cr.IdentifiabilityWarning, match=message):
        CALLS[call](results, "phi")
    row = results.summary2().tables[2].loc["phi"]
    assert row["estimate"] > 0 and row[["std_err", "lower", "upper"]].isna().all()
    assert "No limits are shown for" in text_of(results.summary())


def test_what_a_given_dependence_identifies_can_be_tested():
    results = cr.Mtb(INDEPENDENT, odds_ratio=3).fit()
    assert results.t_test("p1 = 0.5").pvalue < 0.01
    assert results.summary2().tables[2].loc["p1"].notna().all()


@pytest.mark.parametrize("name", [name for name in CASES if "bfgs" not in name])
def test_a_size_that_is_a_convention_a_bound_or_a_posterior_has_no_bare_test(name):
    results = CASES[name].fit()
    method, model = results.method, name.split()[0]
    is_assumed = (
        model in ("nour", "chao", "graphical", "latent_class")
        or (model == "mtb" and method in ("adpl", "bayes"))
        or name in ("loglinear chao", "sample_coverage low")
    )
    first = results.params.iloc[0]
    with collected() as notes:
        if np.isfinite(results.bse.iloc[0]):
            results.t_test((np.eye(len(results.params))[0], first))
    assert [note.kind.name for note in notes].count("CONVENTION") == is_assumed


def test_a_size_with_no_upper_limit_and_what_goes_with_it():
    results = quietly(cr.BBM(ENCEPHALITIS, dependence="common"))
    assert limits(results, "Adult")[1] == np.inf
    for name, call in ("N[Adult]", "t_test"), ("N[Adult]", "get_nlfun"), ("p1", "conf_int"):
        with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit on the size of 'Adult'"):
            CALLS[call](results, name)
    assert results.summary2().tables[2]["upper"].isna().all()


def test_so_does_alphas_p_value():
    results = quietly(cr.BBM([(40, 20, 10), (50, 14, 16)], dependence="common"))
    assert limits(results)[1] == np.inf
    for name in "pvalues", "tvalues":
        with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit"):
            assert np.isfinite(getattr(results, name)["alpha"])


def test_another_stratum_is_not_affected():
    results = quietly(cr.Chapman([(0, 9, 9), (400, 300, 300)]))
    assert results.t_test("N[1] = 1200").pvalue > 0.05


def test_a_function_of_a_lopsided_size_names_the_sizes_own_limits():
    results = cr.Mt([3, 40, 30]).fit()
    lower, upper = limits(results)
    with pytest.warns(cr.IdentifiabilityWarning, match=f"about {lower:.6g} to {upper:.6g}"):
        results.get_nlfun(lambda params: params["N"])
    # On this scale the estimate is nearly normal.
    assert cr.Mt([20, 200, 150]).fit().get_nlfun(lambda params: 1 / params["N"]).size


@given(
    counts=st.lists(st.tuples(*[st.integers(1, 400)] * 3), min_size=1, max_size=2),
    model=st.sampled_from([cr.Mt, cr.Chapman]),
    beyond=st.floats(-0.3, 0.3).filter(lambda share: abs(share) > 1e-6),
    side=st.sampled_from([0, 1]),
)
def test_a_test_of_the_total_agrees_with_its_interval_or_warns(counts, model, beyond, side):
    results = quietly(model(counts))
    ends = limits(results)
    value = ends[side] + beyond * (ends[1] - ends[0])
    row = 1.0 * (np.arange(len(results.params)) < len(counts))
    with collected() as notes:
        pvalue = results.t_test((row, value)).pvalue
    assert notes or (pvalue >= 0.05) == (ends[0] <= value <= ends[1])


def test_the_summary_says_which_test_of_alpha_to_report():
    results = cr.BBM(CHILD_DEATHS, independent="Female").fit()
    assert results.pvalues["alpha[Male]"] > 1.3 * results.test_dependence().pvalue
    assert "report test_dependence()" in text_of(results.summary())
    assert "test_dependence" not in text_of(CASES["bbm allocated"].fit().summary())
