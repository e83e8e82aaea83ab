import warnings

import numpy as np
import pytest
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.models.two_lists.bbm.dependence_test import strata_alike
from tests.helpers import (
    CHILD_DEATHS,
    ENCEPHALITIS,
    SEX_RATIO,
    SLOPED,
    VOLES,
    assert_sound,
    limits,
    numerical_jacobian,
    quietly,
)

COMMON, INF = {"dependence": "common"}, np.inf
FEMALE = {"independent": "Female"}

# Computed independently of the package: N, alpha, p1, llf and the two strata's limits.
CHECKED = [
    (
        CHILD_DEATHS,
        FEMALE,
        (268.400, 275.733),
        0.0703,
        0.6818,
        -15.7045,
        (217.80, 390.19, 225.65, 391.12),
    ),
    (
        CHILD_DEATHS,
        COMMON,
        (242.000, 252.667),
        0,
        0.7500,
        -16.1269,
        (215.34, 443.31, 222.91, 464.14),
    ),
    (
        ENCEPHALITIS,
        {"independent": "Children"},
        (633.424, 184.390),
        0,
        0.5221,
        -17.3054,
        (543.22, 836.85, 155.30, 238.98),
    ),
    (
        ENCEPHALITIS,
        {"independent": "Adult"},
        (658, 196),
        0.0510,
        0.5,
        -17.0577,
        (548.28, 831.52, 156.91, 261.24),
    ),
    (ENCEPHALITIS, COMMON, (633.424, 184.390), 0, 0.5221, -17.3054, (543.22, INF, 155.30, INF)),
    (
        ENCEPHALITIS,
        {"independent": "Children", "direction": "negative"},
        (575.75, 171.5),
        -0.0395,
        0.5714,
        -17.0577,
        None,
    ),
    (VOLES, FEMALE, (81.889, 73.204), 0.0047, 0.8060, -14.2446, (77.85, 98.60, 72, 76.93)),
    (VOLES, COMMON, (82.228, 73.507), 0.0191, 0.8026, -14.2446, (77.85, 169.89, 72, 137.29)),
    (VOLES, FEMALE | {"ratio": SEX_RATIO}, (83.969, 73.208), 0.0848, 0.7953, -14.2924, None),
    (
        SLOPED,
        COMMON,
        (2829.694, 2358.079),
        0.2740,
        0.6361,
        -24.3951,
        (2482.34, 3212.85, 2136.16, 2597.53),
    ),
    (
        CHILD_DEATHS,
        FEMALE | {"log_factorial": "exact"},
        (254.315, 262.458),
        0.0518,
        None,
        -14.4041,
        None,
    ),
]


@pytest.mark.parametrize(("table", "options", "sizes", "alpha", "p1", "llf", "bounds"), CHECKED)
def test_checked_values(table, options, sizes, alpha, p1, llf, bounds):
    results = quietly(cr.BBM(table, **options))
    assert results.params.iloc[:2].tolist() == pytest.approx(sizes, abs=5e-4)
    assert results.params.iloc[-1] == pytest.approx(alpha, abs=5e-5)
    assert p1 is None or results.params["p1"] == pytest.approx(p1, abs=5e-5)
    assert results.llf == pytest.approx(llf, abs=5e-5)
    assert bounds is None or results.conf_int(cols=[0, 1]).to_numpy().ravel() == pytest.approx(
        bounds, abs=5e-3
    )


def test_a_lower_limit_a_fraction_above_the_count_is_pointed_out():
    voles, deaths = (cr.BBM(table, **FEMALE).fit() for table in (VOLES, CHILD_DEATHS))
    assert "Few may be unseen in 'Male', 'Total'," in str(voles.summary())
    assert "Few may be unseen" not in str(deaths.summary())
    assert limits(voles, "Male", method="calibrated")[0] == 77


def test_the_main_job():
    results = crf.bbm("~ stratum", cr.datasets.child_deaths(), **FEMALE).fit()
    assert list(results.params.index) == [
        "N[Female]",
        "N[Male]",
        "p1",
        "p2[Female]",
        "p2[Male]",
        "alpha[Male]",
    ]
    assert results.bse["N[Male]"] == pytest.approx(40.66, abs=5e-3)
    assert (results.nobs, results.df_resid, results.aic) == (
        386,
        0,
        pytest.approx(2 * 15.7045 + 12, abs=1e-3),
    )
    test = results.test_dependence()
    assert (test.statistic, test.pvalue) == pytest.approx((0.845, 0.179), abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["stirling", "stirling3", "exact"])
@pytest.mark.parametrize("options", [{"independent": "2"}, COMMON])
def test_covariance_is_the_inverse_information(options, form):
    model = cr.BBM(
        [(900, 700, 270), (1210, 590, 410), (1390, 110, 560)],
        log_factorial=form,
        direction="either",
        **options,
    )
    results = model.fit()
    expected = np.linalg.inv(-model.hessian(results.params))
    np.testing.assert_allclose(results.cov_params(), expected, rtol=1e-7)
    assert results.population.loc["Total", "std_err"] == pytest.approx(
        np.sqrt(expected[:3, :3].sum())
    )


def test_a_known_ratio_ties_the_sizes_and_their_errors():
    model = cr.BBM(VOLES, **FEMALE, ratio=SEX_RATIO)
    results = model.fit()
    tie = np.eye(6)[:, 1:]
    tie[0, 0] = 1.147
    expected = tie @ np.linalg.inv(-tie.T @ model.hessian(results.params) @ tie) @ tie.T
    np.testing.assert_allclose(results.cov_params(), expected, rtol=1e-7)
    assert limits(results, "Male") == pytest.approx(np.multiply(limits(results, "Female"), 1.147))
    assert results.df_model == 5
    assert results.profile(limits(results, "Male")[1], "Male").item() == pytest.approx(
        results.llf - 1.92073, abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([(300, 100, 90), (200, 150, 160)], COMMON),
        ([(634, 86, 230), (317, 43, 115)], COMMON),
        ([(0, 20, 30), (10, 20, 30)], {"independent": 0}),
        ([(4328, 131251564, 736668), (0, 0, 729044653)], COMMON | {"log_factorial": "exact"}),
        ([(300, 100, 90), (200, 150, 160), (100, 100, 150)], COMMON | {"log_factorial": "exact"}),
    ],
)
def test_a_maximum_at_infinity(rows, options):
    with pytest.warns(cr.IdentifiabilityWarning, match="no finite estimate"):
        # Some of these tables also reject the model, and one has an empty list.
        warnings.filterwarnings("ignore", "The data reject|List 'list1' has nobody")
        results = cr.BBM(rows, **options).fit()
    assert np.isinf(results.population[["estimate", "upper"]]).all(axis=None)
    assert results.params["p1"] == 0
    assert_sound(results)


def test_an_unbounded_interval_warns():
    with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit"):
        results = cr.BBM(ENCEPHALITIS, **COMMON).fit()
    assert "no upper limit" in str(results.summary())
    with pytest.warns(cr.IdentifiabilityWarning, match="99.99%"):
        cr.BBM(CHILD_DEATHS, **COMMON).fit().get_population(alpha=1e-4)


def test_two_parameter_sets_with_the_same_expected_counts_fit_alike():
    cells = np.array([633.6, 86.4, 230.4]) * 10
    model = cr.BBM([cells, cells], **COMMON)
    first = model.loglike([12000, 12000, 0.6, 0.8, 0.8, 0.4])
    assert first == pytest.approx(model.loglike([21600, 21600, 1 / 3, 4 / 7, 4 / 7, 0.72]))
    assert first == pytest.approx(quietly(model).llf)


def test_a_parameter_on_its_bound():
    results = cr.BBM(ENCEPHALITIS, independent="Children").fit()
    assert results.params["alpha[Adult]"] == 0
    assert np.isnan(results.bse["alpha[Adult]"]) and np.isfinite(results.bse.iloc[:-1]).all()
    assert "On the boundary: alpha[Adult] = 0" in str(results.summary())
    with pytest.warns(cr.IdentifiabilityWarning, match="lopsided"):
        assert np.isfinite(results.t_test("N[Adult] = N[Children]").pvalue)
    with pytest.raises(ValueError, match="on its bound"):
        results.t_test("alpha[Adult] = 0")
    assert results.test_dependence()[:2] == (0, 1)


def test_several_strata_that_differ_only_by_chance():
    rows = [(630, 86, 220), (645, 75, 240), (620, 97, 212), (636, 84, 236)]
    with pytest.warns(cr.IdentifiabilityWarning) as caught:
        results = cr.BBM(rows, **COMMON).fit()
    assert "no more than chance" in str(caught[0].message)
    test = results.test_dependence()
    assert test.weights == (0, 0, 0, 1)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 3))


def test_several_strata_on_one_side_of_independence():
    table = cr.simulation.bbm([240] * 11, 0.6, 0.8, 0).table(0)
    with pytest.warns(cr.AssumptionWarning, match="total is too high"):
        one_sided = cr.BBM(table, independent=0).fit()
    assert (
        one_sided.params["p1"] < cr.BBM(table, independent=0, direction="either").fit().params["p1"]
    )


def test_independent_strata_that_say_nothing():
    with pytest.warns(cr.IdentifiabilityWarning, match="say nothing about p1"):
        cr.BBM([(0, 20, 0), (10, 20, 30)], independent=0, direction="negative").fit()


class TestMoments:
    def test_alpha_is_clipped(self):
        with pytest.warns(cr.AssumptionWarning, match="from -0.03951 to 0"):
            results = cr.BBM(ENCEPHALITIS, independent="Children").fit("mme")
        assert results.params.iloc[[0, 1, -1]].tolist() == pytest.approx([575.75, 171.5, 0])

    @pytest.mark.parametrize(("table", "options"), [(CHILD_DEATHS, FEMALE), (SLOPED, COMMON)])
    def test_feasible_moments_are_the_maximum(self, table, options):
        moments, likelihood = (cr.BBM(table, **options).fit(method) for method in ("mme", "mle"))
        np.testing.assert_allclose(moments.params, likelihood.params, rtol=1e-10)
        np.testing.assert_allclose(
            moments.cov_params(), likelihood.cov_params(), rtol=1e-7, atol=1e-12
        )
        assert limits(moments, method="profile") == pytest.approx(limits(likelihood))

    @pytest.mark.parametrize("options", [COMMON, {"independent": [1, 2]}])
    def test_errors_on_three_strata_are_the_delta_method(self, options):
        counts = np.array([(900, 700, 300), (1210, 590, 410), (1390, 110, 560)], dtype=float)
        model = cr.BBM(counts, **options)
        results, estimator = model.fit("mme"), model.analyze(method="mme").estimator.sizes
        slope = numerical_jacobian(
            lambda x: estimator(x.reshape(1, 3, 3)).sum(), counts.ravel()
        ).reshape(3, 3)
        variance = (slope**2 * counts).sum() - (
            (slope * counts).sum(1) ** 2 / results.params.iloc[:3]
        ).sum()
        assert results.population.loc["Total", "std_err"] == pytest.approx(
            np.sqrt(variance), rel=1e-6
        )

    def test_no_solution(self):
        with pytest.raises(cr.DataError, match="no solution"):
            cr.BBM([(300, 100, 90), (200, 150, 160)], **COMMON).fit("mme")
        with pytest.raises(ValueError, match="cannot use a known ratio"):
            cr.BBM(VOLES, **FEMALE, ratio=SEX_RATIO).fit("mme")

    def test_an_unidentified_size_has_no_upper_limit(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit"):
            results = cr.BBM([(634, 86, 232), (630, 90, 229)], **COMMON).fit("mme")
        assert limits(results)[1] == INF


class TestDependence:
    def test_either_direction_is_plain_chi_square(self):
        test = cr.BBM(CHILD_DEATHS, **FEMALE, direction="either").fit().test_dependence()
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))

    def test_two_alphas_have_the_known_mixture(self):
        # Equal strata make the two estimates correlate by 1/2.
        test = cr.BBM([(300, 200, 150)] * 3, independent=0).fit().test_dependence()
        assert test.weights == pytest.approx([1 / 6, 1 / 2, 1 / 3], abs=0.005)

    def test_nothing_to_test(self):
        null = cr.BBM(CHILD_DEATHS, independent=["Male", "Female"]).fit()
        with pytest.raises(ValueError, match="no alpha to test"):
            null.test_dependence()
        statistic, pvalue, df = cr.BBM(CHILD_DEATHS, **FEMALE).fit().compare_lr_test(null)
        assert (statistic, pvalue, df) == pytest.approx((0.845, 2 * 0.179, 1), abs=1e-3)


class TestManyStrata:
    counts = (
        cr.simulation.bbm([300] * 120, 0.6, np.linspace(0.2, 0.9, 120), [0] * 60 + [0.3] * 60)
        .table(1)
        .counts.copy()
    )
    counts[0, 1] = 0

    def test_the_log_interval_is_never_a_point(self):
        results = quietly(cr.BBM(self.counts, independent=range(60)))
        exact = results.analysis.estimator.profile_limits(
            self.counts[None], results.analysis.fit, [np.array([0])], 1.959964
        )
        assert limits(results, "0", method="log") == pytest.approx(np.ravel(exact), abs=0.01)

    def test_an_infinite_fit(self):
        results = quietly(cr.BBM(np.tile([(300, 100, 90), (200, 150, 160)], (60, 1)), **COMMON))
        assert_sound(results)
        assert limits(results)[0] > results.nobs


def test_the_start_is_ignored_and_fit_is_silent(capsys):
    model = cr.BBM(SLOPED, **COMMON, log_factorial="exact")
    assert model.fit(start_params=np.ones(6)).params.equals(model.fit().params)
    assert capsys.readouterr().out == ""
    model.fit(disp=True)
    assert "log likelihood" in capsys.readouterr().out
    with pytest.warns(ConvergenceWarning, match="Raise maxiter"):
        cr.BBM(CHILD_DEATHS, **FEMALE, log_factorial="exact").fit(maxiter=1)


def test_loglike_outside_the_parameter_space():
    model = cr.BBM(CHILD_DEATHS, **FEMALE)
    for position, value in [(0, 100), (2, 1.1), (3, -0.1), (5, -0.1)]:
        params = model.fit().params.to_numpy(copy=True)
        params[position] = value
        assert model.loglike(params) == -INF


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "exactly one assumption"),
        (FEMALE | COMMON, ValueError, "exactly one assumption"),
        ({"independent": "female"}, cr.DataError, "Did you mean 'Female'"),
        ({"independent": []}, ValueError, "at least one"),
        ({"dependence": "same"}, ValueError, "dependence must be one of"),
        (FEMALE | {"direction": "up"}, ValueError, "direction must be"),
        (FEMALE | {"log_factorial": "gamma"}, ValueError, "log_factorial must be"),
        (FEMALE | {"ratio": 1.1}, ValueError, "relative size"),
        (FEMALE | {"ratio": {"Male": 1}}, cr.DataError, "no size for 'Female'"),
        (FEMALE | {"ratio": {"Male": 1, "Female": 0}}, ValueError, "above 0"),
        ({"independant": "Female"}, TypeError, "independant"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        crf.bbm("~ stratum", cr.datasets.child_deaths(), **options)


def test_bad_fits():
    with pytest.raises(cr.DataError, match="only one"):
        cr.BBM([1, 2, 3], **COMMON)
    model = cr.BBM(CHILD_DEATHS, **FEMALE)
    for settings, message in [
        ({"method": "simplex"}, "'mle', 'mme'"),
        ({"start_params": [1]}, "6 values"),
        ({"maxiter": 1.5}, "whole"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(**settings)
    with pytest.raises(ValueError, match="cov_type='HC0' treats the rows"):
        model.fit(cov_type="HC0")


@pytest.mark.parametrize("shift", [20, 35, 50])
def test_strata_are_alike_unless_a_g_test_rejects_at_one_percent(shift):
    counts = np.array([[200.0, 100, 100], [200, 100 + shift, 100 - shift], [200, 100, 100]])
    pvalue = stats.chi2_contingency(counts, lambda_="log-likelihood")[1]
    assert strata_alike(counts) == (pvalue > 0.01)


def test_moments_recover_p2_under_negative_dependence():
    # N = 1000 and p1 = 0.6 in both; p2 = 0.5; alpha = 0 and -0.2.
    table = cr.Table([300, 240], [300, 360], [200, 240], ["a", "b"])
    params = cr.BBM(table, independent="a", direction="negative").fit("mme").params
    assert params[["p2[b]", "alpha[b]"]].tolist() == pytest.approx([0.5, -0.2])
