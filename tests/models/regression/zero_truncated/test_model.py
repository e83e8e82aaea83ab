import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special, stats
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import assert_derivatives_match, quietly
from tests.studies import REGISTER_MODELS, register, register_coverage

# Several tests fit a wrong family on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:The data reject this distribution")
DATA = register(np.random.default_rng(0), 1500, "negbin")
COUNTS = pd.DataFrame({"y": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]})


@pytest.mark.parametrize(
    ("family", "peer"), [("poisson", TruncatedLFPoisson), ("negbin", TruncatedLFNegativeBinomialP)]
)
def test_against_statsmodels(family, peer):
    results = crf.zero_truncated("y ~ x", DATA, family=family).fit()
    start = [0, 0, 0.5][: len(results.params)]
    theirs = peer(DATA["y"].to_numpy(), results.model.exog).fit(start, method="newton", disp=0)
    assert [results.llf, *results.params.iloc[:2]] == pytest.approx(
        [theirs.llf, *theirs.params[:2]], rel=1e-6
    )
    assert results.bse.iloc[:2].tolist() == pytest.approx(theirs.bse[:2], rel=1e-3)
    rate, alpha = results.predict(), theirs.params[-1]
    assert rate.to_numpy() == pytest.approx(theirs.predict(which="mean-main"), rel=1e-5)
    seen = 1 - (np.exp(-rate) if family == "poisson" else (1 + alpha * rate) ** (-1 / alpha))
    assert results.population["estimate"].item() == pytest.approx((1 / seen).sum(), rel=1e-5)
    assert results.predict(DATA[:5], "any").tolist() == pytest.approx(
        seen.iloc[:5].tolist(), rel=1e-5
    )


@pytest.mark.parametrize(
    ("family", "inflation"), [*REGISTER_MODELS, ("negbin", "before"), ("negbin", "after")]
)
def test_derivatives_and_an_optimiser(family, inflation):
    data = register(np.random.default_rng(1), 4000, family, inflation)
    model = crf.zero_truncated("y ~ x", data, family=family, inflation=inflation)
    results = quietly(model)
    assert_derivatives_match(model, results.params.to_numpy() + 0.1)
    assert quietly(model, method="bfgs").llf == pytest.approx(results.llf, abs=1e-4)
    assert results.frequencies(200)["expected"].sum() == pytest.approx(
        results.frequencies(200)["observed"].sum(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [7079.93, 365.75]),
        ({"family": "geometric"}, [13468.20, 771.19]),
        ({"inflation": "before"}, [2455.56, 155.51]),
        ({"inflation": "after"}, [3454.48, 261.67]),
        ({"family": "geometric", "inflation": "before"}, [5317.47, 860.51]),
        ({"family": "geometric", "inflation": "after"}, [8191.43, 875.25]),
        ({"family": "chao"}, [9273.51, 662.60]),
        ({"family": "zelterman"}, [9424.56, 683.97]),
    ],
)
def test_van_der_heijdens_immigrants(options, expected):
    found = (
        crf.zero_truncated("y ~ 1", COUNTS, freq_weights="n", **options).fit().population.iloc[0]
    )
    assert found["estimate"] == pytest.approx(expected[0], abs=0.011)
    # Chao's variance differs from singleRcapture's by a fraction of a per cent.
    assert found["std_err"] == pytest.approx(
        expected[1], rel=1e-3 if options.get("family") == "chao" else 5e-5
    )


def test_against_singlercapture(public):
    families = {"poisson": "poisson", "geom": "geometric", "negbin": "negbin"}
    for name, cases in public.reference("singlercapture")["data"].items():
        for case in cases:
            prefix, _, rest = (
                case["model"]
                .replace("ztoi", "after zt")
                .replace("oizt", "before zt")
                .rpartition("zt")
            )
            options = {"family": families.get(rest, rest), "inflation": prefix.strip() or None}
            found = quietly(
                crf.zero_truncated(
                    case["formula"], public.data(name), freq_weights="count", **options
                )
            ).population.iloc[0]
            if not case["verified"]:
                assert np.isinf(found["estimate"]), case
                continue
            assert found["estimate"] == pytest.approx(case["estimate"], rel=1e-4), case
            assert found["std_err"] == pytest.approx(
                case["own_std_err"], rel=6e-3 if rest == "chao" else 1e-3
            ), case


def test_a_negative_binomial_with_no_maximum_or_no_spread():
    with pytest.warns(cr.IdentifiabilityWarning, match="negative binomial has no maximum"):
        assert np.isinf(
            crf.zero_truncated("y ~ 1", COUNTS, freq_weights="n", family="negbin")
            .fit()
            .population["estimate"]
            .item()
        )
    narrow = COUNTS.assign(n=[500, 300, 60, 5, 0, 0])
    found, poisson = (
        crf.zero_truncated("y ~ 1", narrow, freq_weights="n", family=f).fit()
        for f in ("negbin", "poisson")
    )
    np.testing.assert_allclose(found.population, poisson.population, rtol=1e-5)
    assert found.params["log_alpha"] == -np.inf


def test_a_group_never_seen_twice_does_not_sink_the_others():
    data = DATA.assign(y=DATA["y"].where(DATA["sex"] == "f", 1))
    with pytest.warns(cr.IdentifiabilityWarning, match="none of a group is seen twice"):
        found = crf.zero_truncated("y ~ sex", data).fit().get_population(by="sex")
    alone = crf.zero_truncated("y ~ 1", data, "sex == 'f'").fit().population
    np.testing.assert_allclose(found.loc["f"], alone.iloc[0], rtol=1e-6)
    assert np.isinf(found["estimate"].iloc[1:]).all()


def test_a_row_for_each_appearance_and_wide_designs():
    people = DATA.assign(who=range(len(DATA)), area=np.arange(len(DATA)) % 25)
    rows = people.loc[people.index.repeat(people["y"])].drop(columns="y")
    for right in ("x + sex", "C(area)"):
        expected = crf.zero_truncated(f"y ~ {right}", people).fit().get_population(by="sex")
        np.testing.assert_allclose(
            crf.zero_truncated(f"~ {right}", rows, id="who").fit().get_population(by="sex"),
            expected,
        )


@pytest.mark.slow
def test_what_it_shares_with_huggins():
    results, smaller = (
        crf.zero_truncated(formula, DATA, family="negbin").fit()
        for formula in ("y ~ x + sex", "y ~ x")
    )
    assert results.wald_test_terms().table.loc["x", "statistic"] == pytest.approx(
        results.tvalues["x"] ** 2
    )
    assert (
        results.compare_lr_test(smaller)[2] == 1
        and results.get_ratio("f", "m", by="sex")["lower"] < 1
    )
    drawn = results.bootstrap(150, rng=0, by="sex").population["std_err"]
    np.testing.assert_allclose(drawn, results.get_population(by="sex")["std_err"], rtol=0.25)
    assert results.get_prediction(DATA[:3]).predicted == pytest.approx(
        results.predict(DATA[:3], "any")
    )
    figure = cr.graphics.plot_rootogram(results)
    assert figure.axes[0].patches[0].get_height() ** 2 == pytest.approx((DATA["y"] == 1).sum())
    pyplot.close(figure)
    text = str(results.summary())
    results.remove_data()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == text


def test_the_test_of_fit_rejects_a_wrong_family_and_seldom_the_right_one():
    with pytest.warns(cr.AssumptionWarning, match="reject this distribution"):
        crf.zero_truncated("y ~ x", DATA).fit()
    rng = np.random.default_rng(0)
    fits = [crf.zero_truncated("y ~ x", register(rng, 1000)).fit() for _ in range(40)]
    assert sum(bool(fit.notes) for fit in fits) <= 2


def test_a_weak_fit_warns():
    with pytest.warns(cr.IdentifiabilityWarning, match="over half the number estimated"):
        crf.zero_truncated("y ~ 1", COUNTS[:2].assign(n=[40, 2]), freq_weights="n").fit()


@pytest.mark.sweep
def test_the_interval_covers():
    assert register_coverage("poisson", None, 2000, 150) >= 0.93


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(y / 2) ~ 1", {}, "the whole number of times"),
        ("I(-y) ~ 1", {}, "negative count"),
        ("I(y.where(x > 0)) ~ 1", {}, "is missing in"),
        ("~ x", {}, "alone on the left"),
        ("y ~ 1", {"family": "chao", "inflation": "after"}, "Drop inflation="),
        ("y ~ 1", {"linkage": cr.Linkage(recall=0.9)}, "one register"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(ValueError, match=message):
        crf.zero_truncated(formula, DATA, **options)


def test_zeros_and_tables_are_not_taken_silently():
    with pytest.warns(cr.DataWarning, match="in no list"):
        crf.zero_truncated("I(y - 1) ~ 1", DATA)
    with pytest.warns(cr.DataWarning, match="freq_weights='n'"):
        crf.zero_truncated("y ~ 1", COUNTS)
    with pytest.raises(TypeError, match="crf.zero_truncated"):
        cr.ZeroTruncated(cr.Table(1, 2, 3))
    with pytest.raises(cr.DataError, match="is for one register"):
        crf.mt("times(y) ~ 1", DATA)


REGISTER = pd.DataFrame({"y": [1, 2, 3, 4, 8], "n": [200, 30, 10, 5, 3]})


def test_the_bootstrap_of_a_subclass_maximises_its_own_loglike():
    class Penalised(cr.ZeroTruncated):
        def loglike(self, params):
            return super().loglike(params) - 200 * (np.asarray(params)[0] - 0.5) ** 2

    standard, own = (
        quietly(model.from_formula("y ~ 1", REGISTER, freq_weights="n"))
        for model in (cr.ZeroTruncated, Penalised)
    )
    size, usual = (fit.population["estimate"].item() for fit in (own, standard))
    assert own.bootstrap(10, rng=1).draws.mean().item() == pytest.approx(size, rel=0.04)
    assert usual > 1.2 * size


def test_two_registers_of_one_size_have_no_likelihood_ratio():
    small, large = (
        quietly(crf.zero_truncated("y ~ 1", REGISTER.assign(n=n), freq_weights="n", family=family))
        for family, n in [("geometric", [100, 80, 40, 20, 8]), ("negbin", [150, 60, 25, 9, 4])]
    )
    with pytest.raises(ValueError, match="different data"):
        large.compare_lr_test(small)


@pytest.mark.parametrize("family", ["poisson", "geometric", "negbin"])
@pytest.mark.parametrize("inflation", [None, "before", "after"])
def test_fitted_values_and_residuals_against_scipy(family, inflation):
    y = np.repeat(np.arange(1, 9), [400, 150, 100, 60, 35, 20, 10, 6])
    results = quietly(crf.zero_truncated("y ~ 1", {"y": y}, family=family, inflation=inflation))
    rate, counts = np.exp(results.params.iloc[0]), np.arange(400)
    if family == "poisson":
        pmf = stats.poisson.pmf(counts, rate)
    else:
        shape = 1.0 if family == "geometric" else np.exp(-results.params.iloc[1])
        pmf = stats.nbinom.pmf(counts, shape, shape / (shape + rate))
    omega = special.expit(results.params.iloc[-1]) if inflation else 0
    pmf[0], truncated = 0, 1 - pmf[0]
    pmf = (1 - omega) * pmf / (truncated if inflation == "after" else 1) + omega * (counts == 1)
    mean = pmf @ counts / pmf.sum()
    std_dev = np.sqrt(pmf @ (counts - mean) ** 2 / pmf.sum())
    np.testing.assert_allclose(results.fittedvalues, mean, rtol=1e-5)
    np.testing.assert_allclose(results.resid_pearson, (y - mean) / std_dev, rtol=1e-4)
